/*
 * Writing labels, in rounds. A round goes to every working member, and the next does not start
 * until all have it. So an online member is at most one round behind the newest label, and a round
 * that a crash cut short is at most one ahead of what the others go on from.
 *
 * Everything here needs the commit lock.
 */
#ifndef CCODEFS_ARRAY_LABELS_H
#define CCODEFS_ARRAY_LABELS_H

#include "array/state.h"

/* Call before changing array->label: completes the last round, and claims the volume if need be. */
int labels_begin(struct array *array);

/* For an array being created, whose label already names this mount. */
void labels_claim_new(struct array *array);

/* Writes the label, with the members' present states, as a new round. */
int labels_publish(struct array *array);

/* Writes whatever is needed for the labels to tell the truth about who is online (R6). */
int labels_record_states(struct array *array);

/* Whether closing has anything to write. */
bool labels_are_out_of_date(const struct array *array);

/* Queues the label, as it stands, for one slot. Free what it returns once the batch has run. */
uint8_t *labels_queue(struct array *array, struct batch *batch, unsigned slot);

/* Records where a member's backend lies. */
void labels_set_place(struct array *array, unsigned index);

#endif
