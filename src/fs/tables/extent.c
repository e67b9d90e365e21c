#include "fs/tables/extent.h"

#include "fs/tables/state.h"
#include "util/minmax.h"

enum column { BLOCK, LENGTH, CELL, WRITTEN, COLUMNS };

static int decode(const struct fs *fs, const uint64_t row[COLUMNS], struct extent *extent)
{
    const uint64_t width = row[WRITTEN] ? 1 : fs_width(fs, row[CELL]);

    *extent = (struct extent){row[BLOCK], row[LENGTH], row[CELL],
                              row[WRITTEN] ? EXTENT_WRITTEN : EXTENT_RESERVED};
    if (row[LENGTH] == 0 || !zone_holds(fs->array, row[CELL], row[LENGTH]) ||
        row[LENGTH] > excess_u64(BLOCK_LIMIT, row[BLOCK]) || row[WRITTEN] > 1 ||
        row[CELL] % width != 0 || row[LENGTH] % width != 0)
        return db_reject("extent at cell", row[CELL]);
    return 0;
}

/* Returns 1 and the first extent that the query gives, or 0, or an error. */
static int load_by(struct fs *fs, const struct query *query, struct extent *extent)
{
    uint64_t row[COLUMNS];
    const int found = db_get(fs->db, query, row, COLUMNS);

    if (found <= 0)
        return found;

    const int error = decode(fs, row, extent);

    return error ? error : 1;
}

static int load(struct fs *fs, const char *sql, uint64_t id, uint64_t block, struct extent *extent)
{
    return load_by(fs, &(struct query){.sql = sql, .numbers = {id, block}}, extent);
}

static int load_holder(struct fs *fs, uint64_t id, uint64_t block, struct extent *extent)
{
    const int found = load(fs,
                           "SELECT block, length, cell, written FROM extent "
                           "WHERE inode = ? AND block <= ? ORDER BY block DESC LIMIT 1",
                           id, block, extent);

    return found <= 0 ? found : block - extent->block < extent->count;
}

static int load_next(struct fs *fs, uint64_t id, uint64_t block, struct extent *extent)
{
    const int found = load(fs,
                           "SELECT block, length, cell, written FROM extent "
                           "WHERE inode = ? AND block > ? ORDER BY block LIMIT 1",
                           id, block, extent);

    return found > 0 && extent->block <= block ? db_reject("order of extents in inode", id) : found;
}

static int put(struct fs *fs, uint64_t id, struct extent extent)
{
    const struct query query = {
        .sql = "INSERT OR FAIL INTO extent VALUES (?, ?, ?, ?, ?)",
        .numbers = {id, extent.block, extent.count, extent.cell, extent.state == EXTENT_WRITTEN},
    };

    return db_run(fs->db, &query);
}

static int resize(struct fs *fs, uint64_t id, uint64_t block, uint64_t count)
{
    const struct query query = {
        .sql = count > 0 ? "UPDATE OR FAIL extent SET length = ?3 WHERE inode = ?1 AND block = ?2"
                         : "DELETE FROM extent WHERE inode = ?1 AND block = ?2",
        .numbers = {id, block, count},
    };

    return db_run(fs->db, &query);
}

static uint64_t end_of(struct extent extent)
{
    return extent.block + extent.count;
}

static struct extent clip(struct extent extent, uint64_t block, uint64_t stop)
{
    return (struct extent){block, min_u64(end_of(extent), stop) - block,
                           extent.cell + (block - extent.block), extent.state};
}

int extent_find(struct fs *fs, uint64_t id, uint64_t block, uint64_t stop, struct extent *extent)
{
    struct extent stored = {0};
    int found = load_holder(fs, id, block, &stored);

    if (found > 0) {
        *extent = clip(stored, block, stop);
        return 0;
    }
    if (found == 0 && stop - block > 1)
        found = load_next(fs, id, block, &stored);
    if (found > 0)
        stop = min_u64(stop, stored.block);
    *extent = (struct extent){block, stop - block, 0, EXTENT_HOLE};
    return found < 0 ? found : 0;
}

int extent_find_longest(struct fs *fs, uint64_t id, uint64_t block, uint64_t stop,
                        struct extent *extent)
{
    const struct query query = {
        .sql = "SELECT block, length, cell, written FROM (SELECT * FROM extent WHERE inode = ? "
               "AND block >= ? AND block < ? ORDER BY block LIMIT 32) ORDER BY length DESC LIMIT 1",
        .numbers = {id, block, stop},
    };

    return load_by(fs, &query, extent);
}

int extent_fetch(struct fs *fs, uint64_t id, uint64_t block, uint64_t stop, struct extent *extent)
{
    tables_lock(fs);
    const int error = extent_find(fs, id, block, stop, extent);
    tables_unlock(fs);
    return error;
}

