/* The tables, which docs/format.md describes. */
#ifndef CCODEFS_FS_SCHEMA_H
#define CCODEFS_FS_SCHEMA_H

#include "fs/db.h"

/* Checks the database's header, before SQLite sees it, and tells how many pages there are. */
int schema_read_header(struct array *array, uint64_t *pages, struct failure *failure);

int schema_create(struct db *db);

/* Refuses a database that defines anything but exactly what schema_create() does. */
int schema_verify(struct db *db, struct failure *failure);

#endif
