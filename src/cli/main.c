/* The ccodefs program: picks the command. */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sysexits.h>
#include <unistd.h>

#include "cli/cli.h"
#include "cli/print.h"
#include "cli/process.h"

static const struct command *const commands[] = {
    &command_create,
    &command_mount,
    &command_unmount,
    &command_list,
    &command_status,
    &command_add,
    &command_remove,
    &command_rebalance,
    &command_upgrade,
    &command_offline,
    &command_online,
    &command_clear,
    &command_rebuild,
    &command_replace,
    &command_scrub,
    &command_check,
    &command_extract,
    &command_locate,
    NULL,
};

static void print_overview(void)
{
    printf("Usage: ccodefs COMMAND [OPTION...] [ARGUMENT...]\n\n"
           "A file system over several disks, which survives the failure of any two.\n\n"
           "Commands:\n");
    for (const struct command *const *command = commands; *command; command++)
        command_print_item((*command)->name, ' ', NULL, (*command)->summary);
    command_print_item("code", ' ', NULL, "list, show, verify, search for and count codes");
    printf("\n'ccodefs COMMAND --help' describes each; 'ccodefs --version' gives the version.\n");
}

static bool is_run_as(int argc, char **argv, const char *prefix)
{
    return argc > 0 && strncmp(basename(argv[0]), prefix, strlen(prefix)) == 0;
}

/* mount(8) runs us as mount.ccodefs or, for the type fuse.ccodefs, with a source for a command. */
static bool is_mount_helper(int argc, char **argv)
{
    return is_run_as(argc, argv, "mount.") ||
           (argc > 2 && (argv[1][0] == '/' || argv[1][0] == ':' ||
                         strncmp(argv[1], "name=", strlen("name=")) == 0));
}

/* Were a standard stream closed, a backend's file would take its number, and our messages. */
static bool fill_standard_streams(void)
{
    for (int stream = STDIN_FILENO; stream <= STDERR_FILENO; stream++) {
        if (fcntl(stream, F_GETFD) < 0 && open("/dev/null", O_RDWR) != stream)
            return false;
    }
    return true;
}

int main(int argc, char **argv)
{
    const char *const name = argc > 1 ? argv[1] : "";

    if (!fill_standard_streams())
        return EXIT_FAILURE;
    process_prepare();
    if (is_run_as(argc, argv, "umount."))
        return umount_helper_main(argc, argv);
    if (is_mount_helper(argc, argv))
        return mount_helper_main(argc, argv);
    for (const struct command *const *command = commands; *command; command++) {
        if (strcmp(name, (*command)->name) == 0)
            return command_run(*command, argc - 1, argv + 1);
    }
    if (strcmp(name, "umount") == 0)
        return command_run(&command_unmount, argc - 1, argv + 1);
    if (strcmp(name, "code") == 0)
        return command_code(argc - 1, argv + 1);
    if (strcmp(name, "--version") == 0) {
        puts(PACKAGE_STRING);
    } else if (strcmp(name, "--help") == 0 || strcmp(name, "-h") == 0 ||
               strcmp(name, "help") == 0) {
        print_overview();
    } else {
        print_error("%s: %s; see 'ccodefs --help'", argc > 1 ? name : "usage",
                    argc > 1 ? "no such command" : "a command must follow");
        return EX_USAGE;
    }
    return fflush(stdout) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
