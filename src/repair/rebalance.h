/* The job that does what repair/resize.h has recorded. */
#ifndef CCODEFS_REPAIR_REBALANCE_H
#define CCODEFS_REPAIR_REBALANCE_H

#include "repair/progress.h"
#include "repair/volume.h"

struct rebalance;

/* free() ends it, complete or not. */
struct rebalance *rebalance_new(struct volume *volume);

/* As repair_step() and repair_progress(). */
int rebalance_step(struct rebalance *job);
void rebalance_progress(const struct rebalance *job, struct repair_progress *progress);

#endif
