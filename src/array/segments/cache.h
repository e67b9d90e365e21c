/* The bounded cache of segments (R12). All of it needs a pin. */
#ifndef CCODEFS_ARRAY_SEGMENTS_CACHE_H
#define CCODEFS_ARRAY_SEGMENTS_CACHE_H

#include "array/segments/state.h"

/* Gets every segment in memory, or only the dirty ones. */
struct segment_list segments_list(struct segments *segments, bool only_dirty);
void segments_put_list(struct segment_list *list);

/* Forgets the segments that could be read again. With the members held alone. */
void segments_drop_clean(struct segments *segments);

#endif
