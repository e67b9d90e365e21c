/*
 * The journal: committing groups (R2), taking them home (R3), and replaying them after a crash.
 *
 * Every function is safe from any thread that holds no lock of the array, unless it says otherwise.
 * After a failure (-EIO, -ENOSPC) nothing is lost, and it can be called again.
 */
#ifndef CCODEFS_ARRAY_JOURNAL_H
#define CCODEFS_ARRAY_JOURNAL_H

#include "array/stripes/stripes.h"

struct journal;

/* cache_size: the bytes of changed cells that may be held in memory. */
struct journal *journal_new(struct members *members, struct segments *segments,
                            struct backing *backing, struct stripes *stripes, size_t cache_size);
void journal_free(struct journal *journal);

/* The last group that is durable. */
uint64_t journal_committed(const struct journal *journal);

/*
 * How many more cells stripes_write() may be given before the open group has to commit. Callers
 * admit work against this, so that a group fits the journal and the cache (R9, R12). It is never
 * less than JOURNAL_LEAST_ROOM for an empty group. Going over is safe unless a disk is full.
 */
enum { JOURNAL_LEAST_ROOM = 384 };
size_t journal_room(const struct journal *journal);

/* Whether the open group is large enough that committing it in the background would pay. */
bool journal_wants_commit(const struct journal *journal);

/*
 * Ends the open group, which will commit as a whole or not at all; later writes go to the next.
 * Does no I/O, unless the group before it failed to commit: that is tried again first, and on
 * failure the open group stays open.
 */
int journal_close_group(struct journal *journal);

/*
 * Makes the closed group durable, and checkpoints when the journal or the cache is full, or one
 * was overdue already. Reads and writes go on meanwhile.
 */
int journal_commit(struct journal *journal);

/* Commits the closed group, if any, and moves all that is committed to its home. */
int journal_checkpoint(struct journal *journal);

/* Whether a checkpoint has anything to do; and whether many fresh stripes wait for one. */
bool journal_wants_checkpoint(const struct journal *journal);
bool journal_is_overdue(const struct journal *journal);

/* Commits all, and leaves the labels clean; -EIO instead if fewer than so many are online. */
int journal_close(struct journal *journal, unsigned least_online);

/* Backends that come in */

/* The commit lock: one commit or checkpoint at a time. It is a pin. */
void journal_lock(struct journal *journal);
void journal_unlock(struct journal *journal);

/* These need it. The first commits and checkpoints, even with nothing to write. */
int journal_empty(struct journal *journal);

/* Stakes nothing more on the present records: the next commit begins with a checkpoint. */
void journal_distrust(struct journal *journal);

/* Repair */

/* Rewrites what cannot be read of each journal's unused part: recovery has to see it empty. */
int journal_scrub(struct journal *journal, struct resync_counts *counts);

struct recovery_options {
    bool accept_loss; /* recover even if that outdates what an absent disk alone holds (R13) */
    /*
     * If set, is asked before a recovery outdates regions on a disk or in a file that is away,
     * whether all in use there can be had (R13). The volume is replayed then, but read-only.
     */
    bool (*can_spare)(void *argument, const struct region_id regions[], size_t count);
    void *argument;
};

/*
 * Replays the journals in memory and, unless the volume is read-only, checkpoints the result; or
 * refuses, having changed nothing, if that would cost what is only away (R13). Nothing else uses
 * the volume meanwhile.
 */
int journal_recover(struct journal *journal, const struct recovery_options *options,
                    struct failure *failure);

/* Whether recovery had to leave out groups that were acknowledged. */
bool journal_lacks_commits(const struct journal *journal);

#endif
