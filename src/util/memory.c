#include "util/memory.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "util/log.h"
#include "util/shortage.h"

void *memory_require(void *allocation)
{
    if (!allocation) {
        log_message(LOG_LEVEL_ERROR, "stopping: out of memory");
        abort();
    }
    return allocation;
}

void memory_wait(unsigned *tries)
{
    if (!shortage_wait(tries, "allocating", -ENOMEM))
        memory_require(NULL);
}

void *memory_allocate(size_t size)
{
    void *allocation;

    for (unsigned tries = 0; !(allocation = malloc(size ? size : 1));)
        memory_wait(&tries);
    return allocation;
}

void *memory_zeroed(size_t count, size_t size)
{
    void *allocation;

    for (unsigned tries = 0; !(allocation = calloc(count ? count : 1, size));)
        memory_wait(&tries);
    return allocation;
}

void *memory_aligned(size_t alignment, size_t size)
{
    const size_t whole = (size + alignment - 1) / alignment * alignment;
    void *allocation;

    for (unsigned tries = 0; !(allocation = aligned_alloc(alignment, whole));)
        memory_wait(&tries);
    return allocation;
}

char *memory_copy_text(const char *text)
{
    const size_t size = strlen(text) + 1;

    return memcpy(memory_allocate(size), text, size);
}

char *memory_format(const char *format, ...)
{
    va_list arguments;
    char *text;

    for (unsigned tries = 0;; memory_wait(&tries)) {
        va_start(arguments, format);
        const int length = vasprintf(&text, format, arguments);
        va_end(arguments);
        if (length >= 0)
            return text;
    }
}

void *memory_grow(void *items, size_t *capacity, size_t wanted, size_t item_size)
{
    void *moved;

    if (items && wanted <= *capacity)
        return items;
    *capacity = wanted + wanted / 2 + 8;
    for (unsigned tries = 0; !(moved = reallocarray(items, *capacity, item_size));)
        memory_wait(&tries);
    return moved;
}
