/* Making zones, and choosing the codes of new widths. */
#include "array/segments/state.h"
#include "ccode.h"
#include "util/memory.h"

bool segments_allow_width(unsigned width)
{
    return width >= MIN_MEMBERS && width <= MAX_MEMBERS && width / 2 != 24;
}

/* The chosen starter serves its even length and the odd one above, where it makes a code. */
struct label_width segments_describe_width(const struct label *label, unsigned width)
{
    struct label_width entry = {.region_stripes = label_region_stripes(label, width)};
    struct ccode *code = NULL;
    size_t size;

    if (width / 2 != label->code_length / 2 ||
        ccode_from_starter(width, label->kappa, label->starter,
                           label_starter_size(width, label->kappa), &code, NULL) != 0) {
        for (unsigned tries = 0; ccode_new(width, NULL, &code, NULL) != 0;)
            memory_wait(&tries);

        const uint8_t *const starter = ccode_starter(code, &size);
        entry.kappa = (uint8_t)ccode_kappa(code);
        for (size_t i = 0; i < size; i++)
            entry.starter[i] = starter[i];
    }
    ccode_free(code);
    return entry;
}

static int make_zone(struct segments *segments, member_set set, enum zone zone)
{
    struct members *const members = segments->members;
    const struct label *const label = members_label(members);
    const unsigned width = member_set_size(set);
    const struct label_width entry = label->widths[width].region_stripes != 0
                                         ? label->widths[width]
                                         : segments_describe_width(label, width);
    struct failure ignored;

    /* A member may have been dismissed since the set was chosen. */
    if ((set & ~label_members(label)) != 0 ||
        !segments_take_width(segments, width, &entry, &ignored))
        return -ENOSPC;
    members_set_zone(members, zone, set, &entry);
    return members_publish_round(members);
}

int segments_make_zone(struct segments *segments, member_set set, enum zone *zone)
{
    struct members *const members = segments->members;
    const bool for_data = *zone == ZONE_DATA;

    if (for_data && (*zone = members_find_zone(members, set)) != ZONE_META)
        return 0;
    members_lock_label(members);
    int result = members_begin_round(members);
    if (for_data && (*zone = members_find_zone(members, set)) == ZONE_META)
        *zone = members_find_zone(members, 0);
    if (result == 0 && for_data && *zone == ZONE_META)
        result = -ENOSPC;
    if (result == 0 && members_of_zone(members, *zone) == 0)
        result = make_zone(segments, set, *zone);
    members_unlock_label(members);
    return result;
}
