/* Keeping track of the fresh stripes that no stamp covers yet. */
#ifndef CCODEFS_ARRAY_SEGMENTS_FRESH_H
#define CCODEFS_ARRAY_SEGMENTS_FRESH_H

#include "array/segments/state.h"

/* As segments_restore_fresh(), for one list. */
bool fresh_restore(struct segments *segments, unsigned member, const struct fresh_stripes *fresh);

#endif
