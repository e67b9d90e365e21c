/*
 * What joins the folders below this one. Each keeps its state and its locks to itself, and calls
 * only those before it: db, tables, gate, space, and then operations or salvage. Each implements
 * its own share of fs.h and operations.h. docs/architecture.md has the order of the locks.
 */
#ifndef CCODEFS_FS_PARTS_H
#define CCODEFS_FS_PARTS_H

#include "fs/operations.h"

/* But for transfers, nothing here changes once it is open. */
struct fs {
    struct array *array;
    struct fs_options options;
    uint64_t stripe_cells;
    bool read_only;

    struct meta *meta; /* db: the pages, */
    struct db *db;     /* and SQLite on them; use both with the tables locked */
    struct tables *tables;
    struct gate *gate;
    struct space *space;
    _Atomic uint64_t transfers; /* operations */
};

/* The time that commits and upkeep go by. */
uint64_t fs_milliseconds(const struct fs *fs);

/* No cell of a zone from this one on has ever been live. */
uint64_t fs_zone_end(const struct array *array, enum zone zone);

#endif
