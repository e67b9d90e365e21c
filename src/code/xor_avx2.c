#include "code/xor_kernel.h"

#if defined(__x86_64__)
#include <immintrin.h>

typedef __m256i vector;
enum { BATCH = 8 };
#define REGISTER "x"
#define KERNEL __attribute__((target("avx2")))
#include "code/xor_loops.h"

const struct xor_kernel xor_avx2 = {"avx2", gather, solve, update};
#endif
