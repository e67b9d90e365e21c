#include "cli/command.h"

#include <errno.h>
#include <getopt.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sysexits.h>

#include "cli/print.h"
#include "util/memory.h"
#include "util/shortage.h"

enum { HELP_COLUMN = 26, FIRST_LONG_OPTION = 256 };

static const struct spelling {
    const char *name;
    const char *value;
    char letter;
} spellings[OPTION_COUNT] = {
    [OPTION_BACKGROUND] = {.name = "background"},
    [OPTION_CANCEL] = {.name = "cancel"},
    [OPTION_CODE] = {.name = "code", .value = "CODE"},
    [OPTION_DOT] = {.name = "dot"},
    [OPTION_DRY_RUN] = {.name = "dry-run"},
    [OPTION_FORCE] = {.name = "force"},
    [OPTION_FOREGROUND] = {.name = "foreground", .letter = 'f'},
    [OPTION_HELP] = {.name = "help", .letter = 'h'},
    [OPTION_JSON] = {.name = "json"},
    [OPTION_KAPPA] = {.name = "kappa", .value = "K"},
    [OPTION_LIMIT] = {.name = "limit", .value = "RATE"},
    [OPTION_MATRIX] = {.name = "matrix"},
    [OPTION_MOUNT] = {.name = "options", .value = "OPTIONS", .letter = 'o'},
    [OPTION_NAME] = {.name = "name", .value = "NAME"},
    [OPTION_PATH] = {.name = "path", .value = "PATH"},
    [OPTION_PROGRESS] = {.name = "progress"},
    [OPTION_PROMETHEUS] = {.name = "prometheus"},
    [OPTION_REPAIR] = {.name = "repair"},
    [OPTION_SEED] = {.name = "seed", .value = "S"},
    [OPTION_TIMEOUT] = {.name = "timeout", .value = "SECONDS"},
    [OPTION_TO] = {.name = "to", .value = "DEST"},
};

/* A command's options in the two forms that getopt_long() wants. */
struct grammar {
    struct option words[COMMAND_MAX_OPTIONS + 2];
    char letters[2 * COMMAND_MAX_OPTIONS + 4];
    size_t count;
};

const char *command_option_name(enum option_id id)
{
    return spellings[id].name;
}

void command_print_item(const char *name, char separator, const char *value, const char *help)
{
    int width = printf("  %s", name);

    if (value)
        width += printf("%c%s", separator, value);
    printf("%*s%s\n", width < HELP_COLUMN ? HELP_COLUMN - width : 1, "", help);
}

static void print_option(enum option_id id, const char *help)
{
    const struct spelling *const spelling = &spellings[id];
    char name[32];

    if (spelling->letter)
        (void)snprintf(name, sizeof name, "-%c, --%s", spelling->letter, spelling->name);
    else
        (void)snprintf(name, sizeof name, "--%s", spelling->name);
    command_print_item(name, ' ', spelling->value, help);
}

static int print_help(const struct command *command)
{
    printf("Usage: ccodefs %s %s\n\n%s\n\nOptions:\n", command->name, command->synopsis,
           command->details);
    for (size_t i = 0; i < COMMAND_MAX_OPTIONS && command->options[i].id; i++)
        print_option(command->options[i].id, command->options[i].help);
    print_option(OPTION_HELP, "show this text");
    if (command->print_more_help)
        command->print_more_help();
    if (command->gives_verdict)
        printf("\nExit status: 0 healthy, 1 redundancy reduced or repairable damage left,\n"
               "2 data lost or volume unusable, 3 could not tell, 64 wrong usage.\n");
    else
        printf("\nExit status: 0 done, 1 failed or refused, 64 wrong usage.\n");
    return EXIT_SUCCESS;
}

int command_fail(const struct invocation *invocation, const struct failure *failure)
{
    print_error("%s", failure->text);
    return invocation->command->gives_verdict ? VERDICT_UNKNOWN : EXIT_FAILURE;
}

int command_misuse(const struct invocation *invocation, const char *format, ...)
{
    char text[FAILURE_TEXT_SIZE];
    va_list arguments;

    va_start(arguments, format);
    (void)vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    print_error("%s; see 'ccodefs %s --help'", text, invocation->command->name);
    return EX_USAGE;
}

