/* Telling the hosts' caches what a stream of stripes will want. None of it affects the data. */
#ifndef CCODEFS_ARRAY_STRIPES_ADVICE_H
#define CCODEFS_ARRAY_STRIPES_ADVICE_H

#include "array/stripes/view.h"

/* Queues advice for one slot on so many stripes of the view's segment. */
void advice_queue(struct view *view, unsigned slot, enum op_kind advice, uint64_t stripe,
                  uint64_t count);

/* After fresh stripes: sets the disks going on whatever large piece these stripes complete. */
void advice_queue_write_out(struct view *view, uint64_t stripe, uint64_t count);

/* After a long read: frees what lies behind it, which is either cached above us or not wanted. */
void advice_forget_behind(struct view *view);

#endif
