/*
 * The lock and the transactions that all tables share. Each table has its own header. Unless that
 * says otherwise, read with the tables locked, and make changes in a transaction.
 */
#ifndef CCODEFS_FS_TABLES_TABLES_H
#define CCODEFS_FS_TABLES_TABLES_H

#include <errno.h>

#include "fs/db/db.h"
#include "fs/parts.h"

struct tables *tables_new(void);
void tables_free(struct tables *tables);

void tables_lock(struct fs *fs);
void tables_unlock(struct fs *fs);

/*
 * Locks the tables and opens a transaction. It must be ended even if this fails: given an error,
 * tables_end() undoes everything. It returns the outcome.
 */
int tables_begin(struct fs *fs);
int tables_end(struct fs *fs, int error);

/* Makes one call, which gives 0 or an error, a transaction. */
#define IN_TRANSACTION(fs, call) tables_end((fs), tables_begin(fs) == 0 ? (call) : -EIO)

/* Writes the totals in a transaction of their own, if they have changed. Let no change run. */
int tables_store_totals(struct fs *fs);

void tables_empty_cache(struct fs *fs);

/* Drops all pins, and takes back the inode numbers that were reserved but not given out. */
void tables_prepare_close(struct fs *fs);

#endif
