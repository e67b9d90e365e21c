/*
 * Moving data between zones. Cells are copied, verified, to fresh stripes, and the extents switch
 * in an ordinary commit, so moving needs no recovery of its own (R5). Files keep their numbers,
 * times and holes. A block that cannot be read stays where it is (R13).
 *
 * One caller at a time, beside any other use of the file system. Each step does a few MiB,
 * and returns 1 if there is more, 0 if not, or an error.
 */
#ifndef CCODEFS_FS_MOVE_H
#define CCODEFS_FS_MOVE_H

#include "fs/fs.h"

/* Starts as zeros. */
struct mover {
    uint64_t moved; /* cells, in all */
    uint64_t unreadable;
    /* How far a pass has got. Zero it to begin another. */
    struct move_cursor {
        uint64_t cell;
        uint64_t inode;
        uint64_t block;
        uint64_t first_sparse; /* the end of a stripe that is packed only if there is a second */
        bool under_way;        /* packing has begun, or the window at the block is being joined */
    } at;
    /* Private. */
    uint64_t goal;
    uint64_t ahead;     /* the cell up to which the disks have been asked */
    uint64_t reclaimed; /* what had been moved when space was last given back */
};

/* Whether moving could do no harm now (R13). */
bool fs_may_move(struct fs *fs);

int fs_measure_zone(struct fs *fs, enum zone zone, struct zone_usage *usage);

/*
 * These three give -ENOSPC where backing_choose_move() does, even after giving space back; and
 * -EIO for a target that has both lost blocks and a member that is not whole (R13).
 */

/* Empties a zone into wider ones, or into any if it has a member that is leaving. */
int fs_empty_zone(struct fs *fs, struct mover *mover, enum zone zone);

/* Moves what is in those stripes of a zone that are at least half empty. */
int fs_pack_zone(struct fs *fs, struct mover *mover, enum zone zone);
bool fs_wants_packing(struct fs *fs, enum zone zone, struct zone_usage usage);

/* Rewrites the parts of files that lie in many short pieces. */
int fs_join_files(struct fs *fs, struct mover *mover);

/* Moves the database if one of its members is leaving, or it cannot grow. */
int fs_move_metadata(struct fs *fs);

/* Forgets a data zone if nothing is in it, after a checkpoint. Returns 1 if it has. */
int fs_drop_zone(struct fs *fs, enum zone zone);

#endif
