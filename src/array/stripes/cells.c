/* Reading and overwriting cells of live stripes. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "array/stripes/advice.h"
#include "array/stripes/confirm.h"
#include "array/stripes/outdated.h"
#include "array/stripes/view_pool.h"
#include "util/memory.h"

/* Changes are journaled in whole pieces of this size. */
enum { CHANGE_UNIT = 64 };

/* Some cell that was required is lost. */
enum { INCOMPLETE = 1 };

/* Some data cells of one region. */
struct piece {
    enum zone zone;
    uint64_t stripe;
    size_t stripes;
    unsigned skip; /* data cells of the first stripe that come before them */
    size_t count;
};

static struct piece first_piece(const struct geometry *geometry, enum zone zone, uint64_t cell,
                                size_t count)
{
    const uint64_t cells = geometry_region_cells(geometry);
    struct piece piece = {.zone = zone,
                          .stripe = cell / geometry->data_cells,
                          .skip = (unsigned)(cell % geometry->data_cells),
                          .count = (size_t)min_u64(count, cells - cell % cells)};

    piece.stripes = (size_t)divide_up(piece.skip + piece.count, geometry->data_cells);
    return piece;
}

/* Where the piece's nth cell is in a view of its stripes. */
static size_t position_of(const struct geometry *geometry, const struct piece *piece, size_t nth)
{
    return geometry_data_cell(geometry, piece->skip + (unsigned)nth);
}

/* Gives a data cell's position, then those of its two parity cells. */
static void find_trio(const struct segment *segment, size_t position, size_t trio[3])
{
    const unsigned cell = (unsigned)(position % segment->geometry->cells);
    unsigned pair[2] = {0};

    (void)ccode_pair(segment->code, cell, pair);
    trio[0] = position;
    trio[1] = position - cell + geometry_parity_cell(segment->geometry, pair[0]);
    trio[2] = position - cell + geometry_parity_cell(segment->geometry, pair[1]);
}

static int load_and_heal(struct view *view)
{
    const int result = confirm_load(view);

    advice_note_read(view);
    if (result != 0)
        return result;
    view_heal(view);
    return view_is_complete(view) ? 0 : INCOMPLETE;
}

static int read_piece(struct view *view, const struct piece *piece, uint8_t *buffer)
{
    int result = view_open(view, piece->zone, piece->stripe, piece->stripes, VIEW_READ);

    if (result != 0)
        return result;
    for (size_t nth = 0; nth < piece->count; nth++)
        view_require(view, position_of(view->geometry, piece, nth), buffer + nth * CELL_SIZE);
    result = load_and_heal(view);
    view_close(view);
    return result == INCOMPLETE ? -EIO : result;
}

struct reading {
    enum zone zone;
    uint64_t cell;
    size_t count;
    uint8_t *buffer;
};

static int read_pieces(struct view *view, void *argument)
{
    const struct reading *const reading = argument;
    const struct geometry *const geometry =
        segments_geometry(view->stripes->segments, reading->zone);
    int result = 0;

    for (size_t done = 0; result == 0 && done < reading->count;) {
        const struct piece piece =
            first_piece(geometry, reading->zone, reading->cell + done, reading->count - done);

        result = read_piece(view, &piece, reading->buffer + done * CELL_SIZE);
        done += piece.count;
    }
    return result;
}

int stripes_read(struct stripes *stripes, enum zone zone, uint64_t cell, size_t count, void *buffer)
{
    return view_run(stripes, VIEW_READ, read_pieces, &(struct reading){zone, cell, count, buffer});
}

/* Finds the bytes in which two cells differ. Returns false if there are none. */
static bool find_change(const uint8_t *before, const uint8_t *after, size_t *from, size_t *to)
{
    *from = 0;
    *to = CELL_SIZE;
    while (*from < *to && memcmp(before + *from, after + *from, CHANGE_UNIT) == 0)
        *from += CHANGE_UNIT;
    while (*from < *to &&
           memcmp(before + *to - CHANGE_UNIT, after + *to - CHANGE_UNIT, CHANGE_UNIT) == 0)
        *to -= CHANGE_UNIT;
    return *from < *to;
}

/*
 * A cell that had to be solved is journaled whole: its home is no base for a range. A lost one is
 * held as lost, so that its old contents cannot come back.
 */
static struct held_cell *hold(struct view *view, size_t position, size_t from, size_t to)
{
    struct held_cell *const held =
        cache_change(view->stripes->cache, view->shard, view_address(view, position),
                     view_member(view, position), view->cells[position]);

