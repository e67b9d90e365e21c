/* ccodefs code: list, show, verify, search for and count codes. */
#include "cli/code.h"
#include "backend/sizes.h"
#include "cli/code_argument.h"
#include "cli/code_search.h"
#include "cli/code_show.h"
#include "cli/print.h"

#include <errno.h>
#include <getopt.h>
#include <inttypes.h>
#include <limits.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sysexits.h>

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
    "starter, as in bcode:2-6,3-5. Append -twin for the twin. @FILE reads CODE from a file.\n";

/* The values are the letters by which a subcommand lists the options that it takes. */
static const struct option options[] = {
    {"json", no_argument, NULL, 'j'},       {"matrix", no_argument, NULL, 'm'},
    {"dot", no_argument, NULL, 'd'},        {"kappa", required_argument, NULL, 'k'},
    {"seed", required_argument, NULL, 's'}, {"timeout", required_argument, NULL, 't'},
    {"help", no_argument, NULL, 'h'},       {NULL, 0, NULL, 0},
};

enum format { FORMAT_TEXT, FORMAT_JSON, FORMAT_MATRIX, FORMAT_DOT };

struct request {
    bool wants_help;
    bool has_length;
    enum format format;
    struct code_search search; /* its length serves every subcommand */
    const char *code;
};

