/* A backend's directory and open files, with calls that block. backend.c decides who waits. */
#ifndef CCODEFS_BACKEND_STORE_H
#define CCODEFS_BACKEND_STORE_H

#include <stdatomic.h>

#include "backend/host.h"
#include "backend/queue.h"

struct open_file;

struct store {
    struct backend_options options;
    char *given_path;

    /* Set while the backend is being brought in, by one thread. */
    struct backend_facts facts;
    int directory;
    int journal;           /* stays open, because it carries a lock */
    atomic_bool inherited; /* a dead process still has the flocks */
    unsigned made_levels;  /* how many directories OP_MAKE made */
    uint8_t identity[LABEL_IDENTITY_SIZE];

    atomic_int fault;
    atomic_bool in_memory;
    atomic_bool lacks_cached_reads;
    atomic_bool unsettled;      /* space has been freed that the host may not count yet */
    _Atomic uint64_t uncounted; /* the same for bytes that have been allocated */
    _Atomic uint64_t settled_at;
    atomic_bool shows_no_gain; /* the host stayed full when a piece of the reserve was given up */

    pthread_rwlock_t fill_lock;   /* shared to write; exclusive to put zeros where zeros are */
    pthread_mutex_t reserve_lock; /* guards the reserve's file, and */
    uint64_t reserve_goal;        /* the size that it was last asked to have */
    struct store *next_in_pool;   /* these two belong to reserve.c, under a lock of its own */
    unsigned borrowers;

    pthread_mutex_t sync_lock; /* one sync at a time: only one caller is told of an error */
    pthread_mutex_t lock;      /* guards what follows */
    struct io_space space;
    struct host host;        /* but for its space */
    uint64_t credit;         /* bytes that may be written on the strength of that figure, */
    uint64_t measured_at;    /* which is from this time */
    struct open_file *files; /* most recently used first */
    size_t file_count;
};

void store_init(struct store *store, const char *path, const struct backend_options *options);
void store_destroy(struct store *store);

/* Makes the backend untrustworthy for good, and returns the error. */
int store_set_fault(struct store *store, int error);

/* Runs an op on the directory. */
int store_run_on_directory(struct store *store, const struct op *op);

/* Runs an op on a file, adding to the outcome's counts. Returns what stops a queue, or 0. */
int store_run_on_file(struct store *store, const struct op *op, const struct iovec *vectors,
                      struct batch_outcome *outcome);

/* Does a read if that needs no waiting, and otherwise sets the disk going. */
bool store_read_cached(struct store *store, const struct op *op, const struct iovec *vectors);

/* Syncs a directory, named relative to the backend. */
int store_sync_directory(struct store *store, const char *name);

/* Closes idle files until no more than so many are open. */
void store_close_surplus(struct store *store, size_t keep);
void store_close_files(struct store *store);

/* The folder that holds a zone's segments. */
const char *store_zone_name(enum zone zone);

static inline struct host store_host(struct store *store)
{
    pthread_mutex_lock(&store->lock);
    struct host host = store->host;
    host.space = store->space;
    pthread_mutex_unlock(&store->lock);
    return host;
}

/* In host.c. */

int host_measure(struct store *store, int handle);

/* The same for the directory, after waiting for the host to count what has been freed. */
int host_measure_settled(struct store *store);

/* Returns the result. After -ENOSPC it measures, so that the figures tell what ran out. */
int host_note_outcome(struct store *store, int result);

/* Finds out, once, whether the host allocates and punches. The journal must be open to write. */
void host_examine(struct store *store, uint64_t journal_size);

bool host_has_byte(const struct io *io, int handle, uint64_t offset);

/* These three draw on the reserve before they give -ENOSPC. Filling writes zeros into holes. */
int host_write(struct store *store, int handle, const struct op *op, const struct iovec *vectors);
int host_allocate(struct store *store, int handle, uint64_t offset, uint64_t length);
int host_fill(struct store *store, int handle, uint64_t offset, uint64_t length);

/* In reserve.c. None of it touches a host that needs no reserve. */

/* Learns how much the reserve holds, writing nothing. */
void reserve_find(struct store *store);

/* Makes it, or lets it grow to this size, as far as there is room. */
int reserve_replenish(struct store *store, uint64_t goal);

/* Frees one piece, if any is left: for writing all of them are, for allocating a quarter. */
enum reserve_use { RESERVE_FOR_WRITING, RESERVE_FOR_ALLOCATING };
bool reserve_give_up(struct store *store, enum reserve_use use);

void reserve_remove(struct store *store);

/* Keeps other backends on the same file system from drawing on it. Call before closing. */
void reserve_leave(struct store *store);

#endif
