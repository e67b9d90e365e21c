/* The kernel's table of mounts, read without asking a file system that may be hung. */
#ifndef CCODEFS_CONTROL_MOUNT_TABLE_H
#define CCODEFS_CONTROL_MOUNT_TABLE_H

#include <limits.h>
#include <stdbool.h>
#include <sys/types.h>

enum { MOUNT_NO_SYMLINKS = 256 }; /* MS_NOSYMFOLLOW, which older C libraries lack */

struct mount_entry {
    char path[PATH_MAX];
    dev_t device;
    char type[32];
    char source[PATH_MAX];
    unsigned long flags; /* as mount(2) takes them, but for those of access times */
    bool is_ours;        /* of type ccodefs */
    uid_t owner;         /* who mounted it, if it is ours */
};

/* Visits each mount, oldest first. */
typedef void mount_visitor(void *argument, const struct mount_entry *mount);
void mount_table_visit(mount_visitor *visit, void *argument);

/* Sets and clears the flag that an option of mount(8) stands for. False if it is another option. */
bool mount_table_apply_option(const char *option, unsigned long *set, unsigned long *cleared);

/* Finds the mount that holds a resolved path. Returns false if the table cannot be read. */
bool mount_table_find(const char *path, struct mount_entry *mount);

/* Whether a resolved path is the top of a ccodefs mount. */
bool mount_table_is_ours(const char *path, struct mount_entry *mount);

#endif
