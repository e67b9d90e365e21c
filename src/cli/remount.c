#include "cli/remount.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>

#include "cli/print.h"
#include "control/access.h"
#include "util/memory.h"
#include "util/path.h"

static int set_flags(const char *mountpoint, unsigned long flags, struct failure *failure)
{
    if (mount(NULL, mountpoint, NULL, MS_REMOUNT | flags, NULL) == 0)
        return 0;
    if (errno == EBUSY)
        return failure_set(failure, -EBUSY,
                           "%s: busy: a file is open for writing, or open and deleted; "
                           "'fuser -vm' shows who has it",
                           mountpoint);
    return failure_set(failure, -errno, "%s: %s", mountpoint,
                       errno == EPERM ? "remount and nosymfollow need root" : strerror(errno));
}

int remount_complete_flags(const char *mountpoint, const struct mount_options *options,
                           struct failure *failure)
{
    struct mount_entry mount;

    if (!(options->flags_set & MOUNT_NO_SYMLINKS))
        return 0;

    int result = mount_table_is_ours(mountpoint, &mount)
                     ? set_flags(mountpoint, MS_BIND | mount.flags | MOUNT_NO_SYMLINKS, failure)
                     : 0;
    if (result == 0 &&
        !(mount_table_is_ours(mountpoint, &mount) && (mount.flags & MOUNT_NO_SYMLINKS)))
        result = failure_set(failure, -EOPNOTSUPP, "nosymfollow: needs Linux 5.10 or later");
    return result;
}

/* A daemon of an earlier release would hang up. */
static int ask_daemon(struct client *client, bool read_only, const struct mount_options *options,
                      struct failure *failure)
{
    struct request *const request = memory_zeroed(1, sizeof *request);
    struct reply *const reply = memory_allocate(sizeof *reply);
    int result = client_call(client, request, reply);

    request->verb = read_only ? VERB_REMOUNT_READ_ONLY : VERB_REMOUNT_WRITABLE;
    request->force = options->volume.array.degraded;
    if (result == 0 && reply->status.daemon_is_old)
        result = failure_set(&reply->failure, -EPROTONOSUPPORT,
                             "its daemon is from an earlier release; unmount, and mount again");
    if (result == 0)
        result = client_call(client, request, reply);
    if (result < 0)
        failure_set(failure, result, "%s: cannot be remounted: %s",
                    client_greeting(client)->mountpoint, reply->failure.text);
    else if (options->digest != 0 && options->digest != reply->job.serial)
        print_error("warning: options with a value stay as they were until the next mount");
    free(request);
    free(reply);
    return result;
}

/* The kernel stops writing before the daemon does, and starts after it. */
static int change(const struct mount_entry *mount, struct client *client,
                  const struct mount_options *options, struct failure *failure)
{
    const unsigned long flags = (mount->flags & ~options->flags_cleared) | options->flags_set;
    struct failure ignored;
    int result = set_flags(mount->path, flags | (mount->flags & MS_RDONLY), failure);

    if (result < 0)
        return result;
    result = ask_daemon(client, flags & MS_RDONLY, options, failure);
    if (result == 0)
        return set_flags(mount->path, flags, failure);

    struct mount_entry now;
    if (mount_table_is_ours(mount->path, &now) && now.device == mount->device)
        (void)set_flags(mount->path, mount->flags, &ignored);
    return result;
}

int remount(const char *mountpoint, const struct mount_options *options, struct failure *failure)
{
    char path[PATH_MAX];
    struct mount_entry mount;
    struct client *client = NULL;
    int result = path_resolve(mountpoint, path, failure);

    if (result == 0 && !mount_table_is_ours(path, &mount))
        return failure_set(failure, -EINVAL, "%s: no ccodefs volume is mounted there", mountpoint);
    if (result == 0)
        result = client_find_mount(&mount, &client, failure);
    if (result == 0)
        result = change(&mount, client, options, failure);
    client_close(client);
    return result;
}
