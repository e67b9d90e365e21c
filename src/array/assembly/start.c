/* Giving a volume that is being opened the backends that a scan has found. */
#include <string.h>

#include "array/assembly/attach.h"
#include "array/assembly/scan.h"

/*
 * Only paths that were given, or found from a lone one, are watched. The paths in the labels of a
 * copied volume lead to the original.
 */
static void watch_candidates(struct assembly *assembly, const struct candidates *candidates)
{
    for (size_t i = 0; i < candidates->count; i++) {
        const struct candidate *const candidate = &candidates->items[i];

        if (candidate->error == 0 || candidate->given[0] == '/')
            assembly_watch(assembly, candidate_path(candidate));
        assembly_note_absence(assembly, candidate);
    }
}

void assembly_seat(struct assembly *assembly, struct scan *scan)
{
    struct members *const members = assembly->members;
    const unsigned count = members_count(members);
    bool moved[MAX_MEMBERS] = {false};

    watch_candidates(assembly, scan->candidates);
    for (unsigned index = 0; index < count; index++) {
        struct candidate *const candidate = scan->members[index];

        if (!candidate || (!scan->current[index] && !members_are_read_only(members)) ||
            (member_is_offline(members, index) && !members_are_salvaged(members)))
            continue;
        moved[index] = strcmp(candidate_path(candidate), scan->newest->members[index].path) != 0;
        /* The identity is not the member's own, if a retired backend stands in for it. */
        members_seat(members, candidate_take(candidate, index, false, candidate->label->member_id),
                     scan->current[index] ? MEMBER_ONLINE : MEMBER_STALE);
    }
    for (unsigned index = 0; index < count; index++) {
        if (moved[index] ||
            (member_exists(members, index) && members_online(members) == members_total(members)))
            member_note_place(members, index);
        scan->any_moved |= moved[index];
    }
}

int assembly_start(struct assembly *assembly, struct scan *scan, struct failure *failure)
{
    struct members *const members = assembly->members;
    struct failure refusal;

    /* Absent members are not marked stale until there is something for them to miss. */
    const bool whole = members_online(members) == members_total(members);
    const int result = scan->any_moved || whole ? members_claim(members) : 0;
    if (result != 0)
        return members_refuse_writing(result, failure);

    for (unsigned index = 0; index < members_count(members); index++) {
        struct candidate *const stale = scan->current[index] ? NULL : scan->members[index];

        if (stale && !member_is_offline(members, index) &&
            attach_candidate(assembly, stale, index, false, stale->label->member_id, &refusal) !=
                0) {
            log_message(LOG_LEVEL_WARNING, "%s", refusal.text);
            member_note_absence(members, index, "it cannot be written to");
            member_change_state(members, index, MEMBER_MISSING, MEMBER_FAILED);
        }
    }
    return 0;
}
