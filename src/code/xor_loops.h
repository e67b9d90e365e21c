/*
 * The body of every kernel. The including file defines the type vector, on which ^ must work;
 * BATCH, how many of them to keep in registers; REGISTER, their assembler constraint; and KERNEL,
 * the attributes that allow their instructions.
 *
 * A stripe outgrows the first-level cache, and cells a page apart compete for its sets. What pays
 * is a long run of loads from one cell before turning to the next.
 */
#ifndef CCODEFS_CODE_XOR_LOOPS_H
#define CCODEFS_CODE_XOR_LOOPS_H

#include "code/xor_kernel.h"

#include <stdint.h>
#include <string.h>

#define INLINE KERNEL __attribute__((always_inline)) static inline

/* With a check on every access, the unrolled loops take a minute to compile. */
#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
#define UNROLLED
#elif defined(__has_feature)
#if __has_feature(address_sanitizer) || __has_feature(thread_sanitizer)
#define UNROLLED
#endif
#endif
#ifndef UNROLLED
#define UNROLLED _Pragma("GCC unroll 16")
#endif

enum { WIDTH = sizeof(vector), RUN = BATCH * WIDTH };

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

INLINE void add_source(vector sums[], const void *source, size_t offset, size_t vectors)
{
    UNROLLED
    for (size_t v = 0; v < vectors; v++) {
        sums[v] ^= load(source, offset + v * WIDTH);
        /* Or the compiler would regroup the XORs, and with them the loads. */
        __asm__ volatile("" : "+" REGISTER(sums[v]));
    }
}

INLINE void store_sums(void *target, size_t offset, const vector sums[], size_t vectors)
{
    UNROLLED
    for (size_t v = 0; v < vectors; v++)
        store(target, offset + v * WIDTH, sums[v]);
}

/* Works in steps of so many vectors from offset on, and returns how far that got. */
INLINE size_t gather_steps(void *target, const void *const sources[], size_t count, size_t offset,
                           size_t size, size_t vectors)
{
    for (; size - offset >= vectors * WIDTH; offset += vectors * WIDTH) {
        vector sums[BATCH];

        UNROLLED
        for (size_t v = 0; v < vectors; v++)
            sums[v] = load(sources[0], offset + v * WIDTH);
        for (size_t i = 1; i < count; i++)
            add_source(sums, sources[i], offset, vectors);
        store_sums(target, offset, sums, vectors);
    }
    return offset;
}

KERNEL static void gather(void *target, const void *const sources[], size_t count, size_t size)
{
    size_t offset = gather_steps(target, sources, count, 0, size, BATCH);

    offset = gather_steps(target, sources, count, offset, size, 1);
    for (; offset < size; offset++) {
        uint8_t sum = 0;

        for (size_t i = 0; i < count; i++)
            sum ^= ((const uint8_t *)sources[i])[offset];
        ((uint8_t *)target)[offset] = sum;
    }
}

INLINE void solve_one(void *const cells[], const uint16_t equation[], size_t count, size_t offset,
                      size_t end)
{
    void *members[XOR_LONGEST_UNROLLED];

    UNROLLED
    for (size_t i = 0; i <= count; i++)
        members[i] = cells[equation[i]];
    for (; offset < end; offset += RUN) {
        vector sums[BATCH];

        UNROLLED
        for (size_t v = 0; v < BATCH; v++)
            sums[v] = load(members[0], offset + v * WIDTH);
        UNROLLED
        for (size_t i = 1; i < count; i++)
            add_source(sums, members[i], offset, BATCH);
        store_sums(members[count], offset, sums, BATCH);
    }
}

/* With the length a constant, each cell gets its own load instructions and no branches. */
INLINE void solve_all(void *const cells[], const uint16_t equations[], size_t length, size_t offset,
                      size_t end)
{
    const size_t parities = length - length % 2;

    if (length <= 12) {
        UNROLLED
        for (size_t i = 0; i < parities; i++)
            solve_one(cells, &equations[i * (length - 1)], length - 2, offset, end);
        return;
    }
    for (size_t i = 0; i < parities; i++)
        solve_one(cells, &equations[i * (length - 1)], length - 2, offset, end);
}

KERNEL static size_t solve(void *const cells[], const uint16_t equations[], size_t length,
                           size_t offset, size_t size)
{
    const size_t end = offset + size / RUN * RUN;

    switch (length) {
    case 3:
        solve_all(cells, equations, 3, offset, end);
        break;
    case 4:
        solve_all(cells, equations, 4, offset, end);
        break;
    case 5:
        solve_all(cells, equations, 5, offset, end);
        break;
    case 6:
        solve_all(cells, equations, 6, offset, end);
        break;
    case 7:
        solve_all(cells, equations, 7, offset, end);
        break;
    case 8:
        solve_all(cells, equations, 8, offset, end);
        break;
    case 9:
        solve_all(cells, equations, 9, offset, end);
        break;
    case 10:
        solve_all(cells, equations, 10, offset, end);
        break;
    case 11:
        solve_all(cells, equations, 11, offset, end);
        break;
    case 12:
        solve_all(cells, equations, 12, offset, end);
        break;
    case 13:
        solve_all(cells, equations, 13, offset, end);
        break;
    case 14:
        solve_all(cells, equations, 14, offset, end);
        break;
    case 15:
        solve_all(cells, equations, 15, offset, end);
        break;
    case 16:
        solve_all(cells, equations, 16, offset, end);
        break;
    default:
        return 0;
    }
    return end - offset;
}

INLINE void add_to(void *parity, size_t offset, const vector changes[], size_t vectors)
{
    UNROLLED
    for (size_t v = 0; v < vectors; v++)
        store(parity, offset + v * WIDTH, load(parity, offset + v * WIDTH) ^ changes[v]);
}

INLINE size_t update_steps(void *parity_x, void *parity_y, const void *before, const void *after,
                           size_t offset, size_t size, size_t vectors)
{
    for (; size - offset >= vectors * WIDTH; offset += vectors * WIDTH) {
        vector changes[BATCH];

        UNROLLED
        for (size_t v = 0; v < vectors; v++)
            changes[v] = load(before, offset + v * WIDTH) ^ load(after, offset + v * WIDTH);
        add_to(parity_x, offset, changes, vectors);
        add_to(parity_y, offset, changes, vectors);
    }
    return offset;
}

KERNEL static void update(void *parity_x, void *parity_y, const void *before, const void *after,
                          size_t size)
{
    size_t offset = update_steps(parity_x, parity_y, before, after, 0, size, BATCH);

    offset = update_steps(parity_x, parity_y, before, after, offset, size, 1);
    for (; offset < size; offset++) {
        const uint8_t change = ((const uint8_t *)before)[offset] ^ ((const uint8_t *)after)[offset];

        ((uint8_t *)parity_x)[offset] ^= change;
        ((uint8_t *)parity_y)[offset] ^= change;
    }
}

#endif
