/* Paths and the mount table, looked at without asking a file system that may be hung. */
#ifndef CCODEFS_CONTROL_PATHS_H
#define CCODEFS_CONTROL_PATHS_H

#include <limits.h>
#include <stdbool.h>
#include <sys/types.h>

#include "util/failure.h"

/* Makes a path absolute, and drops "." and spare slashes. Reads no directory, so ".." stays. */
int path_make_absolute(const char *path, char absolute[PATH_MAX], struct failure *failure);

/*
 * As realpath(), but the end of the path need not exist. A path that ends at a mount point asks
 * nothing of the file system mounted there.
 */
int path_resolve(const char *path, char resolved[PATH_MAX], struct failure *failure);

/*
 * As path_resolve(), for a directory that is to be written to. Root does not follow another user's
 * link to what is not that user's own.
 */
int path_resolve_target(const char *path, char resolved[PATH_MAX], struct failure *failure);

/* Whether one absolute path is another, or spells something below it. */
bool path_is_within(const char *path, const char *directory);

struct mount_entry {
    char path[PATH_MAX];
    dev_t device;
    bool is_ours; /* of type ccodefs */
    uid_t owner;  /* who mounted it, if it is ours */
};

/* Finds the mount that holds a resolved path. Returns false if the table cannot be read. */
bool path_find_mount(const char *path, struct mount_entry *mount);

/* Whether a resolved path is the top of a ccodefs mount. */
bool path_is_our_mount(const char *path, struct mount_entry *mount);

#endif
