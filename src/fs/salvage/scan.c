/*
 * Finds the old database's rows, and leaves them in tables named got_*, each with its page.
 *
 * Full auto-vacuum keeps every page up to the last in use, so a page is current if any current page
 * refers to it or to a later one. Past the last lie pages of earlier times, with good checksums.
 * If the header, which tells where that is, is lost, they begin no later than the first page that
 * disagrees with what comes before it.
 */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/db/schema.h"
#include "fs/salvage/page.h"
#include "fs/salvage/statements.h"
#include "fs/tables/entry.h"
#include "util/bytes.h"
#include "util/memory.h"
#include "util/minmax.h"

enum {
    LAST_ROOT = 15,
    LONGEST_RECORD = FS_XATTR_VALUE_MAX + 1024,
    /* So many unreadable pages in a row end the search: within the database, and past that. */
    LONGEST_GAP = 1 << 18,
    LONGEST_GAP_IN_TAIL = 1 << 10,
};

#define THIS_PAGE "(SELECT max(number) FROM page)"

static const char *const tables[] = {
    /* The roots are where schema_create() puts them. Some trees have rows of the same shape. */
    "CREATE TEMP TABLE tree (root INTEGER PRIMARY KEY, name, shape, whole)",
    "INSERT INTO tree (root, name, shape) VALUES (3, 'totals', 'rnnnnn'), "
    "(4, 'inode', 'rnnnnnnnnnnnnnnnnnnn'), (5, 'inode_unfinished', 'nn'), (6, 'entry', 'nnnnb'), "
    "(7, 'entry_name', 'nbn'), (8, 'entry_inode', 'nnn'), (9, 'symlink', 'rb'), "
    "(10, 'xattr', 'nbb'), (11, 'xattr_name', 'nbn'), (12, 'extent', 'nnnnn'), "
    "(13, 'extent_cell', 'nnn'), (14, 'run', 'nnn'), (15, 'property', 'bn')",
    "CREATE TEMP TABLE page (number INTEGER PRIMARY KEY, leaf, flawed, shape, tree)",
    "CREATE TEMP TABLE branch (parent, child, PRIMARY KEY (parent, child)) WITHOUT ROWID",
    "CREATE TEMP TABLE got_totals (page INT, id, next_inode, inodes, used, loose, freed)",
    "CREATE TEMP TABLE got_inode AS SELECT CAST(0 AS INT) AS page, * FROM inode",
    "CREATE TEMP TABLE got_entry AS SELECT CAST(0 AS INT) AS page, * FROM entry",
    "CREATE TEMP TABLE got_symlink AS SELECT CAST(0 AS INT) AS page, * FROM symlink",
    "CREATE TEMP TABLE got_xattr AS SELECT CAST(0 AS INT) AS page, * FROM xattr",
    "CREATE TEMP TABLE got_extent AS SELECT CAST(0 AS INT) AS page, * FROM extent",
    "CREATE TEMP TABLE got_name (page INT, directory INT, position INT, name BLOB)",
    "CREATE TEMP TABLE got_triple (page INT, a INT, b INT, c INT)",
    "CREATE TEMP TABLE got_property (page INT, value INT, name BLOB)",
};

static bool is_inode(const struct query *values)
{
    return inode_row_is_valid(values->numbers);
}

static bool is_named(const struct query *values)
{
    return entry_name_is_valid(values->blobs[0]);
}

