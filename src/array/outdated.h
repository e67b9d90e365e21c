/*
 * Cells that match their checksums, in a region that changed while their file was away. Most of
 * them are still right, but nothing in them says which. So they never pass for good (R1), and are
 * kept until they can be recomputed (R13).
 */
#ifndef CCODEFS_ARRAY_OUTDATED_H
#define CCODEFS_ARRAY_OUTDATED_H

#include "array/view.h"

/* What stands in the table for such a cell once its file is no longer behind. */
static inline uint64_t outdated_sum(uint64_t checksum)
{
    return ~checksum;
}

/*
 * Solves what it can of a stripe that has been read whole, given by its first position. Outdated
 * cells serve only to guess a bad cell, and the guess counts if it has that cell's checksum.
 */
int outdated_solve(struct view *view, size_t first);

/*
 * Readies a slot's lost cells in the view for the day when its file is no longer behind. Gives
 * OUTDATED_UNREAD where a read error hides what they hold: the file must stay behind.
 */
enum { OUTDATED_UNREAD = 1 };
int outdated_set_aside(struct view *view, unsigned slot);

#endif
