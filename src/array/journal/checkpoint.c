#include "array/journal/checkpoint.h"

#include <string.h>

static int move_home(struct journal *journal, enum checkpoint_kind kind)
{
    int result = segments_begin_checkpoint(journal->segments, journal->committed);

    if (result == 0) {
        struct batch *const batch = members_new_batch(journal->members);

        stripes_queue_committed(journal->stripes, batch);
        result = segments_stamp(journal->segments, batch);
    }
    if (result == 0 && kind != CHECKPOINT_RECOVERING && segments_would_forget(journal->segments))
        result = -EIO;
    if (result == 0)
        result = segments_record_checkpoint(journal->segments, kind == CHECKPOINT_CLOSING);
    if (result == 0) {
        stripes_release_committed(journal->stripes);
        memset(journal->ends, 0, sizeof journal->ends);
    }
    segments_end_checkpoint(journal->segments, result == 0);
    journal->checkpointing = result != 0;
    return result;
}

int checkpoint_run(struct journal *journal, enum checkpoint_kind kind)
{
    if (kind == CHECKPOINT_IF_NEEDED && !journal_wants_checkpoint(journal))
        return members_check(journal->members);

    int result = members_claim(journal->members);
    if (result != 0)
        return result;
    journal->checkpointing = true;
    result = members_record_seal(journal->members, journal->committed);
    if (result != 0)
        return result;
    segments_lock(journal->segments);
    result = move_home(journal, kind);
    segments_unlock(journal->segments);
    return result;
}
