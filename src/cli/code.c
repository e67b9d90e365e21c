/* ccodefs code: list, show, verify, search for and count codes. */
#include "backend/sizes.h"
#include "cli/cli.h"
#include "cli/code_argument.h"
#include "cli/code_search.h"
#include "cli/code_show.h"
#include "cli/quantity.h"

#include <errno.h>
#include <inttypes.h>
#include <limits.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

static const char help[] =
    "Usage: ccodefs code list [--json] [LENGTH]\n"
    "       ccodefs code show [--json | --matrix | --dot] LENGTH [CODE]\n"
    "       ccodefs code verify LENGTH CODE\n"
    "       ccodefs code search [--json] [--kappa K] [--seed S] [--timeout SECONDS] LENGTH\n"
    "       ccodefs code count LENGTH\n"
    "\n"
    "  list     the codes of each length, and their storage efficiency\n"
    "  show     a code's array, its parity-check matrix, or its graph for Graphviz\n"
    "  verify   accept a code, or say why it is none\n"
    "  search   find a code with K lists (default 1); one seed (default 1) gives one code\n"
    "  count    compute the number of cyclic codes, twins included\n"
    "\n"
    "CODE is auto (the default), table, a, b or quasi; a starter such as 1-2,3-5 or\n"
    "{{1,2},{3,5}}; several lists, as in 1-2,3-5,4-6/0-3,2-7,4-5; or bcode: and a B-Code's\n"
    "starter, as in bcode:2-6,3-5. Append -twin for the twin. @FILE reads CODE from a file.\n"
    "An odd LENGTH takes the CODE of the even one below it, and adds a column of data.\n";

static const struct command command = {
    .name = "code",
    .options = {{.id = OPTION_JSON},
                {.id = OPTION_MATRIX},
                {.id = OPTION_DOT},
                {.id = OPTION_KAPPA},
                {.id = OPTION_SEED},
                {.id = OPTION_TIMEOUT}},
    .has_subcommands = true,
};

struct order {
    struct invocation invocation;
    const struct subcommand *subcommand;
    bool wants_help;
    enum option_id format;     /* none for text */
    struct code_search search; /* its length serves every subcommand */
    const char *code;
};

struct subcommand {
    const char *name;
    bool takes[OPTION_COUNT];
    size_t min_operands;
    size_t max_operands;
    int (*run)(const struct order *order, struct failure *failure);
};

static const char *const code_names[] = {"table", "table-twin", "a",     "a-twin",
                                         "b",     "b-twin",     "quasi", "quasi-twin"};
enum { NAME_COUNT = sizeof code_names / sizeof code_names[0] };

struct offer {
    unsigned length;
    unsigned kappa; /* of auto; 0 if there is no code */
    size_t count;
    const char *names[NAME_COUNT];
};

static int find_offer(unsigned length, struct offer *offer, struct failure *failure)
{
    *offer = (struct offer){.length = length};
    for (size_t i = 0; i < NAME_COUNT; i++) {
        struct ccode *code;
        const int result = code_argument_read(length, code_names[i], &code, failure);

        if (result == -ENOENT)
            continue;
        if (result < 0)
            return result;
        if (offer->count == 0)
            offer->kappa = ccode_kappa(code);
        offer->names[offer->count++] = code_names[i];
        ccode_free(code);
    }
    return 0;
}

static bool suits_volumes(const struct offer *offer)
{
    return offer->count > 0 && code_argument_suits_volumes(offer->length);
}

static void print_offers(const struct offer offers[], size_t count)
{
    printf("length  efficiency  volumes  codes (auto is the first)\n");
    for (const struct offer *offer = offers; offer < offers + count; offer++) {
        printf("%6u  %9.1f%%  %-7s ", offer->length, 100 * code_efficiency(offer->length),
               suits_volumes(offer) ? "yes" : "no");
        for (size_t i = 0; i < offer->count; i++)
            printf(" %s", offer->names[i]);
        printf("%s\n", offer->count == 0 ? " none known" : "");
    }
}

