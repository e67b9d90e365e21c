#include "fs/db/db.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "fs/db/heap.h"
#include "fs/db/vfs.h"
#include "util/log.h"
#include "util/memory.h"

enum { LONGEST_ROW = 1 << 17 };

struct prepared {
    sqlite3_stmt *statement;
};

struct db {
    struct meta *meta; /* NULL for a file of the host */
    struct vfs vfs;
    sqlite3 *connection;
    struct prepared *prepared;
    size_t prepared_capacity;
    struct map index; /* from the address of a query's text to its statement, plus one */
};

static const char settings[] = "PRAGMA locking_mode = EXCLUSIVE;"
                               "PRAGMA page_size = 4096;"
                               "PRAGMA journal_mode = MEMORY;"
                               "PRAGMA synchronous = OFF;"
                               "PRAGMA temp_store = MEMORY;"
                               "PRAGMA secure_delete = OFF;"
                               "PRAGMA cell_size_check = ON;"
                               "PRAGMA automatic_index = OFF;"
                               "PRAGMA max_page_count = 4294967294;"
                               "PRAGMA cache_size = -32768;";

/* Pages are then written only as a transaction commits, where a refusal can be undone. */
static const char zone_settings[] = "PRAGMA cache_spill = OFF;";

/* The file then never holds an unused page, so deleting gives its space back. */
static const char first_settings[] = "PRAGMA auto_vacuum = FULL;";

static int report(struct db *db)
{
    /* The array has already said why it could not read. */
    if (sqlite3_errcode(db->connection) != SQLITE_IOERR)
        log_message(LOG_LEVEL_ERROR, "metadata: %s", sqlite3_errmsg(db->connection));
    return -EIO;
}

enum zone_question { STRIPE_OF, ZONE_START, ZONE_STOP, ZONE_USED, ZONE_QUESTIONS };

static void answer(sqlite3_context *context, sqlite3_value *cell, enum zone_question question)
{
    const struct array *const array = sqlite3_user_data(context);
    const struct data_zone zone = zone_of_cell(array, (uint64_t)sqlite3_value_int64(cell));
    const uint64_t answers[ZONE_QUESTIONS] = {zone.width, zone.start, zone.stop,
                                              zone.start + zone_count_used(array, zone.zone)};

    sqlite3_result_int64(context, (int64_t)answers[question]);
}

static void stripe_of(sqlite3_context *context, int count, sqlite3_value **values)
{
    answer(context, values[count - 1], STRIPE_OF);
}

static void zone_start(sqlite3_context *context, int count, sqlite3_value **values)
{
    answer(context, values[count - 1], ZONE_START);
}

static void zone_stop(sqlite3_context *context, int count, sqlite3_value **values)
{
    answer(context, values[count - 1], ZONE_STOP);
}

static void zone_used(sqlite3_context *context, int count, sqlite3_value **values)
{
    answer(context, values[count - 1], ZONE_USED);
}

static bool define_functions(sqlite3 *connection, struct array *array)
{
    static const struct {
        const char *name;
        void (*call)(sqlite3_context *, int, sqlite3_value **);
    } functions[ZONE_QUESTIONS] = {{"stripe_of", stripe_of},
                                   {"zone_start", zone_start},
                                   {"zone_stop", zone_stop},
                                   {"zone_used", zone_used}};
    int status = SQLITE_OK;

    for (size_t i = 0; i < ZONE_QUESTIONS; i++)
        status |= sqlite3_create_function(connection, functions[i].name, 1,
                                          SQLITE_UTF8 | SQLITE_DIRECTONLY, array, functions[i].call,
                                          NULL, NULL);
    return status == SQLITE_OK;
}

static int configure(struct db *db, struct array *array, bool empty)
{
    sqlite3 *const connection = db->connection;

    sqlite3_db_config(connection, SQLITE_DBCONFIG_DEFENSIVE, 1, NULL);
    sqlite3_db_config(connection, SQLITE_DBCONFIG_TRUSTED_SCHEMA, 0, NULL);
    sqlite3_db_config(connection, SQLITE_DBCONFIG_ENABLE_TRIGGER, 0, NULL);
    sqlite3_db_config(connection, SQLITE_DBCONFIG_ENABLE_VIEW, 0, NULL);
    sqlite3_limit(connection, SQLITE_LIMIT_LENGTH, LONGEST_ROW);
    if (!define_functions(connection, array) ||
        sqlite3_exec(connection, settings, NULL, NULL, NULL) != SQLITE_OK ||
        (db->meta && sqlite3_exec(connection, zone_settings, NULL, NULL, NULL) != SQLITE_OK) ||
        (empty && sqlite3_exec(connection, first_settings, NULL, NULL, NULL) != SQLITE_OK))
        return report(db);
    return 0;
}

/* Without meta, the name is a path on the host. */
static int open_database(struct array *array, struct meta *meta, const char *name,
                         struct db **result)
{
    const int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX;
    struct db *const db = memory_zeroed(1, sizeof *db);

    db->meta = meta;
    heap_install();
    vfs_register(&db->vfs, meta);

    const int status = sqlite3_open_v2(name, &db->connection, flags, meta ? db->vfs.name : NULL);
    const int error =
        status == SQLITE_OK ? configure(db, array, !meta || meta->pages == 0) : report(db);

