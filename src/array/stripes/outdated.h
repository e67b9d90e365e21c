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

/* The file must stay behind. */
enum { OUTDATED_UNREAD = 1 };

/*
 * A file that is unread may be the current one, and its siblings old. Gives OUTDATED_UNREAD where
 * the solved cells must therefore not be written over its own.
 */
int outdated_check_unread(struct view *view, unsigned slot);

/*
 * Readies a slot's lost cells in the view for the day when its file is no longer behind, or takes
 * its member's place. Gives OUTDATED_UNREAD where what they hold is hidden, by a read error or on a
 * disk that is away.
 */
int outdated_set_aside(struct view *view, unsigned slot);

#endif