struct subcommand {
    const char *name;
    const char *options;
    int min_operands;
    int max_operands;
    int (*run)(const struct request *request, struct failure *failure);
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
    return offer->count > 0 && offer->length <= MAX_MEMBERS;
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

static int run_list(const struct request *request, struct failure *failure)
{
    const unsigned first = request->has_length ? request->search.length : CCODE_MIN_LENGTH;
    const unsigned last = request->has_length ? first : CCODE_MAX_LENGTH;
    struct offer offers[CCODE_MAX_LENGTH / 2];
    size_t count = 0;

    for (unsigned length = first; length <= last; length += 2) {
        const int result = find_offer(length, &offers[count], failure);

        if (result < 0)
            return result;
        if (offers[count].count > 0 || length <= MAX_MEMBERS || request->has_length)
            count++;
    }
    if (request->format == FORMAT_JSON)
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

static int run_show(const struct request *request, struct failure *failure)
{
    static void (*const printers[])(const struct ccode *) = {
        [FORMAT_TEXT] = code_show_array,
        [FORMAT_JSON] = print_json,
        [FORMAT_MATRIX] = code_show_matrix,
        [FORMAT_DOT] = code_show_dot,
    };
    struct ccode *code;
    const int result = code_argument_read(request->search.length, request->code, &code, failure);

    if (result == 0)
        printers[request->format](code);
    ccode_free(code);
    return result;
}

static int run_verify(const struct request *request, struct failure *failure)
{
    struct ccode *code;
    const int result = code_argument_read(request->search.length, request->code, &code, failure);

    if (result < 0)
        return result;
    code_show_summary(code);
    printf("Valid: any two columns can be recovered.\n");
    ccode_free(code);
    return 0;
}

static int run_search(const struct request *request, struct failure *failure)
{
    struct ccode *code;
    const int result = code_search(&request->search, &code, failure);

    if (result < 0)
        return result;
    if (request->format == FORMAT_JSON)
        print_json(code);
    else
        puts(ccode_text(code));
    ccode_free(code);
    return 0;
}

static int run_count(const struct request *request, struct failure *failure)
{
    uint64_t count;
    const int result = code_count(request->search.length, &count, failure);

    if (result == 0)
        printf("%" PRIu64 "\n", count);
    return result;
}

static const struct subcommand subcommands[] = {
    {"list", "hj", 0, 1, run_list},    {"show", "hjmd", 1, 2, run_show},
    {"verify", "h", 2, 2, run_verify}, {"search", "hjkst", 1, 1, run_search},
    {"count", "h", 1, 1, run_count},
};

static int parse_number(const char *what, const char *text, uint64_t limit, uint64_t *value,
                        struct failure *failure)
{
    if (*text == '\0' || text[strspn(text, "0123456789")] != '\0')
        return failure_set(failure, -EINVAL, "%s: '%s' is not a whole number", what, text);
    errno = 0;
    *value = strtoull(text, NULL, 10);
    if (errno != 0 || *value > limit)
        return failure_set(failure, -EINVAL, "%s: %s is too large", what, text);
    return 0;
}

static int parse_unsigned(const char *what, const char *text, unsigned *value,
                          struct failure *failure)
{
    uint64_t wide = 0;
    const int result = parse_number(what, text, UINT_MAX, &wide, failure);

    *value = (unsigned)wide;
    return result;
}

static int parse_timeout(const char *text, double *seconds, struct failure *failure)
{
    char *end;

    *seconds = strtod(text, &end);
    if (*end == '\0' && isfinite(*seconds) && *seconds > 0)
        return 0;
    return failure_set(failure, -EINVAL, "--timeout: '%s' is not a positive number of seconds",
                       text);
}

static int set_format(struct request *request, enum format format, struct failure *failure)
{
    if (request->format != FORMAT_TEXT && request->format != format)
        return failure_set(failure, -EINVAL, "code: give only one of --json, --matrix and --dot");
    request->format = format;
    return 0;
}

static int apply_option(struct request *request, int option, struct failure *failure)
{
    switch (option) {
    case 'j':
        return set_format(request, FORMAT_JSON, failure);
    case 'm':
        return set_format(request, FORMAT_MATRIX, failure);
    case 'd':
        return set_format(request, FORMAT_DOT, failure);
    case 'k':
        return parse_unsigned("--kappa", optarg, &request->search.kappa, failure);
    case 's':
        return parse_number("--seed", optarg, UINT64_MAX, &request->search.seed, failure);
    case 't':
        return parse_timeout(optarg, &request->search.timeout, failure);
    default:
        request->wants_help = true;
        return 0;
    }
}

static int parse_options(const struct subcommand *subcommand, int argc, char **argv,
                         struct request *request, struct failure *failure)
{
    int index = 0;
    int result = 0;

    optind = 0;
    for (int option;
         result == 0 && (option = getopt_long(argc, argv, ":h", options, &index)) > 0;) {
        if (option == ':')
            result = failure_set(failure, -EINVAL, "%s: a value must follow", argv[optind - 1]);
        else if (option == '?' && strncmp(argv[optind - 1], "--", 2) != 0)
            result = failure_set(failure, -EINVAL, "-%c: no such option", optopt);
        else if (option == '?')
            result = failure_set(failure, -EINVAL, "%s: no such option", argv[optind - 1]);
        else if (strchr(subcommand->options, option) == NULL)
            result = failure_set(failure, -EINVAL, "--%s: not an option of code %s",
                                 options[index].name, subcommand->name);
        else
            result = apply_option(request, option, failure);
    }
    return result;
}

static int parse_operands(const struct subcommand *subcommand, int count, char **operands,
                          struct request *request, struct failure *failure)
{
    if (count < subcommand->min_operands)
        return failure_set(failure, -EINVAL, "code %s: %s is missing", subcommand->name,
                           count == 0 ? "LENGTH" : "CODE");
    if (count > subcommand->max_operands)
        return failure_set(failure, -EINVAL, "code %s: too many arguments%s", subcommand->name,
                           subcommand->max_operands == 2 ? " (spaces and braces need quotes)" : "");
    request->has_length = count > 0;
    request->code = count > 1 ? operands[1] : NULL;
    return count == 0 ? 0 : parse_unsigned("LENGTH", operands[0], &request->search.length, failure);
}

static int wrong_usage(const struct failure *failure)
{
    print_error("%s; see 'ccodefs code --help'", failure->text);
    return EX_USAGE;
}

static int run_subcommand(const struct subcommand *subcommand, int argc, char **argv)
{
    struct request request = {.search = {.kappa = 1, .seed = 1}};
    struct failure failure;

    if (parse_options(subcommand, argc, argv, &request, &failure) < 0)
        return wrong_usage(&failure);
    if (request.wants_help)
        return fputs(help, stdout) < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
    if (parse_operands(subcommand, argc - optind, argv + optind, &request, &failure) < 0)
        return wrong_usage(&failure);

    int result = subcommand->run(&request, &failure);
    if (result == 0 && (fflush(stdout) != 0 || ferror(stdout)))
        result = failure_set(&failure, -EIO, "standard output: %s", strerror(errno));
    if (result == 0)
        return EXIT_SUCCESS;
    print_error("%s", failure.text);
    return EXIT_FAILURE;
}

int command_code(int argc, char **argv)
{
    const char *const name = argc > 1 ? argv[1] : "";
    struct failure failure;

    for (size_t i = 0; i < sizeof subcommands / sizeof subcommands[0]; i++) {
        if (strcmp(name, subcommands[i].name) == 0)
            return run_subcommand(&subcommands[i], argc - 1, argv + 1);
    }
    if (strcmp(name, "--help") == 0 || strcmp(name, "-h") == 0)
        return fputs(help, stdout) < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
    failure_set(&failure, -EINVAL, "code: expected list, show, verify, search or count");
    return wrong_usage(&failure);
}