static const struct shape {
    const char *columns;
    bool (*is_valid)(const struct query *values);
    const char *sql;
} shapes[] = {
    {"rnnnnn", NULL, "INSERT INTO got_totals VALUES (" THIS_PAGE ", ?, ?, ?, ?, ?, ?)"},
    {"rnnnnnnnnnnnnnnnnnnn", is_inode,
     "INSERT INTO got_inode VALUES (" THIS_PAGE
     ", ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"},
    {"nnnnb", is_named, "INSERT INTO got_entry VALUES (" THIS_PAGE ", ?, ?, ?, ?, ?)"},
    {"nbn", is_named, "INSERT INTO got_name VALUES (" THIS_PAGE ", ?, ?, ?)"},
    {"rb", NULL, "INSERT INTO got_symlink VALUES (" THIS_PAGE ", ?, ?)"},
    {"nbb", NULL, "INSERT INTO got_xattr VALUES (" THIS_PAGE ", ?, ?, ?)"},
    {"nnnnn", NULL, "INSERT INTO got_extent VALUES (" THIS_PAGE ", ?, ?, ?, ?, ?)"},
    {"nnn", NULL, "INSERT INTO got_triple VALUES (" THIS_PAGE ", ?, ?, ?)"},
    {"bn", NULL, "INSERT INTO got_property VALUES (" THIS_PAGE ", ?, ?)"},
};

static const char *const attribution[] = {
    "CREATE INDEX got_inode_id ON got_inode (id, page)",
    "CREATE INDEX got_entry_place ON got_entry (directory, position, page)",
    "CREATE INDEX got_entry_inode ON got_entry (inode)",
    "CREATE INDEX got_name_place ON got_name (directory, position, page)",
    "CREATE INDEX got_extent_place ON got_extent (inode, block, page)",
    "CREATE INDEX got_extent_cell ON got_extent (cell, page)",

    "CREATE TEMP TABLE reached AS WITH RECURSIVE walk (number, name, shape) AS "
    "(SELECT root, name, shape FROM tree UNION "
    "SELECT child, name, shape FROM walk JOIN branch ON parent = number) SELECT * FROM walk",
    "UPDATE tree SET whole = name NOT IN (SELECT name FROM reached LEFT JOIN page USING (number) "
    "WHERE flawed IS NOT 0 OR page.shape NOT IN ('', reached.shape))",
    "UPDATE page SET tree = name FROM reached "
    "WHERE reached.number = page.number AND reached.shape = page.shape",

    /* A page that no root leads to is known by its rows' shape, or else by what they repeat. */
    "UPDATE page SET tree = 'entry_inode' WHERE tree IS NULL AND number IN (SELECT t.page "
    "FROM got_triple t JOIN got_entry ON (directory, position, inode) = (b, c, a) "
    "GROUP BY 1 HAVING count(*) >= 4)",
    "UPDATE page SET tree = 'extent_cell' WHERE tree IS NULL AND number IN (SELECT t.page "
    "FROM got_triple t JOIN got_extent ON (inode, block, cell) = (b, c, a) "
    "GROUP BY 1 HAVING count(*) >= 4)",
    "UPDATE page SET tree = 'entry_name' WHERE tree IS NULL AND number IN (SELECT page "
    "FROM got_name WHERE CAST(substr(name, 1, instr(name, x'2e')) AS TEXT) "
    "NOT IN ('user.', 'trusted.', 'security.', 'system.'))",
    "UPDATE page SET tree = (SELECT name FROM tree WHERE shape = page.shape) "
    "WHERE tree IS NULL AND shape NOT IN ('nnn', 'nbn')",

#define ROWS_OF(name) "page IN (SELECT number FROM page WHERE tree = '" name "')"
    "DELETE FROM got_name WHERE NOT " ROWS_OF("entry_name"),
    "CREATE TEMP TABLE got_link AS SELECT page, a AS inode, b AS directory, c AS position "
    "FROM got_triple WHERE " ROWS_OF("entry_inode"),
    "CREATE TEMP TABLE got_cell AS SELECT page, a AS cell, b AS inode, c AS block "
    "FROM got_triple WHERE " ROWS_OF("extent_cell"),
    "CREATE TEMP TABLE got_run AS SELECT page, a AS kind, b AS stop, c AS start "
    "FROM got_triple WHERE " ROWS_OF("run"),
    "DROP TABLE got_triple",
    "CREATE INDEX got_link_place ON got_link (directory, position, page)",
    "CREATE INDEX got_link_inode ON got_link (inode)",
    "CREATE INDEX got_cell_place ON got_cell (inode, block, page)",
    "CREATE INDEX got_cell_cell ON got_cell (cell, page)",
    "CREATE INDEX got_run_stop ON got_run (stop) WHERE kind >= 2",
};

