/*
 * Claiming whole segments. A host lays a file out in the order in which it is given space, so one
 * that grows in small steps, in three places at once, makes a hard disk jump all the time.
 */
#include <string.h>

#include "array/backing/state.h"

enum { ROOM_SHARE = 24 }; /* of a member's room, that such segments may take together */

bool backing_allows_gaps(const struct backing *backing)
{
    return !backing->lacks_allocation && backing->unit != UNIT_SEGMENT;
}

/* In memory nothing jumps, and taking space takes time. */
static bool is_on_roomy_disks(const struct backing *backing, const struct segment *segment)
{
    const uint64_t bytes = (backing->spread_count + 1) * segment->geometry->segment_stripes *
                           column_bytes(segment->geometry->columns);

    for (unsigned slot = 0; slot < members_slots(backing->members); slot++) {
        if (!segment_writes_to(segment, slot))
            continue;

        const struct room room = member_room(backing->members, slot);
        if (room.host.space.in_memory || room.available / ROOM_SHARE < bytes)
            return false;
    }
    return true;
}

bool backing_spreads(struct backing *backing, const struct segment *segment, uint64_t cells)
{
    const struct geometry *const geometry = segment->geometry;
    const struct stripe_range range = {segment->id.zone,
                                       segment->id.number * geometry->segment_stripes,
                                       geometry->segment_stripes};
    size_t at = 0;

    if (zone_is_meta(range.zone) ||
        atomic_fetch_add(&backing->burst, cells) + cells < BURST_CELLS ||
        backing->unit == UNIT_UNKNOWN || !backing_allows_gaps(backing) || backing->spread_refused ||
        !is_on_roomy_disks(backing, segment))
        return false;
    pthread_mutex_lock(&backing->spread_lock);
    while (at < backing->spread_count &&
           (backing->spread[at].zone != range.zone || backing->spread[at].stripe != range.stripe))
        at++;
    if (at == backing->spread_count && at < MAX_SPREAD)
        backing->spread[backing->spread_count++] = range;
    pthread_mutex_unlock(&backing->spread_lock);
    return at < MAX_SPREAD;
}

bool backing_has_spread(struct backing *backing)
{
    return backing->spread_count > 0;
}

bool backing_take_spread(struct backing *backing, bool at_rest, struct stripe_range *segment)
{
    if (at_rest)
        backing->burst = 0;
    pthread_mutex_lock(&backing->spread_lock);

    const bool found = backing->spread_count > (at_rest ? 0 : MAX_SPREAD / 2);
    if (found) {
        *segment = backing->spread[0];
        memmove(backing->spread, backing->spread + 1, --backing->spread_count * sizeof *segment);
    }
    pthread_mutex_unlock(&backing->spread_lock);
    return found;
}
