/* What the files of this folder share. */
#ifndef CCODEFS_ARRAY_ASSEMBLY_STATE_H
#define CCODEFS_ARRAY_ASSEMBLY_STATE_H

#include <pthread.h>

#include "array/assembly/candidate.h"

/* A path at which a backend may turn up. */
struct watch {
    struct watch *next;
    struct backend *stuck; /* a look at it that has not come back */
    char path[];
};

struct assembly {
    struct members *members;
    struct segments *segments;
    struct backing *backing;
    struct journal *journal;

    pthread_mutex_t admit_lock; /* one admission at a time; guards the watches, and is a pin */
    struct watch *watches;
};

/* Has assembly_readmit() look at a path from now on. */
void assembly_watch(struct assembly *assembly, const char *path);

/* The member whose last path this is, or -1. */
int assembly_member_at(struct assembly *assembly, const char *path);

/* If a missing member should have been where the candidate is, notes what is there instead. */
void assembly_note_absence(struct assembly *assembly, const struct candidate *candidate);

/* How a candidate stands to this volume. */
enum match assembly_match(struct assembly *assembly, const struct candidate *candidate);

/* Keeps out commits, stamps and labels, though not reads or writes. */
void assembly_lock_out(struct assembly *assembly);
void assembly_let_in(struct assembly *assembly);

/* Stops all I/O but the caller's own. */
void assembly_stop(struct assembly *assembly);
void assembly_go_on(struct assembly *assembly);

#endif