/* Each gives the first page that cannot be current, for one reason, or no row. */
#define FIRST(table, reason)                                                                       \
    "SELECT page FROM " table " x WHERE page > ?1 AND " reason " ORDER BY page LIMIT 1"
#define REPEATS(table, key)                                                                        \
    FIRST(table, "EXISTS (SELECT 1 FROM " table " WHERE " key " AND page < x.page)")
#define LACKS(tree, table, key)                                                                    \
    WHOLE(tree) " AND NOT EXISTS (SELECT 1 FROM " table " WHERE " key " AND page <= ?1)"
#define SAME_ENTRY "directory = x.directory AND position = x.position"
#define SAME_EXTENT "inode = x.inode AND block = x.block"

static const char *const contradictions[] = {
    FIRST("(SELECT number AS page, tree FROM page)", "tree IN (SELECT name FROM tree WHERE whole)"),
    REPEATS("got_inode", "id = x.id"),
    REPEATS("got_entry", SAME_ENTRY),
    REPEATS("got_name", SAME_ENTRY),
    REPEATS("got_link", SAME_ENTRY),
    REPEATS("got_extent", SAME_EXTENT),
    REPEATS("got_extent", "cell = x.cell"),
    REPEATS("got_cell", "cell = x.cell"),
    FIRST("got_inode", "id >= (SELECT next_inode FROM got_totals)"),
    FIRST("got_inode", "id > 1 AND links > 0 AND " LACKS("entry", "got_entry", "inode = x.id")),
    FIRST("got_inode",
          "id > 1 AND links > 0 AND " LACKS("entry_inode", "got_link", "inode = x.id")),
    FIRST("got_inode", "cells > 0 AND " LACKS("extent", "got_extent", "inode = x.id")),
    FIRST("got_inode", "cells > 0 AND " LACKS("extent_cell", "got_cell", "inode = x.id")),
    FIRST("got_entry", LACKS("inode", "got_inode", "id = x.inode")),
    FIRST("got_entry", LACKS("entry_name", "got_name", SAME_ENTRY " AND name = x.name")),
    FIRST("got_entry", LACKS("entry_inode", "got_link", SAME_ENTRY " AND inode = x.inode")),
    FIRST("got_name", LACKS("entry", "got_entry", SAME_ENTRY " AND name = x.name")),
    FIRST("got_name", LACKS("entry_inode", "got_link", SAME_ENTRY)),
    FIRST("got_link", LACKS("inode", "got_inode", "id = x.inode")),
    FIRST("got_link", LACKS("entry_name", "got_name", SAME_ENTRY)),
    FIRST("got_symlink", LACKS("inode", "got_inode", "id = x.inode")),
    FIRST("got_extent", LACKS("inode", "got_inode", "id = x.inode")),
    FIRST("got_extent", LACKS("extent_cell", "got_cell", SAME_EXTENT " AND cell = x.cell")),
    FIRST("got_cell", LACKS("inode", "got_inode", "id = x.inode")),
    FIRST("got_cell", LACKS("extent", "got_extent", SAME_EXTENT " AND cell = x.cell")),
    FIRST("got_extent", "cell + length > (SELECT start FROM got_run "
                        "WHERE kind >= 2 AND stop > x.cell ORDER BY stop LIMIT 1)"),
};

#define PRUNE(table, name) "DELETE FROM " table " WHERE NOT " ROWS_OF(name)

