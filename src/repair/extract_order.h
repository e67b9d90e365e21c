/* What an extraction is asked for, and what it has done. */
#ifndef CCODEFS_REPAIR_EXTRACT_ORDER_H
#define CCODEFS_REPAIR_EXTRACT_ORDER_H

#include <stdbool.h>
#include <stdint.h>

struct extract_order {
    const char *destination; /* an empty directory, or one to make; it stands for the root */
    const char *path;        /* from the root: copy only this, and the way to it; NULL for all */
    /* Told of each thing that did not come out as it was, by its path from the volume's root. */
    void (*report)(const char *path, const char *problem);
};

struct extract_totals {
    uint64_t names;
    uint64_t bytes;
    uint64_t problems;
    bool whole_directory; /* was asked for */
};

#endif
