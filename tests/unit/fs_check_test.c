/* Metadata that is wrong under valid checksums: it is reported, and crashes nothing. */
#include <fcntl.h>

#include "fs/operations/change.h"
#include "fs_fixture.h"

struct fault {
    const char *sql;
    const char *report;
};

/* The inodes of the sample tree. */
enum { TOP = 2, INNER, FILE_A, FILE_B, LINK, LAST = LINK };

static const struct fault faults[] = {
    {"DELETE FROM inode WHERE id = 1", "the root directory is missing"},
    {"UPDATE inode SET links = 2 WHERE id = 4", "inode 4: its link count"},
    {"UPDATE inode SET links = 0 WHERE id = 4", "inode 4: its link count"},
    {"DELETE FROM entry WHERE inode = 5", "inode 5: its link count"},
    {"UPDATE inode SET links = 9 WHERE id = 2", "directory 2: its link count"},
    {"UPDATE inode SET parent = 1 WHERE id = 3", "directory 3: it does not have exactly one name"},
    {"UPDATE entry SET directory = 3, position = 9 WHERE inode = 2",
     "directory 2: it does not have exactly"},
    {"INSERT INTO entry VALUES (1, 9, 3, 4, x'41')", "directory 3: it does not have exactly"},
    {"INSERT INTO property VALUES (zeroblob(64), 1)", "property 1: there are too many, or"},
    {"UPDATE inode SET parent = 3 WHERE id = 2", "directory 2: it cannot be reached"},
    {"DELETE FROM inode WHERE id = 5", "an entry names an inode that is missing"},
    {"UPDATE entry SET type = 4 WHERE inode = 4", "or of another type"},
    {"UPDATE inode SET next_position = 2 WHERE id = 1", "has not given out that position"},
    {"UPDATE entry SET name = CAST('../x' AS BLOB) WHERE inode = 4", "a name is invalid"},
    {"UPDATE entry SET name = zeroblob(300) WHERE inode = 4", "a name is invalid"},
    {"UPDATE inode SET mode = 0 WHERE id = 4", "inode 4: it holds an invalid value"},
    {"UPDATE inode SET size = -1 WHERE id = 4", "inode 4: it holds an invalid value"},
    {"UPDATE inode SET mtime_ns = 1000000000 WHERE id = 4", "inode 4: it holds an invalid value"},
    {"UPDATE inode SET id = 99 WHERE id = 6", "inode 99: its number has not been given out"},
    {"UPDATE symlink SET target = zeroblob(5000)", "inode 6: its link target is missing"},
    {"INSERT INTO symlink VALUES (4, x'41')", "inode 4: it has a link target"},
    {"UPDATE inode SET xattr_bytes = 1 WHERE id = 4", "inode 4: its extended attributes"},
    {"UPDATE xattr SET inode = 77", "inode 77: it has an extended attribute"},
    {"UPDATE inode SET cells = 1 WHERE id = 4", "inode 4: its count of blocks"},
    {"UPDATE extent SET inode = 2 WHERE inode = 4", "inode 2: it has an extent"},
    {"UPDATE extent SET length = -3 WHERE inode = 4", "inode 4: an extent is invalid"},
    {"UPDATE extent SET written = 0 WHERE inode = 4", "inode 4: an extent is invalid"},
    {"UPDATE extent SET inode = 4, block = 1 WHERE inode = 5", "two extents hold the same block"},
    {"UPDATE extent SET cell = 0 WHERE inode = 5", "cell 0: it is claimed twice"},
    {"UPDATE run SET start = 0 WHERE kind = 2", "cell 0: it is claimed twice"},
    {"DELETE FROM run WHERE kind = 2", "it is neither used nor free"},
    {"DELETE FROM run WHERE kind = 3", "the zone's free space ends here"},
    {"UPDATE run SET start = start + 1 WHERE kind = 3", "a free run is invalid"},
    {"DELETE FROM extent WHERE inode = 5", "totals: 5 used cells are on record, but there are 3"},
};