static bool continues(struct extent first, struct extent second)
{
    return end_of(first) == second.block && first.cell + first.count == second.cell &&
           first.state == second.state;
}

int extent_insert(struct fs *fs, struct inode *file, struct extent extent)
{
    struct extent other = {0};
    int found = load_next(fs, file->id, extent.block, &other);

    file->cells += extent.count;
    fs->tables->totals.used += extent.count;
    if (found > 0 && continues(extent, other)) {
        extent.count += other.count;
        found = resize(fs, file->id, other.block, 0);
    }
    if (found >= 0)
        found = extent.block > 0 ? load_holder(fs, file->id, extent.block - 1, &other) : 0;
    if (found < 0)
        return found;
    if (found && continues(other, extent))
        return resize(fs, file->id, other.block, other.count + extent.count);
    return put(fs, file->id, extent);
}

int extent_cut(struct fs *fs, struct inode *file, struct extent part)
{
    struct extent whole = {0};
    const int found = load_holder(fs, file->id, part.block, &whole);

    if (found <= 0)
        return found < 0 ? found : db_reject("extents in inode", file->id);
    file->cells = excess_u64(file->cells, part.count);
    fs->tables->totals.used = excess_u64(fs->tables->totals.used, part.count);

    const int error = resize(fs, file->id, whole.block, part.block - whole.block);

    if (error || end_of(part) == end_of(whole))
        return error;
    return put(fs, file->id, clip(whole, end_of(part), BLOCK_LIMIT));
}

int extent_mark_written(struct fs *fs, struct inode *file, struct extent extent)
{
    const int error = extent_cut(fs, file, extent);

    extent.state = EXTENT_WRITTEN;
    return error ? error : extent_insert(fs, file, extent);
}

static void take_row(const struct fs *fs, struct rows *rows, struct owned_extent *owned)
{
    uint64_t row[COLUMNS];

    owned->id = db_number(rows, COLUMNS);
    for (int i = 0; i < COLUMNS; i++)
        row[i] = db_number(rows, i);
    if (!rows->error)
        rows->error = decode(fs, row, &owned->extent);
}

static struct extent clip_to_cells(struct extent extent, uint64_t cell, uint64_t stop)
{
    return clip(extent, extent.block + excess_u64(cell, extent.cell),
                extent.block + (stop - extent.cell));
}

int extent_list(struct fs *fs, uint64_t cell, uint64_t stop, struct owned_extent list[],
                size_t *count)
{
    const struct query query = {
        .sql = "SELECT block, length, cell, written, inode FROM extent WHERE cell < ?2 AND "
               "cell >= coalesce((SELECT max(cell) FROM extent WHERE cell <= ?1), 0) AND "
               "cell + length > ?1 ORDER BY cell LIMIT ?3",
        .numbers = {cell, stop, *count},
    };
    struct rows rows = db_select(fs->db, &query);

    for (*count = 0; db_next(&rows); ++*count) {
        take_row(fs, &rows, &list[*count]);
        if (!rows.error)
            list[*count].extent = clip_to_cells(list[*count].extent, cell, stop);
    }
    return db_finish(&rows);
}

int extent_list_files(struct fs *fs, uint64_t id, uint64_t block, struct owned_extent list[],
                      size_t *count)
{
    const struct query query = {
        .sql = "SELECT block, length, cell, written, inode FROM extent "
               "WHERE (inode, block) >= (?, ?) ORDER BY inode, block LIMIT ?",
        .numbers = {id, block, *count},
    };
    struct rows rows = db_select(fs->db, &query);

    for (*count = 0; db_next(&rows); ++*count)
        take_row(fs, &rows, &list[*count]);
    return db_finish(&rows);
}

int extent_visit_cells(struct fs *fs, uint64_t cell, uint64_t count, extent_visitor *visit,
                       void *argument)
{
    const struct query query = {
        .sql = "SELECT block, length, cell, written, inode FROM extent WHERE cell < ?2 AND "
               "cell >= coalesce((SELECT max(cell) FROM extent WHERE cell <= ?1), 0) ORDER BY cell",
        .numbers = {cell, cell + count},
    };
    struct rows rows = db_select(fs->db, &query);

    while (db_next(&rows)) {
        struct owned_extent owned;

        take_row(fs, &rows, &owned);
        if (rows.error || owned.extent.cell + owned.extent.count <= cell ||
            owned.extent.cell >= cell + count)
            continue;
        owned.extent = clip_to_cells(owned.extent, cell, cell + count);
        visit(argument, owned.id, &owned.extent);
    }
    return db_finish(&rows);
}
