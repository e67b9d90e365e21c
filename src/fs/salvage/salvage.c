#include "fs/salvage/salvage.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "fs/db/schema.h"
#include "fs/operations.h"
#include "fs/salvage/statements.h"
#include "util/memory.h"

enum { PATH_LIMIT = 1 << 16 }; /* longer paths lose their start */

static const char home[] = "/lost+found/";

static const struct {
    const char *kind;
    const char *text;
} problems[] = {
    {"gone", "lost"},
    {"name alone", "only its name is left here; its contents may be in /lost+found"},
    {"name", "its name is lost"},
    {"link", "another of its names is lost"},
    {"attributes", "its owner, mode and times are lost"},
    {"extended attributes", "some of its extended attributes are lost"},
    {"blocks", "damaged: some of its blocks are lost, and are zeros now"},
    {"size", "damaged: its size is a guess, and its owner, mode and times are lost"},
    {"doubt", "doubtful: it may have been deleted or changed since"},
    {"in the way", "a directory needs its name"},
    {"unknown", "more files may be lost, of which no trace is left"},
};

/* A file is written with zeros up to the end of its last block, and seldom ends in any itself. */
static int guess_sizes(const struct salvage *salvage)
{
    static const struct query query = {
        .sql = "SELECT id, cell + length - 1 FROM node JOIN piece ON inode = id "
               "WHERE remade AND written AND (block + length) * 4096 = size ORDER BY id"};
    struct rows rows = db_select(salvage->db, &query);
    uint8_t block[CELL_SIZE];

    while (db_next(&rows)) {
        struct query trim = {.sql = "UPDATE node SET size = size - ?2 WHERE id = ?1",
                             .numbers = {db_number(&rows, 0)}};
        size_t used = CELL_SIZE;

        if (zone_read(salvage->array, db_number(&rows, 1), 1, block) != 0)
            continue;
        while (used > 1 && block[used - 1] == 0)
            used--;
        trim.numbers[1] = CELL_SIZE - used;
        rows.error = db_run(salvage->db, &trim);
    }
    return db_finish(&rows);
}

/* A path that grows at its start. */
struct path {
    size_t start;
    char text[PATH_LIMIT + 1];
};

static bool prepend(struct path *path, const char *before, struct blob name)
{
    const size_t size = strlen(before);

    if (size + name.size > path->start)
        return false;
    path->start -= size + name.size;
    memcpy(mempcpy(path->text + path->start, before, size), name.bytes, name.size);
    return true;
}

/* Puts an inode's old path before what is there. Returns 1, or 0 if it has none, or an error. */
static int prepend_path(const struct salvage *salvage, struct path *path, uint64_t id)
{
    char number[24];

    while (id != FS_ROOT) {
        const struct query query = {
            .sql = "SELECT directory, name FROM naming WHERE inode = ? ORDER BY kept DESC LIMIT 1",
            .numbers = {id}};
        struct rows rows = db_select(salvage->db, &query);
        const bool named = db_next(&rows) && prepend(path, "/", db_blob(&rows, 1));
        const uint64_t directory = named ? db_number(&rows, 0) : 0;
        const int error = db_finish(&rows);

        if (!named) {
            (void)snprintf(number, sizeof number, "%" PRIu64, id);
            prepend(path, home, blob_of_text(number));
            return error;
        }
        id = directory;
    }
    return 1;
}

static const char *describe(const char *kind)
{
    size_t i = 0;

    while (i + 1 < sizeof problems / sizeof problems[0] && strcmp(problems[i].kind, kind) != 0)
        i++;
    return problems[i].text;
}

static int report_loss(const struct salvage *salvage, struct rows *rows, struct path *path)
{
    const struct blob name = db_blob(rows, 2);
    const struct blob new_name = db_blob(rows, 3);
    const uint64_t id = db_number(rows, 1);
    char saved_as[sizeof home + FS_NAME_MAX];

    path->start = PATH_LIMIT;
    if (name.size > 0)
        prepend(path, "/", name);

    const int placed = id == 0 ? 0 : prepend_path(salvage, path, id);

    if (placed < 0)
        return placed;
    (void)snprintf(saved_as, sizeof saved_as, "%s%.*s", home, (int)new_name.size,
                   (const char *)new_name.bytes);
    salvage->order->report(salvage->order->argument,
                           &(struct fs_loss){
                               .path = path->start < PATH_LIMIT ? path->text + path->start : "/",
                               .placed = placed,
                               .problem = describe(db_text(rows, 0)),
                               .saved_as = new_name.size > 0 ? saved_as : NULL,
                           });
    return 0;
}

static int report_losses(const struct salvage *salvage)
{
    static const struct query query = {
        .sql = "SELECT kind, coalesce(directory, inode), coalesce(loss.name, x''), "
               "coalesce(foundling.name, x'') FROM loss LEFT JOIN foundling ON id = inode "
               "ORDER BY inode, loss.rowid"};
    struct path *const path = memory_zeroed(1, sizeof *path);
    struct rows rows = db_select(salvage->db, &query);

    while (db_next(&rows))
        rows.error = report_loss(salvage, &rows, path);
    free(path);
    return db_finish(&rows);
}

static int build(struct salvage *salvage)
{
    static const char *const beginning[] = {"PRAGMA temp_store = FILE",
                                            "PRAGMA temp.cache_size = -32768",
                                            "PRAGMA automatic_index = ON", "BEGIN"};
    /* Changing where temporary tables are kept drops them. */
    static const char *const ending[] = {"COMMIT", "PRAGMA temp_store = DEFAULT",
                                         "PRAGMA automatic_index = OFF"};
    int error = schema_create(salvage->db);

    if (!error)
        error = SALVAGE_RUN(salvage, beginning);
    if (!error)
        error = salvage_scan(salvage);
    if (!error)
        error = salvage_mend(salvage);
    if (!error)
        error = guess_sizes(salvage);
    if (!error)
        error = salvage_fill(salvage);
    if (!error)
        error = report_losses(salvage);
    return error ? error : SALVAGE_RUN(salvage, ending);
}

int salvage_make_image(struct salvage *salvage, struct failure *failure)
{
    const char *const given = getenv("TMPDIR");
    const char *const folder = given && *given ? given : "/var/tmp";
    char path[PATH_MAX];

    (void)snprintf(path, sizeof path, "%s/ccodefs-salvage.XXXXXX", folder);
    salvage->file = mkostemp(path, O_CLOEXEC);
    if (salvage->file < 0)
        return failure_set(failure, -ECANCELED,
                           "salvaging the metadata: %s: %s; set TMPDIR to a directory with room",
                           folder, strerror(errno));

    int error = db_open_file(salvage->array, path, &salvage->db);

    (void)unlink(path);
    if (!error)
        error = build(salvage);
    if (members_are_suspended(salvage->array->members))
        return failure_set(failure, -EIO, "salvaging the metadata: too many backends failed");
    if (error)
        return failure_set(failure, -ECANCELED,
                           "salvaging the metadata: cannot keep its files in %s; "
                           "set TMPDIR to a directory with more room",
                           folder);
    return 0;
}
