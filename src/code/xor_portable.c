#include "code/xor_kernel.h"

#include <stdint.h>

typedef uint64_t vector;
enum { BATCH = 4 };
#define REGISTER "r"
#define KERNEL
#include "code/xor_loops.h"

const struct xor_kernel xor_portable = {"portable", gather, solve, update};
