/* Recovery after a crash. Nothing else uses the array meanwhile. */
#ifndef CCODEFS_ARRAY_RECOVER_H
#define CCODEFS_ARRAY_RECOVER_H

#include "array/state.h"

/*
 * Replays the journals in memory and, unless the array is read-only, checkpoints the result; or
 * refuses, having changed nothing, if that would cost what is only away (R13). Calls prepare once
 * it is safe to make missing files anew.
 */
typedef int recover_hook(struct array *array, struct failure *failure);
int recover(struct array *array, recover_hook *prepare, struct failure *failure);

/* Reading the journals, in journals.c. */

struct journal_entry {
    uint64_t group;
    unsigned member;
    uint64_t offset;
    uint64_t size;
};

/* Every record since the checkpoint that has a valid head, by group. */
struct journal_index {
    struct journal_entry *entries;
    size_t count;
    size_t capacity;
};

/*
 * Searches the online members' journals from end to end, since a rotten record must not hide those
 * after it. Leaves each member's journal_end after its last record.
 */
int journals_scan(struct array *array, struct journal_index *index);

/* After the scan: a bit for each online member that cannot show its last record to be its last. */
uint64_t journals_find_cut_short(struct array *array);

/* Reads a record. If it is valid, returns the bytes that its manifest points into; else NULL. */
uint8_t *journals_read(struct array *array, const struct journal_entry *entry,
                       struct manifest *manifest);

#endif