    if (held->lost && view->solved[position])
        memcpy(held->current, view->cells[position], CELL_SIZE);
    held->lost = view_is_lost(view, position);
    if (view_is_erased(view, position))
        cache_widen(held, 0, CELL_SIZE);
    else
        cache_widen(held, from, to);
    return held;
}

/* The point of a C-Code: one cell changes, and exactly two parities with it. */
static void update_cell(struct view *view, size_t position, const uint8_t *after)
{
    struct held_cell *data;
    size_t trio[3];
    size_t from;
    size_t to;

    if (find_change(view->cells[position], after, &from, &to)) {
        find_trio(view->segment, position, trio);
        data = hold(view, trio[0], from, to);
        ccode_update(hold(view, trio[1], from, to)->current + from,
                     hold(view, trio[2], from, to)->current + from, data->current + from,
                     after + from, to - from);
        memcpy(data->current + from, after + from, to - from);
        if (!data->blank) {
            view->stripes->small_writes++;
            view->stripes->parity_updates += 2;
        }
    } else {
        data = cache_find(view->shard, view_address(view, position));
    }
    if (data)
        data->filled = data->blank;
}

/* Where a data cell is in a view that has it. */
static size_t position_in(const struct view *view, uint64_t cell)
{
    const struct geometry *const geometry = view->geometry;

    return geometry_data_cell(geometry, (unsigned)(cell - view->stripe * geometry->data_cells));
}

static bool has_a_home(const struct view *view, size_t position)
{
    size_t trio[3];

    find_trio(view->segment, position, trio);
    for (size_t i = 0; i < 3; i++) {
        if (!view_is_lost(view, trio[i]) &&
            member_is_working(view->members, view_member(view, trio[i])))
            return true;
    }
    return false;
}

/*
 * Where the caller knows a lost cell's old value, the change can do without lost parities too, as
 * long as some backend is left to store it (R2).
 */
static int take_old_values(struct view *view, const struct cell_change changes[], size_t count)
{
    for (size_t nth = 0; nth < count; nth++) {
        const size_t position = position_in(view, changes[nth].cell);

        if (view_is_lost(view, position)) {
            memcpy(view->cells[position], changes[nth].before, CELL_SIZE);
            view->solved[position] = true;
            view_solve_rest(view, position - position % view->geometry->cells);
        }
    }
    for (size_t nth = 0; nth < count; nth++) {
        if (!has_a_home(view, position_in(view, changes[nth].cell)))
            return INCOMPLETE;
    }
    return 0;
}

struct writing {
    enum zone zone;
    const struct cell_change *changes; /* that are still to be made */
    size_t count;
    bool past_loss;
};

/* Makes the first so many changes, which lie within one region: all of them, or none. */
static int write_region(struct view *view, const struct writing *writing, size_t count)
{
    const struct cell_change *const changes = writing->changes;
    const unsigned width = segments_geometry(view->stripes->segments, writing->zone)->data_cells;
    const uint64_t stripe = changes[0].cell / width;
    size_t trio[3];

    int result = view_open(view, writing->zone, stripe,
                           (size_t)(changes[count - 1].cell / width - stripe + 1), VIEW_CHANGE);
    if (result != 0)
        return result;
    for (size_t nth = 0; nth < count; nth++) {
        find_trio(view->segment, position_in(view, changes[nth].cell), trio);
        for (size_t i = 0; i < 3; i++)
            view_require(view, trio[i], NULL);
    }
    result = load_and_heal(view);
    if (result == INCOMPLETE && writing->past_loss && !view->doubts)
        result = take_old_values(view, changes, count);
    if (result == 0) {
        segment_note_use(view->segment, view->stripes->group);
        for (size_t nth = 0; nth < count; nth++)
            update_cell(view, position_in(view, changes[nth].cell), changes[nth].bytes);
    }
    view_close(view);
    return result == INCOMPLETE ? -EIO : result;
}

static int write_regions(struct view *view, void *argument)
{
    struct writing *const writing = argument;
    const uint64_t cells =
        geometry_region_cells(segments_geometry(view->stripes->segments, writing->zone));

    while (writing->count > 0) {
        size_t count = 1;

        while (count < writing->count &&
               writing->changes[count].cell / cells == writing->changes[0].cell / cells)
            count++;

        const int result = write_region(view, writing, count);
        if (result != 0)
            return result;
        writing->changes += count;
        writing->count -= count;
    }
    return 0;
}

