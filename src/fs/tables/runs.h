/* Sets of cells, kept as runs that neither touch nor overlap. */
#ifndef CCODEFS_FS_TABLES_RUNS_H
#define CCODEFS_FS_TABLES_RUNS_H

#include "fs/db/db.h"

/* Each data cell is in one extent, or in one run of a kind from RUN_SLACK on. */
enum run_kind {
    RUN_LOST_META,
    RUN_LOST_DATA,
    RUN_SLACK,    /* unused cells of live stripes */
    RUN_FRESH,    /* stripes that are ready for use */
    RUN_RELEASED, /* stripes that were set aside but never written, and still take space */
    RUN_FREED,    /* and all later kinds: generations of stripes that wait for a checkpoint (R5) */
};

struct run {
    uint64_t start;
    uint64_t stop; /* the first cell after it */
};

/* Finds the run that holds the cell, or else the next. Returns 1, 0 if none, or an error. */
int runs_find(struct db *db, uint64_t kind, uint64_t cell, struct run *run);

/* Adds cells that are not in the set, and widens run to the whole run that they now belong to. */
int runs_add(struct db *db, uint64_t kind, struct run *run);

/* Removes whichever of the cells are in the set. */
int runs_remove(struct db *db, uint64_t kind, struct run cells);

#endif
