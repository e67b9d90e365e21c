/* Chooses a kernel for the processor at hand. */
#include "code/xor.h"
#include "ccode.h"

#include <string.h>

size_t xor_list_kernels(const struct xor_kernel *kernels[XOR_MAX_KERNELS])
{
    size_t count = 0;

    kernels[count++] = &xor_portable;
#if defined(__x86_64__)
    if (__builtin_cpu_supports("avx2"))
        kernels[count++] = &xor_avx2;
    if (__builtin_cpu_supports("avx512f"))
        kernels[count++] = &xor_avx512;
#elif defined(__ARM_NEON)
    kernels[count++] = &xor_neon;
#endif
    return count;
}

const struct xor_kernel *xor_best_kernel(void)
{
    const struct xor_kernel *kernels[XOR_MAX_KERNELS];

    return kernels[xor_list_kernels(kernels) - 1];
}

void ccode_xor(void *target, const void *const sources[], size_t count, size_t size)
{
    if (count > 0)
        xor_best_kernel()->gather(target, sources, count, size);
    else if (size > 0)
        memset(target, 0, size);
}

void ccode_update(void *parity_x, void *parity_y, const void *before, const void *after,
                  size_t size)
{
    xor_best_kernel()->update(parity_x, parity_y, before, after, size);
}
