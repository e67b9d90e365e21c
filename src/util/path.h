/* Paths, looked at without waiting for ever on a file system that may be hung. */
#ifndef CCODEFS_UTIL_PATH_H
#define CCODEFS_UTIL_PATH_H

#include <limits.h>
#include <stdbool.h>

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

#endif
