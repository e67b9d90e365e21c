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
    OPTION_DOT,
    OPTION_DRY_RUN,
    OPTION_FORCE,
    OPTION_FOREGROUND,
    OPTION_HELP,
    OPTION_JSON,
    OPTION_KAPPA,
    OPTION_LIMIT,
    OPTION_MATRIX,
    OPTION_MOUNT,
    OPTION_NAME,
    OPTION_PATH,
    OPTION_PROGRESS,
    OPTION_PROMETHEUS,
    OPTION_REPAIR,
    OPTION_SEED,
    OPTION_TIMEOUT,
    OPTION_TO,
    OPTION_COUNT,
};

/* The exit statuses of status, scrub and check, as monitoring plugins have them. */
enum verdict { VERDICT_HEALTHY, VERDICT_REDUCED, VERDICT_LOST, VERDICT_UNKNOWN };

#define HELP_VOLUME                                                                                \
    "VOLUME is a mount point or a path below it, one of the disks' directories, or\nname=NAME; "   \
    "mounted or not."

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
    bool has_subcommands; /* to such a command, --flag=value is no option at all */
    int (*run)(const struct invocation *invocation); /* returns the exit status */
};

/* Parses the arguments, of which the first is the command's name, and returns the exit status. */
int command_run(const struct command *command, int argc, char **argv);

/* Is given each option in turn. The value is NULL if it takes none. Returns the exit status. */
typedef int option_taker(void *argument, enum option_id id, const char *value);

/*
 * The parser of command_run(), for a command that takes its options itself. Stops at the first
 * that is wrong, and sets the operands. Returns the exit status.
 */
int command_parse(struct invocation *invocation, int argc, char **argv, option_taker *take,
                  void *argument);

/* Without the dashes. */
const char *command_option_name(enum option_id id);

/* These two tell the user and return the exit status. */
int command_fail(const struct invocation *invocation, const struct failure *failure);
__attribute__((format(printf, 2, 3))) int command_misuse(const struct invocation *invocation,
                                                         const char *format, ...);

/* Returns the status, unless standard output could not be written, which is a failure. */
int command_flush(const struct invocation *invocation, int status);

/* One line of a list in --help. The value may be NULL. */
void command_print_item(const char *name, char separator, const char *value, const char *help);

#endif
