/*
 * The messages between a command and a daemon. These functions are pure: no I/O, no state.
 *
 * The daemon greets, then gives one reply to each request. When it has closed its volume it says
 * farewell, in place of any reply that is still owed.
 */
#ifndef CCODEFS_CONTROL_PROTOCOL_H
#define CCODEFS_CONTROL_PROTOCOL_H

#include "control/status.h"

enum { PROTOCOL_MAX_SIZE = 1 << 20 };

enum verb {
    VERB_STATUS,
    VERB_REBUILD,   /* paths, force, limit */
    VERB_REPLACE,   /* the old path and the new, force, limit */
    VERB_SCRUB,     /* limit */
    VERB_WATCH,     /* slot, and the serial of a job to wait a moment for; zero: the latest, now */
    VERB_CANCEL,    /* slot */
    VERB_LOCATE,    /* inode, offset */
    VERB_ADD,       /* paths, force, limit */
    VERB_REMOVE,    /* paths, limit */
    VERB_REBALANCE, /* limit */
    VERB_UPGRADE,   /* answered by a job that is done, or by none if there was nothing to do */
    VERB_OFFLINE,   /* a path; these three are answered by a job, which may be done already */
    VERB_ONLINE,    /* a path, limit */
    VERB_CLEAR,     /* a path, or none */
    VERB_REMOUNT_READ_ONLY, /* these two are answered with the mount's digest as a job's serial */
    VERB_REMOUNT_WRITABLE,  /* force: as the option degraded */
    VERB_COUNT,
};

/* Large, as is a reply: keep both off the stack. */
struct request {
    enum verb verb;
    enum job_slot slot;
    bool force;
    uint64_t limit;
    uint64_t serial;
    uint64_t inode;
    uint64_t offset;
    size_t path_count;
    char paths[MAX_MEMBERS][PATH_MAX]; /* absolute */
};

enum phase {
    PHASE_MOUNTED,
    PHASE_OFFLINE, /* running a job on a volume that is not mounted */
    PHASE_LEAVING,
    PHASE_COUNT,
};

struct greeting {
    enum phase phase;
    char mountpoint[PATH_MAX];
};

enum reply_kind {
    REPLY_GREETING,
    REPLY_STATUS,
    REPLY_JOB,
    REPLY_LOCATIONS,
    REPLY_FAREWELL, /* its error is that of closing the volume */
    REPLY_KINDS,
};

enum { LOCATION_COUNT = 3 };

struct reply {
    enum reply_kind kind;
    int error; /* negative if there is a failure, and then nothing else */
    struct failure failure;
    union {
        struct greeting greeting;
        struct status status;
        struct job_report job;
        struct cell_location locations[LOCATION_COUNT];
    };
};

/* These fill at most PROTOCOL_MAX_SIZE bytes and return how many. The message keeps its value. */
size_t protocol_encode_request(struct request *request, uint8_t *bytes);
size_t protocol_encode_reply(struct reply *reply, uint8_t *bytes);

/*
 * These take any bytes. On success every text is terminated and every count and enumeration is in
 * range. -EPROTONOSUPPORT: the message is from another release. -EBADMSG: it is none.
 */
int protocol_decode_request(const uint8_t *bytes, size_t size, struct request *request);
int protocol_decode_reply(const uint8_t *bytes, size_t size, struct reply *reply);

#endif
