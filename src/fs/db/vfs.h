/* Shows SQLite the meta zone as its one file. Nothing reaches the host's file system. */
#ifndef CCODEFS_FS_DB_VFS_H
#define CCODEFS_FS_DB_VFS_H

#include <sqlite3.h>

#include "fs/db/meta.h"

struct vfs {
    sqlite3_vfs methods;
    char name[32]; /* for sqlite3_open_v2() */
};

void vfs_register(struct vfs *vfs, struct meta *meta);
void vfs_unregister(struct vfs *vfs);

#endif
