/* Copying one inode to the host, for extract.c, which walks the tree. */
#ifndef CCODEFS_REPAIR_EXTRACT_NODE_H
#define CCODEFS_REPAIR_EXTRACT_NODE_H

#include "fs/operations.h"
#include "repair/extract_order.h"

enum { EXTRACT_BUFFER_SIZE = 1 << 20 };

struct extractor {
    struct fs *fs;
    const struct extract_order *order;
    struct extract_totals *totals;
    char *path; /* of what is being copied, from the volume's root; empty for the root */
    uint8_t buffer[EXTRACT_BUFFER_SIZE];
};

/* Where on the host an inode goes. No link is followed to get there. */
struct extract_target {
    int directory;
    const char *name;
    struct stat attributes; /* of the inode in the volume */
};

/* Reports "WHAT: the error's text" of the present path; WHAT alone for an error of zero. */
void extract_report(struct extractor *extractor, const char *what, int error);

/* Makes anything but a directory, with its contents and attributes. Returns whether it exists. */
bool extract_node(struct extractor *extractor, const struct extract_target *target);

/* Sets the owner, extended attributes, times and mode of something that we made. */
void extract_attributes(struct extractor *extractor, const struct extract_target *target);

#endif
