/* ccodefs unmount: unmounting, and waiting for the daemon to finish. */
#include <errno.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/wait.h>
#include <unistd.h>

#include "cli/cli.h"
#include "cli/print.h"
#include "control/catalog.h"
#include "control/client.h"
#include "util/path.h"

/* A file that was just closed, or a program that is just exiting, keeps a mount busy briefly. */
enum { BUSY_TRIES = 10, BUSY_PAUSE_US = 50000 };

static int ask_fusermount(char *path, struct failure *failure)
{
    char program[] = "fusermount3";
    char option[] = "-u";
    char *const arguments[] = {program, option, path, NULL};
    int status = -1;
    pid_t child;
    const int error = posix_spawnp(&child, program, NULL, NULL, arguments, environ);

    if (error != 0)
        return failure_set(failure, -error, "%s: %s", program, strerror(error));
    if (waitpid(child, &status, 0) != child || status != 0)
        return failure_set(failure, -EBUSY, "%s: still mounted, for the reason above", path);
    return 0;
}

static int detach_mount(char *path, int flags, struct failure *failure)
{
    for (unsigned tries = 1; umount2(path, UMOUNT_NOFOLLOW | flags) < 0; tries++) {
        if (errno == EPERM)
            return ask_fusermount(path, failure);
        if (errno != EBUSY)
            return failure_set(failure, -errno, "%s: %s", path, strerror(errno));
        if (tries == BUSY_TRIES)
            return failure_set(failure, -EBUSY, "%s: busy; 'fuser -vm' shows who is using it",
                               path);
        usleep(BUSY_PAUSE_US);
    }
    return 0;
}

static int unmount(const char *given, struct failure *failure)
{
    char path[PATH_MAX];
    struct mount_entry mount;
    struct client *client = NULL;
    int result = path_resolve(given, path, failure);

    if (result < 0)
        return result;
    if (!mount_table_is_ours(path, &mount)) {
        /* This waits for the daemon after a plain umount. */
        client_find(path, &client, failure);
        client_close(client);
        return failure_set(failure, -EINVAL, "%s: no ccodefs volume is mounted there", given);
    }
    const int found = client_find_mount(&mount, &client, failure);
    /* A daemon that was told to stop has made us wait, and has unmounted by itself. */
    if (found < 0 && !mount_table_is_ours(path, &mount))
        return 0;
    if (found < 0 && found != -ENOTCONN)
        return found;
    /* A dead daemon that is stuck in a disk has not let go of the programs that wait for it. */
    result = detach_mount(path, client ? 0 : MNT_FORCE, failure);
    if (result == 0 && client)
        result = client_await_unmount(client, failure);
    else if (result == 0)
        print_error("warning: %s: its daemon had died; all that was synced is safe", given);
    client_close(client);
    return result;
}

static int run_unmount(const struct invocation *invocation)
{
    const char *const given = invocation->operands[0];
    struct failure failure;
    struct place place;
    int result = place_find(&given, 1, PLACE_QUIETLY, &place, &failure);

    if (result == 0)
        result = unmount(place.mountpoint ? place.mountpoint : given, &failure);
    place_free(&place);
    return result < 0 ? command_fail(invocation, &failure) : EXIT_SUCCESS;
}

const struct command command_unmount = {
    .name = "unmount",
    .synopsis = "MOUNTPOINT",
    .summary = "unmount, and wait until all is on the disks",
    .details = "Unmounts a volume, and returns once everything is on the disks and the daemon has\n"
               "gone. So does umount, where umount.fuse.ccodefs is installed; fusermount3 -u\n"
               "returns before that. MOUNTPOINT may be name=NAME, and the command umount.",
    .min_operands = 1,
    .max_operands = 1,
    .run = run_unmount,
};
