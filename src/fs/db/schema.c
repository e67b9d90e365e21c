#include "fs/db/schema.h"

#include <endian.h>
#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "util/bytes.h"

#define SCHEMA_VERSION 1
#define APPLICATION_ID 0x43434653 /* "CCFS" */
#define TEXT_OF(token) #token
#define VALUE_OF(macro) TEXT_OF(macro)

/* Offsets in SQLite's file header. */
enum { HEADER_PAGES = 28, HEADER_VERSION = 60, HEADER_APPLICATION = 68 };

/* The magic text, 4 KiB pages, no write-ahead log, and no reserved bytes in a page. */
static const char header_start[21] = "SQLite format 3\0\x10\x00\x01\x01";

static const char note_start[8] = "CCODEFIX";

/* This text is part of the format, to the letter. */
static const struct query definitions[] = {
    {.sql =
         "CREATE TABLE totals (id INTEGER PRIMARY KEY, next_inode INT NOT NULL, "
         "inodes INT NOT NULL, used INT NOT NULL, loose INT NOT NULL, freed INT NOT NULL) STRICT"},
    {.sql = "CREATE TABLE inode (id INTEGER PRIMARY KEY, mode INT NOT NULL, uid INT NOT NULL, "
            "gid INT NOT NULL, links INT NOT NULL, size INT NOT NULL, cells INT NOT NULL, "
            "device INT NOT NULL, parent INT NOT NULL, next_position INT NOT NULL, "
            "xattr_bytes INT NOT NULL, trimming INT NOT NULL, "
            "atime INT NOT NULL, atime_ns INT NOT NULL, mtime INT NOT NULL, "
            "mtime_ns INT NOT NULL, ctime INT NOT NULL, ctime_ns INT NOT NULL, "
            "btime INT NOT NULL, btime_ns INT NOT NULL) STRICT"},
    {.sql = "CREATE INDEX inode_unfinished ON inode (id) WHERE links = 0 OR trimming = 1"},
    {.sql = "CREATE TABLE entry (directory INT, position INT, inode INT NOT NULL, "
            "type INT NOT NULL, name BLOB NOT NULL, PRIMARY KEY (directory, position)) "
            "STRICT, WITHOUT ROWID"},
    {.sql = "CREATE UNIQUE INDEX entry_name ON entry (directory, name)"},
    {.sql = "CREATE INDEX entry_inode ON entry (inode)"},
    {.sql = "CREATE TABLE symlink (inode INTEGER PRIMARY KEY, target BLOB NOT NULL) STRICT"},
    {.sql = "CREATE TABLE xattr (inode INT NOT NULL, name BLOB NOT NULL, value BLOB NOT NULL) "
            "STRICT"},
    {.sql = "CREATE UNIQUE INDEX xattr_name ON xattr (inode, name)"},
    {.sql = "CREATE TABLE extent (inode INT, block INT, length INT NOT NULL, cell INT NOT NULL, "
            "written INT NOT NULL, PRIMARY KEY (inode, block)) STRICT, WITHOUT ROWID"},
    {.sql = "CREATE INDEX extent_cell ON extent (cell)"},
    {.sql = "CREATE TABLE run (kind INT, stop INT, start INT NOT NULL, PRIMARY KEY (kind, stop)) "
            "STRICT, WITHOUT ROWID"},
    {.sql = "CREATE TABLE property (name BLOB PRIMARY KEY, value INT NOT NULL) "
            "STRICT, WITHOUT ROWID"},
};
enum { DEFINITION_COUNT = sizeof definitions / sizeof definitions[0] };

static uint32_t header_field(const uint8_t *page, size_t offset)
{
    uint32_t value;

    memcpy(&value, page + offset, sizeof value);
    return be32toh(value);
}

void schema_note_staged(uint8_t page[CELL_SIZE], uint64_t cell)
{
    memset(page, 0, CELL_SIZE);
    bytes_store64(mempcpy(page, note_start, sizeof note_start), cell);
}

static uint64_t read_note(const uint8_t page[CELL_SIZE])
{
    const uint64_t cell = bytes_load64(page + sizeof note_start);

    return memcmp(page, note_start, sizeof note_start) == 0 && cell < CELL_LIMIT ? cell : 0;
}

uint64_t schema_find_staged(struct array *array)
{
    uint8_t page[CELL_SIZE];

    return stripes_read(array->stripes, members_meta_zone(array->members), 0, 1, page) == 0
               ? read_note(page)
               : 0;
}

int schema_read_header(struct array *array, uint64_t cell, uint64_t *pages, struct failure *failure)
{
    uint8_t page[CELL_SIZE];
    const int error =
        stripes_read(array->stripes, members_meta_zone(array->members), cell, 1, page);

    if (error)
        return failure_set(failure, error, "metadata: its first block cannot be read: %s; %s",
                           strerror(-error), SCHEMA_ADVICE);
    if (read_note(page) != 0)
        return failure_set(failure, -EUCLEAN,
                           "metadata: a repair was interrupted; ccodefs check --repair ends it");

    const uint32_t version = header_field(page, HEADER_VERSION);

    *pages = header_field(page, HEADER_PAGES);
    if (memcmp(page, header_start, sizeof header_start) != 0 || version == 0 || *pages == 0 ||
        header_field(page, HEADER_APPLICATION) != APPLICATION_ID)
        return failure_set(failure, -EUCLEAN, "metadata: not a ccodefs database; " SCHEMA_ADVICE);
    if (version > SCHEMA_VERSION)
        return failure_set(failure, -EPROTONOSUPPORT,
                           "metadata: version %" PRIu32 " is from a newer release, and this one "
                           "reads version %d; upgrade ccodefs",
                           version, SCHEMA_VERSION);
    return 0;
}

int schema_create(struct db *db)
{
    static const struct query application = {
        .sql = "PRAGMA application_id = " VALUE_OF(APPLICATION_ID)};
    static const struct query version = {.sql = "PRAGMA user_version = " VALUE_OF(SCHEMA_VERSION)};
    int error = db_run(db, &application);

    if (!error)
        error = db_run(db, &version);
    for (size_t i = 0; !error && i < DEFINITION_COUNT; i++)
        error = db_run(db, &definitions[i]);
    return error;
}

int schema_verify(struct db *db, struct failure *failure)
{
    struct rows rows =
        db_select(db, &(struct query){.sql = "SELECT sql FROM sqlite_schema ORDER BY rowid"});
    size_t count = 0;
    bool same = true;

    for (; same && db_next(&rows); count++)
        same = count < DEFINITION_COUNT && strcmp(db_text(&rows, 0), definitions[count].sql) == 0;
    if (db_finish(&rows) != 0 || !same || count != DEFINITION_COUNT)
        return failure_set(failure, -EUCLEAN,
                           "metadata: its tables are not those of version %d; %s", SCHEMA_VERSION,
                           SCHEMA_ADVICE);
    return 0;
}
