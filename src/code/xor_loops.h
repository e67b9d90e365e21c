/*
 * The body of every kernel. The including file defines the type vector, on which ^ must work, and
 * KERNEL, the attributes that allow its instructions.
 */
#ifndef CCODEFS_CODE_XOR_LOOPS_H
#define CCODEFS_CODE_XOR_LOOPS_H

#include "code/xor.h"

#include <stdint.h>
#include <string.h>

#define INLINE KERNEL __attribute__((always_inline)) static inline

enum { WIDTH = sizeof(vector), BATCH = 4 };

INLINE vector load(const void *cell, size_t offset)
{
    vector value;

    memcpy(&value, (const uint8_t *)cell + offset, sizeof value);
    return value;
}

INLINE void store(void *cell, size_t offset, vector value)
{
    memcpy((uint8_t *)cell + offset, &value, sizeof value);
}

INLINE void gather_vectors(void *target, const void *const sources[], size_t count, size_t offset,
                           size_t vectors)
{
    vector sums[BATCH];

#pragma GCC unroll 16
    for (size_t v = 0; v < vectors; v++)
        sums[v] = load(sources[0], offset + v * WIDTH);
    for (size_t i = 1; i < count; i++) {
#pragma GCC unroll 16
        for (size_t v = 0; v < vectors; v++)
            sums[v] ^= load(sources[i], offset + v * WIDTH);
    }
#pragma GCC unroll 16
    for (size_t v = 0; v < vectors; v++)
        store(target, offset + v * WIDTH, sums[v]);
}

KERNEL static void gather(void *target, const void *const sources[], size_t count, size_t size)
{
    size_t offset = 0;

    for (; size - offset >= BATCH * WIDTH; offset += BATCH * WIDTH)
        gather_vectors(target, sources, count, offset, BATCH);
    for (; size - offset >= WIDTH; offset += WIDTH)
        gather_vectors(target, sources, count, offset, 1);
    for (; offset < size; offset++) {
        uint8_t sum = 0;

        for (size_t i = 0; i < count; i++)
            sum ^= ((const uint8_t *)sources[i])[offset];
        ((uint8_t *)target)[offset] = sum;
    }
}

KERNEL static void update(void *parity_x, void *parity_y, const void *before, const void *after,
                          size_t size)
{
    size_t offset = 0;

    for (; size - offset >= WIDTH; offset += WIDTH) {
        const vector change = load(before, offset) ^ load(after, offset);

        store(parity_x, offset, load(parity_x, offset) ^ change);
        store(parity_y, offset, load(parity_y, offset) ^ change);
    }
    for (; offset < size; offset++) {
        const uint8_t change = ((const uint8_t *)before)[offset] ^ ((const uint8_t *)after)[offset];

        ((uint8_t *)parity_x)[offset] ^= change;
        ((uint8_t *)parity_y)[offset] ^= change;
    }
}

#endif
