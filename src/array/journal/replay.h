/*
 * Replaying the journals in memory.
 *
 * Only the last group can be incomplete, and a torn record looks like a rotten one. So that group
 * is kept if its missing cells can be solved. If they cannot, more than two parts are gone, and it
 * is dropped.
 */
#ifndef CCODEFS_ARRAY_JOURNAL_REPLAY_H
#define CCODEFS_ARRAY_JOURNAL_REPLAY_H

#include "array/journal/records.h"

struct replay {
    struct journal *journal;
    struct record_index index;
    uint64_t last; /* the last group replayed */
    /* That group's manifest, and who has a valid record of it. */
    struct manifest manifest;
    bool recorded[MAX_MEMBERS];
    bool lacks_records; /* an online member has none of some group that changed its cells */
    uint64_t away;      /* a bit for each whose file was away where the last group was unsolved */
};

/* Replays what the index holds. Fails if a group that was acknowledged is gone, unless accepted. */
int replay_all(struct replay *replay, bool accept_loss, struct failure *failure);

#endif
