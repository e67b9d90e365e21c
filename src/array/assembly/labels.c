/* Checking that every online member has both copies of its label. */
#include <stdlib.h>

#include "array/assembly/state.h"

/* Returns how many are wrong. */
static unsigned check_copies(struct members *members, unsigned index, struct resync_counts *counts)
{
    struct candidate candidate = {.backend = member_backend(members, index)};

    candidate_read_labels(&candidate);
    free(candidate.label);
    free(candidate.newer);
    if (candidate.error != 0) {
        member_fail(members, index, candidate.error);
        return 0;
    }
    counts->checked += LABEL_COPIES;
    member_count_errors(members, index, ERROR_CHECKSUM, LABEL_COPIES - candidate.valid_copies);
    return LABEL_COPIES - candidate.valid_copies;
}

int assembly_resync_labels(struct assembly *assembly, enum resync_mode mode,
                           struct resync_counts *counts)
{
    struct members *const members = assembly->members;
    uint64_t wrong = 0;

    members_lock_label(members);
    for (unsigned index = 0; index < members_count(members); index++) {
        if (member_is_online(members, index))
            wrong += check_copies(members, index, counts);
    }
    members_unlock_label(members);

    int result = members_check(members);
    if (result == 0 && wrong > 0 && mode != RESYNC_VERIFY)
        result = members_write_labels(members);
    *(result == 0 && mode != RESYNC_VERIFY ? &counts->repaired : &counts->repairable) += wrong;
    return result;
}
