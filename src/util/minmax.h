/* Small arithmetic on sizes. */
#ifndef CCODEFS_UTIL_MINMAX_H
#define CCODEFS_UTIL_MINMAX_H

#include <stdatomic.h>
#include <stdint.h>

static inline uint64_t min_u64(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static inline uint64_t max_u64(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

static inline void raise_u64(_Atomic uint64_t *value, uint64_t least)
{
    uint64_t seen = *value;

    while (seen < least && !atomic_compare_exchange_weak(value, &seen, least))
        continue;
}

/* The difference, or zero where it would be negative. */
static inline uint64_t excess_u64(uint64_t a, uint64_t b)
{
    return a > b ? a - b : 0;
}

static inline uint64_t divide_up(uint64_t value, uint64_t unit)
{
    return value / unit + (value % unit != 0);
}

static inline uint64_t round_up(uint64_t value, uint64_t unit)
{
    return divide_up(value, unit) * unit;
}

#endif
