/* The options after -o, as on the command line and in fstab. */
#ifndef CCODEFS_CLI_MOUNT_OPTIONS_H
#define CCODEFS_CLI_MOUNT_OPTIONS_H

#include "control/spares.h"

/* Large: keep it off the stack. */
struct mount_options {
    struct volume_options volume;
    struct spare_settings spares;
    uint64_t repair_limit;
    char event_program[PATH_MAX]; /* empty for none */
    char source[PATH_MAX];        /* empty to have one made up */
    char kernel[PATH_MAX];        /* those that are passed on, separated by commas */
    bool remount;
    unsigned long flags_set; /* those of mount(2) that were asked for, and their opposites */
    unsigned long flags_cleared;
    uint64_t digest; /* of those that no remount changes; zero if there are none */
};

/*
 * Parses a list, which may be NULL; of two that disagree the later wins. A comma stays in a value
 * after a backslash or between double quotes. If sloppy, unknown options are ignored.
 */
int mount_options_parse(const char *list, bool sloppy, struct mount_options *options,
                        struct failure *failure);

void mount_options_print_help(void);

#endif
