/* What the files of this folder share. Locks are taken in the order in which they stand here. */
#ifndef CCODEFS_ARRAY_MEMBERS_STATE_H
#define CCODEFS_ARRAY_MEMBERS_STATE_H

#include <pthread.h>
#include <stdatomic.h>

#include "array/members/members.h"
#include "util/map.h"

/* The last time that a backend had no room, and what its host had left then. */
struct refusal {
    enum lack lack;
    uint64_t available;
    uint64_t inodes;
};

struct member {
    /* These change only under all three locks together. */
    struct backend *backend;
    uint8_t id[ID_SIZE];
    unsigned worse_copy;

    /* These change under state_lock. */
    _Atomic enum member_state state;
    atomic_bool may_rejoin;
    atomic_bool paused;
    atomic_uint pauses; /* since it was last online; each lengthens its patience */
    unsigned failures;  /* each lengthens its rest */
    struct refusal refusal;
    atomic_bool offline;
    char reason[REASON_SIZE]; /* why it is missing or has failed */
    struct label_drive drive;

    atomic_bool lagging;  /* online, but some file of its is behind */
    atomic_bool arriving; /* it has no label of its own yet, for a probe to find */
    atomic_uint rest;
    _Atomic uint64_t errors[ERROR_KINDS];
};

struct members {
    struct backend_options options;
    atomic_uint count; /* these two change under all three locks together */
    atomic_uint total;
    bool salvage;
    bool read_only;
    bool planned; /* nothing of it has been made */
    unsigned least_online;

    pthread_mutex_t label_lock;
    struct label *label;   /* as last written; paths and rooms change under state_lock too */
    bool label_unsettled;  /* some working member may lack it */
    unsigned claim_rounds; /* written so far by this mount */
    /* Copies from the label, for whoever does not have its lock. */
    atomic_uint version;
    _Atomic member_set leaving;
    atomic_bool rebalancing;
    _Atomic enum zone meta_zone;
    _Atomic member_set zones[ZONE_COUNT];
    _Atomic uint64_t meta_stamps[2 * LABEL_META_STAMPS];
    _Atomic uint64_t meta_marks[2 * LABEL_META_STAMPS]; /* each is set before its stamp */

    pthread_rwlock_t slots_lock;
    pthread_mutex_t state_lock; /* never held during I/O */
    struct member slots[MAX_SLOTS];
    unsigned replaced; /* the member that the last slot mirrors; changes with its backend */
    atomic_uint online;
    struct map bad_cells; /* those counted lately, to the checksum of their wrong bytes */

    _Atomic uint64_t lag_epoch;
    atomic_bool reused;
    atomic_bool strangers[MAX_SLOTS];
    _Atomic uint64_t zone_segments[ZONE_COUNT];
    _Atomic uint64_t bytes_read;
    _Atomic uint64_t bytes_written;
};

/* Where the label keeps a segment's stamp; -1 if it does not. */
static inline int state_stamp_index(const struct members *members, struct file_id segment)
{
    if (members->version == 1 || !zone_is_meta(segment.zone) || segment.number >= LABEL_META_STAMPS)
        return -1;
    return (int)segment.number + (segment.zone == ZONE_META ? 0 : LABEL_META_STAMPS);
}

/* Needs state_lock. */
void state_set(struct members *members, unsigned slot, enum member_state state);

#endif
