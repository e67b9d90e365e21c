#include "fs/tables/xattr.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/xattr.h>

#include "fs/tables/acl.h"
#include "util/memory.h"
#include "util/minmax.h"

static const char access_acl[] = "system.posix_acl_access";
static const char default_acl[] = "system.posix_acl_default";

static bool is_acl(const char *name)
{
    return strcmp(name, access_acl) == 0 || strcmp(name, default_acl) == 0;
}

int xattr_check_name(const char *name)
{
    static const char *const spaces[] = {"user.", "trusted.", "security."};

    if (name[0] == '\0' || strlen(name) > FS_NAME_MAX)
        return -ERANGE;
    for (size_t i = 0; i < sizeof spaces / sizeof spaces[0]; i++)
        if (strncmp(name, spaces[i], strlen(spaces[i])) == 0)
            return name[strlen(spaces[i])] == '\0' ? -EINVAL : 0;
    return is_acl(name) ? 0 : -EOPNOTSUPP;
}

ssize_t xattr_get(struct fs *fs, const struct inode *inode, const char *name, void *buffer,
                  size_t size)
{
    const struct query query = {.sql = "SELECT value FROM xattr WHERE inode = ? AND name = ?",
                                .numbers = {inode->id},
                                .blobs = {blob_of_text(name)}};
    ssize_t result = -ENODATA;

    if (inode->xattr_bytes == 0)
        return result;

    struct rows rows = db_select(fs->db, &query);

    if (db_next(&rows)) {
        const struct blob value = db_blob(&rows, 0);

        result = (ssize_t)value.size;
        if (value.size > FS_XATTR_VALUE_MAX ||
            (is_acl(name) && !acl_is_valid(value.bytes, value.size)))
            result = db_reject("attribute of inode", inode->id);
        else if (size > 0 && value.size > size)
            result = -ERANGE;
        else if (size > 0)
            memcpy(buffer, value.bytes, value.size);
    }

    const int error = db_finish(&rows);

    return error ? error : result;
}

/* Sets an attribute. The caller stores the inode. */
static int put(struct fs *fs, struct inode *inode, const char *name, struct blob value, bool exists)
{
    const struct query query = {
        .sql = exists ? "UPDATE OR FAIL xattr SET value = ?3 WHERE inode = ?1 AND name = ?2"
                      : "INSERT OR FAIL INTO xattr VALUES (?, ?, ?)",
        .numbers = {inode->id},
        .blobs = {blob_of_text(name), value.size > 0 ? value : blob_of_text("")},
    };

    if (!exists)
        inode->xattr_bytes += (uint32_t)strlen(name) + 1;
    return inode->xattr_bytes > FS_XATTR_VALUE_MAX ? -ENOSPC : db_run(fs->db, &query);
}

static int drop(struct fs *fs, struct inode *inode, const char *name)
{
    const struct query query = {.sql = "DELETE FROM xattr WHERE inode = ? AND name = ?",
                                .numbers = {inode->id},
                                .blobs = {blob_of_text(name)}};

    inode->xattr_bytes = (uint32_t)excess_u64(inode->xattr_bytes, strlen(name) + 1);
    return db_run(fs->db, &query);
}

/* Returns the list's size and a copy to free, or zero if there is none. */
static ssize_t load_acl(struct fs *fs, const struct inode *inode, const char *name, uint8_t **acl)
{
    const ssize_t size = xattr_get(fs, inode, name, NULL, 0);

    *acl = NULL;
    if (size <= 0)
        return size == -ENODATA ? 0 : size;
    *acl = memory_allocate((size_t)size);
    return xattr_get(fs, inode, name, *acl, (size_t)size);
}

static int inherit(struct fs *fs, uint8_t *acl, size_t size, struct inode *inode)
{
    inode->mode &= acl_get_mode(acl, size) | ~(mode_t)ACCESSPERMS;

    int error = inode_insert(fs, inode);

    if (!error && S_ISDIR(inode->mode))
        error = put(fs, inode, default_acl, (struct blob){acl, size}, false);
    acl_set_mode(acl, size, inode->mode);
    if (!error && acl_is_extended(size))
        error = put(fs, inode, access_acl, (struct blob){acl, size}, false);
    return error ? error : inode_store(fs, inode);
}

int xattr_insert_heir(struct fs *fs, const struct inode *directory, mode_t umask,
                      struct inode *inode)
{
    uint8_t *acl;
    const ssize_t size = load_acl(fs, directory, default_acl, &acl);
    int error = (int)size;

    if (size > 0) {
        error = inherit(fs, acl, (size_t)size, inode);
    } else if (size == 0) {
        inode->mode &= ~(umask & ACCESSPERMS);
        error = inode_insert(fs, inode);
    }
    free(acl);
    return error;
}