static const char *const pruning[] = {
    "UPDATE page SET tree = NULL WHERE number > " PAGES " OR "
    "(tree IN (SELECT name FROM tree WHERE whole) AND number NOT IN (SELECT number FROM reached))",
    PRUNE("got_totals", "totals"),
    PRUNE("got_inode", "inode"),
    PRUNE("got_entry", "entry"),
    PRUNE("got_name", "entry_name"),
    PRUNE("got_link", "entry_inode"),
    PRUNE("got_symlink", "symlink"),
    PRUNE("got_xattr", "xattr"),
    PRUNE("got_extent", "extent"),
    PRUNE("got_cell", "extent_cell"),
    PRUNE("got_property", "property"),
};

struct scan {
    struct salvage *salvage;
    uint64_t limit;    /* no page has a higher number */
    uint64_t number;   /* of the page in hand */
    uint64_t referred; /* the last page that any so far refers to */
    bool flawed;       /* the page in hand has an item that makes no sense */
    struct page_row first;
    bool has_map;
    uint8_t map[CELL_SIZE];
    uint8_t record[LONGEST_RECORD];
};

static bool read_page(const struct scan *scan, uint64_t number, uint8_t bytes[CELL_SIZE])
{
    const struct salvage *const salvage = scan->salvage;

    return number > 0 && number <= scan->limit &&
           stripes_read(salvage->array->stripes, members_meta_zone(salvage->array->members),
                        salvage->base + number - 1, 1, bytes) == 0;
}

static void refer_to(struct scan *scan, uint64_t number)
{
    struct salvage *const salvage = scan->salvage;

    scan->referred = max_u64(scan->referred, min_u64(number, scan->limit));
    if (scan->number <= salvage->certain)
        salvage->certain = max_u64(salvage->certain, scan->referred);
}

static int keep_branch(struct scan *scan, uint64_t child)
{
    refer_to(scan, child);
    return db_run(scan->salvage->db,
                  &(struct query){.sql = "INSERT OR IGNORE INTO branch VALUES (?, ?)",
                                  .numbers = {scan->number, child}});
}

static bool gather_record(struct scan *scan, const struct page_item *item)
{
    uint8_t bytes[CELL_SIZE];
    uint64_t next = item->overflow;

    if (item->size > LONGEST_RECORD)
        return false;
    memcpy(scan->record, item->start.bytes, item->start.size);
    for (size_t done = item->start.size, part; done < item->size; done += part) {
        refer_to(scan, next);
        if (!read_page(scan, next, bytes))
            return false;
        part = (size_t)min_u64(item->size - done, CELL_SIZE - PAGE_NUMBER_SIZE);
        memcpy(scan->record + done, bytes + PAGE_NUMBER_SIZE, part);
        next = page_number_at(bytes);
    }
    return next == 0;
}

static int keep_row(struct scan *scan, const struct page_item *item)
{
    struct page_row row;

    if (!gather_record(scan, item) ||
        !page_decode_row((struct blob){scan->record, (size_t)item->size}, item->rowid, &row) ||
        (scan->first.shape[0] && strcmp(row.shape, scan->first.shape) != 0)) {
        scan->flawed = true;
        return 0;
    }
    if (!scan->first.shape[0])
        scan->first = row;
    for (const struct shape *shape = shapes; shape < shapes + sizeof shapes / sizeof *shapes;
         shape++) {
        row.values.sql = shape->sql;
        if (strcmp(shape->columns, row.shape) == 0 &&
            (!shape->is_valid || shape->is_valid(&row.values)))
            return db_run(scan->salvage->db, &row.values);
    }
    return 0;
}

static int note_page(const struct scan *scan, const struct page *page)
{
    const struct query query = {
        .sql = "REPLACE INTO page VALUES (?, ?, ?, CAST(? AS TEXT), NULL)",
        .numbers = {scan->number, page->leaf, scan->flawed},
        .blobs = {blob_of_text(scan->first.shape)},
    };

    return db_run(scan->salvage->db, &query);
}

