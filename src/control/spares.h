/*
 * Keeps an eye on the spare directories, and rebuilds into one once a member has been absent for
 * long enough, unless it is leaving or was taken offline.
 */
#ifndef CCODEFS_CONTROL_SPARES_H
#define CCODEFS_CONTROL_SPARES_H

#include "control/events.h"
#include "control/jobs.h"

struct spare_settings {
    size_t count;
    char paths[MAX_SPARES][PATH_MAX]; /* resolved */
    unsigned delay;                   /* in seconds */
};

struct spares;

/* The settings may be NULL. All three must outlive the result. */
struct spares *spares_new(const struct spare_settings *settings, struct volume *volume,
                          struct events *events);
void spares_free(struct spares *spares);

/* Checks each that is new or has changed, and logs those that are unfit. For one thread. */
void spares_inspect(struct spares *spares);

/* The same thread calls this about once a second. It inspects them too. */
void spares_check(struct spares *spares, struct jobs *jobs);

/* Adds them to a status that has its members. Safe from any thread, and never waits for I/O. */
void spares_complete_status(struct spares *spares, struct status *status);

#endif
