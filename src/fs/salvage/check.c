/* The consistency check. Each pass streams its rows, so that memory stays small. */
#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "fs/gate/gate.h"
#include "fs/tables/entry.h"
#include "fs/tables/totals.h"

struct checker {
    struct fs *fs;
    fs_text_visitor *visit;
    void *argument;
    int faults;
};

/* Each query gives the numbers of the things that have the fault. */
struct rule {
    const char *thing;
    const char *fault;
    const char *sql;
};

/* In these, mode >> 12 is a type: 4 a directory, 8 a regular file, 10 a link. */
static const struct rule rules[] = {
    {"inode", "the root directory is missing",
     "SELECT 1 WHERE NOT EXISTS "
     "(SELECT 1 FROM inode WHERE id = 1 AND mode >> 12 = 4 AND parent = 1 AND links > 0)"},
    {"inode", "its link count is not the number of its names",
     "SELECT id FROM inode WHERE mode >> 12 != 4 "
     "AND links != (SELECT count(*) FROM entry WHERE entry.inode = id)"},
    {"directory", "its link count does not match its subdirectories",
     "SELECT id FROM inode WHERE mode >> 12 = 4 AND links > 0 "
     "AND links != 2 + (SELECT count(*) FROM entry WHERE directory = id AND type = 4)"},
    {"directory", "it does not have exactly one name, in its parent",
     "SELECT id FROM inode WHERE mode >> 12 = 4 AND (links > 0 AND id != 1) != "
     "(SELECT coalesce(sum(iif(directory = parent, 1, 2)), 0) FROM entry WHERE entry.inode = id)"},
    {"directory", "an entry names an inode that is missing or of another type",
     "SELECT directory FROM entry WHERE NOT EXISTS "
     "(SELECT 1 FROM inode WHERE id = entry.inode AND mode >> 12 = type)"},
    {"directory", "it has an entry, but is missing or has not given out that position",
     "SELECT directory FROM entry WHERE position < 2 OR NOT EXISTS (SELECT 1 FROM inode "
     "WHERE id = directory AND mode >> 12 = 4 AND links > 0 AND next_position > position)"},
    {"inode", "its link target is missing or of the wrong length",
     "SELECT id FROM inode WHERE mode >> 12 = 10 AND NOT EXISTS (SELECT 1 FROM symlink "
     "WHERE symlink.inode = id AND length(target) = size AND size BETWEEN 1 AND 4095)"},
    {"inode", "it has a link target, but is no symbolic link",
     "SELECT inode FROM symlink WHERE NOT EXISTS "
     "(SELECT 1 FROM inode WHERE id = symlink.inode AND mode >> 12 = 10)"},
    {"inode", "its extended attributes are miscounted",
     "SELECT id FROM inode WHERE xattr_bytes != "
     "(SELECT coalesce(sum(length(name) + 1), 0) FROM xattr WHERE xattr.inode = id)"},
    {"inode", "it has an extended attribute, but is missing",
     "SELECT inode FROM xattr WHERE NOT EXISTS (SELECT 1 FROM inode WHERE id = xattr.inode)"},
    {"inode", "its count of blocks does not match its extents",
     "SELECT id FROM inode WHERE cells != "
     "(SELECT total(length) FROM extent WHERE extent.inode = id)"},
    {"inode", "it has an extent, but is no regular file",
     "SELECT inode FROM extent WHERE NOT EXISTS "
     "(SELECT 1 FROM inode WHERE id = extent.inode AND mode >> 12 = 8)"},
    {"inode", "an extent is invalid",
     "SELECT inode FROM extent WHERE length < 1 OR block < 0 OR block + length > 1 << 51 OR "
     "written NOT IN (0, 1) OR "
     "(written = 0 AND (cell % stripe_of(cell) != 0 OR length % stripe_of(cell) != 0))"},
    {"inode", "two extents hold the same block",
     "SELECT inode FROM extent AS a WHERE EXISTS (SELECT 1 FROM extent AS b "
     "WHERE b.inode = a.inode AND b.block > a.block AND b.block < a.block + a.length)"},
    {"property", "there are too many, or its name is too long",
     "SELECT nth FROM (SELECT name, row_number() OVER () AS nth FROM property) "
     "WHERE nth > 64 OR length(name) >= 64"},
    {"cell", "a free run is invalid",
     "SELECT start FROM (SELECT *, stripe_of(start) AS width FROM run) "
     "WHERE kind NOT BETWEEN 0 AND (1 << 62) - 1 OR start < 0 OR start >= stop OR "
     "(kind = 2 AND (start + width - 1) / width < stop / width) OR "
     "(kind > 2 AND (start % width != 0 OR stop % width != 0))"},
};

__attribute__((format(printf, 2, 3))) static void complain(struct checker *checker,
                                                           const char *format, ...)
{
    char text[1024];
    va_list arguments;

    va_start(arguments, format);
    (void)vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    if (checker->visit)
        checker->visit(checker->argument, text);
    checker->faults += checker->faults < INT_MAX;
}

static struct rows start(const struct checker *checker, const char *sql)
{
    return db_select(checker->fs->db, &(struct query){.sql = sql});
}

static void finish(struct checker *checker, struct rows *rows)
{
    if (db_finish(rows) != 0)
        complain(checker, "database: part of it cannot be read");
}

static void check_database(struct checker *checker)
{
    struct rows rows =
        start(checker, "SELECT * FROM pragma_integrity_check WHERE integrity_check != 'ok'");

    while (db_next(&rows))
        complain(checker, "database: %s", db_text(&rows, 0));
    finish(checker, &rows);
}

