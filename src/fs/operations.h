/*
 * Operations on files, by inode number. Numbers are stable and never reused; one that is gone
 * gives -ESTALE. Permissions are the caller's business. Every function is safe from any thread,
 * and returns 0 (or a count) or a negative errno value; changes give -EROFS on a read-only array
 * and -EIO on a suspended one.
 *
 * Any change may commit what came before it, and is itself durable after the next fs_commit().
 * Each is atomic: it falls in one group, and changes nothing if it fails. The exceptions are
 * fs_write(), fs_copy() and fs_fallocate(), which say how they may be split. Deleting and
 * truncating are atomic at any size, though the space may come back in later steps.
 */
#ifndef CCODEFS_FS_OPERATIONS_H
#define CCODEFS_FS_OPERATIONS_H

#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/types.h>

#include "fs/fs.h"

enum {
    FS_ROOT = 1, /* the inode number of the root directory */
    FS_NAME_MAX = 255,
    FS_TARGET_MAX = 4095,       /* bytes in a symbolic link */
    FS_XATTR_VALUE_MAX = 65536, /* bytes in one value, and in the list of an inode's names */
    FS_LINK_MAX = 65000,        /* hard links to a file */
    FS_WRITE_STEP = 1 << 20,
};
#define FS_CAPABILITIES "security.capability"
#define FS_SIZE_MAX ((uint64_t)INT64_MAX)

/* Inodes */

int fs_getattr(struct fs *fs, uint64_t inode, struct stat *attributes);
int fs_getattr_with_birth(struct fs *fs, uint64_t inode, struct stat *attributes,
                          struct timespec *birth);

/* False if it is a directory, or surely has neither a set-id bit nor FS_CAPABILITIES. */
bool fs_grants_privileges(struct fs *fs, uint64_t inode);

enum fs_field {
    FS_SET_MODE = 1 << 0, /* permission bits only; an access ACL follows them */
    FS_SET_UID = 1 << 1,
    FS_SET_GID = 1 << 2,
    FS_SET_SIZE = 1 << 3, /* also sets the modification time to now, unless that is given */
    FS_SET_ATIME = 1 << 4,
    FS_SET_MTIME = 1 << 5,
    FS_SET_CTIME = 1 << 6, /* otherwise it becomes now */
};

/* Sets the named fields from attributes, where a time may be UTIME_NOW, then fills it in. */
int fs_setattr(struct fs *fs, uint64_t inode, unsigned fields, struct stat *attributes);

/*
 * Reading changes nothing by itself. Whoever reads for a user calls fs_note_access(), which sets
 * the access time and returns true if the policy says that is due. So that reading wakes no disk,
 * the time stays in memory until the volume is changed or closed, or very many are waiting.
 */
bool fs_note_access(struct fs *fs, uint64_t inode);

/* Makes a change of the latest few such times. Returns 1 if there were any. */
int fs_store_accesses(struct fs *fs);

/*
 * A pinned inode outlives its last name, until it is unpinned as often or the volume is next
 * opened. A pin takes memory, and does not check that the inode exists.
 */
void fs_pin(struct fs *fs, uint64_t inode);
void fs_unpin(struct fs *fs, uint64_t inode, uint64_t count);

/* One bit for the caller's own use, which lasts while the inode is pinned. */
void fs_mark_pin(struct fs *fs, uint64_t inode);
bool fs_pin_is_marked(struct fs *fs, uint64_t inode);

/* Exchanges all pins with those in a map, to carry them over to another opening. */
struct map;
void fs_swap_pins(struct fs *fs, struct map *pins);

/* Never waits for a disk. Space that only waits for a checkpoint counts as free. */
void fs_statfs(struct fs *fs, struct statvfs *space);

/* Names. Any bytes but '/', up to FS_NAME_MAX. */

/* The name may be "." for any inode, and ".." for a directory. */
int fs_lookup(struct fs *fs, uint64_t directory, const char *name, struct stat *attributes);

