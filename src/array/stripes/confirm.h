/*
 * A disk that drops a write along with its checksum leaves an old cell that passes for good, and
 * whatever is solved from it is wrong. Spare equations can show that (R1, R13).
 */
#ifndef CCODEFS_ARRAY_STRIPES_CONFIRM_H
#define CCODEFS_ARRAY_STRIPES_CONFIRM_H

#include "array/stripes/view.h"

/*
 * Judges the solved cells of a stripe that has been read whole. Those that an equation refutes are
 * lost after all. Those that none can check, in a stripe that is not known to be consistent, may
 * be read but must not be written: they are no longer solved, unless they are only to be read.
 */
void confirm_stripe(struct view *view, size_t first, bool only_read);

/*
 * As outdated_load(). If a bad or replayed cell has not come out as its checksum says, its stripe
 * is judged.
 */
int confirm_load(struct view *view);

#endif
