/* Every code that a volume can use is MDS: by linear algebra, and by recovering real bytes. */
#include "code_fixture.h"

#include <errno.h>

/*
 * 20 in the table, 16 primes from 5 to 61 twice, 9 primes from 5 to 31; each at an even length and
 * an odd one. Then length 3; all with twins.
 */
enum { LONGEST = 61, KNOWN_CODES = 2 * (2 * (20 + 2 * 16 + 9) + 1) };

static void for_each_code(void (*check)(const struct ccode *))
{
    static const char *const names[] = {"table", "table-twin", "a",     "a-twin",
                                        "b",     "b-twin",     "quasi", "quasi-twin"};
    unsigned found = 0;

    for (unsigned length = 3; length <= LONGEST; length++) {
        for (size_t i = 0; i < sizeof names / sizeof names[0]; i++) {
            struct ccode *code;
            const int result = ccode_new(length, names[i], &code, NULL);

            EXPECT(result == 0 || result == -ENOENT);
            if (result == 0) {
                check(code);
                found++;
            }
            ccode_free(code);
        }
    }
    EXPECT(found == KNOWN_CODES);
}

static bool has_full_rank(unsigned length, unsigned kappa, const uint8_t *starter)
{
    const unsigned rows = length / 2;

    for (unsigned first = 0; first < length; first++) {
        for (unsigned second = 0; second < first; second++) {
            struct basis basis = {0};

            for (unsigned i = 0; i < 2 * rows; i++) {
                const unsigned cell = i < rows ? first * rows + i : second * rows + i - rows;

                if (!basis_add(&basis, check_vector(length, kappa, starter, cell)))
                    return false;
            }
        }
    }
    return true;
}

static void check_rank(const struct ccode *code)
{
    size_t count;

    EXPECT(has_full_rank(ccode_length(code), ccode_kappa(code), ccode_starter(code, &count)));
}

static void ranks_are_full(void)
{
    for_each_code(check_rank);
}

static void check_last_column(const struct ccode *code)
{
    const unsigned order = ccode_parities(code);
    bool used[LONGEST][LONGEST] = {{false}};
    unsigned pair[2];

    if (ccode_length(code) == order)
        return;
    struct ccode *const even = order > 2 ? make_code(order, ccode_text(code)) : NULL;
    for (unsigned cell = 0; even != NULL && cell < order * ccode_rows(code); cell++) {
        unsigned same[2];

        if (ccode_pair(even, cell, pair) < 0)
            continue;
        EXPECT(ccode_pair(code, cell, same) == 0 && memcmp(same, pair, sizeof pair) == 0);
        used[pair[0]][pair[1]] = used[pair[1]][pair[0]] = true;
    }
    unsigned cell = order * ccode_rows(code);
    for (unsigned x = 0; x < order; x++) {
        for (unsigned y = x + 1; y < order; y++)
            EXPECT(used[x][y] ||
                   (ccode_pair(code, cell++, pair) == 0 && pair[0] == x && pair[1] == y));
    }
    EXPECT(cell == ccode_length(code) * ccode_rows(code));
    ccode_free(even);
}

static void odd_codes_add_the_pairs_left_over(void)
{
    for_each_code(check_last_column);
}

static void check_parities(const struct ccode *code)
{
    const struct stripe stripe = make_stripe(code, 1);
    uint64_t syndromes[8] = {0};

    for (unsigned cell = 0; cell < stripe.count; cell++) {
        for (unsigned bit = 0; bit < 8; bit++)
            syndromes[bit] ^= (stripe.bytes[cell] >> bit & 1) ? cell_vector(code, cell) : 0;
    }
    for (unsigned bit = 0; bit < 8; bit++)
        EXPECT(syndromes[bit] == 0);
    free_stripe(&stripe);
}

static void encoding_follows_the_matrix(void)
{
    for_each_code(check_parities);
}

static void lose_and_recover(const struct stripe *stripe, unsigned first, unsigned second)
{
    static bool erased[MAX_CELLS];
    const size_t rows = ccode_rows(stripe->code);
    const unsigned lost[] = {first, second};

    memset(erased, false, stripe->count);
    for (size_t i = 0; i < 2; i++) {
        memset(&erased[lost[i] * rows], true, rows);
        fill_randomly(stripe->cells[lost[i] * rows], rows * stripe->size);
    }
    EXPECT(ccode_plan_cells(stripe->plan, erased, NULL) == 0);
    ccode_plan_run(stripe->plan, stripe->cells, stripe->size);
    EXPECT(is_intact(stripe));
}

