/*
 * All that runs beside the file system while a process holds a volume, mounted or not: upkeep,
 * watching the backends, jobs, events, spares, and answers on the control sockets.
 */
#ifndef CCODEFS_CONTROL_DAEMON_H
#define CCODEFS_CONTROL_DAEMON_H

#include "control/spares.h"

struct daemon;

/* What the pointers lead to must outlive the daemon. */
struct daemon_settings {
    const char *name;       /* what the user calls the volume */
    const char *mountpoint; /* resolved, and mounted already; NULL for offline work */
    /* With a mount point: whether the kernel still has the mount. Called from any thread. */
    bool (*is_mounted)(void *argument);
    /* And: has its owner call daemon_remount() soon. */
    void (*wake_owner)(void *argument);
    void *argument;
    const struct volume_options *options; /* that the mount was opened with */
    uint64_t digest;                      /* of its other options */
    const char *event_program;            /* may be NULL */
    const struct spare_settings *spares;  /* may be NULL */
    uint64_t repair_limit;                /* of the jobs that start by themselves */
};

/* On success the daemon owns the volume. */
int daemon_start(const struct volume *volume, const struct daemon_settings *settings,
                 struct daemon **started, struct failure *failure);

/* Answers as if the request had come over a socket. Returns the reply's error. */
int daemon_answer(struct daemon *daemon, const struct request *request, struct reply *reply);

/*
 * Does the remount that a client is waiting for, while nothing else uses the file system. Returns
 * the one to go on with; NULL if no client waits, or if the volume has had to stay closed.
 */
struct fs *daemon_remount(struct daemon *daemon);

/* From now on, clients are told to wait for the end, and is_mounted() is not called. */
void daemon_leave(struct daemon *daemon);

/* Leaves, closes the volume, tells the waiting clients how that went, and frees the daemon. */
int daemon_stop(struct daemon *daemon, struct failure *failure);

/* Refuses a backend's path that the mount would hide, or that would hide the mount. */
int daemon_check_layout(const char *path, const char *mountpoint, struct failure *failure);

#endif
