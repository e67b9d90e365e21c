/*
 * The array: checksummed cells in stripes over the backends, with double parity and no write hole.
 * Rules R1 to R12 stand in docs/architecture.md.
 *
 * Each zone is a sequence of data cells; stripe s holds cells [s * D, (s + 1) * D), where D is
 * array_stripe_cells(). The array does not know which stripes are live: its caller does, and
 * reads and overwrites only those.
 *
 * Every function is safe from any thread unless it says otherwise, and returns 0 or a negative
 * errno value. While more than two backends are out the array is suspended: calls give -EIO,
 * nothing in memory is lost, and the same calls work again once the backends are back (R8).
 * Writing to a read-only array gives -EROFS.
 */
#ifndef CCODEFS_ARRAY_ARRAY_H
#define CCODEFS_ARRAY_ARRAY_H

#include <limits.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "backend/io.h"
#include "backend/sizes.h"
#include "util/failure.h"

struct array;
struct ccode;

/* Opening and closing */

struct array_shape {
    const struct ccode *code; /* its length is the number of directories */
    const char *name;         /* may be NULL */
    /* Zero picks the usual value; tests make these small. */
    uint64_t journal_size;    /* bytes on each backend */
    uint32_t region_stripes;  /* stripes in a region */
    uint32_t segment_regions; /* regions in a segment */
};

enum { DEFAULT_CACHE_SIZE = 128 << 20 };

struct array_region {
    enum zone zone;
    uint64_t number;
};

struct array_options {
    const struct io *io; /* NULL for the real one */
    bool read_only;      /* replay in memory, and write nothing at all */
    bool degraded;       /* let two of four backends open without the others' leave (R10) */
    bool salvage;        /* with read_only: open however little is left; the rest reads as -EIO */
    bool accept_loss;    /* recover even if that outdates what an absent disk alone holds (R13) */
    bool hurried;        /* open without a backend that is slow to answer; it is taken in later */
    /*
     * If set, is asked before a recovery outdates regions on a disk or in a file that is away. It
     * gets the array replayed, but read-only, and tells whether all in use there can be had (R13).
     */
    bool (*can_spare)(struct array *array, const struct array_region regions[], size_t count);
    size_t cache_size; /* bytes of changed cells held in memory; zero for the default */
    /* Seconds after which a silent backend has failed. Zero: wait for ever, and use no threads. */
    unsigned backend_timeout;
};

/*
 * Makes a new array and opens it. Directories that do not exist are made. Everything is checked
 * before anything is written. The array counts as unfinished, and can be created over, until
 * array_close() succeeds; array_abandon() removes it again.
 */
int array_create(const char *const paths[], size_t count, const struct array_shape *shape,
                 const struct array_options *options, struct array **array,
                 struct failure *failure);

/*
 * Opens and recovers the array on these directories, in any order; given one, finds the rest
 * through its label. Directories that are passed over are logged with the reason.
 * -EBUSY: another process has it (R11). -ENXIO: too few backends. -EMEDIUMTYPE: no label at all.
 * Threads are started, so fork first.
 */
int array_open(const char *const paths[], size_t count, const struct array_options *options,
               struct array **array, struct failure *failure);

/* Commits, checkpoints, marks the array clean and frees it, even when it reports an error. */
int array_close(struct array *array);

/* Frees the array without committing anything more, as a crash would. */
void array_abandon(struct array *array);

/* Cells */

const struct ccode *array_code(const struct array *array);
uint32_t array_stripe_cells(const struct array *array);
bool array_is_read_only(const struct array *array);
bool array_is_suspended(const struct array *array);

/* How many backends are out, or known to lack something. */
unsigned array_count_lacking(const struct array *array);

/* A flag that the labels keep for the caller. Setting it can wait for a commit, and may fail. */
bool array_has_lost_metadata(struct array *array);
void array_set_metadata_lost(struct array *array, bool lost);

/* Whether an array that is open for reading has nothing to recover from. */
bool array_is_clean(const struct array *array);

/* Whether salvaging had to leave out groups that were acknowledged. */
bool array_lacks_commits(const struct array *array);

/*
 * Reads count cells of live stripes, verified and healed where need be (R1, R4).
 * -EIO if any of them cannot be solved; read them one by one to learn which.
 */
int array_read(struct array *array, enum zone zone, uint64_t cell, size_t count, void *buffer);

/*
 * Overwrites count cells of live stripes in the open group; each changes two parity cells.
 * Needs no new space. -EIO if an old value cannot be solved: write somewhere else instead.
 * After a failure each cell is either old or new.
 */
int array_write(struct array *array, enum zone zone, uint64_t cell, size_t count,
                const void *buffer);

struct array_change {
    uint64_t cell;
    const void *bytes;
    const void *before; /* what the cell holds now; NULL in all changes of a call, or in none */
};

/*
 * The same for scattered cells, in rising order, whose old values are then read together.
 * If the caller gives those too, damage does not stop it: parities that are lost stay lost.
 */
int array_write_changes(struct array *array, enum zone zone, const struct array_change changes[],
                        size_t count);

/*
 * The two ways in which a fresh stripe becomes live, as part of the open group. A stripe is fresh
 * if it was never live, or if array_checkpointed() has reached the group that freed it (R5).
 * Both can give -ENOSPC, and leave the stripes free on any failure.
 *
 * array_write_stripes() encodes whole stripes and writes them once, with no reads and no journal.
 * array_blank_stripe() makes one stripe of zeros in memory, for array_write() to fill; what is
 * written to it in the same group needs no reads and no journal either.
 */
