/*
 * Noticing that a segment file has been removed or swapped while it is in use. A reader can only
 * doubt a file, as commits change marks beneath it. Files are judged under the commit lock.
 */
#ifndef CCODEFS_ARRAY_MARKS_H
#define CCODEFS_ARRAY_MARKS_H

#include "array/segments.h"

/* A file's marks as memory had them before a read began. */
struct marks_before {
    uint64_t next;
    uint64_t mark;
};
struct marks_before marks_before(const struct segment_file *file);

/* Whether a mark that was read since gives no cause for doubt. Needs membership. */
bool marks_agree(const struct segment_file *file, struct marks_before before,
                 const uint8_t found[MARK_SIZE]);

/* Judges the files of a segment that a reader has doubted. Hold no lock of the array. */
void marks_settle_doubt(struct array *array, struct file_id id);

/* The rest needs the commit lock. */

/* Judges files before they are vouched for. Do not hold membership. */
int marks_check(struct array *array, const struct segment_list *list);

/* Finds out anew what one file lacks: perhaps nothing, or less than was thought. Likewise. */
int marks_judge(struct array *array, struct segment *segment, unsigned slot);

/* Queues a new mark. Once the batch has run, marks_confirm() drops the old one. */
void marks_queue(struct batch *batch, struct segment *segment, unsigned slot, uint64_t mark);
void marks_confirm(struct array *array, const struct segment_list *list);

/* As marks_queue(), with the rest of its block, which the host then need not be able to read. */
void marks_queue_block(struct batch *batch, struct segment *segment, unsigned slot, uint64_t mark);

#endif
