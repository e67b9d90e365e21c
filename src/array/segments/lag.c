/* What the files of a backend that has come in lack, until it has caught up. */
#include <stdlib.h>
#include <string.h>

#include "array/segments/cache.h"
#include "array/segments/stamps.h"
#include "util/memory.h"

static void reload_file(struct segment *segment, unsigned slot, bool missed_writes)
{
    struct members *const members = segment->owner->members;
    const struct marks before = segment_marks(segment, slot);
    struct front *const front = memory_allocate(sizeof *front);
    struct batch *const batch = members_new_batch(members);

    batch_read(batch, slot, segment->id, 0, front, sizeof *front);
    (void)members_run(members, batch);

    /* Straight back online is only for a member whose files can vouch for themselves. */
    const struct batch_outcome *const outcome = batch_outcome(batch, slot);
    if (outcome->error != 0 || (outcome->read_error != 0 && !missed_writes)) {
        member_fail(members, slot, outcome->error ? outcome->error : outcome->read_error);
    } else {
        const bool swapped =
            before.present != 0 && !segment_marks_agree(segment, slot, before, front->mark);

        stamps_reload(segment, slot, front, outcome->read_error != 0, missed_writes || swapped);
    }
    batch_free(batch);
    free(front);
}

void segments_reload(struct segments *segments, unsigned slot, bool missed_writes)
{
    segments_drop_clean(segments);

    struct segment_list list = segments_list(segments, false);
    for (size_t i = 0; i < list.count; i++) {
        if (segment_writes_to(list.items[i], slot))
            reload_file(list.items[i], slot, missed_writes);
    }
    segments_put_list(&list);
    members_raise_lag_epoch(segments->members);
}

int segments_regions_lag(struct segments *segments, enum zone zone, uint64_t region, uint32_t count)
{
    const uint32_t stripes = segments_geometry(segments, zone)->region_stripes;
    struct segment *segment;

    members_hold(segments->members);
    int result = members_check(segments->members);
    if (result == 0 && members_of_zone(segments->members, zone) != 0 &&
        (result = segment_get(segments, zone, region * stripes, &segment)) == 0) {
        for (unsigned slot = 0; slot < segments->slots; slot++) {
            for (uint32_t i = 0; i < count && result == 0 && segment_reads_from(segment, slot); i++)
                result = segment_is_behind(segment, slot, (region + i) * stripes);
        }
        segment_put(segment);
    }
    members_release(segments->members);
    return result;
}

bool segments_region_is_unstamped(struct segments *segments, enum zone zone, uint64_t region)
{
    const uint64_t stripe = region * segments_geometry(segments, zone)->region_stripes;
    struct segment *segment;
    bool unstamped = true;

    segments_lock(segments);
    if (segment_get(segments, zone, stripe, &segment) == 0) {
        const uint32_t nth = geometry_region(segment->geometry, stripe);

        unstamped =
            segment->state->region_stamps[nth] == 0 && !bitmap_get(segment->state->touched, nth);
        segment_put(segment);
    }
    segments_unlock(segments);
    return unstamped;
}

bool segments_any_lags(struct segments *segments, bool but_for_those_behind)
{
    struct segment_list list = segments_list(segments, false);
    bool lags = false;

    for (size_t i = 0; i < list.count; i++) {
        for (unsigned slot = 0; slot < segments->slots; slot++) {
            const struct segment_file *const file = &list.items[i]->files[slot];

            lags |= segment_writes_to(list.items[i], slot) && file_lags(file) &&
                    !(but_for_those_behind && file_is_behind(file));
        }
    }
    segments_put_list(&list);
    return lags;
}

void segments_report_lags(struct segments *segments)
{
    struct segment_list list = segments_list(segments, false);

    for (size_t i = 0; i < list.count; i++) {
        for (unsigned index = 0; index < members_count(segments->members); index++) {
            if (file_is_behind(&list.items[i]->files[index]))
                member_note_lag(segments->members, index);
        }
    }
    segments_put_list(&list);
}

void segments_note_join(struct segments *segments, unsigned index)
{
    const unsigned slots = members_slots(segments->members);
    struct segment_list list = segments_list(segments, false);

    for (size_t i = 0; i < list.count; i++) {
        struct segment_file *const files = memory_zeroed(slots, sizeof *files);

        memcpy(files, list.items[i]->files, (segments->slots - 1) * sizeof *files);
        memset(&files[index], 0, sizeof *files);
        free(list.items[i]->files);
        list.items[i]->files = files;
    }
    segments->slots = slots;
    segments_put_list(&list);
}

void segments_promote_replacement(struct segments *segments)
{
    const unsigned slot = members_replacement_slot(segments->members);
    const unsigned index = member_of_slot(segments->members, slot);
    struct segment_list list = segments_list(segments, false);

    for (size_t i = 0; i < list.count; i++)
        memcpy(&list.items[i]->files[index], &list.items[i]->files[slot],
               sizeof(struct segment_file));
    segments_put_list(&list);
}
