/*
 * Growing, shrinking and rebalancing a volume. These calls only record what is wanted, durably; a
 * REPAIR_MOVE job does it, from the start after any interruption, and moves nothing twice. Call
 * them while no job is in a step. assembly_add() and assembly_upgrade() belong with them.
 *
 * Besides -EIO, the job ends in:
 *   -ENOSPC   the members that are online had no room to move through; what was wanted is given up
 *   -ENODATA  blocks that cannot be read keep a member from leaving; likewise
 *   -ENODEV   the rebalance waits until every member is whole, and is still wanted
 */
#ifndef CCODEFS_REPAIR_RESIZE_H
#define CCODEFS_REPAIR_RESIZE_H

#include "repair/volume.h"

/* If the data would not fit without these members, says by how much and changes nothing. */
int resize_remove(struct volume *volume, const char *const paths[], size_t count,
                  struct failure *failure);

/* A volume of format 1 is only packed and joined, and forgets that when it is closed. */
int resize_rebalance(struct volume *volume, struct failure *failure);

/* Whether anything is wanted that a job could do now. */
bool resize_is_due(struct volume *volume);

/* Wants nothing any more. What has moved stays where it is. */
int resize_cancel(struct volume *volume);

#endif
