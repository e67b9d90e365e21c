/* Changing a mount that is in place. Only root may. */
#ifndef CCODEFS_CLI_REMOUNT_H
#define CCODEFS_CLI_REMOUNT_H

#include "cli/mount_options.h"

/* Makes it read-only or writable, and gives it the flags that the options have. */
int remount(const char *mountpoint, const struct mount_options *options, struct failure *failure);

/* Gives a new mount the flags that libfuse cannot. Asks nothing of its daemon. */
int remount_complete_flags(const char *mountpoint, const struct mount_options *options,
                           struct failure *failure);

#endif
