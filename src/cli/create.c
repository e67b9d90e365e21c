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

static void announce(const struct invocation *invocation, const struct array_options *options)
{
    struct array_status *const array = memory_allocate(sizeof *array);
    struct failure failure;

    if (array_peek(invocation->operands, invocation->operand_count, options, array, NULL,
                   &failure) == 0)
        warn_of_shared_disks(array);
    free(array);
    printf("Created a volume on %zu backends, of which any two may be lost.\n",
           invocation->operand_count);
}

static void print_capacity(const struct backing_capacity *capacity)
{
    printf("Capacity: %s", phrase_size(capacity->available * CELL_SIZE).text);
    if (capacity->unusable > 0)
        printf("; %s cannot be used, as a stripe needs room on three backends",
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
    if (!invocation->options[OPTION_DRY_RUN]) {
        result = volume_create(paths, count, shape, &options, failure);
        if (result < 0)
            return result;
        announce(invocation, &options.array);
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
    .details = "Makes a volume with each DIR as a backend, best each on a disk of its own: from\n"
               "3 to 60, of any sizes. A DIR is made if need be, and may hold nothing but\n"
               "lost+found. Prints the capacity, and what cannot be used.",
    .options = {{OPTION_CODE, "auto by default; see 'ccodefs code --help'"},
                {OPTION_NAME, "a name for status and df to show"},
                {OPTION_DRY_RUN, "only print the capacity; write nothing"}},
    .min_operands = 1,
    .max_operands = SIZE_MAX,
    .run = run_create,
};
