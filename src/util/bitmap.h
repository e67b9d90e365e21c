/* Bitmaps whose single bits any thread may read and change. */
#ifndef CCODEFS_UTIL_BITMAP_H
#define CCODEFS_UTIL_BITMAP_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define BITMAP_WORDS(bits) (((bits) + 31) / 32)

typedef _Atomic uint32_t bitmap_word;

static inline bool bitmap_get(const bitmap_word *bitmap, size_t bit)
{
    return bitmap[bit / 32] >> bit % 32 & 1;
}

static inline void bitmap_set(bitmap_word *bitmap, size_t first, size_t count, bool value)
{
    for (size_t bit = first; bit < first + count; bit++) {
        if (value)
            bitmap[bit / 32] |= UINT32_C(1) << bit % 32;
        else
            bitmap[bit / 32] &= ~(UINT32_C(1) << bit % 32);
    }
}

static inline bool bitmap_any(const bitmap_word *bitmap, size_t bits)
{
    for (size_t word = 0; word < BITMAP_WORDS(bits); word++) {
        if (bitmap[word])
            return true;
    }
    return false;
}

#endif
