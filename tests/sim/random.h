/* A seeded generator (SplitMix64), from which every choice in a simulation comes. */
#ifndef CCODEFS_SIM_RANDOM_H
#define CCODEFS_SIM_RANDOM_H

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

struct random {
    uint64_t state;
};

static inline uint64_t random_next(struct random *random)
{
    uint64_t value = random->state += UINT64_C(0x9e3779b97f4a7c15);

    value = (value ^ value >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    value = (value ^ value >> 27) * UINT64_C(0x94d049bb133111eb);
    return value ^ value >> 31;
}

/* A number that depends on both, and on their order. */
static inline uint64_t random_mix(uint64_t first, uint64_t second)
{
    struct random random = {first};

    random.state = random_next(&random) ^ second;
    return random_next(&random);
}

/* Zero if the limit is. */
static inline unsigned random_below(struct random *random, uint64_t limit)
{
    return limit ? (unsigned)(random_next(random) % limit) : 0;
}

static inline bool random_one_in(struct random *random, unsigned odds)
{
    return random_below(random, odds) == 0;
}

/* Below 2 to the power of bits, with small and large magnitudes equally likely. */
static inline unsigned random_magnitude(struct random *random, unsigned bits)
{
    return random_below(random, UINT64_C(2) << random_below(random, bits));
}

static inline void random_fill(struct random *random, void *bytes, size_t size)
{
    uint8_t *at = bytes;
    uint64_t value = random_next(random);

    for (; size >= sizeof value; size -= sizeof value, at += sizeof value) {
        memcpy(at, &value, sizeof value);
        value = random_next(random);
    }
    memcpy(at, &value, size);
}

#endif
