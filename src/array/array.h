/*
 * The array: checksummed cells in stripes over the backends, with double parity and no write hole.
 * Its rules stand in docs/architecture.md. This file opens and closes it; the work is done by its
 * parts, each of which states its own contract, and calls only those before it.
 *
 * Unless they say otherwise, all of their functions return 0 or a negative errno value.
 */
#ifndef CCODEFS_ARRAY_ARRAY_H
#define CCODEFS_ARRAY_ARRAY_H

#include "array/assembly/assembly.h"

struct array {
    struct members *members;   /* who is here, and who is current */
    struct segments *segments; /* who holds which column, and which files are behind */
    struct backing *backing;   /* taking and giving back space on the hosts */
    struct stripes *stripes;   /* reading, writing and resyncing cells */
    struct journal *journal;   /* commits, checkpoints and recovery */
    struct assembly *assembly; /* finding backends, and bringing them in */
    bool unfinished;           /* it is being created */
};

enum { DEFAULT_CACHE_SIZE = 128 << 20 };

struct array_options {
    const struct io *io; /* NULL for the real one */
    bool read_only;      /* replay in memory, and write nothing at all */
    bool degraded; /* let backends that are no majority open without the others' leave (R10) */
    bool salvage;  /* with read_only: open however little is left; the rest reads as -EIO */
    bool hurried;  /* open without a backend that is slow to answer; it is taken in later */
    /* These two as in recovery_options. The argument is the array. */
    bool accept_loss;
    bool (*can_spare)(void *argument, const struct region_id regions[], size_t count);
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

/* Checks all that array_create() would, and tells what room the array would have. Writes nothing.
 */
int array_plan(const char *const paths[], size_t count, const struct array_shape *shape,
               const struct array_options *options, struct backing_capacity *capacity,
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

static inline const struct geometry *array_geometry(const struct array *array, enum zone zone)
{
    return segments_geometry(array->segments, zone);
}

/* That of the widest stripes of data. */
const struct ccode *array_code(const struct array *array);

/* Large: keep it off the stack. */
struct array_status {
    uint8_t volume_id[ID_SIZE];
    char name[VOLUME_NAME_SIZE];
    unsigned format;
    unsigned member_count; /* of indexes, some of which may be vacant */
    bool rebalancing;
    uint64_t unusable; /* as in backing_capacity */
    int redundancy;    /* how many more backends may be lost; negative when too many are */
    bool suspended;
    bool retired; /* from array_peek(): the first path is no longer a member */
    /* Since the array was opened. */
    uint64_t bytes_read;
    uint64_t bytes_written;
    struct stripes_counts counts;
    struct member_status members[MAX_MEMBERS];
};

/* Never waits for I/O. Call members_probe() first for news of the last second. */
void array_status(struct array *array, struct array_status *status);

/*
 * The status as far as labels tell it, for an array that is in use or cannot be opened. Finds
 * backends as array_open() does, takes no lock and writes nothing. If code is not NULL it gets
 * the array's code, which the caller frees.
 */
int array_peek(const char *const paths[], size_t count, const struct array_options *options,
               struct array_status *status, struct ccode **code, struct failure *failure);

#endif
