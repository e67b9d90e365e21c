/* Telling the hosts' caches what will be wanted. None of it affects the data. */
#ifndef CCODEFS_ARRAY_STRIPES_ADVICE_H
#define CCODEFS_ARRAY_STRIPES_ADVICE_H

#include "array/stripes/view.h"

/*
 * After queuing writes to so many stripes of the view's segment: sets those disks going on whatever
 * large piece they complete.
 */
void advice_queue_write_out(struct view *view, uint64_t stripe, uint64_t count);

/* Waits for what was written well before the view, lest a slow disk's queue hold up its syncs. */
void advice_queue_await(struct view *view, unsigned slot);

/* After a read: a segment that is read more than once has all of its checksums fetched. */
void advice_note_read(struct view *view);

#endif
