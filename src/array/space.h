/* Space on the backends: taking it before it is needed, and giving it back (R9). */
#ifndef CCODEFS_ARRAY_SPACE_H
#define CCODEFS_ARRAY_SPACE_H

#include "array/segments.h"

/* As array_reserve(), within one segment. Needs membership. */
int space_reserve(struct array *array, struct segment *segment, uint64_t stripe, uint64_t count);

#endif
