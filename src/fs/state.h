/*
 * What the files of this folder share. Locks are taken in the order in which they stand here:
 * checkpoint_lock, hold_lock, the turn to commit, gate, a contents lock, db_lock, state_lock.
 */
#ifndef CCODEFS_FS_STATE_H
#define CCODEFS_FS_STATE_H

#include <pthread.h>

#include "fs/db.h"
#include "fs/operations.h"

enum { CONTENTS_LOCKS = 251, PROPERTY_LIMIT = 64, PROPERTY_NAME_SIZE = 64, UNRECORDED_LIMIT = 256 };

/* Kept in memory, and written to the database as a group closes. */
struct totals {
    uint64_t next_inode;
    uint64_t inodes;
    /* In data cells. */
    uint64_t used;  /* by files */
    uint64_t loose; /* unused, in live stripes */
    uint64_t freed; /* in stripes that have yet to be given back */
};

struct property {
    char name[PROPERTY_NAME_SIZE];
    int64_t value;
};

struct fs {
    struct array *array;
    struct fs_options options;
    uint64_t stripe_cells;
    bool read_only;

    /* One checkpoint at a time. */
    pthread_mutex_t checkpoint_lock;

    /* Held while repair relies on stripes staying as they are, and while any is given back. */
    pthread_mutex_t hold_lock;
    bool holds_gate; /* as well, alone */
    /* These change under it: the space epoch that is being acted on, and how far that has got. */
    _Atomic uint64_t renewal_epoch;
    _Atomic uint64_t renewal;
    bool renews_live;

    /* Shared by each change from start to end. Whoever has it alone sees only whole changes. */
    pthread_rwlock_t gate;

    /* By inode number: shared to read a file's cells, exclusive to write, move or free them. */
    pthread_rwlock_t contents_locks[CONTENTS_LOCKS];

    /* Guards what follows, and is not held while file data is read or written. */
    pthread_mutex_t db_lock;
    struct meta meta;
    struct db *db;
    struct inode *inode_cache;
    bool inode_cache_changed; /* by the open transaction */
    struct totals totals;
    struct totals totals_before; /* the open transaction */
    struct totals totals_stored;
    uint64_t next_number;  /* for an inode; totals.next_inode runs ahead while we are open, */
    uint64_t safe_numbers; /* and is durably at least this */
    struct timespec stamp; /* the last time given to a change, */
    struct timespec tick;  /* and what the kernel's coarse clock read then */
    uint64_t packing;      /* the first cell of the stripe that small files are filling */
    uint64_t rover;        /* where the search for loose cells goes on */
    uint64_t generation;   /* the kind of run that stripes become when they are freed now */
    uint64_t unripe;       /* the oldest generation that no checkpoint has passed */
    uint64_t ripening;     /* cells of stripes that were freed since that checkpoint */
    uint64_t kept_from;    /* no released stripe below this cell can be given back */
    uint64_t unrecorded[UNRECORDED_LIMIT]; /* damaged files that the database may not be told of */
    size_t unrecorded_count;
    uint64_t reap_from; /* no inode below this is waiting to be deleted or trimmed */

    /* Guards what follows, and is never held during I/O. */
    pthread_mutex_t state_lock;
    pthread_cond_t commit_ended;
    pthread_cond_t company_arrived;
    pthread_cond_t work_arrived;
    bool committing;         /* the turn to commit is taken */
    uint64_t groups_closed;  /* since opening */
    uint64_t groups_durable; /* of those */
    size_t joining;          /* threads that have asked for the open group to commit */
    size_t company;          /* how many are expected to */
    uint64_t commit_took;    /* the last, in milliseconds */
    size_t admitted;         /* cells that changes under way may still write */
    bool changed;            /* since the last group closed */
    bool urgent;             /* upkeep should look at once */
    bool stopping;
    /* By upkeep_milliseconds(). */
    uint64_t first_change;
    uint64_t last_change;
    struct map pins;
    struct property properties[PROPERTY_LIMIT];
    size_t property_count;

    /* Belongs to the caller of fs_maintain(). */
    bool upkeep_failed;
    uint64_t failed_at;

    /* Readable with no lock, so that they never wait for a disk. */
    _Atomic size_t dirty_pages;
    _Atomic uint64_t transfers;
    _Atomic uint64_t inode_count;
    _Atomic uint64_t used_cells; /* of both zones */
    _Atomic uint64_t loose_cells;
    _Atomic uint64_t freed_cells;
    _Atomic uint64_t wanted_pages; /* of headroom, for which no space has been taken yet */
    _Atomic uint64_t last_checkpoint;
    _Atomic uint64_t sweep;            /* fresh stripes from this cell on may still take space */
    _Atomic uint64_t verified_in;      /* the array's lag epoch in which, */
    _Atomic unsigned verified_without; /* without so many backends, the metadata was read whole */
    _Atomic bool damaged;              /* false only if no damage is on record */
};

static inline pthread_rwlock_t *fs_contents_lock(struct fs *fs, uint64_t inode)
{
    return &fs->contents_locks[inode % CONTENTS_LOCKS];
}

#endif
