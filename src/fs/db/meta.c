#include "fs/db/meta.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "util/log.h"
#include "util/memory.h"
#include "util/minmax.h"
#include "util/pool.h"

/* SQLite numbers pages with 32 bits. */
#define PAGE_LIMIT (UINT64_C(1) << 32)

enum { AT_ONCE = 256 }; /* pages, when they are copied */

struct meta_page {
    uint64_t cell;
    uint8_t *bytes;
    uint8_t *before;
};

static uint8_t blank[CELL_SIZE];

static uint64_t stripes_for(const struct meta *meta, uint64_t pages)
{
    return divide_up(pages, array_geometry(meta->array, meta->zone)->data_cells);
}

struct meta *meta_new(struct array *array, uint64_t pages)
{
    struct meta *const meta = memory_allocate(sizeof *meta);

    *meta = (struct meta){.array = array,
                          .zone = members_meta_zone(array->members),
                          .pages = pages,
                          .buffers = pool_new(CELL_SIZE)};
    meta->valid = meta->peak = meta->reserved = stripes_for(meta, pages);
    meta->inherited = stripes_for(meta, pages + HEADROOM_TO_ADD);
    return meta;
}

void meta_free(struct meta *meta)
{
    pool_free(meta->buffers);
    for (size_t i = 0; i < META_KEPT_PAGES; i++)
        free(meta->kept[i]);
    free(meta->dirty);
    map_clear(&meta->dirty_index);
    free(meta);
}

static int note_outcome(struct meta *meta, uint64_t cell, int error)
{
    if (error == -EIO && !members_are_suspended(meta->array->members)) {
        log_message(LOG_LEVEL_ERROR, "metadata block %" PRIu64 ": beyond repair", cell);
        meta->lost = cell + 1;
    }
    return error;
}

static void keep(struct meta *meta, uint64_t cell, const void *page)
{
    if (cell >= META_KEPT_PAGES)
        return;
    if (!meta->kept[cell])
        meta->kept[cell] = memory_allocate(CELL_SIZE);
    memcpy(meta->kept[cell], page, CELL_SIZE);
}

static int read_stored(struct meta *meta, uint64_t cell, void *page)
{
    if (cell < META_KEPT_PAGES && meta->kept[cell]) {
        memcpy(page, meta->kept[cell], CELL_SIZE);
        return 0;
    }

    const int error =
        note_outcome(meta, cell, stripes_read(meta->array->stripes, meta->zone, cell, 1, page));
    if (!error)
        keep(meta, cell, page);
    return error;
}

int meta_read(struct meta *meta, uint64_t cell, void *page)
{
    const uint64_t entry = map_get(&meta->dirty_index, cell);

    if (entry == 0)
        return read_stored(meta, cell, page);
    memcpy(page, meta->dirty[entry - 1].bytes, CELL_SIZE);
    return 0;
}

static uint64_t stored_cells(const struct meta *meta)
{
    return meta->valid * array_geometry(meta->array, meta->zone)->data_cells;
}

static int add_dirty(struct meta *meta, uint64_t cell)
{
    const bool stored = cell < stored_cells(meta) && !members_are_read_only(meta->array->members);
    uint8_t *const before = stored ? pool_take(meta->buffers) : blank;
    const int error = stored ? read_stored(meta, cell, before) : 0;

    if (error) {
        pool_give(meta->buffers, before);
        return error;
    }
    meta->dirty =
        memory_grow(meta->dirty, &meta->dirty_capacity, meta->dirty_count + 1, sizeof *meta->dirty);
    meta->dirty[meta->dirty_count] = (struct meta_page){cell, pool_take(meta->buffers), before};
    map_set(&meta->dirty_index, cell, ++meta->dirty_count);
    return 0;
}

/* A rollback must not fail, and has nothing to undo in a page that was never let in. */
int meta_write(struct meta *meta, uint64_t cell, const void *page)
{
    if (map_get(&meta->dirty_index, cell) == 0) {
        if (meta->undoing)
            return 0;

        const int error = add_dirty(meta, cell);
        meta->undoing = error != 0;
        if (error)
            return error;
    }
    memcpy(meta->dirty[map_get(&meta->dirty_index, cell) - 1].bytes, page, CELL_SIZE);
    meta->pages = max_u64(meta->pages, cell + 1);
    return 0;
}

int meta_verify(struct meta *meta, uint64_t *cell, size_t count)
{
    count = (size_t)min_u64(count, excess_u64(min_u64(meta->pages, stored_cells(meta)), *cell));

    uint8_t *const pages = memory_allocate(count * CELL_SIZE);
    const int error = note_outcome(
        meta, *cell, stripes_read(meta->array->stripes, meta->zone, *cell, count, pages));

    free(pages);
    *cell += count;
    return error ? error : count == 0;
}

int meta_reserve(struct meta *meta, uint64_t pages)
{
    const uint64_t wanted = stripes_for(meta, meta->pages + pages);

    while (meta->reserved < wanted) {
        const bool had = meta->reserved < meta->inherited;
        const uint64_t end = had ? min_u64(wanted, meta->inherited) : wanted;
        const int error = (had ? backing_reserve_past_floor : backing_reserve)(
            meta->array->backing, meta->zone, meta->reserved, end - meta->reserved);

        if (error)
            return error;
        meta->reserved = end;
    }
    return 0;
}