    if (error)
        db_close(db);
    else
        *result = db;
    return error;
}

int db_open(struct meta *meta, struct db **result)
{
    return open_database(meta->array, meta, "meta", result);
}

int db_open_file(struct array *array, const char *path, struct db **result)
{
    return open_database(array, NULL, path, result);
}

void db_close(struct db *db)
{
    for (size_t i = 0; i < db->index.count; i++)
        sqlite3_finalize(db->prepared[i].statement);
    sqlite3_close(db->connection);
    vfs_unregister(&db->vfs);
    map_clear(&db->index);
    free(db->prepared);
    free(db);
}

static sqlite3_stmt *prepare(struct db *db, const char *sql)
{
    const uint64_t known = map_get(&db->index, (uintptr_t)sql);
    const size_t count = db->index.count;
    sqlite3_stmt *statement = NULL;

    if (known != 0)
        return db->prepared[known - 1].statement;
    sqlite3_prepare_v3(db->connection, sql, -1, SQLITE_PREPARE_PERSISTENT, &statement, NULL);
    if (!statement)
        return NULL;
    db->prepared =
        memory_grow(db->prepared, &db->prepared_capacity, count + 1, sizeof *db->prepared);
    db->prepared[count].statement = statement;
    map_set(&db->index, (uintptr_t)sql, count + 1);
    return statement;
}

static bool bind_parameters(sqlite3_stmt *statement, const struct query *query)
{
    int parameter = sqlite3_bind_parameter_count(statement);
    int status = SQLITE_OK;

    for (size_t i = QUERY_BLOBS; i-- > 0;)
        if (query->blobs[i].bytes)
            status |= sqlite3_bind_blob64(statement, parameter--, query->blobs[i].bytes,
                                          query->blobs[i].size, SQLITE_STATIC);
    for (; parameter > 0; parameter--)
        status |= sqlite3_bind_int64(statement, parameter, (int64_t)query->numbers[parameter - 1]);
    return status == SQLITE_OK;
}

struct rows db_select(struct db *db, const struct query *query)
{
    struct rows rows = {.db = db, .statement = prepare(db, query->sql)};

    if (!rows.statement || !bind_parameters(rows.statement, query))
        rows.error = report(db);
    return rows;
}

bool db_next(struct rows *rows)
{
    if (rows->error)
        return false;

    const int status = sqlite3_step(rows->statement);

    if (rows->db->meta)
        rows->db->meta->undoing = false;
    if (status != SQLITE_ROW && status != SQLITE_DONE)
        rows->error = report(rows->db);
    return status == SQLITE_ROW;
}

/* The column's value, or NULL if it is not of the type. */
static sqlite3_value *value_of(struct rows *rows, int column, int type)
{
    sqlite3_value *const value = sqlite3_column_value(rows->statement, column);

    if (sqlite3_value_type(value) == type)
        return value;
    rows->error = db_reject("type in column", (uint64_t)column);
    return NULL;
}

uint64_t db_number(struct rows *rows, int column)
{
    sqlite3_value *const value = value_of(rows, column, SQLITE_INTEGER);

    return value ? (uint64_t)sqlite3_value_int64(value) : 0;
}

struct blob db_blob(struct rows *rows, int column)
{
    sqlite3_value *const value = value_of(rows, column, SQLITE_BLOB);
    const void *const bytes = value ? sqlite3_value_blob(value) : NULL;

    return bytes ? (struct blob){bytes, (size_t)sqlite3_value_bytes(value)} : blob_of_text("");
}

const char *db_text(struct rows *rows, int column)
{
    sqlite3_value *const value = value_of(rows, column, SQLITE_TEXT);
    const unsigned char *const text = value ? sqlite3_value_text(value) : NULL;

    return text ? (const char *)text : "";
}

int db_finish(struct rows *rows)
{
    sqlite3_reset(rows->statement);
    return rows->error;
}

int db_get(struct db *db, const struct query *query, uint64_t numbers[], size_t count)
{
    struct rows rows = db_select(db, query);
    const bool found = db_next(&rows);

    for (size_t i = 0; i < count; i++)
        numbers[i] = found ? db_number(&rows, (int)i) : 0;

    const int error = db_finish(&rows);

    return error ? error : found;
}

int db_run(struct db *db, const struct query *query)
{
    struct rows rows = db_select(db, query);

    db_next(&rows);
    return db_finish(&rows);
}

int db_begin(struct db *db)
{
    return db_run(db, &(struct query){.sql = "BEGIN"});
}

int db_commit(struct db *db)
{
    return db_run(db, &(struct query){.sql = "COMMIT"});
}

void db_rollback(struct db *db)
{
    /* After a failed read, SQLite has rolled back by itself. */
    if (!sqlite3_get_autocommit(db->connection))
        db_run(db, &(struct query){.sql = "ROLLBACK"});
}

int db_reject(const char *what, uint64_t number)
{
    log_message(LOG_LEVEL_ERROR, "metadata: invalid %s %" PRIu64 "; run ccodefs check", what,
                number);
    return -EIO;
}

struct blob blob_of_text(const char *text)
{
    return (struct blob){text, strlen(text)};
}
