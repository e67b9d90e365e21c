/*
 * What joins the folders below this one. Each keeps its state and its locks to itself, and calls
 * only those before it: db, tables, gate, space, and then operations or salvage. Each implements
 * its own share of fs.h and operations.h. docs/architecture.md has the order of the locks.
 */
#ifndef CCODEFS_FS_PARTS_H
#define CCODEFS_FS_PARTS_H

#include "fs/operations.h"
#include "fs/zones.h"

/* But for transfers, nothing here changes once it is open. */
struct fs {
    struct array *array;
    struct fs_options options;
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

/* The cells in the stripe that holds a cell. */
static inline uint64_t fs_width(const struct fs *fs, uint64_t cell)
{
    return zone_of_cell(fs->array, cell).width;
}

#endif
