/* ccodefs create: making a volume. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "cli/cli.h"
#include "cli/code_argument.h"
#include "cli/code_show.h"
#include "cli/print.h"
#include "cli/report.h"
#include "control/access.h"
#include "control/catalog.h"
#include "util/memory.h"

static void warn_of_shared_disks(const struct array_status *array)
{
    uint64_t sets[MAX_MEMBERS];
    const size_t count = report_find_shared_disks(array, sets);

    for (size_t i = 0; i < count; i++) {
        const unsigned others = (unsigned)__builtin_popcountll(sets[i]) - 1;

        print_error("warning: %s and %s share one disk: if it fails, %s",
                    array->members[__builtin_ctzll(sets[i])].path,
                    phrase_count(others, "other backend").text,
                    others > 1 ? "the volume is lost" : "no redundancy is left");
    }
}

/* Other programs take the name as their first word. */
static void warn_of_names(const struct invocation *invocation)
{
    const char *const name = invocation->options[OPTION_NAME];
    const char *const first = invocation->operands[0];
    bool looks_like_name = !name && !strchr(first, '/');
    struct catalog namesakes = {0};

    for (size_t i = 1; i < invocation->operand_count; i++)
        looks_like_name &= invocation->operands[i][0] == '/';
    if (looks_like_name)
        print_error("warning: %s is taken as a directory; a name is given as --name %s", first,
                    first);
    if (name)
        catalog_add_mounted(&namesakes, name);
    if (namesakes.count > 0)
        print_error("warning: the volume on %s has this name too, so name=%s will be refused",
                    namesakes.places[0].mountpoint, name);
    catalog_free(&namesakes);
}

static void announce(const struct invocation *invocation, const struct array_options *options)
{
    struct array_status *const array = memory_allocate(sizeof *array);
    struct failure failure;

    if (array_peek(invocation->operands, invocation->operand_count, options, array, NULL,
                   &failure) == 0)
        warn_of_shared_disks(array);
    free(array);
    printf("Created a volume on %zu directories. It survives the loss of any two.\n",
           invocation->operand_count);
}

static void print_capacity(const struct backing_capacity *capacity)
{
    printf("Capacity: %s", phrase_size(capacity->available * CELL_SIZE).text);
    if (capacity->unusable > 0)
        printf("; %s cannot be used, as data needs room on three disks at once",
               phrase_size(capacity->unusable).text);
    printf(".\n");
}

static int create(const struct invocation *invocation, const struct array_shape *shape,
                  struct failure *failure)
{
    const struct volume_options options = {.array.backend_timeout = DEFAULT_BACKEND_TIMEOUT};
    const char *const *const paths = invocation->operands;
    const size_t count = invocation->operand_count;
    struct backing_capacity capacity;
    int result = array_plan(paths, count, shape, &options.array, &capacity, failure);

    if (result < 0)
        return result;
    warn_of_names(invocation);
    if (!invocation->options[OPTION_DRY_RUN]) {
        result = volume_create(paths, count, shape, &options, failure);
        if (result < 0)
            return result;
        announce(invocation, &options.array);
        if (invocation->options[OPTION_CODE])
            code_show_summary(shape->code);
    }
    print_capacity(&capacity);
    return 0;
}

static int run_create(const struct invocation *invocation)
{
    const char *const name = invocation->options[OPTION_NAME];
    struct failure failure;
    struct ccode *code = NULL;
    int result;

    if (name && strlen(name) >= VOLUME_NAME_SIZE)
        result = failure_set(&failure, -ENAMETOOLONG, "--name: longer than %d bytes",
                             VOLUME_NAME_SIZE - 1);
    else
        result = code_argument_load((unsigned)invocation->operand_count,
                                    invocation->options[OPTION_CODE], &code, &failure);
    if (result == 0)
        result = create(invocation, &(struct array_shape){.code = code, .name = name}, &failure);
    ccode_free(code);
    return result < 0 ? command_fail(invocation, &failure) : EXIT_SUCCESS;
}

const struct command command_create = {
    .name = "create",
    .synopsis = "[--code CODE] [--name NAME] [--dry-run] DIR...",
    .summary = "make a volume on empty directories",
    .details = "Makes a volume on 3 to 60 disks of any sizes, with one DIR, its backend, on each.\n"
               "A DIR is made if need be, and may hold nothing but lost+found. Prints the\n"
               "capacity, and what cannot be used.",
    .options = {{OPTION_CODE, "auto by default; see 'ccodefs code --help'"},
                {OPTION_NAME, "for name=NAME, and for df to show; it cannot be changed"},
                {OPTION_DRY_RUN, "only print the capacity; write nothing"}},
    .min_operands = 1,
    .max_operands = SIZE_MAX,
    .run = run_create,
};
