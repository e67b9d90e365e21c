#include "code/xor.h"

#if defined(__ARM_NEON)
#include <arm_neon.h>

typedef uint8x16_t vector;
#define KERNEL
#include "code/xor_loops.h"

const struct xor_kernel xor_neon = {"neon", gather, update};
#endif
