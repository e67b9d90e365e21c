#include "fs/db/vfs.h"

#include <stdio.h>
#include <string.h>

struct zone_file {
    sqlite3_file base;
    struct meta *meta;
};

static struct meta *meta_of(sqlite3_file *file)
{
    return ((struct zone_file *)file)->meta;
}

static int zone_read(sqlite3_file *file, void *buffer, int amount, sqlite3_int64 offset)
{
    struct meta *const meta = meta_of(file);
    const uint64_t cell = (uint64_t)offset / CELL_SIZE;
    const size_t skip = (size_t)(offset % CELL_SIZE);
    const size_t size = (size_t)amount;
    uint8_t page[CELL_SIZE];

    if (cell >= meta->pages) {
        memset(buffer, 0, size);
        return SQLITE_IOERR_SHORT_READ;
    }
    if (skip + size > CELL_SIZE || meta_read(meta, cell, page) != 0)
        return SQLITE_IOERR_READ;
    memcpy(buffer, page + skip, size);
    return SQLITE_OK;
}

static int zone_write(sqlite3_file *file, const void *buffer, int amount, sqlite3_int64 offset)
{
    if (amount != CELL_SIZE || offset % CELL_SIZE != 0 ||
        meta_write(meta_of(file), (uint64_t)offset / CELL_SIZE, buffer) != 0)
        return SQLITE_IOERR_WRITE;
    return SQLITE_OK;
}

static int zone_truncate(sqlite3_file *file, sqlite3_int64 size)
{
    meta_of(file)->pages = (uint64_t)size / CELL_SIZE;
    return SQLITE_OK;
}

static int zone_size(sqlite3_file *file, sqlite3_int64 *size)
{
    *size = (sqlite3_int64)meta_of(file)->pages * CELL_SIZE;
    return SQLITE_OK;
}

static int zone_close(sqlite3_file *file)
{
    (void)file;
    return SQLITE_OK;
}

/* Locking and syncing are the array's work. */
static int zone_agree(sqlite3_file *file, int level)
{
    (void)file;
    (void)level;
    return SQLITE_OK;
}

static int zone_check_lock(sqlite3_file *file, int *locked)
{
    (void)file;
    *locked = 0;
    return SQLITE_OK;
}

static int zone_control(sqlite3_file *file, int operation, void *argument)
{
    (void)file;
    (void)operation;
    (void)argument;
    return SQLITE_NOTFOUND;
}

static int zone_sector_size(sqlite3_file *file)
{
    (void)file;
    return CELL_SIZE;
}

static int zone_characteristics(sqlite3_file *file)
{
    (void)file;
    return SQLITE_IOCAP_POWERSAFE_OVERWRITE;
}

static int vfs_open(sqlite3_vfs *vfs, const char *name, sqlite3_file *file, int flags, int *granted)
{
    static const sqlite3_io_methods methods = {
        .iVersion = 1,
        .xClose = zone_close,
        .xRead = zone_read,
        .xWrite = zone_write,
        .xTruncate = zone_truncate,
        .xSync = zone_agree,
        .xFileSize = zone_size,
        .xLock = zone_agree,
        .xUnlock = zone_agree,
        .xCheckReservedLock = zone_check_lock,
        .xFileControl = zone_control,
        .xSectorSize = zone_sector_size,
        .xDeviceCharacteristics = zone_characteristics,
    };

    (void)name;
    file->pMethods = NULL;
    if (!(flags & SQLITE_OPEN_MAIN_DB))
        return SQLITE_CANTOPEN;
    *(struct zone_file *)file = (struct zone_file){{&methods}, vfs->pAppData};
    if (granted)
        *granted = flags;
    return SQLITE_OK;
}

static int vfs_delete(sqlite3_vfs *vfs, const char *name, int sync)
{
    (void)vfs;
    (void)name;
    (void)sync;
    return SQLITE_OK;
}

static int vfs_access(sqlite3_vfs *vfs, const char *name, int flags, int *exists)
{
    (void)vfs;
    (void)name;
    (void)flags;
    *exists = 0;
    return SQLITE_OK;
}

static int vfs_full_name(sqlite3_vfs *vfs, const char *name, int size, char *full)
{
    (void)vfs;
    sqlite3_snprintf(size, full, "%s", name);
    return SQLITE_OK;
}

void vfs_register(struct vfs *vfs, struct meta *meta)
{
    (void)snprintf(vfs->name, sizeof vfs->name, "ccodefs-%p", (void *)vfs);
    vfs->methods = (sqlite3_vfs){
        .iVersion = 1,
        .szOsFile = sizeof(struct zone_file),
        .mxPathname = 64,
        .zName = vfs->name,
        .pAppData = meta,
        .xOpen = vfs_open,
        .xDelete = vfs_delete,
        .xAccess = vfs_access,
        .xFullPathname = vfs_full_name,
    };
    sqlite3_vfs_register(&vfs->methods, 0);
}

void vfs_unregister(struct vfs *vfs)
{
    sqlite3_vfs_unregister(&vfs->methods);
}
