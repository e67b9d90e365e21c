/*
 * Buffers of one size, for any thread. malloc would keep what one thread frees from the others,
 * and so hold several times the memory in use (R12).
 */
#ifndef CCODEFS_UTIL_POOL_H
#define CCODEFS_UTIL_POOL_H

#include <stddef.h>

struct pool;

/* The size is a multiple of 64, up to 64 KiB. Buffers are as well aligned as the size is. */
struct pool *pool_new(size_t size);

/* Frees the buffers still taken too. */
void pool_free(struct pool *pool);

__attribute__((returns_nonnull)) void *pool_take(struct pool *pool);
void pool_give(struct pool *pool, void *buffer);
size_t pool_taken(const struct pool *pool);

/* Gives the memory back to the system, if no buffer is taken. */
void pool_trim(struct pool *pool);

#endif