int stripes_write_changes(struct stripes *stripes, enum zone zone,
                          const struct cell_change changes[], size_t count)
{
    struct writing writing = {zone, changes, count, false};

    if (members_are_read_only(stripes->members))
        return -EROFS;

    int result = view_run(stripes, VIEW_CHANGE, write_regions, &writing);
    if (result == -EIO && changes[0].before &&
        (result = members_write_labels(stripes->members)) == 0) {
        writing.past_loss = true;
        result = view_run(stripes, VIEW_CHANGE, write_regions, &writing);
    }
    return result;
}

int stripes_write(struct stripes *stripes, enum zone zone, uint64_t cell, size_t count,
                  const void *buffer)
{
    struct cell_change *const changes = memory_zeroed(count, sizeof *changes);

    for (size_t i = 0; i < count; i++)
        changes[i] = (struct cell_change){cell + i, (const uint8_t *)buffer + i * CELL_SIZE, NULL};

    const int result = stripes_write_changes(stripes, zone, changes, count);
    free(changes);
    return result;
}

/* Journals zeros for the lost cells, and parities to match. */
static int zero_lost_cells(struct view *view, const bool used[])
{
    const struct geometry *const geometry = view->geometry;

    for (unsigned nth = 0; nth < geometry->data_cells; nth++) {
        if (view->doubts || (used[nth] && view_is_lost(view, geometry_data_cell(geometry, nth))))
            return -EIO;
    }
    segment_note_use(view->segment, view->stripes->group);
    for (size_t position = 0; position < geometry->cells; position++) {
        if (view_is_lost(view, position)) {
            memset(view->cells[position], 0, CELL_SIZE);
            view->solved[position] = true;
        }
        if (view_is_erased(view, position) || geometry_is_parity(geometry, (unsigned)position))
            view->cells[position] = hold(view, position, 0, CELL_SIZE)->current;
    }
    ccode_encode(view->segment->code, view->cells, CELL_SIZE);
    return 0;
}

struct clearing {
    uint64_t group;
    enum zone zone;
    uint64_t stripe;
    const bool *used;
};

static int clear_stripe(struct view *view, void *argument)
{
    const struct clearing *const clearing = argument;

    int result = clearing->group == view->stripes->group
                     ? view_open(view, clearing->zone, clearing->stripe, 1, VIEW_CHANGE)
                     : -EAGAIN;
    if (result != 0)
        return result;
    for (size_t position = 0; position < view->geometry->cells; position++)
        view_require(view, position, NULL);
    result = outdated_load(view);
    if (result == 0)
        result = view_is_complete(view) ? -ENOENT : zero_lost_cells(view, clearing->used);
    view_close(view);
    return result;
}

int stripes_clear_lost(struct stripes *stripes, uint64_t group, enum zone zone, uint64_t stripe,
                       const bool used[])
{
    return view_run(stripes, VIEW_CHANGE, clear_stripe,
                    &(struct clearing){group, zone, stripe, used});
}

static void describe_home(struct members *members, const struct segment *segment, uint64_t stripe,
                          size_t cell, struct cell_location *location)
{
    const unsigned rows = segment->geometry->rows;
    char path[PATH_MAX];
    char name[FILE_NAME_SIZE];

    location->backend = segment->member_of[cell / rows];
    location->offset = geometry_cell_offset(segment->geometry, stripe, (unsigned)(cell % rows));
    member_copy_path(members, location->backend, path);
    file_name(segment->id, name);
    (void)snprintf(location->file, sizeof location->file, "%s/%s", path, name);
}

int stripes_locate(struct stripes *stripes, enum zone zone, uint64_t cell,
                   struct cell_location locations[3])
{
    const struct geometry *const geometry = segments_geometry(stripes->segments, zone);
    const struct piece piece = first_piece(geometry, zone, cell, 1);
    struct segment *segment;
    size_t trio[3];

    if (piece.stripe >= geometry_zone_stripes(geometry))
        return -EINVAL;
    members_hold(stripes->members);
    const int result = segment_get(stripes->segments, zone, piece.stripe, &segment);
    if (result == 0) {
        find_trio(segment, position_of(geometry, &piece, 0), trio);
        for (size_t i = 0; i < 3; i++)
            describe_home(stripes->members, segment, piece.stripe, trio[i], &locations[i]);
        segment_put(segment);
    }
    members_release(stripes->members);
    return result;
}
