/*
 * The meta zone as a file of pages. Pages that change wait here until their group closes, so
 * a commit that fails can be tried again. Each waits beside its old contents, so no damage can keep
 * it from being committed: a page whose old contents are lost is refused at once instead.
 *
 * To move to other members, the pages are copied to the other meta zone, whose stripes are single
 * cells. Changes go to both as far as the copy has got, until the labels switch over.
 */
#ifndef CCODEFS_FS_DB_META_H
#define CCODEFS_FS_DB_META_H

#include <stdatomic.h>

#include "array/array.h"
#include "util/map.h"

/* The pages that a commit itself changes: the header, its map, and the totals. */
enum { META_KEPT_PAGES = 3 };

/* The pages by which the database must be able to grow before a change is let in (R9). */
enum headroom {
    HEADROOM_TO_DELETE = 0,
    HEADROOM_TO_ALTER = 256,
    HEADROOM_TO_ADD = 512,
};

enum meta_move { META_AT_REST, META_COPYING, META_COPIED };

struct meta {
    struct array *array;
    _Atomic enum zone zone;
    uint64_t pages;

    /* In stripes. */
    _Atomic uint64_t valid; /* these hold codewords: live, or freed but not yet fresh */
    uint64_t peak;          /* the most that any group has used since meta_mark() */
    uint64_t reserved;      /* the backends have set space aside for these */
    uint64_t inherited;     /* and most likely did for these, in an earlier mount */

    enum meta_move move;
    uint64_t copied; /* the valid stripes of the other zone */

    struct pool *buffers;
    struct meta_page *dirty;
    size_t dirty_count;
    size_t dirty_capacity;
    struct map dirty_index; /* from a cell to its entry, plus one */

    uint8_t *kept[META_KEPT_PAGES]; /* as the array has them */
    bool undoing;                   /* a write has been refused, and SQLite is rolling back */

    _Atomic uint64_t lost; /* the cell that was last found lost, plus one */
};

struct meta *meta_new(struct array *array, uint64_t pages);
void meta_free(struct meta *meta);

int meta_read(struct meta *meta, uint64_t cell, void *page);
int meta_write(struct meta *meta, uint64_t cell, const void *page);

/* Reads up to so many pages from *cell on as the array has them, and advances it. 1 at the end. */
int meta_verify(struct meta *meta, uint64_t *cell, size_t count);

/* Makes sure that the file can grow by this many pages (R9). */
int meta_reserve(struct meta *meta, uint64_t pages);

/*
 * Gives the changed pages to the array's open group. meta_read() may run meanwhile. They count as
 * changed until meta_forget_changes().
 */
int meta_flush(struct meta *meta);
void meta_forget_changes(struct meta *meta);

/*
 * Shrinking (R5). Call meta_mark() right after a flush. Once a checkpoint has passed that group,
 * meta_shrink() makes the stripes that have been unused since fresh.
 */
void meta_mark(struct meta *meta);
bool meta_can_shrink(const struct meta *meta);
void meta_shrink(struct meta *meta);

/* Gives back the space of fresh stripes, but for room to grow by spare pages. */
int meta_discard(struct meta *meta, uint64_t spare);

/* Moving. No flush may run meanwhile. */

static inline enum zone meta_other_zone(const struct meta *meta)
{
    return meta->zone == ZONE_META ? ZONE_OTHER_META : ZONE_META;
}

/* Copies some pages to the other zone, which is new at first. After a failure, start over. */
int meta_copy_some(struct meta *meta);

/* The second gives the copy up too, if any of it cannot be read. */
int meta_give_up_copy(struct meta *meta);
int meta_verify_copy(struct meta *meta);

/* Once all is copied and a commit has followed. The old zone is given up even if this fails. */
int meta_switch(struct meta *meta);

#endif
