/* The kernel's table of mounts, read without asking a file system that may be hung. */
#ifndef CCODEFS_CONTROL_MOUNT_TABLE_H
#define CCODEFS_CONTROL_MOUNT_TABLE_H

#include <limits.h>
#include <stdbool.h>
#include <sys/types.h>

struct mount_entry {
    char path[PATH_MAX];
    dev_t device;
    bool is_ours; /* of type ccodefs */
    uid_t owner;  /* who mounted it, if it is ours */
};

/* Finds the mount that holds a resolved path. Returns false if the table cannot be read. */
bool mount_table_find(const char *path, struct mount_entry *mount);

/* Whether a resolved path is the top of a ccodefs mount. */
bool mount_table_is_ours(const char *path, struct mount_entry *mount);

#endif
