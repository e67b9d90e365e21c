#include "fs/tables/totals.h"

#include "fs/tables/state.h"
#include "util/minmax.h"

/* A cautious guess at how many empty files one cell of metadata holds. */
enum { INODES_PER_CELL = 16 };

struct totals *totals_of(struct fs *fs)
{
    return &fs->tables->totals;
}

void totals_format(struct fs *fs)
{
    fs->tables->next_number = FS_ROOT;
    fs->tables->totals.next_inode = fs->tables->safe_numbers = FS_ROOT + 1;
}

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
        totals.next_inode > INODE_LIMIT || totals.used > CELL_LIMIT || totals.slack > CELL_LIMIT ||
        totals.freed > CELL_LIMIT)
        return db_reject("totals in row", 1);
    fs->tables->totals = fs->tables->totals_stored = totals;
    fs->tables->next_number = fs->tables->safe_numbers = totals.next_inode;
    totals_publish(fs);
    return 0;
}

int totals_store(struct fs *fs)
{
    const struct totals *const totals = &fs->tables->totals;
    const struct query query = {
        .sql = "INSERT OR REPLACE INTO totals VALUES (1, ?, ?, ?, ?, ?)",
        .numbers = {totals->next_inode, totals->inodes, totals->used, totals->slack, totals->freed},
    };

    return db_run(fs->db, &query);
}

void totals_publish(struct fs *fs)
{
    struct published_totals *const published = &fs->tables->published;
    const struct totals *const totals = &fs->tables->totals;

    published->dirty_pages = fs->meta->dirty_count;
    published->inode_count = totals->inodes;
    published->used_cells = totals->used + fs->meta->pages;
    published->slack_cells = totals->slack;
    published->freed_cells = totals->freed;
    published->wanted_pages =
        excess_u64(fs->meta->pages + HEADROOM_TO_ADD,
                   fs->meta->reserved * array_geometry(fs->array, fs->meta->zone)->data_cells);
    backing_note_meta(fs->array->backing, fs->meta->pages + HEADROOM_TO_ADD);
}

const struct published_totals *totals_published(const struct fs *fs)
{
    return &fs->tables->published;
}

uint64_t fs_live_cells(struct fs *fs)
{
    const struct published_totals *const published = totals_published(fs);

    return published->used_cells + published->slack_cells;
}

/* Unused cells are of no use while the metadata cannot grow, unless they go back to the hosts. */
static uint64_t count_usable(struct fs *fs, const struct backing_capacity *cells)
{
    const struct published_totals *const published = totals_published(fs);

    if (cells->blocked)
        return 0;
    if (published->wanted_pages > cells->for_meta)
        return backing_unit(fs->array->backing, ZONE_DATA) > 1 ? 0 : published->freed_cells;
    return cells->available + published->slack_cells + published->freed_cells;
}

void fs_statfs(struct fs *fs, struct statvfs *space)
{
    const struct published_totals *const published = totals_published(fs);
    const uint64_t used = published->used_cells;
    const struct backing_capacity cells = backing_capacity(fs->array->backing);

    /* What others keep on the same disks is no part of this volume, used or free. */
    const uint64_t available = min_u64(count_usable(fs, &cells), excess_u64(cells.total, used));
    const uint64_t inodes = min_u64(available, cells.for_meta + HEADROOM_TO_ADD) * INODES_PER_CELL;

    *space = (struct statvfs){
        .f_bsize = CELL_SIZE,
        .f_frsize = CELL_SIZE,
        .f_blocks = used + available,
        .f_bfree = available,
        .f_bavail = available,
        .f_files = published->inode_count + inodes,
        .f_ffree = inodes,
        .f_favail = inodes,
        .f_namemax = FS_NAME_MAX,
    };
}
