/* Following the links in a path that may lead into a hung disk. */
#ifndef CCODEFS_UTIL_RESOLVE_H
#define CCODEFS_UTIL_RESOLVE_H

#include <limits.h>

/* How long a disk may be silent before anything is decided without it, and while it spins up. */
enum { SHORT_GRACE_MS = 4000, SPIN_UP_MS = 22000 };

/*
 * As realpath(), but gives 0 or a negative errno value, and -ETIMEDOUT after so many milliseconds.
 * A child process does it, since a thread that is stuck would keep ours from ending.
 */
int resolve_patiently(const char *path, char resolved[PATH_MAX], unsigned patience);

#endif
