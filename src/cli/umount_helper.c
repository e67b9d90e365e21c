/*
 * The calling convention of umount(8)'s external helpers. It often learns of a mount only that it
 * is FUSE, so we are also run for others' mounts, and pass those on.
 */
#include <errno.h>
#include <fcntl.h>
#include <getopt.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "cli/cli.h"
#include "cli/print.h"
#include "control/client.h"
#include "util/memory.h"
#include "util/path.h"

#define USAGE "umount.fuse.ccodefs MOUNTPOINT [-flnrv] [-N NAMESPACE]"

enum { UMOUNT_FAILURE = 32 }; /* as umount(8) has it */

struct helper_call {
    const char *mountpoint;
    bool hurried; /* lazy or forced */
    bool elsewhere;
    bool help;
};

static bool parse_call(int argc, char **argv, struct helper_call *call)
{
    static const struct option words[] = {{"help", no_argument, NULL, 'h'}, {NULL, 0, NULL, 0}};

    for (int option; (option = getopt_long(argc, argv, ":flnrsvht:N:", words, NULL)) > 0;) {
        if (option == '?' || option == ':')
            return false;
        call->hurried |= option == 'l' || option == 'f';
        call->elsewhere |= option == 'N';
        call->help |= option == 'h';
    }
    call->mountpoint = argv[optind];
    return argc - optind == 1;
}

/* umount(8) knows best who may unmount what. Returns its exit status. */
static int run_umount(int argc, char **argv)
{
    char program[] = "umount";
    /* The path is not to be looked at again, as its daemon may be hung; only root may say so. */
    char no_helper[] = "-ic";
    char **const arguments = memory_zeroed((size_t)argc + 2, sizeof *arguments);
    int status = 0;
    pid_t child;

    if (getuid() != 0)
        no_helper[strlen("-i")] = '\0';
    arguments[0] = program;
    arguments[1] = no_helper;
    memcpy(arguments + 2, argv + 1, (size_t)(argc - 1) * sizeof *argv);
    const int error = posix_spawnp(&child, program, NULL, NULL, arguments, environ);
    free(arguments);
    if (error != 0)
        print_error("%s: %s", program, strerror(error));
    if (error != 0 || waitpid(child, &status, 0) != child || !WIFEXITED(status))
        return UMOUNT_FAILURE;
    return WEXITSTATUS(status);
}

/* For a daemon that will stay, or that cannot be asked when it has gone. */
static void commit_through(const char *path)
{
    const int handle = open(path, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);

    if (handle >= 0) {
        (void)fsync(handle);
        close(handle);
    }
}

/* Nothing that is wrong with the daemon keeps its mount in place. */
static int unmount_and_wait(int argc, char **argv, const struct helper_call *call,
                            const struct mount_entry *mount)
{
    struct mount_entry remaining;
    struct failure failure;
    struct client *client;
    int result = client_find_mount(mount, &client, &failure);

    if (!call->hurried && result != -ENOTCONN)
        commit_through(mount->path);
    /* A daemon that was told to stop has made us wait, and has unmounted by itself. */
    if (!client && !mount_table_is_ours(mount->path, &remaining))
        return EXIT_SUCCESS;

    int status = run_umount(argc, argv);
    if (status == EXIT_SUCCESS && client) {
        result = client_await_unmount(client, &failure);
        if (result < 0 && result != -EBUSY) {
            print_error("%s", failure.text);
            status = UMOUNT_FAILURE;
        }
    } else if (status == EXIT_SUCCESS && result == -ENOTCONN) {
        print_error("warning: %s: its daemon had died; all that was synced is safe", mount->path);
    } else if (status == EXIT_SUCCESS) {
        print_error("warning: unmounted without waiting for the daemon: %s", failure.text);
    }
    client_close(client);
    return status;
}

int umount_helper_main(int argc, char **argv)
{
    struct helper_call call = {0};
    struct mount_entry mount;
    struct failure failure;
    char path[PATH_MAX];
    const bool understood = parse_call(argc, argv, &call);

    if (call.help) {
        printf("Usage: " USAGE "\n");
        return EXIT_SUCCESS;
    }
    if (understood && !call.elsewhere && path_resolve(call.mountpoint, path, &failure) == 0 &&
        mount_table_is_ours(path, &mount))
        return unmount_and_wait(argc, argv, &call, &mount);
    return run_umount(argc, argv);
}
