#include "code/xor.h"

#include <stdint.h>

typedef uint64_t vector;
#define KERNEL
#include "code/xor_loops.h"

const struct xor_kernel xor_portable = {"portable", gather, update};
