/* ccodefs status: how a volume is, or all of them. */
#include <errno.h>
#include <stdlib.h>

#include "ccode.h"
#include "cli/cli.h"
#include "cli/print.h"
#include "cli/process.h"
#include "cli/report_json.h"
#include "cli/report_metrics.h"
#include "cli/report_text.h"
#include "control/catalog.h"
#include "util/log.h"
#include "util/memory.h"

struct output {
    const struct invocation *invocation;
    struct json json;
    struct metric *metrics;
    bool begun;
};

static int print_json(struct json *json, const struct status *status, const char *volume,
                      struct failure *failure)
{
    struct ccode_error error;
    struct ccode *code = NULL;

    if (status->array.member_count > 0 &&
        ccode_from_starter(status->code_length, status->kappa, status->starter,
                           status->starter_size, &code, &error) < 0)
        return failure_set(failure, -EBADMSG, "%s: its code: %s", volume, error.text);
    report_json(json, status, code, volume);
    ccode_free(code);
    return 0;
}

static enum verdict report(struct output *output, const struct place *place, const char *volume)
{
    char *const *const options = output->invocation->options;
    struct status *const status = memory_allocate(sizeof *status);
    struct failure failure;
    int result = place_get_status(place, status, &failure);

    if (result == 0 && options[OPTION_JSON]) {
        result = print_json(&output->json, status, volume, &failure);
    } else if (result == 0 && options[OPTION_PROMETHEUS]) {
        report_metrics_add(&output->metrics, status);
    } else if (result == 0) {
        printf("%s", output->begun ? "\n" : "");
        report_text(status, volume);
        output->begun = true;
    }
    if (result < 0)
        print_error("%s", failure.text);

    const enum verdict verdict = result < 0 ? VERDICT_UNKNOWN : report_verdict(status);
    free(status);
    return verdict;
}

/* What is known to be wrong counts for more than what could not be told. */
static enum verdict worse(enum verdict a, enum verdict b)
{
    static const int ranks[] = {
        [VERDICT_HEALTHY] = 0, [VERDICT_UNKNOWN] = 1, [VERDICT_REDUCED] = 2, [VERDICT_LOST] = 3};

    return ranks[a] > ranks[b] ? a : b;
}

/* A search would wake the disks, so there is none while any volume is mounted. */
static enum verdict report_all(struct output *output)
{
    const bool json = output->invocation->options[OPTION_JSON] != NULL;
    struct catalog catalog = {0};
    enum verdict verdict = VERDICT_HEALTHY;

    catalog_add_mounted(&catalog, NULL);
    if (catalog.count == 0)
        catalog_add_unmounted(&catalog, NULL, 0);
    if (json)
        json_begin_array(&output->json, NULL);
    for (size_t nth = 0; nth < catalog.count; nth++) {
        const struct place *const place = &catalog.places[nth];
        char *const volume = place->mountpoint ? memory_copy_text(place->mountpoint)
                             : place->name[0]  ? memory_format("name=%s", place->name)
                                               : memory_copy_text(place->paths[0]);

        verdict = worse(verdict, report(output, place, volume));
        free(volume);
    }
    if (json)
        json_end_array(&output->json);
    if (catalog.count == 0) {
        print_error("no volume is mounted, and none was found on the disks");
        verdict = VERDICT_UNKNOWN;
    }
    catalog_free(&catalog);
    return verdict;
}

static int run_status(const struct invocation *invocation)
{
    struct output output = {.invocation = invocation, .json.out = stdout};
    struct place place = {0};
    struct failure failure;
    int verdict;

    if (invocation->options[OPTION_JSON] && invocation->options[OPTION_PROMETHEUS])
        return command_misuse(invocation, "status: give only one of --json and --prometheus");
    log_set_target(LOG_TO_NOWHERE);
    process_escort();
    if (invocation->operand_count == 0)
        verdict = (int)report_all(&output);
    else if (place_find(invocation->operands, 1, PLACE_QUIETLY, &place, &failure) == 0)
        verdict = (int)report(&output, &place, invocation->operands[0]);
    else
        verdict = command_fail(invocation, &failure);
    report_metrics_print(output.metrics);
    place_free(&place);
    return verdict;
}

const struct command command_status = {
    .name = "status",
    .synopsis = "[--json | --prometheus] [VOLUME]",
    .summary = "tell how a volume is, and what to do next",
    .details = "Shows the state, how many more failures it survives, the capacity, each disk with\n"
               "its serial number and errors, spares, jobs, damaged files and the next command.\n"
               "With no VOLUME it shows all that are mounted, or else those that 'list' "
               "finds.\n" HELP_VOLUME,
    .options = {{OPTION_JSON, "print JSON"}, {OPTION_PROMETHEUS, "print Prometheus metrics"}},
    .max_operands = 1,
    .gives_verdict = true,
    .run = run_status,
};
