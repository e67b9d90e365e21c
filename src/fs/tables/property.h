/* Named numbers. They are all kept in memory, so that status never waits for a disk. */
#ifndef CCODEFS_FS_TABLES_PROPERTY_H
#define CCODEFS_FS_TABLES_PROPERTY_H

#include "fs/tables/tables.h"

enum { PROPERTY_NAME_SIZE = 64 };

int property_load(struct fs *fs);

/* The name must fit. Unless stored is set, the value changes only in memory. */
int property_set(struct fs *fs, const char *name, int64_t value, bool stored);

#endif