int command_flush(const struct invocation *invocation, int status)
{
    struct failure failure;

    if (fflush(stdout) == 0 && !ferror(stdout))
        return status;
    failure_set(&failure, -EIO, "standard output: %s", strerror(errno));
    return command_fail(invocation, &failure);
}

static void add_to_grammar(struct grammar *grammar, enum option_id id)
{
    const struct spelling *const spelling = &spellings[id];
    char *const letters = grammar->letters + strlen(grammar->letters);

    grammar->words[grammar->count++] = (struct option){
        .name = spelling->name,
        .has_arg = spelling->value ? required_argument : no_argument,
        .val = FIRST_LONG_OPTION + (int)id,
    };
    letters[0] = spelling->letter;
    if (spelling->letter && spelling->value)
        letters[1] = ':';
}

static enum option_id identify_option(int option)
{
    for (enum option_id id = OPTION_NONE; id < OPTION_COUNT; id++) {
        if (option == FIRST_LONG_OPTION + (int)id || option == spellings[id].letter)
            return id;
    }
    return OPTION_NONE;
}

/* Mount options add up; any other second value would silently undo the first. */
static int keep_option(void *argument, enum option_id id, const char *value)
{
    struct invocation *const invocation = argument;
    char *const earlier = invocation->options[id];

    if (!earlier) {
        invocation->options[id] = memory_copy_text(spellings[id].value ? value : "");
    } else if (id == OPTION_MOUNT) {
        invocation->options[id] = memory_format("%s,%s", earlier, value);
        free(earlier);
    } else if (spellings[id].value) {
        return command_misuse(invocation, "--%s: given twice", spellings[id].name);
    }
    return EXIT_SUCCESS;
}

/* Says what is wrong with the word that getopt_long() has just refused. */
static int refuse_option(const struct invocation *invocation, const char *word)
{
    if (optopt == 0 || (invocation->command->has_subcommands && strncmp(word, "--", 2) == 0))
        return command_misuse(invocation, "%s: no such option", word);
    if (optopt >= FIRST_LONG_OPTION)
        return command_misuse(invocation, "%s: takes no value", word);
    return command_misuse(invocation, "-%c: no such option", optopt);
}

int command_parse(struct invocation *invocation, int argc, char **argv, option_taker *take,
                  void *argument)
{
    const struct command *const command = invocation->command;
    struct grammar grammar = {.letters = ":"};
    int status = EXIT_SUCCESS;
    int option;

    add_to_grammar(&grammar, OPTION_HELP);
    for (size_t i = 0; i < COMMAND_MAX_OPTIONS && command->options[i].id; i++)
        add_to_grammar(&grammar, command->options[i].id);
    while (status == EXIT_SUCCESS &&
           (option = getopt_long(argc, argv, grammar.letters, grammar.words, NULL)) > 0) {
        if (option == ':')
            status = command_misuse(invocation, "%s: a value must follow", argv[optind - 1]);
        else if (option == '?')
            status = refuse_option(invocation, argv[optind - 1]);
        else
            status = take(argument, identify_option(option), optarg);
    }
    invocation->operands = (const char *const *)argv + optind;
    invocation->operand_count = (size_t)(argc - optind);
    return status;
}

static int dispatch(const struct invocation *invocation)
{
    const struct command *const command = invocation->command;
    const size_t count = invocation->operand_count;

    if (invocation->options[OPTION_HELP])
        return print_help(command);
    if (count < command->min_operands || count > command->max_operands)
        return command_misuse(invocation, "%s: too %s arguments; it takes %s", command->name,
                              count < command->min_operands ? "few" : "many", command->synopsis);
    for (size_t i = 0; i < count; i++) {
        if (invocation->operands[i][0] == '\0')
            return command_misuse(invocation, "%s: an argument is empty", command->name);
    }
    return command->run(invocation);
}

int command_run(const struct command *command, int argc, char **argv)
{
    struct invocation invocation = {.command = command};
    int status = command_parse(&invocation, argc, argv, keep_option, &invocation);

    if (command->gives_verdict)
        shortage_ends_process(VERDICT_UNKNOWN);
    if (status == EXIT_SUCCESS)
        status = dispatch(&invocation);
    status = command_flush(&invocation, status);
    for (size_t i = 0; i < OPTION_COUNT; i++)
        free(invocation.options[i]);
    return status;
}
