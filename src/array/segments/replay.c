/* What the groups in the journals tell of the segments' files. */
#include "array/segments/cache.h"
#include "util/memory.h"

/* Stale members serve a read-only volume, but their journals are never replayed. */
static void touch_stripes(struct segment *segment, uint64_t stripe, uint64_t count)
{
    segment_note_use(segment, 0);
    segment_touch(segment, stripe, count);
    for (unsigned column = 0; column < segment->geometry->columns; column++) {
        if (!member_is_online(segment->owner->members, segment->member_of[column]))
            segment_set_behind(segment, segment->member_of[column], stripe, count);
    }
}

void segment_replay_change(struct segment *segment, uint64_t stripe)
{
    touch_stripes(segment, stripe, 1);
}

/* A file has a group's fresh stripes if it bears the mark of that commit, or a later one. */
int segments_replay_fresh(struct segments *segments, uint64_t group, struct stripe_range range)
{
    struct segment *segment;
    const int result = segment_get(segments, range.zone, range.stripe, &segment);

    if (result != 0)
        return result;
    touch_stripes(segment, range.stripe, range.count);
    fresh_add(segments, &segments->unstamped, range);
    for (unsigned column = 0; column < segment->geometry->columns; column++) {
        const unsigned member = segment->member_of[column];

        if (segment->files[member].mark - mark_of_commit(segments, group) > UINT32_MAX)
            segment_set_behind(segment, member, range.stripe, range.count);
    }
    segment_put(segment);
    return 0;
}

uint64_t segment_files_away(const struct segment *segment, uint64_t stripe)
{
    uint64_t away = 0;

    for (unsigned column = 0; column < segment->geometry->columns; column++) {
        const unsigned member = segment->member_of[column];
        const struct segment_file *const file = &segment->files[member];

        if (member_is_online(segment->owner->members, member) &&
            (segment_will_be_behind(segment, member, stripe) ||
             (file->stamp == 0 && file->mark == 0)))
            away |= UINT64_C(1) << member;
    }
    return away;
}

struct region_id *segments_list_changed(struct segments *segments, bool all, size_t *count)
{
    struct segment_list list = segments_list(segments, true);
    struct region_id *regions = NULL;
    size_t capacity = 0;

    *count = 0;
    for (size_t i = 0; i < list.count; i++) {
        const struct segment *const segment = list.items[i];
        const struct geometry *const geometry = segment->geometry;

        for (uint32_t nth = 0; nth < geometry->segment_regions; nth++) {
            const uint64_t region = segment->id.number * geometry->segment_regions + nth;

            if (!bitmap_get(segment->state->touched, nth) ||
                !(all || segment_files_away(segment, region * geometry->region_stripes)))
                continue;
            regions = memory_grow(regions, &capacity, *count + 1, sizeof *regions);
            regions[(*count)++] = (struct region_id){segment->id.zone, region};
        }
    }
    segments_put_list(&list);
    return regions;
}