static int compare_changes(const void *a, const void *b)
{
    const uint64_t first = ((const struct cell_change *)a)->cell;
    const uint64_t second = ((const struct cell_change *)b)->cell;

    return (first > second) - (first < second);
}

static int write_pages(struct meta *meta, enum zone zone, uint64_t end)
{
    struct cell_change *const changes = memory_zeroed(meta->dirty_count, sizeof *changes);
    size_t count = 0;

    for (size_t i = 0; i < meta->dirty_count; i++) {
        const struct meta_page *const page = &meta->dirty[i];

        if (page->cell < end)
            changes[count++] = (struct cell_change){page->cell, page->bytes, page->before};
    }
    qsort(changes, count, sizeof *changes, compare_changes);

    const int error = stripes_write_changes(meta->array->stripes, zone, changes, count);

    free(changes);
    return error;
}

static int flush_copy(struct meta *meta)
{
    const enum zone zone = meta_other_zone(meta);
    int error = 0;

    if (meta->move == META_COPIED)
        error = backing_reserve(meta->array->backing, zone, meta->copied,
                                excess_u64(meta->pages, meta->copied));
    while (!error && meta->move == META_COPIED && meta->copied < meta->pages) {
        error = stripes_make_blank(meta->array->stripes, zone, meta->copied);
        meta->copied += !error;
    }
    return error ? error : write_pages(meta, zone, min_u64(meta->pages, meta->copied));
}

int meta_flush(struct meta *meta)
{
    const uint64_t stripes = stripes_for(meta, meta->pages);

    meta->peak = max_u64(meta->peak, stripes);
    for (; meta->valid < stripes; meta->valid++) {
        const int error = stripes_make_blank(meta->array->stripes, meta->zone, meta->valid);

        if (error)
            return error;
    }

    const int error = write_pages(meta, meta->zone, meta->pages);

    /* The copy must never hold up a commit. */
    if (!error && meta->move != META_AT_REST && flush_copy(meta) != 0)
        meta->move = META_AT_REST;
    return error;
}

void meta_forget_changes(struct meta *meta)
{
    while (meta->dirty_count > 0) {
        const struct meta_page *const page = &meta->dirty[--meta->dirty_count];

        keep(meta, page->cell, page->bytes);
        pool_give(meta->buffers, page->bytes);
        if (page->before != blank)
            pool_give(meta->buffers, page->before);
    }
    map_clear(&meta->dirty_index);
}

void meta_mark(struct meta *meta)
{
    meta->peak = stripes_for(meta, meta->pages);
}

bool meta_can_shrink(const struct meta *meta)
{
    return stripes_for(meta, meta->pages) < meta->valid;
}

void meta_shrink(struct meta *meta)
{
    meta->valid = min_u64(meta->valid, meta->peak);
}

int meta_discard(struct meta *meta, uint64_t spare)
{
    const uint64_t kept = max_u64(meta->valid, stripes_for(meta, meta->pages + spare));

    meta->reserved = min_u64(meta->reserved, kept);
    meta->inherited = min_u64(meta->inherited, kept);
    return backing_discard(meta->array->backing, meta->zone, kept,
                           excess_u64(stripes_for(meta, PAGE_LIMIT), kept));
}

int meta_copy_some(struct meta *meta)
{
    if (meta->move == META_AT_REST)
        meta->copied = 0;

    const size_t count = (size_t)min_u64(AT_ONCE, excess_u64(stored_cells(meta), meta->copied));
    uint8_t *const pages = memory_allocate(count * CELL_SIZE);
    int error =
        note_outcome(meta, meta->copied,
                     stripes_read(meta->array->stripes, meta->zone, meta->copied, count, pages));

    if (!error)
        error = stripes_write_fresh(meta->array->stripes, meta_other_zone(meta), meta->copied,
                                    count, pages);
    free(pages);
    meta->copied += count;
    meta->move = error ? META_AT_REST : count == AT_ONCE ? META_COPYING : META_COPIED;
    return error;
}

int meta_give_up_copy(struct meta *meta)
{
    meta->move = META_AT_REST;
    return 0;
}

int meta_verify_copy(struct meta *meta)
{
    uint8_t *const pages = memory_allocate((size_t)AT_ONCE * CELL_SIZE);
    int error = 0;

    for (uint64_t cell = 0; !error && cell < meta->copied; cell += AT_ONCE)
        error = stripes_read(meta->array->stripes, meta_other_zone(meta), cell,
                             (size_t)min_u64(AT_ONCE, meta->copied - cell), pages);
    free(pages);
    if (error)
        meta->move = META_AT_REST;
    return error;
}

int meta_switch(struct meta *meta)
{
    const int error = members_switch_meta_zone(meta->array->members);

    if (members_meta_zone(meta->array->members) != meta->zone) {
        meta->zone = meta_other_zone(meta);
        meta->valid = meta->peak = meta->reserved = meta->copied;
        meta->inherited = meta->pages + HEADROOM_TO_ADD;
        meta->move = META_AT_REST;
    }
    return error;
}
