/* The records in the members' journal files. This needs the commit lock, or a volume not in use. */
#ifndef CCODEFS_ARRAY_JOURNAL_RECORDS_H
#define CCODEFS_ARRAY_JOURNAL_RECORDS_H

#include "array/journal/state.h"

enum { MANIFEST_COPIES = 3 }; /* so that one outlives any two backends */

/* Appends a group to the journals of the chosen members that are online, and syncs them. */
int records_append(struct journal *journal, const struct manifest *manifest, const bool chosen[]);

/* Syncs all journals as they are. */
int records_sync(struct journal *journal);

struct record_entry {
    uint64_t group;
    unsigned member;
    uint64_t offset;
    uint64_t size;
};

/* Every record since the checkpoint that has a valid head, by group. */
struct record_index {
    struct record_entry *entries;
    size_t count;
    size_t capacity;
};

/*
 * Searches the online members' journals from end to end, since a rotten record must not hide those
 * after it. Leaves each member's end after its last record.
 */
int records_scan(struct journal *journal, struct record_index *index);

/* After the scan: a bit for each online member that cannot show its last record to be its last. */
uint64_t records_find_cut_short(struct journal *journal);

/* Reads a record. If it is valid, returns the bytes that its manifest points into; else NULL. */
uint8_t *records_read(struct journal *journal, const struct record_entry *entry,
                      struct manifest *manifest);

#endif
