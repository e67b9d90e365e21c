/* What the files of this folder share. */
#ifndef CCODEFS_FS_TABLES_STATE_H
#define CCODEFS_FS_TABLES_STATE_H

#include <pthread.h>

#include "fs/tables/inode.h"
#include "fs/tables/property.h"
#include "fs/tables/totals.h"

enum { CONTENTS_LOCKS = 251, INODE_CACHE_SLOTS = 4096, PROPERTY_LIMIT = 64 };

struct property {
    char name[PROPERTY_NAME_SIZE];
    int64_t value;
};

/* Access times that the database does not have yet. */
struct accesses {
    struct map times; /* by inode, in nanoseconds */
    uint64_t *order;  /* those inodes, and some that have been stored since */
    _Atomic size_t count;
    size_t capacity;
};

struct tables {
    pthread_rwlock_t contents_locks[CONTENTS_LOCKS]; /* by inode number */

    /* Guards the database and what follows, and is not held while file data is read or written. */
    pthread_mutex_t lock;
    struct inode inode_cache[INODE_CACHE_SLOTS];
    bool inode_cache_changed; /* by the open transaction */
    struct accesses accesses;
    struct totals totals;
    struct totals totals_before; /* the open transaction */
    struct totals totals_stored;
    uint64_t next_number;  /* for an inode; totals.next_inode runs ahead while we are open, */
    uint64_t safe_numbers; /* and is durably at least this */
    struct timespec stamp; /* the last time given to a change, */
    struct timespec tick;  /* and what the kernel's coarse clock read then */

    /* Guards what follows, and is never held during I/O. */
    pthread_mutex_t memory_lock;
    struct map pins;
    struct property properties[PROPERTY_LIMIT];
    size_t property_count;

    struct published_totals published;
};

#endif
