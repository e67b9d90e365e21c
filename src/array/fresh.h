/* Stripes to which nothing committed refers: written once, in place, with no journal. */
#ifndef CCODEFS_ARRAY_FRESH_H
#define CCODEFS_ARRAY_FRESH_H

#include "array/view.h"

/* Writes out those of an open view's stripes that are blank and have been filled. */
void fresh_write_filled(struct view *view);

/* Adds stripes, all in one segment, to a list of runs. */
void fresh_add_run(const struct array *array, struct written *written, struct stripe_range run);

/*
 * Whether a member that was away still has every stripe that a group wrote to it. They are written
 * again as they are checked, since what is in the host's cache may never reach the disk (R6).
 */
bool fresh_restore(struct array *array, unsigned member, const struct written *written);

#endif
