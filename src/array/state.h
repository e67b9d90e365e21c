/*
 * The state of an open array, shared by the files of this folder and no others.
 *
 * Locks, outermost first:
 *   admit_lock    the watched paths; one admission at a time
 *   commit_lock   the label, the closed group, the journals; one commit or checkpoint at a time
 *   membership    shared by whoever does I/O without the commit lock; exclusive to swap a backend
 *   group_lock    shared by writers; exclusive to close the group
 *   (a view)      one per thread at most
 *   a shard       the cells, in memory and at home, of the regions that hash to it
 *   the rest      each guards a few fields, and nothing is taken inside it but a backend's own
 */
#ifndef CCODEFS_ARRAY_STATE_H
#define CCODEFS_ARRAY_STATE_H

#include <pthread.h>
#include <stdatomic.h>

#include "array/space_state.h"
#include "array/upkeep.h"
#include "backend/backend.h"
#include "backend/record.h"
#include "ccode.h"

/* Slot i holds member i. One more, the understudy, mirrors a member that is being replaced. */
enum { MAX_SLOTS = MAX_MEMBERS + 1 };

struct member {
    /* These two change only under the commit lock, membership and state_lock together. */
    struct backend *backend;
    uint8_t id[ID_SIZE];

    _Atomic enum member_state state; /* changes under state_lock */
    atomic_bool lagging;             /* online, but some file of its is behind */
    atomic_bool arriving;            /* it has no label of its own yet, for a probe to find */
    atomic_bool may_rejoin;          /* it went out, and no label says so yet */
    atomic_bool paused;              /* under state_lock; see members.h */
    atomic_uint pauses;              /* since it was last online; each lengthens its patience */
    _Atomic uint64_t errors[ERROR_KINDS];
    atomic_uint rest;     /* calls of array_readmit() to sit out */
    unsigned failures;    /* under state_lock; lengthens the rest */
    uint64_t journal_end; /* under the commit lock, as is */
    unsigned worse_copy;  /* of its label, when it came in */
};

/* Fresh stripes that a group has written in place. */
struct written {
    struct stripe_range *runs;
    size_t count;
    size_t capacity;
    uint64_t stripes;
    uint64_t digests[MAX_MEMBERS]; /* by member, the sum of the checksums of its cells */
};

struct held_cell;

struct closed_cell {
    struct held_cell *held;
    uint16_t from; /* the bytes that the group changed */
    uint16_t to;
    bool blank;
    bool lost;
    uint8_t sum[CHECKSUM_SIZE];
};

struct closed_group {
    bool pending;
    struct written written;
    struct closed_cell *cells; /* by address */
    size_t count;
};

/* A path at which a backend may turn up. */
struct post {
    struct post *next;
    struct backend *stuck; /* a look at it that has not come back */
    char path[];
};

struct array {
    struct array_options options;
    struct backend_options backend_options;
    struct ccode *code;
    struct geometry geometry;
    unsigned slots;
    uint64_t cell_seed;
    uint64_t code_sum;
    uint64_t opening_checkpoint; /* these two as the label had them when the array was opened */
    uint64_t opening_journal_id;

    pthread_mutex_t admit_lock;
    struct post *posts;

    pthread_mutex_t commit_lock;
    struct label *label;   /* as last written; paths change under state_lock too */
    bool label_unsettled;  /* some working member may lack it */
    unsigned claim_rounds; /* written so far by this mount */
    bool creating;
    bool lacks_commits;
    atomic_bool checkpointing; /* one has begun, and must end before another group commits */
    struct closed_group closed;
    struct written unstamped;   /* the fresh stripes committed since the last checkpoint, */
    uint64_t unstamped_stripes; /* and how many of those were never blank */
    _Atomic uint64_t committed;
    _Atomic uint64_t checkpointed;

    pthread_rwlock_t membership;
    pthread_mutex_t state_lock;
    struct member members[MAX_SLOTS];
    unsigned understudy_of; /* changes with that slot's backend */
    atomic_uint online;
    unsigned least_online; /* while a recovery counts on so many; with fewer it is suspended */
    bool looks_ahead;      /* held cells count only where a checkpoint could make them last */
    _Atomic uint64_t lag_epoch;

    pthread_rwlock_t group_lock;
    _Atomic uint64_t group;
    pthread_mutex_t written_lock;
    struct written written; /* by the open group */

    struct overlay *overlay;
    struct segments *segments;
    struct views *views;
    _Atomic uint64_t segment_counts[ZONE_COUNT];
    _Atomic uint64_t stripes_reserved;
    struct space_state space;

    _Atomic uint64_t bytes_read;
    _Atomic uint64_t bytes_written;
    _Atomic uint64_t small_writes;
    _Atomic uint64_t parity_updates;
    _Atomic uint64_t healed;
};

static inline uint64_t cell_checksum(const struct array *array, uint64_t address, const void *cell)
{
    return checksum_bytes(cell, CELL_SIZE, array->cell_seed + address);
}

/* The options with their defaults filled in, and what follows from them for each backend. */
struct array_options state_complete_options(const struct array_options *options);
struct backend_options state_backend_options(const struct array_options *options, size_t members);

/* Makes an array with no backends from a label, which it copies. NULL if the starter is no code. */
struct array *state_new(const struct label *label, const struct array_options *options,
                        struct failure *failure);
void state_free(struct array *array);

#endif