static void make_sample(void)
{
    fixture_create(6);
    EXPECT(fixture_make(FS_ROOT, "top", S_IFDIR | 0755) == TOP);
    EXPECT(fixture_make(TOP, "inner", S_IFDIR | 0755) == INNER);
    EXPECT(fixture_make(INNER, "a", S_IFREG | 0644) == FILE_A);
    EXPECT(fixture_make(FS_ROOT, "b", S_IFREG | 0644) == FILE_B);
    EXPECT(fixture_make(FS_ROOT, "link", S_IFLNK) == LINK);
    fixture_fill(FILE_A, 0, 3 * CELL_SIZE, 'a');
    fixture_fill(FILE_B, 0, 2 * CELL_SIZE, 'b');
    EXPECT(fs_setxattr(fs, FILE_A, "user.name", "value", 5, 0) == 0);
    fixture_reopen();
    fixture_expect_consistent();
}

static void tamper(const char *sql)
{
    EXPECT(change_begin(fs, HEADROOM_TO_ADD) == 0);
    tables_empty_cache(fs);
    EXPECT(change_end(fs, db_run(fs->db, &(struct query){.sql = sql})) == 0);
}

/* Any of these may fail; what matters is that they all return. */
static void use_everything(void)
{
    static char buffer[FS_XATTR_VALUE_MAX];
    static struct fs_entry entries[8];

    for (uint64_t id = FS_ROOT; id <= LAST; id++) {
        uint64_t offset = 0;

        fs_readdir(fs, id, 0, entries, 8);
        fs_readlink(fs, id, buffer);
        fs_listxattr(fs, id, buffer, sizeof buffer);
        fs_read(fs, id, 0, sizeof buffer, buffer);
        fs_seek(fs, id, SEEK_HOLE, &offset);
        fs_write(fs, id, 100, sizeof buffer, buffer);
        fs_fallocate(fs, id, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0, 3 * CELL_SIZE);
    }
    fs_rename(fs, TOP, "inner", FS_ROOT, "outer", 0);
    fs_unlink(fs, INNER, "a");
    fs_unlink(fs, FS_ROOT, "b");
    fs_rmdir(fs, FS_ROOT, "top");
}

static void reports_each_fault(void)
{
    make_sample();
    for (size_t i = 0; i < sizeof faults / sizeof faults[0]; i++) {
        tamper(faults[i].sql);

        const bool reported = fixture_check() > 0 && strstr(fixture.text, faults[i].report);

        if (!reported)
            printf("# after %s:\n%s", faults[i].sql, fixture.text);
        EXPECT(reported);
        use_everything();
        fixture_crash();
        fixture_expect_consistent();
    }
    fixture_close();
}

static void collect_loss(void *argument, const struct fs_loss *loss)
{
    fixture_collect(argument, loss->path);
}

/* Returns what was reported, which lasts until the next check. */
static const char *repair(void)
{
    struct fs_salvage salvage = {.report = collect_loss};

    fixture.text[0] = '\0';
    fixture.options.fs.salvage = &salvage;
    EXPECT(fixture_try_open() == 0 && salvage.done);
    fixture.options.fs.salvage = NULL;
    return fixture.text;
}

static void expect_right_or_reported(uint64_t directory, const char *name, size_t size,
                                     const char *report)
{
    static char found[4 * CELL_SIZE];
    static char expected[sizeof found];
    struct stat attributes;

    memset(expected, name[0], size);
    if (fs_lookup(fs, directory, name, &attributes) != 0) {
        EXPECT(report[0] != '\0');
        return;
    }
    EXPECT(fs_read(fs, attributes.st_ino, 0, sizeof found, found) == (ssize_t)size);
    EXPECT(memcmp(found, expected, size) == 0);
}

static void repairs_each_fault(void)
{
    for (size_t i = 0; i < sizeof faults / sizeof faults[0]; i++) {
        make_sample();
        tamper(faults[i].sql);
        EXPECT(fs_commit(fs) == 0);
        fs_abandon(fs);
        array_abandon(fixture.volume.array);

        const char *const report = repair();

        expect_right_or_reported(INNER, "a", 3 * CELL_SIZE, report);
        expect_right_or_reported(FS_ROOT, "b", 2 * CELL_SIZE, report);
        fixture_expect_consistent();
        EXPECT(fixture_make(FS_ROOT, "new", S_IFREG | 0644) > LAST);
        use_everything();
        fixture_reopen();
        fixture_expect_consistent();
        fixture_close();
        fixture_remove();
    }
}

