/*
 * Cells that match their checksums, in a region that changed while their file was away. Most of
 * them are still right, but nothing in them says which. So they never pass for good (R1), and are
 * kept until they can be recomputed (R13).
 */
#ifndef CCODEFS_ARRAY_STRIPES_OUTDATED_H
#define CCODEFS_ARRAY_STRIPES_OUTDATED_H

#include "array/stripes/view.h"

/*
 * As view_fetch(). If a required cell is still lost, outdated ones serve to guess a bad cell, and
 * the guess counts if it has that cell's checksum.
 */
int outdated_load(struct view *view);

/*
 * Readies a slot's lost cells in the view for the day when its file is no longer behind. Gives
 * OUTDATED_UNREAD where a read error hides what they hold: the file must stay behind.
 */
enum { OUTDATED_UNREAD = 1 };
int outdated_set_aside(struct view *view, unsigned slot);

#endif