static void recover_every_pair(const struct ccode *code)
{
    const struct stripe stripe = make_stripe(code, 2);

    for (unsigned first = 0; first < ccode_length(code); first++) {
        for (unsigned second = 0; second < first; second++)
            lose_and_recover(&stripe, first, second);
    }
    free_stripe(&stripe);
}

static void every_pair_is_recovered(void)
{
    for_each_code(recover_every_pair);
}

static void long_codes_recover(void)
{
    static const char *const names[] = {"a", "b-twin", "quasi", "quasi-twin"};
    unsigned found = 0;

    for (unsigned length = LONGEST + 1; length <= CCODE_MAX_LENGTH; length++) {
        for (size_t i = 0; i < sizeof names / sizeof names[0]; i++) {
            struct ccode *code;

            if (ccode_new(length, names[i], &code, NULL) < 0)
                continue;
            const struct stripe stripe = make_stripe(code, 1);
            const unsigned first = random_below(length);

            lose_and_recover(&stripe, first, (first + 1 + random_below(length - 1)) % length);
            lose_and_recover(&stripe, random_below(length - 1), length - 1);
            free_stripe(&stripe);
            ccode_free(code);
            found++;
        }
    }
    /* The primes from 67 to 257, and from 37 to 127, each for two lengths; but 257 is too long. */
    EXPECT(found == 2 * (2 * 37 + 2 * 20) - 2);
}

static bool has_a_diameter(unsigned length, const uint8_t *elements, size_t count)
{
    for (size_t i = 0; i < count; i += 2) {
        if ((elements[i] + length / 2) % length == elements[i + 1])
            return true;
    }
    return false;
}

/* Random disjoint pairs, each list avoiding its own number. */
static void deal_lists(unsigned length, unsigned kappa, uint8_t *elements)
{
    for (unsigned list = 0; list < kappa; list++) {
        uint8_t deck[LONGEST] = {0};

        for (unsigned i = 0; i + 1 < length; i++) {
            const unsigned place = random_below(i + 1);

            deck[i] = deck[place];
            deck[place] = (uint8_t)(i + (i >= list));
        }
        memcpy(&elements[list * (length - 2)], deck, length - 2);
    }
}

static void verifier_agrees_with_rank(void)
{
    static const unsigned shapes[][2] = {{6, 1}, {10, 1}, {12, 1}, {6, 2}, {8, 2}, {6, 3},
                                         {7, 1}, {11, 1}, {7, 2},  {9, 2}, {7, 3}};

    for (size_t i = 0; i < sizeof shapes / sizeof shapes[0]; i++) {
        const unsigned length = shapes[i][0];
        const unsigned kappa = shapes[i][1];
        const unsigned order = length - length % 2;
        const size_t count = kappa * (order - 2);
        unsigned accepted = 0;

        for (unsigned trial = 0; trial < 20000; trial++) {
            uint8_t elements[LONGEST];
            struct ccode *code;

            deal_lists(order, kappa, elements);
            const bool verified =
                ccode_from_starter(length, kappa, elements, count, &code, NULL) == 0;
            EXPECT(verified == (!has_a_diameter(order, elements, count) &&
                                has_full_rank(length, kappa, elements)));
            accepted += verified;
            ccode_free(code);
        }
        EXPECT(accepted > 0);
    }
}

static void some_codes_do_not_extend(void)
{
    static const uint8_t starter[] = {1, 2, 3, 9, 4, 8, 5, 7, 0, 3, 2, 4, 5, 8, 6, 7};
    struct ccode *code;

    EXPECT(has_full_rank(10, 2, starter) && !has_full_rank(11, 2, starter));
    EXPECT(ccode_from_starter(11, 2, starter, sizeof starter, &code, NULL) == -EINVAL);
    EXPECT(ccode_from_starter(10, 2, starter, sizeof starter, &code, NULL) == 0);
    ccode_free(code);
}

int main(void)
{
    static const struct tap_test tests[] = {
        {"any two columns of every code up to length 61 have full rank", ranks_are_full},
        {"an odd code is the even one and the pairs left over", odd_codes_add_the_pairs_left_over},
        {"encoded stripes satisfy the parity-check matrix", encoding_follows_the_matrix},
        {"every pair of columns of every such code is recovered", every_pair_is_recovered},
        {"the families recover two columns up to length 256", long_codes_recover},
        {"the verifier and the rank check agree on random lists", verifier_agrees_with_rank},
        {"a code whose last column would lower the rank is refused", some_codes_do_not_extend},
    };

    return TAP_RUN(tests);
}
