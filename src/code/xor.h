/* The loops that touch the bytes, once for each instruction set. Any size and alignment. */
#ifndef CCODEFS_CODE_XOR_H
#define CCODEFS_CODE_XOR_H

#include <stddef.h>
#include <stdint.h>

enum { XOR_MAX_KERNELS = 3, XOR_LONGEST_UNROLLED = 16 };

struct xor_kernel {
    const char *name;

    /* As ccode_xor(), with at least one source. */
    void (*gather)(void *target, const void *const sources[], size_t count, size_t size);

    /*
     * A short cut for whole stripes. Takes length equations of length - 1 cell numbers, and in turn
     * sets the last cell of each to the XOR of the others. Of the size bytes from offset on it does
     * as many as suit it, none for a long code, and returns that number.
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

/* Lists the kernels that this processor runs, from the portable one to the fastest. */
size_t xor_list_kernels(const struct xor_kernel *kernels[XOR_MAX_KERNELS]);

const struct xor_kernel *xor_best_kernel(void);

#endif
