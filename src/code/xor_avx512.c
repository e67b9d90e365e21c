#include "code/xor_kernel.h"

#if defined(__x86_64__)
#include <immintrin.h>

typedef __m512i vector;
enum { BATCH = 16 };
#define REGISTER "v"
#define KERNEL __attribute__((target("avx512f")))
#include "code/xor_loops.h"

const struct xor_kernel xor_avx512 = {"avx512", gather, solve, update};
#endif
