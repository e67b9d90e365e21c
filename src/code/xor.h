/* Choosing among the kernels. */
#ifndef CCODEFS_CODE_XOR_H
#define CCODEFS_CODE_XOR_H

#include "code/xor_kernel.h"

enum { XOR_MAX_KERNELS = 3 };

/* Lists the kernels that this processor runs, from the portable one to the fastest. */
size_t xor_list_kernels(const struct xor_kernel *kernels[XOR_MAX_KERNELS]);

const struct xor_kernel *xor_best_kernel(void);

#endif
