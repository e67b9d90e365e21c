/* What a command is: one table gives its options to the parser and its text to --help. */
#ifndef CCODEFS_CLI_COMMAND_H
#define CCODEFS_CLI_COMMAND_H

#include <stdbool.h>
#include <stddef.h>

#include "util/failure.h"

enum option_id {
    OPTION_NONE,
    OPTION_BACKGROUND,
    OPTION_CANCEL,
    OPTION_CODE,
    OPTION_FORCE,
    OPTION_FOREGROUND,
    OPTION_HELP,
    OPTION_JSON,
    OPTION_LIMIT,
    OPTION_MOUNT,
    OPTION_NAME,
    OPTION_PATH,
    OPTION_PROGRESS,
    OPTION_PROMETHEUS,
    OPTION_REPAIR,
    OPTION_TO,
    OPTION_COUNT,
};

/* The exit statuses of status, scrub and check, as monitoring plugins have them. */
enum verdict { VERDICT_HEALTHY, VERDICT_REDUCED, VERDICT_LOST, VERDICT_UNKNOWN };

enum { COMMAND_MAX_OPTIONS = 8 };

struct command_option {
    enum option_id id;
    const char *help;
};

struct invocation {
    const struct command *command;
    char *options[OPTION_COUNT]; /* NULL if not given; empty for one that takes no value */
    const char *const *operands;
    size_t operand_count;
};

struct command {
    const char *name;
    const char *synopsis;
    const char *summary;
    const char *details;
    struct command_option options[COMMAND_MAX_OPTIONS];
    void (*print_more_help)(void); /* may be NULL */
    size_t min_operands;
    size_t max_operands;
    bool gives_verdict;
    int (*run)(const struct invocation *invocation); /* returns the exit status */
};

extern const struct command command_create, command_mount, command_unmount, command_status,
    command_rebuild, command_replace, command_scrub, command_check, command_extract, command_locate;

/* Parses the arguments, of which the first is the command's name, and returns the exit status. */
int command_run(const struct command *command, int argc, char **argv);

/* These two tell the user and return the exit status. */
int command_fail(const struct invocation *invocation, const struct failure *failure);
__attribute__((format(printf, 2, 3))) int command_misuse(const struct invocation *invocation,
                                                         const char *format, ...);

/* One line of a list in --help. The value may be NULL. */
void command_print_item(const char *name, char separator, const char *value, const char *help);

#endif