static void write_offers(const struct offer offers[], size_t count)
{
    struct json json = {.out = stdout};

    json_begin_array(&json, NULL);
    for (const struct offer *offer = offers; offer < offers + count; offer++) {
        json_begin_object(&json, NULL);
        json_uint(&json, "length", offer->length);
        json_double(&json, "efficiency", code_efficiency(offer->length));
        json_bool(&json, "volumes", suits_volumes(offer));
        json_bool(&json, "cyclic", offer->kappa == 1);
        json_begin_array(&json, "codes");
        for (size_t i = 0; i < offer->count; i++)
            json_string(&json, NULL, offer->names[i]);
        json_end_array(&json);
        json_end_object(&json);
    }
    json_end_array(&json);
}

static int run_list(const struct order *order, struct failure *failure)
{
    const bool has_length = order->invocation.operand_count > 0;
    const unsigned first = has_length ? order->search.length : CCODE_MIN_ODD_LENGTH;
    const unsigned last = has_length ? first : CCODE_MAX_LENGTH;
    struct offer offers[CCODE_MAX_LENGTH];
    size_t count = 0;

    for (unsigned length = first; length <= last; length++) {
        const int result = find_offer(length, &offers[count], failure);

        if (result < 0)
            return result;
        if (offers[count].count > 0 || length <= MAX_MEMBERS || has_length)
            count++;
    }
    if (order->format == OPTION_JSON)
        write_offers(offers, count);
    else
        print_offers(offers, count);
    return 0;
}

static void print_json(const struct ccode *code)
{
    struct json json = {.out = stdout};

    code_show_json(&json, NULL, code);
}

static int run_show(const struct order *order, struct failure *failure)
{
    static void (*const printers[])(const struct ccode *) = {
        [OPTION_NONE] = code_show_array,
        [OPTION_JSON] = print_json,
        [OPTION_MATRIX] = code_show_matrix,
        [OPTION_DOT] = code_show_dot,
    };
    struct ccode *code;
    const int result = code_argument_read(order->search.length, order->code, &code, failure);

    if (result == 0)
        printers[order->format](code);
    ccode_free(code);
    return result;
}

static int run_verify(const struct order *order, struct failure *failure)
{
    struct ccode *code;
    const int result = code_argument_read(order->search.length, order->code, &code, failure);

    if (result < 0)
        return result;
    code_show_summary(code);
    printf("Valid: any two columns can be recovered.\n");
    ccode_free(code);
    return 0;
}

static int run_search(const struct order *order, struct failure *failure)
{
    struct ccode *code;
    const int result = code_search(&order->search, &code, failure);

    if (result < 0)
        return result;
    if (order->format == OPTION_JSON)
        print_json(code);
    else
        puts(ccode_text(code));
    ccode_free(code);
    return 0;
}

static int run_count(const struct order *order, struct failure *failure)
{
    uint64_t count;
    const int result = code_count(order->search.length, &count, failure);

    if (result == 0)
        printf("%" PRIu64 "\n", count);
    return result;
}

static const struct subcommand subcommands[] = {
    {"list", {[OPTION_JSON] = true}, 0, 1, run_list},
    {"show", {[OPTION_JSON] = true, [OPTION_MATRIX] = true, [OPTION_DOT] = true}, 1, 2, run_show},
    {"verify", {false}, 2, 2, run_verify},
    {"search",
     {[OPTION_JSON] = true, [OPTION_KAPPA] = true, [OPTION_SEED] = true, [OPTION_TIMEOUT] = true},
     1,
     1,
     run_search},
    {"count", {false}, 1, 1, run_count},
};

/* From here on, functions return the exit status. */

static int parse_number(const struct invocation *invocation, const char *what, const char *text,
                        uint64_t limit, uint64_t *value)
{
    if (*text == '\0' || text[strspn(text, "0123456789")] != '\0')
        return command_misuse(invocation, "%s: '%s' is not a whole number", what, text);
    errno = 0;
    *value = strtoull(text, NULL, 10);
    if (errno != 0 || *value > limit)
        return command_misuse(invocation, "%s: %s is too large", what, text);
    return EXIT_SUCCESS;
}

