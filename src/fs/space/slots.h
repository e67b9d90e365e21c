/*
 * Keeping a large file together while others are written beside it, or while it is written out of
 * order. Such a file takes its cells from a *slot*: an aligned run of stripes that was all fresh.
 * Nothing records whose a slot is. It is safe from files as large merely by being begun, and what
 * is left of it goes to whoever comes first. Call in a transaction.
 */
#ifndef CCODEFS_FS_SPACE_SLOTS_H
#define CCODEFS_FS_SPACE_SLOTS_H

#include "fs/tables/extent.h"
#include "fs/tables/runs.h"

/* A run of so many cells is as good as a longer one, even on a hard disk. */
enum { LONG_RUN = 4096 };

enum placement {
    PLACE_FOR_SPEED,
    PLACE_FOR_SPACE, /* every slack cell before any fresh stripe */
    PLACE_AFRESH,    /* fresh stripes only, away from damage */
};

struct wish {
    uint64_t count;
    uint64_t goal;  /* the cell that would continue the file, or zero */
    bool streaming; /* more is likely to follow, so other files should keep away */
    bool gathers;   /* even whole stripes are to be blank ones */
    enum placement placement;
    enum zone zone; /* that the cells must be in, at the goal or in a long run; zero for any */

    /* From slots_aim(). */
    uint64_t slot;     /* the size of the one to take if the goal is taken, or zero */
    bool apart;        /* others are being written too; if not, any run as long will do */
    bool exact;        /* it is written out of order, and may begin in a stripe's midst */
    bool begins_range; /* it wants a slot in any case, */
    uint64_t offset;   /* and to lie so far into it */
};

/* Fills in a wish for a file's blocks from this one on. It may lower the count. */
int slots_aim(struct fs *fs, const struct inode *file, uint64_t block, struct wish *wish);

/*
 * These return 1 and a fresh run, 0 or an error. The first looks where the wish aims, and gives the
 * cell to start at; the second anywhere but among the slots that are being filled out of order.
 */
int slots_find(struct fs *fs, const struct wish *wish, struct data_zone zone, struct run *run,
               uint64_t *cell);
int slots_find_unguarded(struct fs *fs, struct data_zone zone, struct run *run);

#endif
