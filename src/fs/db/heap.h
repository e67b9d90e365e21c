/*
 * SQLite's memory. Its cached pages come from a pool: malloc would grow by one page for each,
 * and that costs more than reading and verifying it.
 */
#ifndef CCODEFS_FS_DB_HEAP_H
#define CCODEFS_FS_DB_HEAP_H

/* Call before any other use of SQLite. Only a process's first call does anything. */
void heap_install(void);

#endif
