#include "util/map.h"

#include <stdlib.h>

#include "util/memory.h"

enum { LEAST_CAPACITY = 64 };

struct map_slot {
    uint64_t key;
    uint64_t value;
};

static size_t home_of(const struct map *map, uint64_t key)
{
    return (size_t)((key * UINT64_C(0x9e3779b97f4a7c15)) >> 32) & (map->capacity - 1);
}

/* The slot that holds the key, or else the empty one where it belongs. */
static size_t probe(const struct map *map, uint64_t key)
{
    size_t at = home_of(map, key);

    while (map->slots[at].value != 0 && map->slots[at].key != key)
        at = (at + 1) & (map->capacity - 1);
    return at;
}

static void resize(struct map *map, size_t capacity)
{
    const struct map old = *map;

    map->slots = memory_zeroed(capacity, sizeof *map->slots);
    map->capacity = capacity;
    for (size_t i = 0; i < old.capacity; i++)
        if (old.slots[i].value != 0)
            map->slots[probe(map, old.slots[i].key)] = old.slots[i];
    free(old.slots);
}

/* Pulls later entries back into the gap, so that no probe stops short of them. */
static void close_gap(struct map *map, size_t gap)
{
    const size_t mask = map->capacity - 1;

    for (size_t at = (gap + 1) & mask; map->slots[at].value != 0; at = (at + 1) & mask) {
        if (((at - home_of(map, map->slots[at].key)) & mask) >= ((at - gap) & mask)) {
            map->slots[gap] = map->slots[at];
            gap = at;
        }
    }
    map->slots[gap].value = 0;
}

uint64_t map_get(const struct map *map, uint64_t key)
{
    return map->count == 0 ? 0 : map->slots[probe(map, key)].value;
}

void map_set(struct map *map, uint64_t key, uint64_t value)
{
    if (map->count >= map->capacity / 4 * 3)
        resize(map, map->capacity == 0 ? LEAST_CAPACITY : map->capacity * 2);
    else if (map->capacity > LEAST_CAPACITY && map->count < map->capacity / 8)
        resize(map, map->capacity / 2);

    const size_t at = probe(map, key);

    if (value != 0) {
        map->count += map->slots[at].value == 0;
        map->slots[at] = (struct map_slot){key, value};
    } else if (map->slots[at].value != 0) {
        map->count--;
        close_gap(map, at);
    }
}

void map_clear(struct map *map)
{
    free(map->slots);
    *map = (struct map){0};
}
