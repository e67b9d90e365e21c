/*
 * Committing a group (R2): its fresh stripes are synced at home, and only then does each member
 * journal its own changed cells. One group is in flight at a time, so any record of a group proves
 * that the one before it was complete.
 */
#include "array/journal/checkpoint.h"
#include "array/journal/records.h"

enum { MAX_DIRTY_SEGMENTS = 256, MAX_UNSTAMPED_CELLS = (32 << 20) / CELL_SIZE };

/* Those with a changed cell take part, and others only to keep enough copies of the manifest. */
static void choose_participants(const struct members *members, const struct manifest *manifest,
                                bool chosen[])
{
    const unsigned all = members_count(members);
    unsigned count = 0;

    for (size_t i = 0; i < manifest->change_count; i++)
        chosen[manifest->changes[i].member] = true;
    for (unsigned member = 0; member < all; member++)
        count += chosen[member] && member_is_online(members, member);
    for (unsigned i = 0; i < all && count < MANIFEST_COPIES; i++) {
        const unsigned member = (unsigned)((manifest->group + i) % all);

        count += !chosen[member] && member_is_online(members, member);
        chosen[member] = true;
    }
}

/* A group too large for even an empty journal makes the file longer instead. */
static bool overflows(const struct journal *journal, const struct manifest *manifest)
{
    for (unsigned member = 0; member < members_count(journal->members); member++) {
        const uint64_t end = journal->ends[member];

        if (end > 0 && end + record_size(manifest, member) > journal->size)
            return true;
    }
    return false;
}

static int write_group(struct journal *journal, const struct manifest *manifest)
{
    bool chosen[MAX_MEMBERS] = {false};

    segments_lock(journal->segments);
    int result = stripes_sync_fresh(journal->stripes, manifest);
    /* Recovery trusts an online member to have the fresh stripes of any group it finds (R6). */
    if (result == 0)
        result = members_record_states(journal->members);
    if (result == 0) {
        choose_participants(journal->members, manifest, chosen);
        result = records_append(journal, manifest, chosen);
    }
    if (result == 0) {
        stripes_settle_group(journal->stripes, manifest);
        journal->committed = manifest->group;
    }
    segments_unlock(journal->segments);
    return result;
}

static int commit_closed_group(struct journal *journal)
{
    struct members *const members = journal->members;

    if (!stripes_have_closed_group(journal->stripes) || members_are_suspended(members))
        return members_check(members);

    struct manifest manifest = stripes_describe_group(journal->stripes);
    int result = members_claim(members);
    if (result == 0 && (journal->checkpointing || overflows(journal, &manifest)))
        result = checkpoint_run(journal, CHECKPOINT_ALWAYS);
    if (result == 0)
        result = write_group(journal, &manifest);
    manifest_free(&manifest);
    return result;
}

int journal_close_group(struct journal *journal)
{
    journal_lock(journal);
    const int result = commit_closed_group(journal);
    if (result == 0)
        stripes_close_group(journal->stripes);
    journal_unlock(journal);
    return result;
}

static bool is_crowded(const struct journal *journal)
{
    const size_t held = stripes_load(journal->stripes).buffers;
    uint64_t fullest = 0;

    for (unsigned member = 0; member < members_count(journal->members); member++)
        fullest = max_u64(fullest, journal->ends[member]);
    return held > journal->cache_size / 8 * 7 ||
           segments_dirty(journal->segments) > MAX_DIRTY_SEGMENTS ||
           backing_wants_checkpoint(journal->backing, held, fullest);
}

/*
 * Only a checkpoint stamps files: a backend that leaves must later redo all since the last one. And
 * writers go on during one only as far as the cache has room.
 */
bool journal_is_overdue(const struct journal *journal)
{
    const struct stripes_load load = stripes_load(journal->stripes);

    return segments_fresh_load(journal->segments).unstamped_cells > MAX_UNSTAMPED_CELLS ||
           (excess_u64(load.buffers, load.changed) > journal->cache_size / 2 &&
            journal_wants_checkpoint(journal));
}

int journal_commit(struct journal *journal)
{
    journal_lock(journal);
    const bool overdue = journal_is_overdue(journal);
    const int result = commit_closed_group(journal);

    /* The group is durable whatever becomes of this; a failure stops the next one. */
    if (result == 0 && (overdue || is_crowded(journal)))
        (void)checkpoint_run(journal, CHECKPOINT_IF_NEEDED);
    journal_unlock(journal);
    return result;
}

int journal_checkpoint(struct journal *journal)
{
    journal_lock(journal);
    int result = commit_closed_group(journal);
    if (result == 0)
        result = checkpoint_run(journal, CHECKPOINT_IF_NEEDED);
    stripes_trim(journal->stripes);
    journal_unlock(journal);
    return result;
}

int journal_empty(struct journal *journal)
{
    const int result = commit_closed_group(journal);

    return result != 0 ? result : checkpoint_run(journal, CHECKPOINT_ALWAYS);
}

int journal_close(struct journal *journal, unsigned least_online)
{
    int result = journal_close_group(journal);

    journal_lock(journal);
    if (result == 0)
        result = commit_closed_group(journal);
    if (result == 0 && members_online(journal->members) < least_online)
        result = -EIO;
    if (result == 0 && (journal_wants_checkpoint(journal) || members_have_news(journal->members)))
        result = checkpoint_run(journal, CHECKPOINT_CLOSING);
    journal_unlock(journal);
    return result;
}
