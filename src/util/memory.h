/*
 * Allocation that cannot fail. All our allocations are bounded (R12), so running out of memory is
 * waited out or ends the process, as util/shortage.h says, instead of taking error paths that
 * nothing tests. Check a size that comes from a disk or a user before asking for it.
 */
#ifndef CCODEFS_UTIL_MEMORY_H
#define CCODEFS_UTIL_MEMORY_H

#include <stddef.h>

/* Release all of these with free(). */
__attribute__((returns_nonnull)) void *memory_allocate(size_t size);
__attribute__((returns_nonnull)) void *memory_zeroed(size_t count, size_t size);
__attribute__((returns_nonnull)) void *memory_aligned(size_t alignment, size_t size);
__attribute__((returns_nonnull)) char *memory_copy_text(const char *text);
__attribute__((returns_nonnull, format(printf, 1, 2))) char *memory_format(const char *format, ...);

/* Returns items, moved if need be so that it holds at least wanted items; updates the capacity. */
__attribute__((returns_nonnull)) void *memory_grow(void *items, size_t *capacity, size_t wanted,
                                                   size_t item_size);

/* Call between tries of another library's allocation; tries starts at zero. */
void memory_wait(unsigned *tries);

/* Ends the process if another library's allocation gave NULL; otherwise returns it. */
__attribute__((returns_nonnull)) void *memory_require(void *allocation);

#endif
