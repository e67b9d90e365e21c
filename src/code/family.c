#include "code/family.h"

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
    const struct logarithms logs = logarithms_modulo(starter->length + 1);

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
    const unsigned prime = starter->length + 1;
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
    const unsigned prime = starter->length + 1;

    family_a(starter);
    starter->elements[0] = logarithms_modulo(prime).of[(prime + 1) / 2];
}

void family_quasi(struct starter *starter)
{
    const unsigned prime = starter->length / 2 + 1;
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
