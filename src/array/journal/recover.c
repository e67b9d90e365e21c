/*
 * Recovery after a crash: replaying, and then making that durable, which cannot be undone. So it
 * first looks whether something that is only away would be lost (R13).
 */
#include <stdlib.h>

#include "array/journal/checkpoint.h"
#include "array/journal/replay.h"

struct recovery {
    struct replay replay;
    struct journal *journal;
    struct members *members;
    const struct recovery_options *options;
    uint64_t cut_short;                /* as records_find_cut_short() gives it */
    uint64_t read_errors[MAX_MEMBERS]; /* as they were after the scan */
};

/*
 * Gives every online member a durable record of the last group before anything goes home (R3). What
 * a dead process wrote may still be only in the host's cache, so what was found is synced too.
 */
static int complete_last_group(struct replay *replay)
{
    struct journal *const journal = replay->journal;
    bool lacking[MAX_MEMBERS] = {false};

    for (size_t i = 0; i < replay->manifest.change_count; i++)
        stripes_describe_replayed(journal->stripes, &replay->manifest.changes[i]);
    for (unsigned member = 0; member < members_count(journal->members); member++)
        lacking[member] = !replay->recorded[member];

    const int result = records_sync(journal);
    return result != 0 ? result : records_append(journal, &replay->manifest, lacking);
}

static int make_durable(struct recovery *recovery, struct failure *failure)
{
    int result = members_prepare(recovery->members, failure);
    if (result != 0)
        return result;
    result = members_claim(recovery->members);
    if (result == 0 && recovery->replay.last > members_label(recovery->members)->sealed)
        result = complete_last_group(&recovery->replay);
    if (result == 0)
        result = checkpoint_run(recovery->journal, CHECKPOINT_RECOVERING);
    if (result != 0)
        failure_set(failure, result, "cannot recover the volume: %s",
                    result == -ENOSPC ? "a backend is full; free some space on it"
                                      : "too many backends failed");
    return result;
}

static bool is_sealed(const struct members *members)
{
    return members_label(members)->sealed > members_label(members)->checkpoint;
}

/* Members that are out, though the labels count on them: they may have more than anyone here. */
static unsigned count_missed(const struct members *members)
{
    unsigned count = 0;

    for (unsigned index = 0; index < members_count(members); index++)
        count += !member_is_online(members, index) &&
                 members_label(members)->members[index].standing == STANDING_ONLINE;
    return count;
}

static int refuse(struct failure *failure, const char *why)
{
    return failure_set(failure, -EUCLEAN,
                       "cannot recover the volume without loss: %s; bring back the backends and "
                       "files that are away, or mount with -o ro; if they are gone for good, run "
                       "'ccodefs check --repair'",
                       why);
}

/* A checkpoint ends all records, also those of a group that nobody here has heard of. */
static int check_journals(struct recovery *recovery, struct failure *failure)
{
    const struct members *const members = recovery->members;

    recovery->cut_short = records_find_cut_short(recovery->journal);
    for (unsigned index = 0; index < members_count(members); index++)
        recovery->read_errors[index] = member_errors(members, index, ERROR_READ);

    const unsigned missed = count_missed(members);
    const unsigned unheard = (unsigned)__builtin_popcountll(recovery->cut_short) + missed;
    if (is_sealed(members) || unheard < min_u64(MANIFEST_COPIES, members_online(members) + missed))
        return 0;
    return refuse(failure, "too many journals are missing or unreadable");
}

/* Online members that could not give something that replay wanted. That may pass. */
static unsigned count_misread(const struct recovery *recovery)
{
    const struct members *const members = recovery->members;
    unsigned count = 0;

    for (unsigned index = 0; index < members_count(members); index++)
        count += member_is_online(members, index) &&
                 ((recovery->cut_short | recovery->replay.away) >> index & 1 ||
                  member_errors(members, index, ERROR_READ) != recovery->read_errors[index]);
    return count;
}

/* Whether the last group may have been dropped for a third fault, and not for being torn. */
static bool drops_in_doubt(const struct recovery *recovery)
{
    const struct members *const members = recovery->members;
    const struct record_index *const index = &recovery->replay.index;

    return index->count > 0 && index->entries[index->count - 1].group > recovery->replay.last &&
           !is_sealed(members) &&
           members_online(members) + 2 < members_total(members) + count_misread(recovery);
}

/* Asks about the regions in which the checkpoint would outdate something that may yet come back. */
static int check_risks(const struct recovery *recovery, struct failure *failure)
{
    const struct recovery_options *const options = recovery->options;
    struct journal *const journal = recovery->journal;
    const bool unsure = recovery->replay.lacks_records || count_misread(recovery) > 0;
    const bool everywhere =
        count_missed(recovery->members) > 0 || (unsure && stripes_hold_lost(journal->stripes));
    size_t count;
    struct region_id *const risks = segments_list_changed(journal->segments, everywhere, &count);

    stripes_look_ahead(journal->stripes, true);
    const bool safe =
        count == 0 || !options->can_spare || options->can_spare(options->argument, risks, count);
    stripes_look_ahead(journal->stripes, false);
    free(risks);
    return safe ? 0 : refuse(failure, "blocks beside the last changes cannot be read or solved");
}

/* A member that fails on the way is one more that is away, so no label records it unchecked. */
static int make_durable_with_care(struct recovery *recovery, struct failure *failure)
{
    struct members *const members = recovery->members;

    if (drops_in_doubt(recovery))
        return refuse(failure, "part of the last commit cannot be read");
    for (;;) {
        const unsigned online = members_online(members);

        int result = check_risks(recovery, failure);
        members_count_on(members, online);
        if (result == 0)
            result = make_durable(recovery, failure);
        members_count_on(members, 0);
        if (result == 0 || members_online(members) == online || members_are_suspended(members))
            return result;
    }
}

int journal_recover(struct journal *journal, const struct recovery_options *options,
                    struct failure *failure)
{
    const bool writable = !members_are_read_only(journal->members);
    const bool careful = writable && !options->accept_loss;
    struct recovery recovery = {.replay.journal = journal,
                                .journal = journal,
                                .members = journal->members,
                                .options = options};

    int result = records_scan(journal, &recovery.replay.index);
    if (result != 0)
        failure_set(failure, result, "cannot recover the volume: too many backends failed");
    if (result == 0 && careful)
        result = check_journals(&recovery, failure);
    if (result == 0)
        result = replay_all(&recovery.replay, options->accept_loss, failure);
    if (result == 0)
        journal->committed = recovery.replay.last;
    if (result == 0 && writable)
        result =
            careful ? make_durable_with_care(&recovery, failure) : make_durable(&recovery, failure);
    manifest_free(&recovery.replay.manifest);
    free(recovery.replay.index.entries);
    return result;
}
