/* The tables, which docs/format.md describes. */
#ifndef CCODEFS_FS_DB_SCHEMA_H
#define CCODEFS_FS_DB_SCHEMA_H

#include "fs/db/db.h"

/* Ends each message about metadata that is damaged. */
#define SCHEMA_ADVICE "ccodefs extract copies out what is left, and ccodefs check --repair mends it"

/*
 * Checks the header of a database that starts at a cell, before SQLite sees it, and tells how many
 * pages there are.
 */
int schema_read_header(struct array *array, uint64_t cell, uint64_t *pages,
                       struct failure *failure);

/* While a repair moves a new database in, the first cell says where a whole copy is; else zero. */
void schema_note_staged(uint8_t page[CELL_SIZE], uint64_t cell);
uint64_t schema_find_staged(struct array *array);

int schema_create(struct db *db);

/* Refuses a database that defines anything but exactly what schema_create() does. */
int schema_verify(struct db *db, struct failure *failure);

#endif