static int keep_page(struct scan *scan, const struct page *page)
{
    scan->flawed = false;
    scan->first.shape[0] = '\0';

    int error = note_page(scan, page);

    if (!error && !page->leaf)
        error = keep_branch(scan, page->last);
    for (size_t nth = 0; !error && nth < page->count; nth++) {
        struct page_item item;

        if (!page_get_item(page, nth, &item)) {
            scan->flawed = true;
            continue;
        }
        if (!page->leaf)
            error = keep_branch(scan, item.child);
        if (!error && (page->leaf || !page->by_rowid))
            error = keep_row(scan, &item);
    }
    return error ? error : note_page(scan, page);
}

/* Of a page past the certain ones. A page that goes on with a long record starts with a zero. */
static bool may_be_current(const struct scan *scan, const uint8_t bytes[CELL_SIZE])
{
    struct page page;

    if (scan->has_map && !page_is_mapped(scan->map, scan->number))
        return false;
    if (bytes_are_zero(bytes, CELL_SIZE))
        return scan->number <= scan->referred;
    return bytes[0] == 0 || page_open(&page, bytes);
}

static int read_pages(struct scan *scan)
{
    struct salvage *const salvage = scan->salvage;
    uint8_t bytes[CELL_SIZE];
    struct page page;
    int error = 0;

    for (scan->number = 2; !error && scan->number <= scan->limit; scan->number++) {
        const bool certain = scan->number <= salvage->certain;

        salvage->scanned = scan->number;
        if (scan->number - salvage->pages > (certain ? LONGEST_GAP : LONGEST_GAP_IN_TAIL))
            break;
        if (page_is_map(scan->number)) {
            scan->has_map = read_page(scan, scan->number, scan->map);
        } else if (page_is_skipped(scan->number)) {
            continue;
        } else if (!read_page(scan, scan->number, bytes)) {
            if (scan->number > LAST_ROOT)
                salvage->gap = min_u64(salvage->gap, scan->number);
        } else {
            if (!certain && !may_be_current(scan, bytes))
                break;
            salvage->pages = scan->number;
            error = page_open(&page, bytes) ? keep_page(scan, &page) : 0;
        }
        /* An outage must not pass for damage. */
        if (members_are_suspended(salvage->array->members))
            return -EIO;
    }
    salvage->certain = min_u64(salvage->certain, salvage->scanned);
    salvage->pages = max_u64(salvage->pages, salvage->certain);
    return error;
}

static int find_end(struct salvage *salvage)
{
    for (size_t i = 0; i < sizeof contradictions / sizeof contradictions[0]; i++) {
        const struct query query = {.sql = contradictions[i], .numbers = {salvage->certain}};
        uint64_t stale;
        const int found =
            salvage->pages > salvage->certain ? db_get(salvage->db, &query, &stale, 1) : 0;

        if (found < 0)
            return found;
        if (found)
            salvage->pages = min_u64(salvage->pages, stale - 1);
    }
    return 0;
}

static void find_bounds(struct scan *scan)
{
    struct salvage *const salvage = scan->salvage;
    struct array *const array = salvage->array;
    const uint64_t cells = zone_count_used(array, members_meta_zone(array->members));
    struct failure ignored;
    uint64_t pages;

    salvage->base = schema_find_staged(array);

    const bool has_header = schema_read_header(array, salvage->base, &pages, &ignored) == 0;

    scan->limit = min_u64(excess_u64(cells, salvage->base), has_header ? pages : UINT32_MAX);
    salvage->certain = has_header ? scan->limit : LAST_ROOT;
    salvage->pages = salvage->scanned = 1;
    salvage->gap = UINT32_MAX;
}

int salvage_scan(struct salvage *salvage)
{
    struct scan *const scan = memory_zeroed(1, sizeof *scan);
    int error = SALVAGE_RUN(salvage, tables);

    scan->salvage = salvage;
    find_bounds(scan);
    if (!error)
        error = read_pages(scan);
    free(scan);
    if (!error)
        error = SALVAGE_RUN(salvage, attribution);
    if (!error)
        error = find_end(salvage);
    return error ? error : SALVAGE_RUN(salvage, pruning);
}
