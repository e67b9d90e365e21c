/* Rebuilds into a spare directory once a member has been absent for long enough, unless it is
 * leaving. */
#ifndef CCODEFS_CONTROL_SPARES_H
#define CCODEFS_CONTROL_SPARES_H

#include "control/events.h"
#include "control/jobs.h"

enum { MAX_SPARES = 8 };

struct spare_settings {
    size_t count;
    char paths[MAX_SPARES][PATH_MAX]; /* resolved */
    unsigned delay;                   /* in seconds */
};

/* Start with zeros, but for the settings. For one thread. */
struct spares {
    const struct spare_settings *settings;
    uint64_t absent_since[MAX_MEMBERS]; /* zero while a member is here */
    uint64_t unusable_until[MAX_SPARES];
};

/* Call it about once a second, with a fresh status. */
void spares_check(struct spares *spares, const struct array_status *array, struct jobs *jobs,
                  struct events *events);

#endif
