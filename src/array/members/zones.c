/* Which members hold which zone. */
#include "array/members/state.h"
#include "util/minmax.h"

member_set members_of_zone(const struct members *members, enum zone zone)
{
    return members->zones[zone];
}

uint64_t members_zone_segments(const struct members *members, enum zone zone)
{
    return members->zone_segments[zone];
}

void members_note_segment(struct members *members, enum zone zone, uint64_t number)
{
    raise_u64(&members->zone_segments[zone], number + 1);
}

enum zone members_find_zone(const struct members *members, member_set set)
{
    const enum zone end = members->version == 1 ? ZONE_DATA + 1 : ZONE_OTHER_META;

    for (enum zone zone = ZONE_DATA; zone < end; zone++) {
        if (members->zones[zone] == set)
            return zone;
    }
    return ZONE_META;
}

enum zone members_meta_zone(const struct members *members)
{
    return members->meta_zone;
}

uint64_t members_recall_stamp(const struct members *members, struct file_id segment)
{
    const int nth = state_stamp_index(members, segment);

    return nth < 0 ? 0 : members->meta_stamps[nth];
}

uint64_t members_recall_mark(const struct members *members, struct file_id segment)
{
    const int nth = state_stamp_index(members, segment);

    return nth < 0 ? 0 : members->meta_marks[nth];
}

/*
 * A serial could come twice after a crash, but not with the same mount. The bound passes from a
 * zone to the next of its number, so that files left on an absent member still give their space
 * back.
 */
void members_set_zone(struct members *members, enum zone zone, member_set set,
                      const struct label_width *width)
{
    struct label *const label = members->label;

    if (set != 0)
        label->widths[member_set_size(set)] = *width;
    label->zones[zone] = (struct label_zone){set, label->history[0].id + label->serial,
                                             members->zone_segments[zone]};
    for (struct file_id file = {FILE_SEGMENT, zone, 0}; state_stamp_index(members, file) >= 0;
         file.number++) {
        const int nth = state_stamp_index(members, file);

        members->meta_stamps[nth] = label->meta_stamps[nth] = 0;
    }
    members->zones[zone] = set;
}

/* Under the label's lock, so that no zone is made meanwhile. Returns 1 if there may be more. */
static int prune_some(struct members *members)
{
    struct batch *const batch = members_new_batch(members);

    for (unsigned slot = 0; slot < members_slots(members); slot++) {
        uint64_t kept[2] = {0};

        if (!member_is_working(members, slot))
            continue;
        for (size_t zone = 0; zone < ZONE_COUNT; zone++) {
            if (member_set_has(members->zones[zone], member_of_slot(members, slot)))
                kept[zone / 64] |= UINT64_C(1) << zone % 64;
        }
        batch_add(batch, slot, OP_PRUNE, (struct file_id){0}, kept[0], kept[1]);
    }

    int result = members_run(members, batch);
    for (unsigned slot = 0; result == 0 && slot < members_slots(members); slot++)
        result = batch_outcome(batch, slot)->pruned;
    batch_free(batch);
    for (size_t zone = 0; result == 0 && zone < ZONE_COUNT && members_lacking(members) == 0;
         zone++) {
        if (members->zones[zone] == 0)
            members->zone_segments[zone] = 0;
    }
    return result;
}

/* No label that still has a zone may outlive its files. */
int members_prune(struct members *members)
{
    int result = members->version > 1;

    while (result > 0) {
        members_lock_label(members);
        result = members->label_unsettled ? members_begin_round(members) : 0;
        if (result == 0)
            result = prune_some(members);
        members_unlock_label(members);
    }
    return result;
}
