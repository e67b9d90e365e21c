/*
 * Checksummed cells in stripes, with double parity: verified reads, parity updates and resyncing.
 *
 * Each zone is a sequence of data cells; stripe s holds cells [s * D, (s + 1) * D), where D is its
 * geometry's data_cells. Which stripes are live is not known here: the caller knows, and reads and
 * overwrites only those. Changes belong to the open group, and stay in memory until the journal has
 * committed them and taken them home.
 *
 * Every function is safe from any thread that holds no lock of the array, unless it says otherwise.
 * While the volume is suspended they give -EIO, nothing in memory is lost, and the same calls work
 * again once the backends are back (R8). Writing to a read-only volume gives -EROFS.
 */
#ifndef CCODEFS_ARRAY_STRIPES_H
#define CCODEFS_ARRAY_STRIPES_H

#include "array/backing/backing.h"

struct stripes;

struct stripes *stripes_new(struct members *members, struct segments *segments,
                            struct backing *backing);
void stripes_free(struct stripes *stripes);

/* The number of the open group. Numbers rise by one with each group that changed something. */
uint64_t stripes_group(const struct stripes *stripes);

/* Since the volume was opened. */
struct stripes_counts {
    uint64_t small_writes; /* data cells, of either zone, overwritten through the journal */
    uint64_t parity_updates;
    uint64_t healed;
};
struct stripes_counts stripes_counts(const struct stripes *stripes);

/* Cells */

/*
 * Reads count cells of live stripes, verified and healed where need be (R1, R4).
 * -EIO if any of them cannot be solved; read them one by one to learn which.
 */
int stripes_read(struct stripes *stripes, enum zone zone, uint64_t cell, size_t count,
                 void *buffer);

enum stripes_advice {
    ADVISE_DATA,    /* will be read soon */
    ADVISE_STRIPES, /* and their parity too */
    ADVISE_DONE,    /* will not be read again */
};

/* Tells the hosts' caches about some cells, without waiting for a disk. */
void stripes_advise(struct stripes *stripes, enum stripes_advice advice, enum zone zone,
                    uint64_t cell, uint64_t count);

/*
 * Overwrites count cells of live stripes; each changes two parity cells. Needs no new space.
 * -EIO if an old value cannot be solved: write somewhere else instead. After a failure each cell
 * is either old or new.
 */
int stripes_write(struct stripes *stripes, enum zone zone, uint64_t cell, size_t count,
                  const void *buffer);

struct cell_change {
    uint64_t cell;
    const void *bytes;
    const void *before; /* what the cell holds now; NULL in all changes of a call, or in none */
};

/*
 * The same for scattered cells, in rising order, whose old values are then read together.
 * If the caller gives those too, damage does not stop it: parities that are lost stay lost.
 */
int stripes_write_changes(struct stripes *stripes, enum zone zone,
                          const struct cell_change changes[], size_t count);

/*
 * The two ways in which a fresh stripe becomes live. A stripe is fresh if it was never live, or if
 * a checkpoint has reached the group that freed it (R5). Both can give -ENOSPC, and leave the
 * stripes free on any failure.
 *
 * stripes_write_fresh() encodes whole stripes and writes them once, with no reads and no journal.
 * stripes_make_blank() makes one stripe of zeros in memory, for stripes_write() to fill; what is
 * written to it in the same group needs no reads and no journal either.
 */
int stripes_write_fresh(struct stripes *stripes, enum zone zone, uint64_t stripe, size_t count,
                        const void *buffer);
int stripes_make_blank(struct stripes *stripes, enum zone zone, uint64_t stripe);

/* Sends the blank ones among some stripes ahead of their commit, if they have been filled. */
void stripes_write_filled(struct stripes *stripes, enum zone zone, uint64_t stripe, uint64_t count);

/* Where a data cell (first) and its two parity cells have their homes. */
struct cell_location {
    unsigned backend;
    char file[PATH_MAX + 64];
    uint64_t offset;
};
int stripes_locate(struct stripes *stripes, enum zone zone, uint64_t cell,
                   struct cell_location locations[3]);

/* Repair */

/*
 * Reads a region's live stripes whole, checks cells and equations, and rewrites what is wrong or
 * lacking. live has a flag for each stripe; lost gets one for each data cell. -EAGAIN if the
 * members' lag epoch is no longer the given one.
 */
int stripes_resync(struct stripes *stripes, enum resync_mode mode, uint64_t epoch, enum zone zone,
                   uint64_t region, const bool live[], bool lost[], struct resync_counts *counts);

/*
 * Makes a stripe whole again by zeroing its lost cells, provided that none is in use; used has a
 * flag for each data cell. The stripe must have been in use at some time while the given group
 * was open; -EAGAIN if that group has closed since. -ENOENT if no cell is lost.
 */
int stripes_clear_lost(struct stripes *stripes, uint64_t group, enum zone zone, uint64_t stripe,
                       const bool used[]);

/* For the journal, whose commit lock all of this needs, but for stripes_load() */

/* In cells. */
struct stripes_load {
    size_t buffers;         /* in memory */
    size_t changed;         /* by the open group, */
    size_t journaled;       /* of which so many need the journal, */
    size_t most_per_member; /* and so many that of one member */
    size_t blank_stripes;
};
struct stripes_load stripes_load(const struct stripes *stripes);

/* Ends the open group, unless it has changed nothing. The last closed one must be settled. */
void stripes_close_group(struct stripes *stripes);

/* Describes the closed group, if there is one. */
bool stripes_have_closed_group(const struct stripes *stripes);
struct manifest stripes_describe_group(struct stripes *stripes);

/*
 * Syncs its fresh stripes at home; and, once it is durable, takes note of that. Hold the stamp lock
 * from the one to the other: in between, a file would be judged without its blank stripes.
 */
int stripes_sync_fresh(struct stripes *stripes, const struct manifest *manifest);
void stripes_settle_group(struct stripes *stripes, const struct manifest *manifest);

/* Queues all committed cells for their homes; and lets go of them once they are there. */
void stripes_queue_committed(struct stripes *stripes, struct batch *batch);
void stripes_release_committed(struct stripes *stripes);

/* Gives memory back to the system, if no cell is held. */
void stripes_trim(struct stripes *stripes);

/* For recovery. Nothing else uses the volume meanwhile. */

/* Forgets all that has been replayed. */
void stripes_forget(struct stripes *stripes);

/*
 * A group has changed a cell, which is unknown until its own member's record is applied.
 * -EUCLEAN if that is not the member that holds it.
 */
int stripes_replay_address(struct stripes *stripes, const struct change *change);
void stripes_replay_bytes(struct stripes *stripes, const struct change *change);

/* Solves the cells that are still unknown, as far as it can, and opens the next group. */
int stripes_end_replay(struct stripes *stripes, uint64_t last_group);

/* Whether any replayed cell is lost, or the given one. */
bool stripes_hold_lost(struct stripes *stripes);
bool stripes_is_lost(struct stripes *stripes, uint64_t address);

/* Makes a change that of the whole replayed cell, or of no bytes if that is lost. */
void stripes_describe_replayed(struct stripes *stripes, struct change *change);

/* Has the volume pass for read-only, and be read as it would be after a checkpoint. */
void stripes_look_ahead(struct stripes *stripes, bool ahead);

#endif
