#include "array/journal/replay.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

/* No writer comes near this; it keeps a forged journal from taking all memory (R12). */
enum { MAX_REPLAYED_SEGMENTS = 1 << 15 };

static int check_bounds(const struct journal *journal, int result)
{
    if (result == 0 && (segments_dirty(journal->segments) > MAX_REPLAYED_SEGMENTS ||
                        stripes_load(journal->stripes).buffers > 2 * journal->most_held))
        return -EUCLEAN;
    return result;
}

static int replay_manifest(struct journal *journal, const struct manifest *manifest)
{
    int result = 0;

    for (size_t i = 0; result == 0 && i < manifest->fresh_count; i++)
        result = check_bounds(
            journal, segments_replay_fresh(journal->segments, manifest->group, manifest->fresh[i]));
    for (size_t i = 0; result == 0 && i < manifest->change_count; i++)
        result =
            check_bounds(journal, stripes_replay_address(journal->stripes, &manifest->changes[i]));
    return result;
}

/* Replays the group whose entries start at *next. Returns -ENOENT if no record of it is valid. */
static int replay_group(struct replay *replay, size_t *next)
{
    struct journal *const journal = replay->journal;
    const uint64_t group = replay->last + 1;
    int result = -ENOENT;

    for (; *next < replay->index.count && replay->index.entries[*next].group == group; ++*next) {
        const struct record_entry *const entry = &replay->index.entries[*next];
        struct manifest manifest;
        uint8_t *const bytes = records_read(journal, entry, &manifest);
        const bool first = result == -ENOENT;

        if (!bytes)
            continue;
        if (first)
            result = replay_manifest(journal, &manifest);
        for (size_t i = 0; result == 0 && i < manifest.change_count; i++) {
            if (manifest.changes[i].member == entry->member)
                stripes_replay_bytes(journal->stripes, &manifest.changes[i]);
        }
        if (first) {
            manifest_free(&replay->manifest);
            replay->manifest = manifest;
            memset(replay->recorded, false, sizeof replay->recorded);
        } else {
            manifest_free(&manifest);
        }
        replay->recorded[entry->member] = true;
        free(bytes);
    }
    if (result == 0)
        replay->last = group;
    for (size_t i = 0; result == 0 && i < replay->manifest.change_count; i++) {
        const unsigned member = replay->manifest.changes[i].member;

        replay->lacks_records |=
            member_is_online(journal->members, member) && !replay->recorded[member];
    }
    return members_are_suspended(journal->members) ? -EIO : result;
}

/* Forgets any earlier attempt, and replays up to a group or the first that has no valid record. */
static int replay_up_to(struct replay *replay, uint64_t limit)
{
    struct journal *const journal = replay->journal;
    size_t next = 0;
    int result = 0;

    stripes_forget(journal->stripes);
    replay->lacks_records = false;
    replay->last = segments_checkpointed(journal->segments);
    while (result == 0 && replay->last < limit)
        result = replay_group(replay, &next);
    return result == 0 || result == -ENOENT ? stripes_end_replay(journal->stripes, replay->last)
                                            : result;
}

/* Whether a cell that the last group's missing records held is still unknown. */
static bool last_is_unsolved(struct replay *replay)
{
    struct journal *const journal = replay->journal;
    bool unsolved = false;

    for (size_t i = 0; i < replay->manifest.change_count; i++) {
        const struct change *const change = &replay->manifest.changes[i];
        const struct cell_place place = segments_place(journal->segments, change->address);

        if (replay->recorded[change->member] || !stripes_is_lost(journal->stripes, change->address))
            continue;

        struct segment *const segment = segment_find(journal->segments, place.zone, place.stripe);
        replay->away |= segment_files_away(segment, place.stripe);
        segment_put(segment);
        unsolved = true;
    }
    return unsolved;
}

int replay_all(struct replay *replay, bool accept_loss, struct failure *failure)
{
    struct journal *const journal = replay->journal;
    const struct record_index *const index = &replay->index;
    const struct label *const label = members_label(journal->members);
    const bool sealed = label->sealed > label->checkpoint;
    const uint64_t seen = index->count ? index->entries[index->count - 1].group : label->checkpoint;
    const uint64_t limit = sealed ? label->sealed : seen;
    const uint64_t proven = sealed || limit == label->checkpoint ? limit : limit - 1;
    unsigned online;
    int result;

    /* A member that fails midway leaves cells that look final, and are not. */
    do {
        online = members_online(journal->members);
        result = replay_up_to(replay, limit);
        if (result == 0 && replay->last > proven && last_is_unsolved(replay))
            result = replay_up_to(replay, proven);
    } while (result == 0 && members_online(journal->members) != online);
    if (result == -EUCLEAN && members_are_salvaged(journal->members))
        result = replay_up_to(replay, replay->last);
    if (result == -EUCLEAN)
        return failure_set(failure, result,
                           "cannot recover the volume: its journal makes no sense");
    if (result != 0)
        return failure_set(failure, result, "cannot recover the volume: too many backends failed");
    if (replay->last >= proven)
        return 0;

    failure_set(failure, -EUCLEAN,
                "cannot recover the volume: every record of commit %" PRIu64 " of %" PRIu64
                " is damaged or on a missing backend; bring the backends back, "
                "or copy out what is left with 'ccodefs extract'%s",
                replay->last + 1, proven,
                sealed ? "" : ", or give it up with 'ccodefs check --repair'");
    if (!members_are_salvaged(journal->members) && (sealed || !accept_loss))
        return -EUCLEAN;
    log_message(LOG_LEVEL_ERROR, "commits from %" PRIu64 " on are lost: files may be out of date%s",
                replay->last + 1, sealed ? ", or mix old parts with new" : "");
    journal->lacks_commits = true;
    return 0;
}
