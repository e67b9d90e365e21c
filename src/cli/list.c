/* ccodefs list: the volumes on this machine. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/cli.h"
#include "cli/print.h"
#include "cli/process.h"
#include "cli/report_json.h"
#include "control/catalog.h"
#include "util/bytes.h"
#include "util/log.h"
#include "util/memory.h"
#include "util/minmax.h"
#include "util/path.h"

/* The status is NULL if it could not be had. */
struct row {
    const struct place *place;
    const struct status *status;
    const char *mountpoint;
    const char *problem;
};

static const char *state_of(const struct row *row)
{
    return row->status ? status_state_name(status_state(row->status)) : "unknown";
}

static void write_row(struct json *json, const struct row *row)
{
    const struct place *const place = row->place;

    json_begin_object(json, NULL);
    json_string(json, "name", place->name);
    json_string(json, "id",
                bytes_are_zero(place->id, ID_SIZE) ? NULL : status_id_text(place->id).text);
    json_string(json, "state", state_of(row));
    json_string(json, "problem", row->problem[0] ? row->problem : NULL);
    json_bool(json, "mounted", row->mountpoint != NULL);
    json_string(json, "mountpoint", row->mountpoint);
    if (row->status) {
        report_json_members(json, row->status);
    } else {
        json_begin_array(json, "backends");
        for (size_t i = 0; i < place->count; i++) {
            json_begin_object(json, NULL);
            json_string(json, "path", place->paths[i]);
            json_end_object(json);
        }
        json_end_array(json);
    }
    json_end_object(json);
}

static void print_row(const struct row *row, int width)
{
    const struct place *const place = row->place;
    const struct status *const status = row->status;
    const bool sized = status && status->has_facts;

    print_line("%-*s  %-10s  %10s  %10s  %s", width, place->name[0] ? place->name : "-",
               state_of(row), sized ? phrase_size(status->facts.size).text : "-",
               sized ? phrase_size(status->facts.available).text : "-",
               row->mountpoint ? row->mountpoint : "-");
    if (!bytes_are_zero(place->id, ID_SIZE))
        printf("  id       %s\n", status_id_text(place->id).text);
    for (size_t i = 0; i < (status ? status->array.member_count : place->count); i++) {
        const struct member_status *const member = status ? &status->array.members[i] : NULL;

        if (!member)
            print_line("  disk     %s", place->paths[i]);
        else if (member->state != MEMBER_NONE)
            print_line("  disk     %s%s%s", member->path, member->reason[0] ? ": " : "",
                       member->reason);
    }
    if (row->problem[0])
        print_line("  problem  %s", row->problem);
    if (status && status->facts.damaged_count > 0)
        printf("  problem  DATA LOST in %s\n",
               phrase_count(status->facts.damaged_count, "file").text);
}

static void show(const struct place *place, struct json *json, int width)
{
    struct status *const status = memory_allocate(sizeof *status);
    struct failure failure;
    struct row row = {place, NULL, place->mountpoint, failure.text};

    if (place_get_status(place, status, &failure) == 0)
        row = (struct row){place, status, status->mountpoint[0] ? status->mountpoint : NULL,
                           status->problem.text};
    if (place->conflict.text[0])
        row.problem = place->conflict.text;
    if (json)
        write_row(json, &row);
    else
        print_row(&row, width);
    free(status);
}

static void show_all(const struct catalog *catalog, bool as_json)
{
    struct json json = {.out = stdout};
    int width = (int)strlen("NAME");

    for (size_t i = 0; i < catalog->count; i++)
        width = (int)max_u64((uint64_t)width, strlen(catalog->places[i].name));
    if (as_json)
        json_begin_array(&json, NULL);
    else if (catalog->count > 0)
        printf("%-*s  %-10s  %10s  %10s  %s\n", width, "NAME", "STATE", "SIZE", "FREE",
               "MOUNTED ON");
    else
        printf("No volume was found%s.\n", geteuid() == 0 ? "" : " that this user may read");
    for (size_t i = 0; i < catalog->count; i++)
        show(&catalog->places[i], as_json ? &json : NULL, width);
    if (as_json)
        json_end_array(&json);
}

static int resolve_directory(const char *given, char resolved[PATH_MAX], struct failure *failure)
{
    const int result = path_resolve(given, resolved, failure);
    struct stat attributes;

    if (result < 0)
        return result;
    if (stat(resolved, &attributes) < 0)
        return failure_set(failure, -errno, "%s: %s", given, strerror(errno));
    return S_ISDIR(attributes.st_mode)
               ? 0
               : failure_set(failure, -ENOTDIR, "%s: not a directory", given);
}

static int run_list(const struct invocation *invocation)
{
    const size_t count = invocation->operand_count;
    struct catalog catalog = {0};
    struct failure failure;
    int result = 0;

    process_escort();

    char(*const storage)[PATH_MAX] = memory_zeroed(count + 1, sizeof *storage);
    const char **const directories = memory_zeroed(count + 1, sizeof *directories);
    for (size_t i = 0; result == 0 && i < count; i++) {
        result = resolve_directory(invocation->operands[i], storage[i], &failure);
        directories[i] = storage[i];
    }
    if (result == 0) {
        catalog_add_mounted(&catalog, NULL);
        catalog_add_unmounted(&catalog, directories, count);
        log_set_target(LOG_TO_NOWHERE);
        show_all(&catalog, invocation->options[OPTION_JSON] != NULL);
    }
    catalog_free(&catalog);
    free(directories);
    free(storage);
    return result < 0 ? command_fail(invocation, &failure) : EXIT_SUCCESS;
}

const struct command command_list = {
    .name = "list",
    .synopsis = "[--json] [DIR...]",
    .summary = "show the volumes on this machine",
    .details = "Shows the volumes that are mounted, and those with a directory in the top two\n"
               "levels of a DIR, by default of each mounted local file system.",
    .options = {{OPTION_JSON, "print JSON"}},
    .max_operands = SIZE_MAX,
    .run = run_list,
};
