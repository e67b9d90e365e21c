/* Which cells of the data zones a file gets, and what becomes of them. Call in a transaction. */
#ifndef CCODEFS_FS_SPACE_ALLOCATOR_H
#define CCODEFS_FS_SPACE_ALLOCATOR_H

#include "fs/space/slots.h"

enum { UNMAP_STEP = 16 }; /* extents that one step of a long job frees */

enum grant_kind {
    GRANT_SLACK,   /* cells of live stripes */
    GRANT_BLANK,   /* cells of one fresh stripe, all of which is held back for now */
    GRANT_STRIPES, /* whole fresh stripes */
};

struct grant {
    enum grant_kind kind;
    uint64_t cell;
    uint64_t count;
    bool streaming;
    bool kept; /* its stripes have not given their space back */
};

/* Whether so many slack cells beside so many used ones are worth filling or packing. */
bool allocator_is_plenty(uint64_t slack, uint64_t used, uint64_t width);

/* Grants at least one cell. Before leaving the gate, either keep the grant or cancel it. */
int allocator_take(struct fs *fs, const struct wish *wish, struct grant *grant);
int allocator_keep(struct fs *fs, const struct grant *grant);
int allocator_cancel(struct fs *fs, const struct grant *grant, bool made_live);

/*
 * Frees blocks from *block up to stop, neither of which may lie inside a reserved stripe. Gives
 * up after limit extents, and leaves *block where it got to.
 */
int allocator_unmap(struct fs *fs, struct inode *file, uint64_t *block, uint64_t stop,
                    size_t limit);

/*
 * Stripes that were freed are released once a checkpoint has passed them (R5). Released ones keep
 * their space, and are used before any that is fresh. They become fresh by being given back, which
 * some hosts do only for whole units. All that look for something return 1, 0 or an error.
 */
int allocator_find_checkpointed(struct fs *fs, uint64_t *kind, struct run *run);
int allocator_release(struct fs *fs, uint64_t kind, struct run run);

/*
 * Looks at the next released run for whole units, up to about limit cells, in which nothing is
 * used. If it has none, surplus is empty and the run is passed over from then on.
 */
int allocator_find_surplus(struct fs *fs, uint64_t limit, struct run *surplus);

/* Makes such units fresh, and widens run to take in their fresh neighbours. */
int allocator_refresh(struct fs *fs, struct run *run);

/* Counts stripes as released that were found to have space, if they are still fresh. */
int allocator_recover(struct fs *fs, struct run run);

/* A zone that has never been given cells from has no rows at all. Returns 1 for such a one. */
int allocator_is_untouched(struct fs *fs, struct data_zone zone);

/* Takes a zone back to that state if all of it is fresh. */
int allocator_forget_zone(struct fs *fs, struct data_zone zone);

#endif
