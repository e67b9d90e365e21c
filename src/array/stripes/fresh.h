/* Stripes to which nothing committed refers: written once, in place, with no journal. */
#ifndef CCODEFS_ARRAY_STRIPES_FRESH_H
#define CCODEFS_ARRAY_STRIPES_FRESH_H

#include "array/stripes/view.h"

/* Writes out those of an open view's stripes that are blank and have been filled. */
void fresh_write_filled(struct view *view);

#endif