static void check_rules(struct checker *checker)
{
    for (const struct rule *rule = rules; rule < rules + sizeof rules / sizeof *rules; rule++) {
        struct rows rows = start(checker, rule->sql);

        while (db_next(&rows))
            complain(checker, "%s %" PRIu64 ": %s", rule->thing, db_number(&rows, 0), rule->fault);
        finish(checker, &rows);
    }
}

/* An older ancestor is checked in its own turn, so a loop is reported by its oldest member. */
static bool is_reachable(struct fs *fs, struct inode directory)
{
    const uint64_t id = directory.id;

    for (uint64_t steps = 0; directory.parent >= id; steps++)
        if (directory.parent == id || steps > totals_of(fs)->inodes ||
            inode_load(fs, directory.parent, &directory) != 0)
            return id == FS_ROOT;
    return true;
}

static void check_inodes(struct checker *checker)
{
    struct rows rows = start(checker, "SELECT id FROM inode");

    tables_empty_cache(checker->fs);
    for (int64_t last = INT64_MIN; db_next(&rows);) {
        const uint64_t id = db_number(&rows, 0);
        struct inode inode;

        /* After a failed load SQLite seeks its place again, and in a broken tree may go back. */
        if ((int64_t)id <= last) {
            complain(checker, "inode %" PRIu64 ": it is out of order", id);
            break;
        }
        last = (int64_t)id;
        if (inode_load(checker->fs, id, &inode) != 0)
            complain(checker, "inode %" PRIu64 ": it holds an invalid value", id);
        else if (id >= inode_next_number(checker->fs))
            complain(checker, "inode %" PRIu64 ": its number has not been given out", id);
        else if (S_ISDIR(inode.mode) && inode.links > 0 && !is_reachable(checker->fs, inode))
            complain(checker, "directory %" PRIu64 ": it cannot be reached from the root", id);
    }
    finish(checker, &rows);
}

static void check_names(struct checker *checker)
{
    struct rows rows = start(checker, "SELECT directory, name FROM entry");

    while (db_next(&rows))
        if (!entry_name_is_valid(db_blob(&rows, 1)))
            complain(checker, "directory %" PRIu64 ": a name is invalid", db_number(&rows, 0));
    finish(checker, &rows);
}

static void check_zone_end(struct checker *checker, struct data_zone zone, uint64_t next)
{
    if (next != zone.stop)
        complain(checker, "cell %" PRIu64 ": the zone's free space ends here", next);
}

/* Extents and free runs must tile each data zone in which there are any, and format 1's. */
static void check_allocation(struct checker *checker)
{
    const struct array *const array = checker->fs->array;
    struct rows rows = start(checker, "SELECT cell, length FROM extent UNION ALL "
                                      "SELECT start, stop - start FROM run WHERE kind >= 2 "
                                      "ORDER BY 1");
    struct data_zone zone =
        zone_describe(array, members_format(array->members) == 1 ? ZONE_DATA : ZONE_META);
    uint64_t next = 0;

    while (db_next(&rows)) {
        const uint64_t cell = db_number(&rows, 0);
        const uint64_t stop = cell + db_number(&rows, 1);

        if (zone_of_cell(array, cell).zone != zone.zone) {
            check_zone_end(checker, zone, next);
            zone = zone_of_cell(array, cell);
            next = zone.start;
        }
        if (cell != next)
            complain(checker, "cell %" PRIu64 ": it is %s", cell < next ? cell : next,
                     cell < next ? "claimed twice" : "neither used nor free");
        next = stop > next ? stop : next;
    }
    if (!rows.error)
        check_zone_end(checker, zone, next);
    finish(checker, &rows);
}

static void check_totals(struct checker *checker)
{
    static const char *const names[] = {"inodes", "used cells", "loose cells", "freed cells"};
    const struct totals *const totals = totals_of(checker->fs);
    const uint64_t kept[] = {totals->inodes, totals->used, totals->slack, totals->freed};
    struct rows rows =
        start(checker,
              "SELECT (SELECT count(*) FROM inode), (SELECT coalesce(sum(length), 0) FROM extent),"
              "(SELECT coalesce(sum(stop - start), 0) FROM run WHERE kind = 2),"
              "(SELECT coalesce(sum(stop - start), 0) FROM run WHERE kind >= 4)");

    if (db_next(&rows))
        for (int i = 0; i < 4; i++)
            if (db_number(&rows, i) != kept[i])
                complain(checker, "totals: %" PRIu64 " %s are on record, but there are %" PRIu64,
                         kept[i], names[i], db_number(&rows, i));
    finish(checker, &rows);
}

/* With nobody to tell, one fault is enough. */
int fs_check(struct fs *fs, fs_text_visitor *visit, void *argument)
{
    static void (*const passes[])(struct checker *) = {
        check_database, check_inodes, check_names, check_rules, check_allocation, check_totals};
    struct checker checker = {.fs = fs, .visit = visit, .argument = argument};

    gate_shut(fs);
    tables_lock(fs);
    for (size_t i = 0; i < sizeof passes / sizeof passes[0] && (visit || !checker.faults); i++)
        passes[i](&checker);
    tables_unlock(fs);
    gate_open(fs);
    return checker.faults > 0 && members_are_suspended(fs->array->members) ? -EIO : checker.faults;
}

bool fs_is_sound(struct fs *fs)
{
    return fs_check(fs, NULL, NULL) == 0;
}
