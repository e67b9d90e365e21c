/* The calling convention of mount(8)'s external helpers. */
#include <errno.h>
#include <fcntl.h>
#include <getopt.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sysexits.h>
#include <unistd.h>

#include "cli/cli.h"
#include "cli/mount.h"
#include "cli/print.h"
#include "cli/remount.h"
#include "control/mount_table.h"
#include "util/memory.h"

#define USAGE "mount.ccodefs SOURCE MOUNTPOINT [-sfnv] [-N NAMESPACE] [-o OPTIONS]"

/* As mount(8) has them. A mount that fails gives 1, and wrong usage 64, as they always have. */
enum { MOUNT_SYSTEM_ERROR = 2, MOUNT_FAILURE = 32 };

struct helper_call {
    const char *source;
    const char *mountpoint;
    const char *namespace;
    char *list; /* of options */
    bool sloppy;
    bool fake;
    bool help;
};

static void add_options(struct helper_call *call, const char *more)
{
    char *const joined = memory_format("%s,%s", call->list ? call->list : "", more);

    free(call->list);
    call->list = joined;
}

static bool parse_call(int argc, char **argv, struct helper_call *call)
{
    static const struct option words[] = {{"help", no_argument, NULL, 'h'}, {NULL, 0, NULL, 0}};

    for (int option; (option = getopt_long(argc, argv, ":sfnvho:t:N:", words, NULL)) > 0;) {
        if (option == '?' || option == ':')
            return false;
        if (option == 'o')
            add_options(call, optarg);
        if (option == 'N')
            call->namespace = optarg;
        call->sloppy |= option == 's';
        call->fake |= option == 'f';
        call->help |= option == 'h';
    }
    if (argc - optind != 2)
        return false;
    call->source = argv[optind];
    call->mountpoint = argv[optind + 1];
    return call->source[strspn(call->source, ":")] != '\0' && call->mountpoint[0] != '\0';
}

/* It is named by a file, or by a process that is in it. */
static bool enter_namespace(const char *name)
{
    const bool is_process = name[0] && name[strspn(name, "0123456789")] == '\0';
    char *const path = is_process ? memory_format("/proc/%s/ns/mnt", name) : memory_copy_text(name);
    const int handle = open(path, O_RDONLY | O_CLOEXEC);
    const bool entered = handle >= 0 && setns(handle, CLONE_NEWNS) == 0;

    if (!entered)
        print_error("%s: cannot enter this mount namespace: %s", name, strerror(errno));
    if (handle >= 0)
        close(handle);
    free(path);
    return entered;
}

static int obey(const struct helper_call *call, struct mount_options *options)
{
    const struct mount_order order = {
        .words = &call->source,
        .count = 1,
        .mountpoint = call->mountpoint,
        .options = options,
        .from_fstab = true,
    };
    struct failure failure;

    /* mount(8) gives all flags that are to stay. But nosuid and nodev are our default. */
    options->flags_cleared |= MS_RDONLY | MS_NOEXEC | MS_SYNCHRONOUS | MOUNT_NO_SYMLINKS;

    const int result = options->remount ? remount(call->mountpoint, options, &failure)
                                        : mount_serve(&order, &failure);
    if (result == 0)
        return EXIT_SUCCESS;
    print_error("%s", failure.text);
    return options->remount && result != -EPERM ? MOUNT_FAILURE : EXIT_FAILURE;
}

int mount_helper_main(int argc, char **argv)
{
    struct mount_options *const options = memory_allocate(sizeof *options);
    struct helper_call call = {0};
    struct failure failure;
    const bool understood = parse_call(argc, argv, &call);
    int status = EX_USAGE;

    if (call.help) {
        printf("Usage: " USAGE "\n");
        mount_options_print_help();
        status = EXIT_SUCCESS;
    } else if (!understood) {
        print_error("usage: " USAGE);
    } else if (call.namespace && !enter_namespace(call.namespace)) {
        status = MOUNT_SYSTEM_ERROR;
    } else if (mount_options_parse(call.list, call.sloppy, options, &failure) < 0) {
        print_error("%s; see 'mount.ccodefs --help'", failure.text);
    } else {
        status = call.fake ? EXIT_SUCCESS : obey(&call, options);
    }
    free(call.list);
    free(options);
    return status;
}
