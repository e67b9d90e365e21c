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
    pthread_mutex_init(&backing->spread_lock, NULL);
    return backing;
}

void backing_free(struct backing *backing)
{
    pthread_mutex_destroy(&backing->survey_lock);
    pthread_mutex_destroy(&backing->spread_lock);
    free(backing);
}

void backing_note_meta(struct backing *backing, uint64_t cells)
{
    backing->meta_cells = cells;
}

int backing_measure(struct backing *backing)
{
    members_hold(backing->members);

    const int result = members_measure(backing->members);
    members_release(backing->members);
    return result;
}

uint64_t backing_least_room(struct backing *backing, enum zone zone)
{
    const member_set set = members_of_zone(backing->members, zone);
    uint64_t least = UINT64_MAX;

    for (unsigned index = 0; index < members_count(backing->members); index++) {
        if (member_set_has(set, index) && member_is_online(backing->members, index))
            least = min_u64(least, member_room(backing->members, index).available);
    }
    return least;
}

void backing_explain_refusal(struct backing *backing, uint64_t cells)
{
    const uint64_t bytes =
        bytes_for((unsigned)max_u64(members_total(backing->members), MIN_MEMBERS), cells);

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

uint64_t backing_unit(const struct backing *backing, enum zone zone)
{
    const struct geometry *const geometry = segments_geometry(backing->segments, zone);

    switch (atomic_load(&backing->unit)) {
    case UNIT_SEGMENT:
        return geometry->segment_stripes;
    case UNIT_PIECE:
        return backing_piece_stripes(geometry);
    default:
        return backing->unit == UNIT_STRIPE;
    }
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
