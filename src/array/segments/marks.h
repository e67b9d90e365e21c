/*
 * Noticing that a segment file has been removed or swapped while it is in use. All of this needs
 * the stamp lock. Do not hold the members.
 */
#ifndef CCODEFS_ARRAY_SEGMENTS_MARKS_H
#define CCODEFS_ARRAY_SEGMENTS_MARKS_H

#include "array/segments/state.h"

/* Judges files before they are vouched for. */
int marks_check(struct segments *segments, struct segment *const list[], size_t count);

/* Finds out anew what one file lacks: perhaps nothing, or less than was thought. */
int marks_judge(struct segment *segment, unsigned slot);

/* Queues a new mark. Once the batch has run, marks_confirm() drops the old one. */
void marks_queue(struct batch *batch, struct segment *segment, unsigned slot, uint64_t mark);
void marks_confirm(struct segment *const list[], size_t count);

/* As marks_queue(), with the rest of its block, which the host then need not be able to read. */
void marks_queue_block(struct batch *batch, struct segment *segment, unsigned slot, uint64_t mark);

#endif
