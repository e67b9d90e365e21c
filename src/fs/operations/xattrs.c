/* The operations on extended attributes, and on properties, which are the volume's own. */
#include <errno.h>
#include <string.h>

#include "fs/operations/change.h"
#include "fs/space/space.h"
#include "fs/tables/property.h"
#include "fs/tables/xattr.h"

ssize_t fs_getxattr(struct fs *fs, uint64_t inode, const char *name, void *value, size_t size)
{
    struct inode found;
    ssize_t result = xattr_check_name(name);

    if (result < 0)
        return result;
    tables_lock(fs);
    result = inode_get(fs, inode, &found);
    if (result == 0)
        result = xattr_get(fs, &found, name, value, size);
    tables_unlock(fs);
    return result;
}

ssize_t fs_listxattr(struct fs *fs, uint64_t inode, char *names, size_t size)
{
    struct inode found;

    tables_lock(fs);
    ssize_t result = inode_get(fs, inode, &found);
    if (result == 0)
        result = xattr_list(fs, &found, names, size);
    tables_unlock(fs);
    return result;
}

int fs_setxattr(struct fs *fs, uint64_t inode, const char *name, const void *value, size_t size,
                int flags)
{
    const int error = size > FS_XATTR_VALUE_MAX ? -E2BIG : change_begin(fs, HEADROOM_TO_ADD);

    return error ? error
                 : change_end(fs, xattr_set(fs, inode, name, (struct blob){value, size}, flags));
}

int fs_removexattr(struct fs *fs, uint64_t inode, const char *name)
{
    const int error = change_begin(fs, HEADROOM_TO_DELETE);

    return error ? error : change_end(fs, xattr_unset(fs, inode, name));
}

int fs_set_property(struct fs *fs, const char *name, int64_t value)
{
    if (strlen(name) >= PROPERTY_NAME_SIZE)
        return -ENAMETOOLONG;

    const bool stored = damage_allows_notes(fs);
    const int error = change_begin(fs, HEADROOM_TO_DELETE);

    return error ? error : change_end(fs, property_set(fs, name, value, stored));
}
