#include "fs/db/heap.h"

#include <pthread.h>
#include <sqlite3.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

#include "backend/sizes.h"
#include "util/memory.h"
#include "util/pool.h"

/* A page, SQLite's notes on it, and our header. */
enum { POOLED_SIZE = CELL_SIZE + 384 };

/* Stands before each allocation. */
struct header {
    _Alignas(max_align_t) int size;
};

static struct pool *pages;

static bool is_page(int size)
{
    return size > CELL_SIZE && (size_t)size + sizeof(struct header) <= POOLED_SIZE;
}

static void *take(int size)
{
    struct header *const header =
        is_page(size) ? pool_take(pages) : memory_allocate(sizeof *header + (size_t)size);

    header->size = size;
    return header + 1;
}

static int size_of(void *allocation)
{
    return ((const struct header *)allocation - 1)->size;
}

static void give(void *allocation)
{
    struct header *const header = (struct header *)allocation - 1;

    if (is_page(header->size))
        pool_give(pages, header);
    else
        free(header);
}

static void *resize(void *allocation, int size)
{
    const int old_size = size_of(allocation);
    void *const moved = memcpy(take(size), allocation, (size_t)(old_size < size ? old_size : size));

    give(allocation);
    return moved;
}

static int round_size(int size)
{
    return (size + 7) & ~7;
}

static int start(void *context)
{
    (void)context;
    pages = pool_new(POOLED_SIZE);
    return SQLITE_OK;
}

static void stop(void *context)
{
    (void)context;
    pool_free(pages);
}

/* If SQLite is in use already it refuses these, and its own allocator will do. */
static void install(void)
{
    static const sqlite3_mem_methods methods = {.xMalloc = take,
                                                .xFree = give,
                                                .xRealloc = resize,
                                                .xSize = size_of,
                                                .xRoundup = round_size,
                                                .xInit = start,
                                                .xShutdown = stop};

    (void)sqlite3_config(SQLITE_CONFIG_MALLOC, &methods);
    (void)sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0);
}

void heap_install(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    pthread_once(&once, install);
}
