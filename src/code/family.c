#include "code/family.h"

/*
 * Starters that no formula gives. They are from Li and Shu's paper, except for length 38, found by
 * search, and length 54, from D. A. Pike's perfect one-factorization of K56.
 */
static const char *const starters[] = {
    [2] = STARTER_EMPTY,
    [4] = "1-2",
    [6] = "1-2,3-5",
    [8] = "1-2,3-5,4-6/0-3,2-7,4-5",
    [10] = "1-2,3-5,4-8,6-9",
    [12] = "1-10,2-6,3-5,4-9,7-8",
    [14] = "1-2,3-11,4-6,5-9,7-10,8-13",
    [16] = "1-2,3-13,4-15,5-14,6-8,7-11,9-12",
    [18] = "1-2,3-7,4-11,5-15,6-9,8-13,10-16,12-14",
    [20] = "1-2,3-5,4-17,6-14,7-18,8-13,9-12,10-16,11-15",
    [22] = "1-2,3-6,4-12,5-9,7-13,8-21,10-20,11-18,14-19,15-17",
    [24] = "1-2,3-5,4-21,6-11,7-20,8-12,9-19,10-16,13-22,14-17,15-23",
    [26] = "1-2,3-6,4-25,5-19,7-14,8-24,9-11,10-18,12-23,13-22,15-21,16-20",
    [28] = "1-2,3-6,4-25,5-21,7-11,8-16,9-18,10-27,12-22,13-26,14-20,15-17,19-24",
    [30] = "1-2,3-5,4-9,6-25,7-13,8-21,10-24,11-29,12-16,14-23,15-22,17-20,18-28,19-27",
    [32] = "1-2,3-5,4-8,6-27,7-24,9-21,10-19,11-29,12-31,13-18,14-17,15-25,16-22,20-28,23-30",
    [34] = ("1-2,3-5,4-10,6-25,7-14,8-32,9-18,11-22,12-20,13-26,15-33,16-30,17-21,19-31,23-28,"
            "24-27"),
    [36] = ("1-2,3-5,4-8,6-11,7-20,9-18,10-34,12-26,13-28,14-33,15-35,16-22,17-25,19-29,21-32,"
            "23-30,24-27"),
    [38] = ("1-37,2-5,3-30,4-35,6-18,7-17,8-29,9-27,10-23,11-19,12-26,13-22,14-36,15-20,16-31,"
            "21-25,28-34,32-33"),
    [50] = ("2-29,3-35,4-16,5-33,6-43,7-15,8-19,9-30,10-41,11-46,12-17,13-20,14-28,18-38,"
            "21-27,22-23,24-48,25-34,26-36,31-47,32-49,37-39,40-44,42-45"),
    [54] = ("1-51,2-22,3-35,4-15,5-12,6-14,7-43,8-27,9-26,10-40,11-44,13-28,16-25,17-42,18-46,"
            "19-20,21-24,23-33,29-52,30-36,31-45,32-48,34-39,37-50,41-53,47-49"),
};

const char *family_table(unsigned order)
{
    return order < sizeof starters / sizeof starters[0] ? starters[order] : NULL;
}

struct logarithms {
    uint16_t of[CCODE_MAX_LENGTH + 1];
};

bool family_accepts(unsigned number)
{
    for (unsigned divisor = 2; divisor * divisor <= number; divisor++) {
        if (number % divisor == 0)
            return false;
    }
    return number >= 5;
}

/* To the base of the prime's smallest primitive root. */
static struct logarithms logarithms_modulo(unsigned prime)
{
    struct logarithms logs = {0};

    for (unsigned base = 2;; base++) {
        unsigned order = 1;

        for (unsigned power = base; power != 1; power = power * base % prime)
            logs.of[power] = (uint16_t)order++;
        if (order == prime - 1)
            return logs;
    }
}

void family_take_logarithms(struct starter *starter)
{
    const struct logarithms logs = logarithms_modulo(starter->order + 1);

    for (size_t i = 0; i < starter_size(starter); i++)
        starter->elements[i] = logs.of[starter->elements[i]];
}

static uint16_t *put_pair(uint16_t *next, unsigned x, unsigned y)
{
    next[0] = (uint16_t)x;
    next[1] = (uint16_t)y;
    return next + 2;
}

/* The pairs that sum to 1 are {2, p - 1}, {3, p - 2} and so on; 1/2 would pair with itself. */
void family_a(struct starter *starter)
{
    const unsigned prime = starter->order + 1;
    uint16_t *next = starter->elements;

    starter->kappa = 1;
    for (unsigned x = 2; 2 * x < prime; x++)
        next = put_pair(next, x, prime + 1 - x);
    family_take_logarithms(starter);
}

/*
 * Family a with 1/2 in the place of 2. The paper prints this pair without logarithms, which gives
 * no code; its own example for p = 7 has them.
 */
void family_b(struct starter *starter)
{
    const unsigned prime = starter->order + 1;

    family_a(starter);
    starter->elements[0] = logarithms_modulo(prime).of[(prime + 1) / 2];
}

void family_quasi(struct starter *starter)
{
    const unsigned prime = starter->order / 2 + 1;
    const struct logarithms logs = logarithms_modulo(prime);
    const unsigned unused = logs.of[(prime + 1) / 2];
    uint16_t *next = starter->elements;

    starter->kappa = 2;
    for (unsigned x = 2; x < prime; x++)
        next = put_pair(next, 2U * logs.of[x], 2U * logs.of[x - 1] + 1);
    for (unsigned x = 2; 2 * x < prime; x++) {
        const unsigned u = logs.of[x];
        const unsigned v = logs.of[prime + 1 - x];

        next = put_pair(next, 2 * u, 2 * v);
        next = put_pair(next, 2 * u + 1, 2 * v + 1);
    }
    put_pair(next, 2 * unused, 2 * unused + 1);
}
