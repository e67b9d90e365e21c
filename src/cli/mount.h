/* Mounting, for "ccodefs mount" and for mount(8). */
#ifndef CCODEFS_CLI_MOUNT_H
#define CCODEFS_CLI_MOUNT_H

#include "cli/mount_options.h"

struct mount_order {
    const char *const *words; /* that name the volume */
    size_t count;
    const char *mountpoint;
    const struct mount_options *options;
    bool foreground;
    bool from_fstab; /* the word is a source, and it will do if that is mounted there already */
};

/* Serves the volume until it is unmounted; in the background, only the daemon returns. */
int mount_serve(const struct mount_order *order, struct failure *failure);

#endif
