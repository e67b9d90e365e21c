#include "util/memory.h"

#include <stdlib.h>
#include <string.h>

#include "util/log.h"

void *memory_require(void *allocation)
{
    if (!allocation) {
        log_message(LOG_LEVEL_ERROR, "stopping: out of memory");
        abort();
    }
    return allocation;
}

void *memory_allocate(size_t size)
{
    return memory_require(malloc(size ? size : 1));
}

void *memory_zeroed(size_t count, size_t size)
{
    return memory_require(calloc(count ? count : 1, size));
}

void *memory_aligned(size_t alignment, size_t size)
{
    return memory_require(aligned_alloc(alignment, (size + alignment - 1) / alignment * alignment));
}

char *memory_copy_text(const char *text)
{
    return memory_require(strdup(text));
}

void *memory_grow(void *items, size_t *capacity, size_t wanted, size_t item_size)
{
    if (items && wanted <= *capacity)
        return items;
    *capacity = wanted + wanted / 2 + 8;
    return memory_require(reallocarray(items, *capacity, item_size));
}
