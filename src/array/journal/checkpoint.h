/*
 * A checkpoint, in four durable steps:
 *   1. The labels seal the committed groups, so that recovery never drops one that is partly home.
 *   2. The cells go home (R3).
 *   3. The files are stamped; only now, so that a stamp never claims more than its file has.
 *   4. The labels advance and take a new journal identity, which empties the journals.
 * Memory changes only after the last, so a checkpoint that fails can be run again from the start.
 */
#ifndef CCODEFS_ARRAY_JOURNAL_CHECKPOINT_H
#define CCODEFS_ARRAY_JOURNAL_CHECKPOINT_H

#include "array/journal/state.h"

enum checkpoint_kind {
    CHECKPOINT_IF_NEEDED,
    CHECKPOINT_ALWAYS,     /* even with nothing to write, so that old records stop counting */
    CHECKPOINT_CLOSING,    /* and leave the labels clean */
    CHECKPOINT_RECOVERING, /* whatever that outdates: recovery has asked, or been told to accept it
                            */
};

/* Needs the commit lock. */
int checkpoint_run(struct journal *journal, enum checkpoint_kind kind);

#endif
