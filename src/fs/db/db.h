/*
 * Queries on the database in the meta zone. One thread at a time. Whatever goes wrong is logged
 * and gives -EIO.
 */
#ifndef CCODEFS_FS_DB_DB_H
#define CCODEFS_FS_DB_DB_H

#include "fs/db/meta.h"
#include "fs/zones.h"

enum { QUERY_NUMBERS = 20, QUERY_BLOBS = 2 };

struct db;

struct blob {
    const void *bytes;
    size_t size;
};

/* The last parameters are the blobs whose bytes are not NULL; those before are the numbers. */
struct query {
    const char *sql; /* must be a constant: its address finds the prepared statement again */
    uint64_t numbers[QUERY_NUMBERS];
    struct blob blobs[QUERY_BLOBS];
};

struct rows {
    struct db *db;
    struct sqlite3_stmt *statement;
    int error;
};

/*
 * Queries may ask of any cell: stripe_of(), its stripe's size; zone_start() and zone_stop(), as in
 * struct data_zone; and zone_used(), the cell from which none has ever been live.
 */
int db_open(struct meta *meta, struct db **result);
/* The same for an empty file of the host, which may be unlinked afterwards. */
int db_open_file(struct array *array, const char *path, struct db **result);
void db_close(struct db *db);

/* Runs a query that has no result. */
int db_run(struct db *db, const struct query *query);

/* Reads count numbers from the first row. Returns 1, or 0 if there is no row, or an error. */
int db_get(struct db *db, const struct query *query, uint64_t numbers[], size_t count);

/*
 * Goes through a result. A column of the wrong type reads as zero or empty, and is an error. The
 * first error ends the rows, and db_finish() returns it. Blobs last until the next row.
 */
struct rows db_select(struct db *db, const struct query *query);
bool db_next(struct rows *rows);
uint64_t db_number(struct rows *rows, int column);
struct blob db_blob(struct rows *rows, int column);
const char *db_text(struct rows *rows, int column);
int db_finish(struct rows *rows);

/* A transaction lets one operation be undone. It is the group that makes it durable. */
int db_begin(struct db *db);
int db_commit(struct db *db);
void db_rollback(struct db *db);

/* Logs that a row makes no sense, and returns -EIO. */
int db_reject(const char *what, uint64_t number);

struct blob blob_of_text(const char *text);

#endif
