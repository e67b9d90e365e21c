/*
 * Making a new database of what is left of the old. The rows of all readable pages go into
 * temporary tables (scan.c), and are made consistent there (mend.c). The result is an image in a
 * temporary file: it can be read as it is, or put in place (install.c).
 */
#ifndef CCODEFS_FS_SALVAGE_SALVAGE_H
#define CCODEFS_FS_SALVAGE_SALVAGE_H

#include "fs/db/db.h"
#include "fs/fs.h"

struct salvage {
    struct array *array;
    const struct fs_salvage *order;
    struct db *db; /* the image, with the temporary tables */
    int file;      /* the image's bytes */
    struct timespec now;

    /* The old database. Its pages are numbered from 1. */
    uint64_t base;    /* the cell of its first page: zero, unless a repair was interrupted */
    uint64_t certain; /* it has at least this many pages, */
    uint64_t pages;   /* and at most this many: what lies between may be left from long ago */
    uint64_t gap;     /* the first after the roots that cannot be read; UINT32_MAX if none */
    uint64_t scanned; /* no later page has been looked at */
};

/* Makes the image, and reports what it lacks. Writes to the array only as reading does. */
int salvage_make_image(struct salvage *salvage, struct failure *failure);

/*
 * Replaces the old database by the image, durably. Wherever this is interrupted, another salvage
 * finds all that the image holds. After a failure, abandon the array.
 */
int salvage_install(const struct salvage *salvage, struct failure *failure);

/* The rest is for the salvage files themselves. */

int salvage_scan(struct salvage *salvage);
int salvage_mend(const struct salvage *salvage);

/* Fills the image's own tables. */
int salvage_fill(const struct salvage *salvage);

#endif
