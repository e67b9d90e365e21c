/* The loops that touch the bytes, once for each instruction set. Any size and alignment. */
#ifndef CCODEFS_CODE_XOR_H
#define CCODEFS_CODE_XOR_H

#include <stdbool.h>
#include <stddef.h>

struct xor_kernel {
    const char *name;

    /* As ccode_xor(), with at least one source. */
    void (*gather)(void *target, const void *const sources[], size_t count, size_t size);

    /* As ccode_update(). */
    void (*update)(void *parity_x, void *parity_y, const void *before, const void *after,
                   size_t size);
};

extern const struct xor_kernel xor_portable;
extern const struct xor_kernel xor_avx2;
extern const struct xor_kernel xor_avx512;
extern const struct xor_kernel xor_neon;

enum { XOR_MAX_KERNELS = 3 };

/* Lists the kernels that this processor runs, from the portable one to the fastest. */
size_t xor_list_kernels(const struct xor_kernel *kernels[XOR_MAX_KERNELS]);

const struct xor_kernel *xor_best_kernel(void);

#endif
