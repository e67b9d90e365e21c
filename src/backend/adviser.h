/* The advice that waits for one backend's host. All calls need that backend's lock. */
#ifndef CCODEFS_BACKEND_ADVISER_H
#define CCODEFS_BACKEND_ADVISER_H

#include "backend/queue.h"

enum { MAX_ADVICE = 512 };

/* All zeros to start. */
struct adviser {
    struct op ring[MAX_ADVICE];
    size_t first;
    size_t count;
    bool busy; /* one worker at a time, so that the disk gets it in order */
    enum { DISK_UNTIMED, DISK_WITH_HEAD, DISK_WITHOUT_HEAD } disk;
};

/* Runs an op, and lets go of the lock meanwhile. */
typedef void advice_runner(void *worker, const struct op *op);

/* Drops the op if too many wait. */
void adviser_add(struct adviser *adviser, struct op op);

bool adviser_wants_worker(const struct adviser *adviser);
void adviser_follow(struct adviser *adviser, advice_runner *run, void *worker);

/* Drops all that waits. Returns whether an op is still running. */
bool adviser_drop(struct adviser *adviser);

#endif
