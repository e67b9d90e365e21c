/* A hash table from numbers to numbers. All zeros is an empty one. It does no locking. */
#ifndef CCODEFS_UTIL_MAP_H
#define CCODEFS_UTIL_MAP_H

#include <stddef.h>
#include <stdint.h>

struct map {
    struct map_slot *slots;
    size_t capacity;
    size_t count;
};

/* A key that is absent has the value zero, and setting zero removes it. */
uint64_t map_get(const struct map *map, uint64_t key);
void map_set(struct map *map, uint64_t key, uint64_t value);

/* Removes everything and frees the memory. */
void map_clear(struct map *map);

#endif
