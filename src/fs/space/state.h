/* What the files of this folder share. */
#ifndef CCODEFS_FS_SPACE_STATE_H
#define CCODEFS_FS_SPACE_STATE_H

#include <pthread.h>

#include "fs/space/space.h"
#include "fs/tables/runs.h"

enum { UNRECORDED_LIMIT = 256, STREAMS = 32, JUMPS_REMEMBERED = 96 };

/* Someone who reads a file. In blocks. */
struct stream {
    uint64_t inode;
    uint64_t read;   /* how many so far */
    uint64_t next;   /* after the furthest of them */
    uint64_t ahead;  /* the disks have been asked up to here, */
    uint64_t behind; /* and told to forget up to here */
    uint64_t used;   /* by fs_transfers() */
};

struct space {
    /* One checkpoint at a time. */
    pthread_mutex_t checkpoint_lock;

    pthread_mutex_t move_lock; /* one step of moving the database at a time; taken first */

    /* Held while repair relies on stripes staying as they are, and while any is given back. */
    pthread_mutex_t hold_lock;
    bool holds_gate; /* as well, shut */
    /* These change under it: the space epoch that is being acted on, and how far that has got. */
    _Atomic uint64_t renewal_epoch;
    _Atomic uint64_t renewal;
    bool renews_live;

    /* These go with the tables, whose lock guards them. */
    uint64_t width;          /* of the stripes that were last chosen */
    uint64_t packing;        /* the first cell of the stripe that small files are filling */
    uint64_t last_grown;     /* the file that last got cells */
    unsigned crowded;        /* counts down from when files last grew side by side */
    struct run guard;        /* spans the slots that are being filled out of order, */
    uint64_t guarded_at;     /* the last of which was begun then */
    uint64_t rover;          /* where the search for slack goes on */
    uint64_t generation;     /* the kind of run that stripes become when they are freed now */
    uint64_t first_deferred; /* the oldest generation that no checkpoint has passed */
    uint64_t deferred_cells; /* of stripes that were freed since that checkpoint */
    uint64_t kept_from;      /* no released stripe below this cell can be given back */
    uint64_t unrecorded[UNRECORDED_LIMIT]; /* damaged files that the database may not be told of */
    size_t unrecorded_count;
    uint64_t reap_from; /* no inode below this is waiting to be deleted or trimmed */

    pthread_mutex_t streams_lock; /* never held during I/O */
    struct stream streams[STREAMS];
    uint64_t jumps[JUMPS_REMEMBERED]; /* a ring of the first cells of their tracts, plus one */
    size_t next_jump;

    /* Belongs to the caller of fs_maintain(). */
    bool upkeep_failed;
    uint64_t failed_at;
    uint64_t accesses_stored_at; /* the time of the last change, when no access time was waiting */

    /* Readable with no lock, so that they never wait for a disk. */
    _Atomic uint64_t last_checkpoint;
    _Atomic uint64_t sweep;              /* fresh stripes from this cell on may still take space */
    _Atomic uint64_t verified_in;        /* the array's lag epoch in which, */
    _Atomic member_set verified_without; /* without these members, the metadata was read whole */
    _Atomic bool damaged;                /* false only if no damage is on record */
};

#endif
