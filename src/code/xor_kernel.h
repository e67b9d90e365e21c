/*
 * The loops that touch the bytes, for any size and alignment. Each kernel is xor_loops.h, compiled
 * for one instruction set by the file of the kernel's name.
 */
#ifndef CCODEFS_CODE_XOR_KERNEL_H
#define CCODEFS_CODE_XOR_KERNEL_H

#include <stddef.h>
#include <stdint.h>

enum { XOR_LONGEST_UNROLLED = 16 };

struct xor_kernel {
    const char *name;

    /* As ccode_xor(), with at least one source. */
    void (*gather)(void *target, const void *const sources[], size_t count, size_t size);

    /*
     * A short cut for whole stripes. Takes an equation of length - 1 cell numbers for each parity,
     * and in turn sets the last cell of each to the XOR of the others. Of the size bytes from
     * offset on it does as many as suit it, none for a long code, and returns that number.
     */
    size_t (*solve)(void *const cells[], const uint16_t equations[], size_t length, size_t offset,
                    size_t size);

    /* As ccode_update(). */
    void (*update)(void *parity_x, void *parity_y, const void *before, const void *after,
                   size_t size);
};

extern const struct xor_kernel xor_portable;
extern const struct xor_kernel xor_avx2;
extern const struct xor_kernel xor_avx512;
extern const struct xor_kernel xor_neon;

#endif
