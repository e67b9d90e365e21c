/*
 * Putting journaled cells back into memory. Each member's column is its home plus its own journal,
 * so that needs no parity. The cells that a missing or rotten record held are erasures, solved once
 * every group has been replayed.
 */
#include <stdlib.h>

#include "array/stripes/confirm.h"
#include "array/stripes/view_pool.h"
#include "util/bytes.h"

void stripes_forget(struct stripes *stripes)
{
    cache_free(stripes->cache);
    stripes->cache = cache_new(stripes->segments);
    segments_forget(stripes->segments);
}

static struct held_cell *find_held(struct stripes *stripes, uint64_t address)
{
    return cache_find(cache_shard_of(stripes->cache, address), address);
}

/* Until its member's record is applied, the cell has a checksum that nothing matches. */
int stripes_replay_address(struct stripes *stripes, const struct change *change)
{
    const struct cell_place place = segments_place(stripes->segments, change->address);
    struct segment *segment;

    int result = segment_get(stripes->segments, place.zone, place.stripe, &segment);
    if (result != 0)
        return result;
    segment_replay_change(segment, place.stripe);
    if (segment->member_of[place.cell / segment->geometry->rows] != change->member)
        result = -EUCLEAN;
    else if (member_is_online(stripes->members, change->member))
        bytes_store64(cache_restore(stripes->cache, change->address, change->member)->sum, 0);
    segment_put(segment);
    return result;
}

/* The base may be torn, but only within ranges that the journal holds. The checksum will tell. */
static void read_base(struct stripes *stripes, struct held_cell *cell)
{
    const struct cell_place place = segments_place(stripes->segments, cell->address);
    struct segment *const segment = segment_find(stripes->segments, place.zone, place.stripe);
    const unsigned row = place.cell % segment->geometry->rows;
    struct batch *const batch = members_new_batch(stripes->members);

    batch_read(batch, cell->member, segment->id,
               geometry_cell_offset(segment->geometry, place.stripe, row), cell->durable,
               CELL_SIZE);
    (void)members_finish(stripes->members, batch);
    segment_put(segment);
}

void stripes_replay_bytes(struct stripes *stripes, const struct change *change)
{
    struct held_cell *const cell = find_held(stripes, change->address);

    if (!cell || cell->member != change->member)
        return;
    if (cell->lost && change->length < CELL_SIZE)
        read_base(stripes, cell);
    cell->lost = false;
    memcpy(cell->durable + change->offset, change->bytes, change->length);
    bytes_store64(cell->sum, change->checksum);
}

/* Solves the lost cells among those of one stripe. */
static int solve_stripe(struct view *view, struct cell_place place, struct held_cell *const cells[],
                        size_t count)
{
    int result = view_open(view, place.zone, place.stripe, 1, VIEW_CHANGE);
    if (result != 0)
        return result;
    for (size_t i = 0; i < count; i++) {
        if (cells[i]->lost)
            view_require(view, address_cell(view->geometry, cells[i]->address), cells[i]->durable);
    }
    result = confirm_load(view);
    for (size_t i = 0; result == 0 && i < count; i++) {
        const size_t position = address_cell(view->geometry, cells[i]->address);

        if (cells[i]->lost && view->solved[position]) {
            bytes_store64(cells[i]->sum, view_checksum(view, position));
            cells[i]->lost = false;
        }
    }
    view_close(view);
    return result;
}

int stripes_end_replay(struct stripes *stripes, uint64_t last_group)
{
    const struct segments *const segments = stripes->segments;
    size_t count;
    struct held_cell **const cells = cache_list_durable(stripes->cache, &count);
    struct view *const view = view_pool_take(stripes);
    int result = 0;

    for (size_t first = 0, end = 0; result == 0 && first < count; first = end) {
        const struct cell_place place = segments_place(segments, cells[first]->address);
        const uint64_t limit =
            address_of(segments_geometry(segments, place.zone), place.zone, place.stripe + 1, 0);
        bool any = false;

        for (; end < count && cells[end]->address < limit; end++) {
            struct held_cell *const cell = cells[end];

            cell->lost = bytes_load64(cell->sum) !=
                         segments_checksum(segments, cell->address, cell->durable);
            any |= cell->lost;
        }
        if (any)
            result = solve_stripe(view, place, &cells[first], end - first);
    }
    for (size_t i = 0; i < count; i++)
        cells[i]->durable_lost = cells[i]->lost;
    view_pool_give(view);
    free(cells);
    stripes->group = last_group + 1;
    return result;
}

bool stripes_hold_lost(struct stripes *stripes)
{
    size_t count;
    struct held_cell **const cells = cache_list_durable(stripes->cache, &count);

    while (count > 0 && !cells[count - 1]->lost)
        count--;
    free(cells);
    return count > 0;
}

bool stripes_is_lost(struct stripes *stripes, uint64_t address)
{
    const struct held_cell *const cell = find_held(stripes, address);

    return cell && cell->lost;
}

void stripes_describe_replayed(struct stripes *stripes, struct change *change)
{
    static const uint8_t nothing[1];
    const struct held_cell *const cell = find_held(stripes, change->address);
    const bool known = cell && !cell->lost;

    change->offset = 0;
    change->length = known ? CELL_SIZE : 0;
    change->checksum = known ? bytes_load64(cell->sum) : 0;
    change->bytes = known ? cell->durable : nothing;
}

void stripes_look_ahead(struct stripes *stripes, bool ahead)
{
    stripes->looks_ahead = ahead;
    members_set_read_only(stripes->members, ahead);
}