static int parse_unsigned(const struct invocation *invocation, const char *what, const char *text,
                          unsigned *value)
{
    uint64_t wide = 0;
    const int status = parse_number(invocation, what, text, UINT_MAX, &wide);

    *value = (unsigned)wide;
    return status;
}

static int parse_timeout(const struct invocation *invocation, const char *text, double *seconds)
{
    char *end;

    *seconds = strtod(text, &end);
    if (((*end == '\0' && isfinite(*seconds)) || quantity_parse_time(text, seconds)) &&
        *seconds > 0)
        return EXIT_SUCCESS;
    return command_misuse(
        invocation, "--timeout: '%s' is not a positive number of seconds, or a time such as 10m",
        text);
}

static int take_option(void *argument, enum option_id id, const char *value)
{
    struct order *const order = argument;
    const struct invocation *const invocation = &order->invocation;

    if (id == OPTION_HELP) {
        order->wants_help = true;
        return EXIT_SUCCESS;
    }
    if (!order->subcommand->takes[id])
        return command_misuse(invocation, "--%s: not an option of code %s", command_option_name(id),
                              order->subcommand->name);
    if (id == OPTION_KAPPA)
        return parse_unsigned(invocation, "--kappa", value, &order->search.kappa);
    if (id == OPTION_SEED)
        return parse_number(invocation, "--seed", value, UINT64_MAX, &order->search.seed);
    if (id == OPTION_TIMEOUT)
        return parse_timeout(invocation, value, &order->search.timeout);
    if (order->format != OPTION_NONE && order->format != id)
        return command_misuse(invocation, "code: give only one of --json, --matrix and --dot");
    order->format = id;
    return EXIT_SUCCESS;
}

static int take_operands(struct order *order)
{
    const struct invocation *const invocation = &order->invocation;
    const struct subcommand *const subcommand = order->subcommand;
    const size_t count = invocation->operand_count;

    if (count < subcommand->min_operands)
        return command_misuse(invocation, "code %s: %s is missing", subcommand->name,
                              count == 0 ? "LENGTH" : "CODE");
    if (count > subcommand->max_operands)
        return command_misuse(invocation, "code %s: too many arguments%s", subcommand->name,
                              subcommand->max_operands == 2 ? " (spaces and braces need quotes)"
                                                            : "");
    if (count == 0)
        return EXIT_SUCCESS;
    order->code = count > 1 ? invocation->operands[1] : NULL;
    return parse_unsigned(invocation, "LENGTH", invocation->operands[0], &order->search.length);
}

static int run_subcommand(struct order *order, int argc, char **argv)
{
    struct failure failure;
    int status = command_parse(&order->invocation, argc, argv, take_option, order);

    if (status == EXIT_SUCCESS && order->wants_help)
        return fputs(help, stdout) < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
    if (status == EXIT_SUCCESS)
        status = take_operands(order);
    if (status != EXIT_SUCCESS)
        return status;
    if (order->subcommand->run(order, &failure) != 0)
        return command_fail(&order->invocation, &failure);
    return command_flush(&order->invocation, EXIT_SUCCESS);
}

int command_code(int argc, char **argv)
{
    const char *const name = argc > 1 ? argv[1] : "";
    struct order order = {.invocation = {.command = &command}, .search = {.kappa = 1, .seed = 1}};

    for (size_t i = 0; i < sizeof subcommands / sizeof subcommands[0]; i++) {
        order.subcommand = &subcommands[i];
        if (strcmp(name, order.subcommand->name) == 0)
            return run_subcommand(&order, argc - 1, argv + 1);
    }
    if (strcmp(name, "--help") == 0 || strcmp(name, "-h") == 0)
        return fputs(help, stdout) < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
    return command_misuse(&order.invocation, "code: expected list, show, verify, search or count");
}
