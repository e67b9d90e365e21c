/* The calling convention of mount(8)'s external helpers. */
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sysexits.h>

#include "cli/cli.h"
#include "cli/mount.h"
#include "cli/print.h"
#include "util/memory.h"

#define USAGE "mount.ccodefs [:]DIR[:DIR...] MOUNTPOINT [-sfnv] [-o OPTIONS]"

struct helper_call {
    const char *source;
    const char *mountpoint;
    char *list; /* of options */
    bool sloppy;
    bool fake;
    bool help;
};

/* Splits in place at each colon that has no backslash before it. Returns the number of paths. */
static size_t split_source(char *source, const char *paths[])
{
    char *out = source;
    size_t count = 0;

    for (const char *in = source + strspn(source, ":"); *in; in += strspn(in, ":")) {
        paths[count++] = out;
        for (; *in && *in != ':'; in++)
            *out++ = *(in += in[0] == '\\' && in[1] == ':');
        in += *in == ':';
        *out++ = '\0';
    }
    return count;
}

static void add_options(struct helper_call *call, const char *more)
{
    char *const joined = memory_format("%s,%s", call->list ? call->list : "", more);

    free(call->list);
    call->list = joined;
}

static bool parse_call(int argc, char **argv, struct helper_call *call)
{
    static const struct option words[] = {{"help", no_argument, NULL, 'h'}, {NULL, 0, NULL, 0}};

    for (int option; (option = getopt_long(argc, argv, ":sfnvho:t:", words, NULL)) > 0;) {
        if (option == '?' || option == ':')
            return false;
        if (option == 'o')
            add_options(call, optarg);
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

static int mount_source(const struct helper_call *call, struct mount_options *options)
{
    char *const source = memory_copy_text(call->source);
    const char **const paths = memory_zeroed(strlen(source), sizeof *paths);
    const struct mount_order order = {
        .directories = paths,
        .count = split_source(source, paths),
        .mountpoint = call->mountpoint,
        .options = options,
        .idempotent = true,
    };
    struct failure failure;

    /* mount -a and systemd know a mount by the source that fstab gives it. */
    if (!options->source[0])
        (void)snprintf(options->source, sizeof options->source, "%s", call->source);
    const int result = mount_serve(&order, &failure);
    if (result < 0)
        print_error("%s", failure.text);
    free(paths);
    free(source);
    return result < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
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
    } else if (mount_options_parse(call.list, call.sloppy, options, &failure) < 0) {
        print_error("%s; see 'mount.ccodefs --help'", failure.text);
    } else {
        status = call.fake ? EXIT_SUCCESS : mount_source(&call, options);
    }
    free(call.list);
    free(options);
    return status;
}
