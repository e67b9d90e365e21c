/* Copying a volume's tree to the host, past whatever is damaged. */
#ifndef CCODEFS_REPAIR_EXTRACT_H
#define CCODEFS_REPAIR_EXTRACT_H

#include "fs/fs.h"

struct extract_order {
    const char *destination; /* an empty directory, or one to make; it stands for the root */
    const char *path;        /* from the root: copy only this, and the way to it; NULL for all */
    /* Told of each thing that did not come out as it was, by its path from the volume's root. */
    void (*report)(void *argument, const char *path, const char *problem);
    void *argument;
};

struct extract_totals {
    uint64_t names;
    uint64_t bytes;
    uint64_t problems;
    bool whole_directory; /* was asked for */
};

/*
 * Copies and syncs. Whatever names and links the volume holds, nothing is written outside the
 * destination. Fails only if it cannot begin; later problems are reported and counted.
 */
int extract_tree(struct fs *fs, const struct extract_order *order, struct extract_totals *totals,
                 struct failure *failure);

#endif
