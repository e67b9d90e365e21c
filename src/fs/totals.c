#include "fs/totals.h"

#include <string.h>

#include "array/space.h"
#include "fs/gate.h"
#include "fs/inode.h"
#include "fs/runs.h"
#include "util/minmax.h"

/* A cautious guess at how many empty files one cell of metadata holds. */
enum { INODES_PER_CELL = 16 };

int totals_load(struct fs *fs)
{
    static const struct query query = {
        .sql = "SELECT next_inode, inodes, used, loose, freed FROM totals WHERE id = 1"};
    uint64_t row[5];
    const int found = db_get(fs->db, &query, row, 5);
    const struct totals totals = {row[0], row[1], row[2], row[3], row[4]};

    if (found < 0)
        return found;
    if (totals.inodes == 0 || totals.inodes >= totals.next_inode ||
        totals.next_inode > INODE_LIMIT || totals.used > CELL_LIMIT || totals.loose > CELL_LIMIT ||
        totals.freed > CELL_LIMIT)
        return db_reject("totals in row", 1);
    fs->totals = fs->totals_stored = totals;
    totals_publish(fs);
    return 0;
}

int totals_store(struct fs *fs)
{
    const struct totals *const totals = &fs->totals;
    const struct query query = {
        .sql = "INSERT OR REPLACE INTO totals VALUES (1, ?, ?, ?, ?, ?)",
        .numbers = {totals->next_inode, totals->inodes, totals->used, totals->loose, totals->freed},
    };

    return db_run(fs->db, &query);
}

bool totals_differ(const struct fs *fs)
{
    return memcmp(&fs->totals, &fs->totals_stored, sizeof fs->totals) != 0;
}

void totals_publish(struct fs *fs)
{
    fs->dirty_pages = fs->meta.dirty_count;
    fs->inode_count = fs->totals.inodes;
    fs->used_cells = fs->totals.used + fs->meta.pages;
    fs->loose_cells = fs->totals.loose;
    fs->freed_cells = fs->totals.freed;
    fs->wanted_pages =
        excess_u64(fs->meta.pages + HEADROOM_TO_ADD, fs->meta.reserved * fs->stripe_cells);
}

uint64_t fs_live_stripes(struct fs *fs)
{
    return divide_up(fs->used_cells + fs->loose_cells, fs->stripe_cells);
}

/* Unused cells are of no use while the metadata cannot grow, unless they go back to the hosts. */
static uint64_t count_usable(struct fs *fs, const struct array_space *cells)
{
    if (cells->blocked)
        return 0;
    if (fs->wanted_pages > cells->for_meta)
        return array_space_unit(fs->array) > 1 ? 0 : fs->freed_cells;
    return cells->available + fs->loose_cells + fs->freed_cells;
}

void fs_statfs(struct fs *fs, struct statvfs *space)
{
    const uint64_t used = fs->used_cells;
    struct array_space cells;

    array_space(fs->array, &cells);

    /* What others keep on the same disks is no part of this volume, used or free. */
    const uint64_t available = min_u64(count_usable(fs, &cells), excess_u64(cells.total, used));
    const uint64_t inodes = min_u64(available, cells.for_meta + HEADROOM_TO_ADD) * INODES_PER_CELL;

    *space = (struct statvfs){
        .f_bsize = CELL_SIZE,
        .f_frsize = CELL_SIZE,
        .f_blocks = used + available,
        .f_bfree = available,
        .f_bavail = available,
        .f_files = fs->inode_count + inodes,
        .f_ffree = inodes,
        .f_favail = inodes,
        .f_namemax = FS_NAME_MAX,
    };
}
