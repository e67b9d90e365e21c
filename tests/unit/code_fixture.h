/* What libccode's tests share: stripes of random bytes, and ranks over GF(2). */
#ifndef CCODEFS_TESTS_CODE_FIXTURE_H
#define CCODEFS_TESTS_CODE_FIXTURE_H

#include "ccode.h"
#include "tap.h"

#include <string.h>

enum { MAX_CELLS = CCODE_MAX_LENGTH * CCODE_MAX_LENGTH / 2 };

static inline unsigned random_below(unsigned limit)
{
    static uint64_t state = 1;

    state = state * 6364136223846793005U + 1442695040888963407U;
    return (unsigned)(state >> 33) % limit;
}

static inline void fill_randomly(void *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++)
        ((uint8_t *)bytes)[i] = (uint8_t)random_below(256);
}

static inline struct ccode *make_code(unsigned length, const char *text)
{
    struct ccode_error error;
    struct ccode *code;

    if (ccode_new(length, text, &code, &error) < 0)
        printf("# length %u, %.80s: %s\n", length, text, error.text);
    EXPECT(code != NULL);
    return code;
}

/* An encoded stripe, a copy of it as it should be, and a plan to use on it. */
struct stripe {
    const struct ccode *code;
    struct ccode_plan *plan;
    unsigned count;
    size_t size;
    uint8_t *bytes;
    uint8_t *original;
    void **cells;
};

static inline struct stripe make_stripe(const struct ccode *code, size_t size)
{
    const unsigned count = ccode_length(code) * ccode_rows(code);
    struct ccode_plan *plan;

    EXPECT(ccode_plan_new(code, &plan) == 0);
    const struct stripe stripe = {
        code,
        plan,
        count,
        size,
        malloc(count * size),
        malloc(count * size),
        calloc(count, sizeof(void *)),
    };
    if (stripe.bytes == NULL || stripe.original == NULL || stripe.cells == NULL)
        abort();
    for (unsigned cell = 0; cell < count; cell++)
        stripe.cells[cell] = stripe.bytes + cell * size;
    fill_randomly(stripe.bytes, count * size);
    ccode_encode(code, stripe.cells, size);
    memcpy(stripe.original, stripe.bytes, count * size);
    return stripe;
}

static inline bool is_intact(const struct stripe *stripe)
{
    return memcmp(stripe->bytes, stripe->original, stripe->count * stripe->size) == 0;
}

static inline void free_stripe(const struct stripe *stripe)
{
    ccode_plan_free(stripe->plan);
    free(stripe->bytes);
    free(stripe->original);
    free(stripe->cells);
}

/* Gaussian elimination on vectors of up to 64 bits, one vector at a time. */
struct basis {
    uint64_t by_lowest_bit[64];
};

/* Adds a vector and returns whether that raised the rank. */
static inline bool basis_add(struct basis *basis, uint64_t vector)
{
    while (vector != 0) {
        uint64_t *const pivot = &basis->by_lowest_bit[__builtin_ctzll(vector)];

        if (*pivot == 0) {
            *pivot = vector;
            return true;
        }
        vector ^= *pivot;
    }
    return false;
}

/* A cell's column in the parity-check matrix, straight from the definition of a starter. */
static inline uint64_t check_vector(unsigned length, unsigned kappa, const uint8_t *starter,
                                    unsigned cell)
{
    const unsigned rows = length / 2;
    const unsigned order = length - length % 2;
    const unsigned column = 2 * cell / order;
    const unsigned row = cell - column * rows;
    const unsigned shift = kappa * (column / kappa);

    if (column == order)
        return UINT64_C(1) << row ^ UINT64_C(1) << (row + rows);
    if (row == rows - 1)
        return UINT64_C(1) << column;
    const uint8_t *const pair = &starter[column % kappa * (order - 2) + 2 * row];
    return UINT64_C(1) << (pair[0] + shift) % order ^ UINT64_C(1) << (pair[1] + shift) % order;
}

static inline uint64_t cell_vector(const struct ccode *code, unsigned cell)
{
    size_t count;

    return check_vector(ccode_length(code), ccode_kappa(code), ccode_starter(code, &count), cell);
}

#endif
