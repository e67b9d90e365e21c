#include "code/xor_kernel.h"

#if defined(__ARM_NEON)
#include <arm_neon.h>

typedef uint8x16_t vector;
enum { BATCH = 16 };
#define REGISTER "w"
#define KERNEL
#include "code/xor_loops.h"

const struct xor_kernel xor_neon = {"neon", gather, solve, update};
#endif