int xattr_follow_mode(struct fs *fs, struct inode *inode)
{
    uint8_t *acl;
    const ssize_t size = load_acl(fs, inode, access_acl, &acl);
    int error = (int)size;

    if (size > 0) {
        acl_set_mode(acl, (size_t)size, inode->mode);
        error = put(fs, inode, access_acl, (struct blob){acl, (size_t)size}, true);
    }
    free(acl);
    return error;
}

int xattr_remove_some(struct fs *fs, struct inode *inode)
{
    /* Two, as one value can fill many pages. */
    const struct query removal = {
        .sql = "DELETE FROM xattr WHERE rowid IN (SELECT rowid FROM xattr WHERE inode = ? LIMIT 2)",
        .numbers = {inode->id},
    };
    const struct query rest = {
        .sql = "SELECT coalesce(sum(length(name) + 1), 0) FROM xattr WHERE inode = ?",
        .numbers = {inode->id},
    };
    uint64_t bytes = 0;
    int result = db_run(fs->db, &removal);

    if (result == 0)
        result = db_get(fs->db, &rest, &bytes, 1);
    if (result >= 0 && bytes >= inode->xattr_bytes)
        return db_reject("attributes of inode", inode->id);
    inode->xattr_bytes = (uint32_t)bytes;
    return result < 0 ? result : 0;
}

ssize_t xattr_list(struct fs *fs, const struct inode *inode, char *names, size_t size)
{
    const struct query query = {.sql = "SELECT name FROM xattr WHERE inode = ? ORDER BY name",
                                .numbers = {inode->id}};
    size_t used = 0;

    if (size == 0 || inode->xattr_bytes == 0)
        return (ssize_t)inode->xattr_bytes;
    if (size < inode->xattr_bytes)
        return -ERANGE;

    struct rows rows = db_select(fs->db, &query);

    while (db_next(&rows)) {
        const struct blob name = db_blob(&rows, 0);

        if (name.size == 0 || name.size > FS_NAME_MAX || name.size >= inode->xattr_bytes - used ||
            memchr(name.bytes, '\0', name.size)) {
            rows.error = db_reject("attribute of inode", inode->id);
            break;
        }
        memcpy(names + used, name.bytes, name.size);
        used += name.size;
        names[used++] = '\0';
    }

    const int error = db_finish(&rows);

    return error ? error : (ssize_t)used;
}

static int set_acl(struct fs *fs, struct inode *inode, const char *name, struct blob acl, int flags,
                   bool exists)
{
    if (S_ISLNK(inode->mode))
        return -EOPNOTSUPP;
    if (!acl_is_valid(acl.bytes, acl.size))
        return -EINVAL;
    if (strcmp(name, default_acl) == 0)
        return S_ISDIR(inode->mode) ? put(fs, inode, name, acl, exists) : -EACCES;

    inode->mode = (inode->mode & ~(mode_t)ACCESSPERMS) | acl_get_mode(acl.bytes, acl.size);
    if (flags & FS_XATTR_CLEAR_SETGID)
        inode->mode &= ~(mode_t)S_ISGID;
    if (acl_is_extended(acl.size))
        return put(fs, inode, name, acl, exists);
    return exists ? drop(fs, inode, name) : 0;
}

/* Loads the inode for a change to an attribute. Returns 1 if that exists, 0 if not, or an error. */
static int prepare(struct fs *fs, uint64_t id, const char *name, struct inode *inode)
{
    const struct query query = {.sql = "SELECT 1 FROM xattr WHERE inode = ? AND name = ?",
                                .numbers = {id},
                                .blobs = {blob_of_text(name)}};
    int error = xattr_check_name(name);

    if (!error)
        error = inode_get(fs, id, inode);
    if (error)
        return error;
    inode->ctime = inode_stamp(fs);
    return db_get(fs->db, &query, NULL, 0);
}

int xattr_set(struct fs *fs, uint64_t id, const char *name, struct blob value, int flags)
{
    struct inode inode;
    const int exists = prepare(fs, id, name, &inode);

    if (exists < 0)
        return exists;
    if (flags & (exists ? XATTR_CREATE : XATTR_REPLACE))
        return exists ? -EEXIST : -ENODATA;

    const int error = is_acl(name) ? set_acl(fs, &inode, name, value, flags, exists)
                                   : put(fs, &inode, name, value, exists);

    return error ? error : inode_store(fs, &inode);
}

int xattr_unset(struct fs *fs, uint64_t id, const char *name)
{
    struct inode inode;
    const int exists = prepare(fs, id, name, &inode);

    if (exists < 0)
        return exists;
    if (!exists)
        return is_acl(name) ? 0 : -ENODATA;

    const int error = drop(fs, &inode, name);

    return error ? error : inode_store(fs, &inode);
}
