/* How much space there is, and whether any is in doubt. */
#include "array/backing/state.h"

#include <stdlib.h>

#include "util/memory.h"

struct backing *backing_new(struct members *members, struct segments *segments)
{
    struct backing *const backing = memory_zeroed(1, sizeof *backing);

    backing->members = members;
    backing->segments = segments;
    backing->doubts = !members_label(members)->clean;
    pthread_mutex_init(&backing->survey_lock, NULL);
    return backing;
}

void backing_free(struct backing *backing)
{
    pthread_mutex_destroy(&backing->survey_lock);
    free(backing);
}

static uint64_t cells_in(const struct backing *backing, uint64_t bytes)
{
    const struct geometry *const geometry = segments_geometry(backing->segments, ZONE_DATA);

    return bytes / column_bytes(geometry) * geometry->data_cells;
}

/* Each new segment takes an inode, and the first takes a folder too. */
static uint64_t cells_with_inodes(const struct backing *backing, uint64_t inodes)
{
    const struct geometry *const geometry = segments_geometry(backing->segments, ZONE_DATA);
    const uint64_t made = members_zone_segments(backing->members, ZONE_DATA);
    const uint64_t segments = min_u64(made + excess_u64(inodes, made == 0), MAX_SEGMENTS);

    return segments * geometry->segment_stripes * geometry->data_cells;
}

static void limit_capacity(const struct backing *backing, const struct room *room,
                           struct backing_capacity *capacity)
{
    const uint64_t lendable = excess_u64(room->host.reserve, room->goal / 4 * 3);

    capacity->total = min_u64(capacity->total, cells_in(backing, room->total));
    capacity->total = min_u64(capacity->total, cells_with_inodes(backing, room->inodes));
    capacity->available = min_u64(capacity->available, cells_in(backing, room->available));
    capacity->for_meta = min_u64(capacity->for_meta, cells_in(backing, room->free + lendable));
    if (room->refused == LACK_INODES || room->refused == LACK_HIDDEN)
        capacity->available = 0;
    capacity->blocked |= room->lack == LACK_RESERVE;
}

struct backing_capacity backing_capacity(struct backing *backing)
{
    struct backing_capacity capacity = {UINT64_MAX, UINT64_MAX, UINT64_MAX, false};

    for (unsigned index = 0; index < members_count(backing->members); index++) {
        const struct room room = member_room(backing->members, index);

        if (room.online)
            limit_capacity(backing, &room, &capacity);
    }
    return capacity.total == UINT64_MAX ? (struct backing_capacity){0} : capacity;
}

bool backing_is_tight(struct backing *backing)
{
    return backing_capacity(backing).available < cells_in(backing, HOST_TIGHT_BYTES);
}

void backing_explain_refusal(struct backing *backing, uint64_t cells)
{
    const struct geometry *const geometry = segments_geometry(backing->segments, ZONE_DATA);
    const uint64_t bytes = divide_up(cells, geometry->data_cells) * column_bytes(geometry);

    for (unsigned index = 0; index < members_count(backing->members); index++) {
        (void)member_has_room(backing->members, index, bytes);
        member_log_lack(backing->members, index);
    }
}

uint64_t backing_piece_stripes(const struct geometry *geometry)
{
    uint64_t stripes = 1;

    while (2 * stripes * geometry->rows * CELL_SIZE <= RESERVE_PIECE &&
           geometry->segment_stripes % (2 * stripes) == 0)
        stripes *= 2;
    return stripes;
}

uint64_t backing_unit(const struct backing *backing)
{
    return backing->unit;
}

uint64_t backing_epoch(const struct backing *backing)
{
    return members_lag_epoch(backing->members) + backing->doubts;
}

void backing_doubt(struct backing *backing)
{
    backing->doubts_live = true;
    backing->doubts++;
}

bool backing_take_doubt(struct backing *backing)
{
    return atomic_exchange(&backing->doubts_live, false);
}
