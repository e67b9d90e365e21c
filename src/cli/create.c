#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "cli/code_argument.h"
#include "cli/code_show.h"
#include "cli/command.h"
#include "cli/print.h"
#include "control/access.h"
#include "util/memory.h"

/* Names what a file system lies on: for a partition, that is its whole disk. */
static void identify_disk(uint64_t device, char disk[PATH_MAX])
{
    char link[64];
    char partition[80];

    (void)snprintf(link, sizeof link, "/sys/dev/block/%u:%u", major(device), minor(device));
    (void)snprintf(partition, sizeof partition, "%s/partition", link);
    if (!realpath(link, disk))
        (void)snprintf(disk, PATH_MAX, "%s", link);
    else if (access(partition, F_OK) == 0)
        *strrchr(disk, '/') = '\0';
}

static void warn_of_shared_disks(const struct array_status *array)
{
    char(*const disks)[PATH_MAX] = memory_zeroed(array->member_count, sizeof *disks);

    for (unsigned i = 0; i < array->member_count; i++)
        identify_disk(array->members[i].device, disks[i]);
    for (unsigned i = 0; i < array->member_count; i++) {
        unsigned sharing = 0;

        for (unsigned j = i + 1; disks[i][0] && j < array->member_count; j++) {
            if (strcmp(disks[i], disks[j]) == 0) {
                disks[j][0] = '\0';
                sharing++;
            }
        }
        if (sharing > 0)
            print_error("warning: %s and %s share one disk: if it fails, %s",
                        array->members[i].path, phrase_count(sharing, "other backend").text,
                        sharing > 1 ? "the volume is lost" : "no redundancy is left");
    }
    free(disks);
}

static void describe(const struct invocation *invocation, const struct ccode *code,
                     const struct array_options *options)
{
    struct array_status *const array = memory_allocate(sizeof *array);
    struct failure failure;

    if (array_peek(invocation->operands, invocation->operand_count, options, array, NULL,
                   &failure) == 0)
        warn_of_shared_disks(array);
    free(array);
    printf("Created a volume on %zu backends, of which any two may be lost; %.0f%% is data.\n",
           invocation->operand_count, 100 * code_efficiency(ccode_length(code)));
    code_show_summary(code);
}

static int run_create(const struct invocation *invocation)
{
    const struct volume_options options = {.array.backend_timeout = DEFAULT_BACKEND_TIMEOUT};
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
    if (result == 0) {
        const struct array_shape shape = {.code = code, .name = name};

        result = volume_create(invocation->operands, invocation->operand_count, &shape, &options,
                               &failure);
    }
    if (result == 0)
        describe(invocation, code, &options.array);
    ccode_free(code);
    return result < 0 ? command_fail(invocation, &failure) : EXIT_SUCCESS;
}

const struct command command_create = {
    .name = "create",
    .synopsis = "[--code CODE] [--name NAME] DIR...",
    .summary = "make a volume on empty directories",
    .details = "Makes a volume with each DIR as a backend, best each on a disk of its own. Their\n"
               "number is the code's length: even, from 4 to 60, except 48. A DIR is made if need\n"
               "be, and may hold nothing but lost+found.",
    .options = {{OPTION_CODE, "auto by default; see 'ccodefs code --help'"},
                {OPTION_NAME, "a name for status and df to show"}},
    .min_operands = 1,
    .max_operands = SIZE_MAX,
    .run = run_create,
};
