/* ccodefs extract: copying out what can be read, without mounting. */
#include "repair/extract.h"
#include "cli/cli.h"

#include <errno.h>
#include <stdlib.h>

#include "cli/print.h"
#include "control/access.h"
#include "control/catalog.h"
#include "util/memory.h"
#include "util/path.h"

static void print_problem(const char *path, const char *problem)
{
    print_error("%s: %s", path, problem);
}

/* Salvage tells of the whole volume, of which less may be wanted. */
struct losses {
    char wanted[PATH_MAX]; /* from the volume's root */
    uint64_t count;
    uint64_t unplaced; /* left untold so far */
};

static void print_loss(void *argument, const struct fs_loss *loss)
{
    struct losses *const losses = argument;

    if (!path_is_within(loss->path, losses->wanted) &&
        !(loss->saved_as && path_is_within(loss->saved_as, losses->wanted))) {
        losses->unplaced += !loss->placed;
        return;
    }
    losses->count++;
    print_error("%s: %s%s%s", loss->path, loss->problem, loss->saved_as ? "; saved as " : "",
                loss->saved_as ? loss->saved_as : "");
}

static int check_destination(struct array *array, const char *destination, struct failure *failure)
{
    struct array_status *const status = memory_allocate(sizeof *status);
    int result = 0;

    array_status(array, status);
    for (unsigned i = 0; result == 0 && i < status->member_count; i++) {
        if (status->members[i].state != MEMBER_NONE &&
            path_is_within(destination, status->members[i].path))
            result = failure_set(failure, -EINVAL, "%s: lies in the backend %s; extract elsewhere",
                                 destination, status->members[i].path);
    }
    free(status);
    return result;
}

static bool lacks_backends(struct array *array)
{
    struct array_status *const status = memory_allocate(sizeof *status);

    array_status(array, status);
    const bool lacks = status_count_absent(status) > 0;
    free(status);
    return lacks;
}

static int spell_from_root(const char *path, char spelt[PATH_MAX], struct failure *failure)
{
    char rooted[PATH_MAX];

    if (snprintf(rooted, sizeof rooted, "/%s", path ? path : "") >= PATH_MAX)
        rooted[1] = '\0';
    return path_make_absolute(rooted, spelt, failure);
}

static int extract(const struct invocation *invocation, struct extract_totals *totals,
                   struct failure *failure)
{
    struct losses losses = {0};
    struct fs_salvage salvage = {.report = print_loss, .argument = &losses};
    const struct volume_options options = {.array = {.read_only = true,
                                                     .degraded = true,
                                                     .salvage = true,
                                                     .backend_timeout = DEFAULT_BACKEND_TIMEOUT},
                                           .fs.salvage = &salvage};
    char destination[PATH_MAX];
    const struct extract_order order = {.destination = destination,
                                        .path = invocation->options[OPTION_PATH],
                                        .report = print_problem};
    struct volume volume = {0};
    struct place place = {0};
    int result = path_resolve(invocation->options[OPTION_TO], destination, failure);

    if (result == 0)
        result = spell_from_root(order.path, losses.wanted, failure);
    salvage.keep_names =
        !path_is_within("/", losses.wanted) && !path_is_within(losses.wanted, "/lost+found");
    if (result == 0)
        result = place_find(invocation->operands, invocation->operand_count, PLACE_TYPED, &place,
                            failure);
    if (result == 0)
        result = access_open(place_paths(&place), place.count, &options, &volume, NULL, failure);
    place_free(&place);
    if (result != 0)
        return result;
    result = check_destination(volume.array, destination, failure);
    if (result == 0)
        result = extract_tree(volume.fs, &order, totals, failure);
    if (losses.unplaced > 0 && totals->whole_directory) {
        print_error("%s: files whose place is lost may have been here; see --path lost+found",
                    losses.wanted);
        losses.count++;
    }
    if (salvage.done && lacks_backends(volume.array))
        print_error("metadata is lost and disks are absent: bringing them back may save more");
    totals->problems += losses.count + journal_lacks_commits(volume.array->journal);
    volume_close(&volume);
    return result;
}

static int run_extract(const struct invocation *invocation)
{
    const char *const destination = invocation->options[OPTION_TO];
    struct extract_totals totals = {0};
    struct failure failure;

    if (!destination || !*destination)
        return command_misuse(invocation, "extract: --to DEST is missing");
    if (extract(invocation, &totals, &failure) < 0)
        return command_fail(invocation, &failure);
    print_line("Extracted %s with %s to %s", phrase_count(totals.names, "name").text,
               phrase_size(totals.bytes).text, destination);
    if (totals.problems == 0)
        return EXIT_SUCCESS;
    print_error("extract: incomplete, for the %s above",
                phrase_count(totals.problems, "reason").text);
    return EXIT_FAILURE;
}

const struct command command_extract = {
    .name = "extract",
    .synopsis = "--to DEST [--path PATH] DIR...",
    .summary = "copy files out of an unmounted volume",
    .details =
        "Copies the volume's files, with their links, holes and attributes, into DEST. It\n"
        "needs no FUSE and only reads the volume. It carries on past damage: blocks that are\n"
        "lost come out as zeros, each such file is named, and the exit status is 1. Files\n"
        "whose names or records are lost go to DEST/lost+found.",
    .options = {{OPTION_TO, "a directory that is empty or new"},
                {OPTION_PATH, "only this file or tree, which becomes DEST/PATH"}},
    .min_operands = 1,
    .max_operands = SIZE_MAX,
    .run = run_extract,
};