struct fs_new_inode {
    mode_t mode;  /* with the type: any of the seven */
    mode_t umask; /* applies unless the directory has a default ACL */
    uid_t uid;
    gid_t gid;          /* unless the directory is setgid */
    dev_t device;       /* of a device node */
    const char *target; /* of a symbolic link */
};

/* A regular file whose name is NULL gets none, but one pin. fs_link() can name it later. */
int fs_create(struct fs *fs, uint64_t directory, const char *name, const struct fs_new_inode *what,
              struct stat *attributes);
int fs_link(struct fs *fs, uint64_t inode, uint64_t directory, const char *name,
            struct stat *attributes);
int fs_unlink(struct fs *fs, uint64_t directory, const char *name);
int fs_rmdir(struct fs *fs, uint64_t directory, const char *name);

/* Flags: RENAME_NOREPLACE, RENAME_EXCHANGE, RENAME_WHITEOUT. */
int fs_rename(struct fs *fs, uint64_t directory, const char *name, uint64_t new_directory,
              const char *new_name, unsigned flags);

int fs_readlink(struct fs *fs, uint64_t inode, char target[FS_TARGET_MAX + 1]);

struct fs_entry {
    char name[FS_NAME_MAX + 1];
    uint64_t next;          /* the position after this entry */
    struct stat attributes; /* if its inode cannot be read, st_ino and the type alone */
};

/*
 * Gives up to capacity entries from a position, and returns how many: zero only at the end.
 * Position 0 is the start, where "." and ".." come first. Positions stay valid for ever: entries
 * that are left alone are neither skipped nor repeated.
 */
ssize_t fs_readdir(struct fs *fs, uint64_t directory, uint64_t position, struct fs_entry entries[],
                   size_t capacity);

/* Contents of regular files */

/* Returns the bytes read, which are fewer than asked only at the end of the file (R1). */
ssize_t fs_read(struct fs *fs, uint64_t inode, uint64_t offset, size_t size, void *buffer);

/*
 * Returns the bytes written, which are fewer than asked only if an error stopped it part way.
 * A write of up to FS_WRITE_STEP bytes falls in one group; a longer one goes in such steps, in
 * order. After -EIO, blocks that it was to overwrite are each old or new.
 */
ssize_t fs_write(struct fs *fs, uint64_t inode, uint64_t offset, size_t size, const void *buffer);

/* As reading and writing in steps, but holes stay holes. Ranges in one file must not overlap. */
ssize_t fs_copy(struct fs *fs, uint64_t source, uint64_t source_offset, uint64_t target,
                uint64_t target_offset, size_t size);

/*
 * As fallocate(2), with FALLOC_FL_KEEP_SIZE, FALLOC_FL_PUNCH_HOLE and FALLOC_FL_ZERO_RANGE.
 * A range of up to FS_WRITE_STEP bytes falls in one group; a longer one may go in steps, in order.
 */
int fs_fallocate(struct fs *fs, uint64_t inode, int mode, uint64_t offset, uint64_t size);

/* Moves offset as lseek(2) does for SEEK_DATA or SEEK_HOLE, -ENXIO included. */
int fs_seek(struct fs *fs, uint64_t inode, int whence, uint64_t *offset);

/* The data zone's cell that holds a byte. -ENXIO past the end of the file, -ENODATA in a hole. */
int fs_locate(struct fs *fs, uint64_t inode, uint64_t offset, uint64_t *cell);

/* Extended attributes, as in xattr(7): a size of zero asks how much there is. */

ssize_t fs_getxattr(struct fs *fs, uint64_t inode, const char *name, void *value, size_t size);
ssize_t fs_listxattr(struct fs *fs, uint64_t inode, char *names, size_t size);

/*
 * Flags: XATTR_CREATE, XATTR_REPLACE and FS_XATTR_CLEAR_SETGID. Setting an access ACL sets the
 * permission bits too, and with that last flag takes the setgid bit away.
 */
enum { FS_XATTR_CLEAR_SETGID = 1 << 8 };
int fs_setxattr(struct fs *fs, uint64_t inode, const char *name, const void *value, size_t size,
                int flags);
int fs_removexattr(struct fs *fs, uint64_t inode, const char *name);

#endif
