/* All that is known of a volume's health, as plain data that can be copied and sent. */
#ifndef CCODEFS_CONTROL_STATUS_H
#define CCODEFS_CONTROL_STATUS_H

#include "repair/repair.h"

/*
 * The first three fill backends and the last two move data; each group shares a slot. Daemons of
 * earlier releases send these numbers, so new ones go at the end.
 */
enum job_kind {
    JOB_CATCH_UP,
    JOB_REBUILD,
    JOB_REPLACE,
    JOB_SCRUB,
    JOB_REBALANCE,
    JOB_REMOVE,
    JOB_KINDS,
};
enum job_slot { SLOT_FILL, SLOT_SCRUB, SLOT_MOVE, SLOT_COUNT };
enum job_state {
    JOB_NONE,
    JOB_WAITING,
    JOB_RUNNING,
    JOB_DONE,
    JOB_FAILED,
    JOB_CANCELLED,
    JOB_STATES,
};

struct job_report {
    enum job_kind kind;
    enum job_state state;
    uint64_t serial;  /* counts the jobs of a slot, from 1 */
    uint64_t targets; /* a bit for each member that it must bring online, or remove */
    uint64_t limit;   /* bytes a second; zero for none */
    uint64_t rate;    /* bytes of progress.done a second; zero if not yet known */
    struct repair_progress progress;
    struct failure failure;
};

enum { STATUS_NAMES_SIZE = 256 << 10, STATUS_STARTER_SIZE = MAX_MEMBERS * MAX_MEMBERS };

/* What only the file system knows; learning it can wait for a disk. */
struct status_facts {
    uint64_t size; /* in bytes */
    uint64_t used;
    uint64_t available;
    struct scrub_record scrub;
    uint64_t damaged_count;
    size_t names_size;
    char names[STATUS_NAMES_SIZE]; /* as many damaged files as fit, each ending in a zero */
};

enum { MAX_SPARES = 8, DEVICE_NAME_SIZE = 256 };

enum spare_state { SPARE_UNCHECKED, SPARE_READY, SPARE_UNFIT, SPARE_IN_USE, SPARE_STATES };

struct spare_status {
    char path[PATH_MAX];
    enum spare_state state;
    struct failure problem; /* if it is unfit */
};

/* Large: keep it off the stack. */
struct status {
    unsigned pid;              /* of the daemon; zero if there is none */
    char mountpoint[PATH_MAX]; /* empty if not mounted */
    bool read_only;
    bool daemon_is_old;     /* it knows only format 1, and none of the verbs that came after */
    bool daemon_has_died;   /* and left its mount behind; there may be no members and no code */
    bool unusable;          /* it cannot be opened */
    bool needs_degraded;    /* it opens only with that option (R10) */
    bool has_facts;         /* false if only the labels could be read */
    struct failure problem; /* why that is; otherwise empty */
    struct array_status array;
    unsigned code_length;
    unsigned kappa;
    size_t starter_size;
    uint8_t starter[STATUS_STARTER_SIZE];
    struct status_facts facts;
    struct job_report jobs[SLOT_COUNT];
    char devices[MAX_MEMBERS][DEVICE_NAME_SIZE]; /* each member's; empty if unknown */
    size_t spare_count;
    struct spare_status spares[MAX_SPARES];
};

enum volume_state {
    STATE_HEALTHY,
    STATE_DEGRADED,
    STATE_REBUILDING,
    STATE_FAILED,
    STATE_RETIRED, /* of the directory that was asked about, which is no longer a member */
    STATE_COUNT,
};

/* A vacant index is no member, and its state has no name. */
enum { FULL_REDUNDANCY = 2, MEMBER_STATES = MEMBER_NONE };

/* Tells of the backends alone: a healthy volume can still hold damaged files. */
enum volume_state status_state(const struct status *status);

void status_set_code(struct status *status, const struct ccode *code);

/* After a failure the facts are not to be used. */
int status_learn_facts(struct volume *volume, struct status_facts *facts);

/* The damaged file after this one, or the first for NULL; NULL at the end. */
const char *status_next_damaged(const struct status_facts *facts, const char *name);

/* A bit for each member in this state, or at this path. */
uint64_t status_members_in(const struct array_status *array, enum member_state state);
uint64_t status_members_at(const struct array_status *array, const char *path);
uint64_t status_members_leaving(const struct array_status *array);

/* Whether a member's lack of space is a problem: a small disk fills while the volume has room. */
bool status_lack_matters(const struct status *status, unsigned index);

/* Whether a member is missing or failed, and so needs a new home unless it comes back. */
bool status_is_absent(enum member_state state);
unsigned status_count_absent(const struct array_status *array);

struct id_text {
    char text[2 * ID_SIZE + 1];
};
struct id_text status_id_text(const uint8_t id[ID_SIZE]);

const char *status_state_name(enum volume_state state);
const char *status_member_name(enum member_state state);
const char *status_spare_name(enum spare_state state);
const char *status_error_name(enum error_kind kind);

const char *job_kind_name(enum job_kind kind);
const char *job_kind_word(enum job_kind kind); /* for people */
const char *job_state_name(enum job_state state);
enum job_slot job_slot_of(enum job_kind kind);
bool job_is_active(const struct job_report *job);

/* False for none, and for the catch-up that follows each mount as long as it finds nothing. */
bool job_is_news(const struct job_report *job);

/* From 0 to 1. */
double job_fraction(const struct job_report *job);

/* Returns false if that cannot be told. */
bool job_seconds_left(const struct job_report *job, uint64_t *seconds);

#endif