static void keeps_birth_times(void)
{
    static const struct query query = {.sql = "SELECT btime, mtime FROM inode WHERE id = 4"};
    uint64_t times[2];

    make_sample();
    fixture.seconds += 5;
    fixture_truncate(FILE_A, 1);
    fixture_reopen();
    EXPECT(db_get(fs->db, &query, times, 2) == 1);
    EXPECT(times[1] == (uint64_t)fixture.seconds && times[0] == times[1] - 5);
    fixture_close();
}

static void reports_while_the_database_is_busy(void)
{
    struct statvfs space;

    make_sample();
    EXPECT(fs_set_property(fs, "name", 7) == 0);
    alarm(30);
    tables_lock(fs);
    fs_statfs(fs, &space);
    EXPECT(space.f_files - space.f_ffree == LAST);
    EXPECT(fs_get_property(fs, "name") == 7);
    EXPECT(fs_list_damaged(fs, fixture_collect, NULL) == 0);
    tables_unlock(fs);
    fixture_close();
}

static void overwrite_meta(uint64_t cell, size_t offset, uint8_t byte)
{
    struct array *array = NULL;
    uint8_t page[CELL_SIZE];

    fixture_close();
    EXPECT(array_open(fixture.paths, fixture.length, &fixture.options.array, &array,
                      &fixture.failure) == 0);
    EXPECT(stripes_read(array->stripes, ZONE_META, cell, 1, page) == 0);
    page[offset] = byte;
    EXPECT(stripes_write(array->stripes, ZONE_META, cell, 1, page) == 0);
    EXPECT(array_close(array) == 0);
}

static void reports_a_broken_page(void)
{
    static const struct query query = {
        .sql = "SELECT rootpage FROM sqlite_schema WHERE name = 'entry_name'"};
    struct stat attributes;
    uint64_t page;

    make_sample();
    EXPECT(db_get(fs->db, &query, &page, 1) == 1);
    overwrite_meta(page - 1, 0, 0x55);
    EXPECT(fixture_try_open() == 0);
    EXPECT(fixture_check() > 0 && strstr(fixture.text, "database: "));

    /* The failure undoes only the operation that met it. */
    fixture_truncate(FILE_B, 7);
    EXPECT(fs_unlink(fs, FS_ROOT, "b") == -EIO);
    fixture_reopen();
    EXPECT(fs_getattr(fs, FILE_B, &attributes) == 0 && attributes.st_size == 7);
    fixture_close();
}

static void refuses_a_newer_version(void)
{
    static struct fs_salvage salvage = {.report = collect_loss};

    make_sample();
    overwrite_meta(0, 63, 2);
    EXPECT(fixture_try_open() < 0);
    EXPECT(strstr(fixture.failure.text, "version 2 is from a newer release"));
    fixture.options.fs.salvage = &salvage;
    EXPECT(fixture_try_open() == -EPROTONOSUPPORT);
}

static void refuses_other_tables(void)
{
    make_sample();
    tamper("CREATE TRIGGER t AFTER INSERT ON inode BEGIN DELETE FROM entry; END");
    fixture_close();
    EXPECT(fixture_try_open() < 0);
    EXPECT(strstr(fixture.failure.text, "its tables are not those of version 1"));
    EXPECT(repair()[0] == '\0');
    fixture_close();
}

static void reads_files_without_totals(void)
{
    char byte = 0;

    make_sample();
    tamper("DELETE FROM totals");
    fixture_close();
    EXPECT(fixture_try_open() < 0 && strstr(fixture.failure.text, "ccodefs extract"));
    fixture.options.array.read_only = true;
    EXPECT(fixture_try_open() == 0);
    EXPECT(fs_read(fs, FILE_A, 0, 1, &byte) == 1 && byte == 'a');
    EXPECT(fixture_check() > 0 && strstr(fixture.text, "totals: "));
    fixture_close();
}

int main(void)
{
    static const struct tap_test tests[] = {
        {"check reports each kind of fault, and operations survive it", reports_each_fault},
        {"a repair mends each, and leaves no wrong file in place", repairs_each_fault},
        {"an inode keeps the time of its birth", keeps_birth_times},
        {"status does not wait for a database that is stuck", reports_while_the_database_is_busy},
        {"a broken page is reported, and fails only what touches it", reports_a_broken_page},
        {"a database from a newer release is refused by its version", refuses_a_newer_version},
        {"a database with other definitions is refused", refuses_other_tables},
        {"a volume that is too damaged to write can still be read", reads_files_without_totals},
    };

    return TAP_RUN(tests);
}