int array_write_stripes(struct array *array, enum zone zone, uint64_t stripe, size_t count,
                        const void *buffer);
int array_blank_stripe(struct array *array, enum zone zone, uint64_t stripe);

/*
 * Takes the space for these stripes on the backends now, so that making them live cannot run out
 * (R9). Cheap when already done. The meta zone may use space that the data zone is refused.
 */
int array_reserve(struct array *array, enum zone zone, uint64_t stripe, uint64_t count);

/*
 * Says that these stripes' space was once taken, perhaps in an earlier mount, so that making them
 * live now is not refused on a disk that has filled up since. -ENOSPC if a full one lacks it.
 */
int array_recall_reserved(struct array *array, enum zone zone, uint64_t stripe, uint64_t count);

/*
 * Gives the space of fresh stripes back to the backends. The caller keeps them from being reused
 * meanwhile. Wider ranges return more, so include fresh neighbours; count may run past the end.
 */
int array_discard(struct array *array, enum zone zone, uint64_t stripe, uint64_t count);

/* Where a data cell (first) and its two parity cells have their homes. */
struct array_location {
    unsigned backend;
    char file[PATH_MAX + 64];
    uint64_t offset;
};
int array_locate(struct array *array, enum zone zone, uint64_t cell,
                 struct array_location locations[3]);

/* Capacity in data cells, counting shared and unequal disks as they fill. At most a second old. */
struct array_space {
    uint64_t total;
    uint64_t available; /* beyond what is live or reserved */
    uint64_t for_meta;  /* the same for the meta zone */
    bool blocked;       /* a reserve has run low, so that nothing is let in but deleting */
};
void array_space(struct array *array, struct array_space *space);

/* Groups */

/* The number of the open group. Numbers rise by one with each group that changed something. */
uint64_t array_group(const struct array *array);

/* The last group that is durable, and the last that has gone home. */
uint64_t array_committed(const struct array *array);
uint64_t array_checkpointed(const struct array *array);

/*
 * How many more cells array_write() may be given before the open group has to commit. Callers
 * admit work against this, so that a group fits the journal and the cache (R9, R12). It is never
 * less than ARRAY_LEAST_ROOM for an empty group. Going over is safe unless a disk is full.
 */
enum { ARRAY_LEAST_ROOM = 384 };
size_t array_room(struct array *array);

/* Whether the open group is large enough that committing it in the background would pay. */
bool array_wants_commit(struct array *array);

/*
 * Ends the open group, which will commit as a whole or not at all; later writes go to the next.
 * Does no I/O, unless the group before it failed to commit: that is tried again first, and on
 * failure the open group stays open.
 */
int array_close_group(struct array *array);

/*
 * Makes the closed group durable (R2), and checkpoints when the journal or the cache is full, or
 * many fresh stripes have been written. Reads and writes go on meanwhile. After a failure (-EIO,
 * -ENOSPC) it can be called again.
 */
int array_commit(struct array *array);

/* Commits the closed group, if any, and moves all that is committed to its home. */
int array_checkpoint(struct array *array);

/* Whether a checkpoint has anything to do. */
bool array_wants_checkpoint(struct array *array);

/* Status */

enum member_state {
    MEMBER_ONLINE,
    MEMBER_MISSING,
    MEMBER_STALE,      /* here, but behind, and nothing is catching it up yet */
    MEMBER_REBUILDING, /* taking writes while it catches up */
    MEMBER_FAILED,
};

/* Why a backend takes no more. */
enum lack {
    LACK_NONE,
    LACK_BYTES,
    LACK_INODES,
    LACK_RESERVE, /* of bytes, and overwrites have used up half of its reserve */
    LACK_HIDDEN,  /* its host refuses although it shows room */
    LACK_KINDS,
};

/* In bytes, of the host file system; all zero if the backend is not here. */
struct member_space {
    uint64_t size;
    uint64_t free;
    uint64_t reserve;
    enum lack lack;
};

struct member_status {
    char path[PATH_MAX];
    enum member_state state;
    uint64_t device;              /* of the host file system; zero if not here */
    uint64_t errors[ERROR_KINDS]; /* over the member's life */
    struct member_space space;
};

/* Large: keep it off the stack. */
struct array_status {
    uint8_t volume_id[ID_SIZE];
    char name[VOLUME_NAME_SIZE];
    unsigned member_count;
    int redundancy; /* how many more backends may be lost; negative when too many are */
    bool suspended;
    /* Since the array was opened. */
    uint64_t bytes_read;
    uint64_t bytes_written;
    uint64_t small_writes;   /* data cells, of either zone, overwritten through the journal */
    uint64_t parity_updates; /* parity cells changed for those */
    uint64_t healed;
    struct member_status members[MAX_MEMBERS];
};

/* Never waits for I/O. Call array_probe() first for news of the last second. */
void array_status(struct array *array, struct array_status *status);

/*
 * The status as far as labels tell it, for an array that is in use or cannot be opened. Finds
 * backends as array_open() does, takes no lock and writes nothing. If code is not NULL it gets
 * the array's code, which the caller frees.
 */
int array_peek(const char *const paths[], size_t count, const struct array_options *options,
               struct array_status *status, struct ccode **code, struct failure *failure);

/* Checks that each backend is still at its path (R7). Waits half a second at most. */
void array_probe(struct array *array);

#endif
