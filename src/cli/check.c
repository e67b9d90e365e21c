#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "cli/print.h"
#include "cli/progress.h"
#include "cli/report.h"
#include "control/access.h"
#include "util/clock.h"
#include "util/log.h"
#include "util/memory.h"

/* Findings are printed as they come, so that there can be any number of them. */
struct inspection {
    struct volume volume;
    struct json *json; /* NULL for text */
    const char *prefix;
    uint64_t findings;
    struct job_report job;
    struct status status;
};

static int verify_stripes(struct inspection *inspection)
{
    struct progress_display display = {.title = "check", .terminal_only = true};
    struct job_report *const job = &inspection->job;
    const uint64_t start = clock_milliseconds();
    struct repair *repair = NULL;
    int result = repair_survey(&inspection->volume);

    if (result == 0)
        result = repair_start(&inspection->volume, REPAIR_VERIFY, &repair);
    if (result < 0)
        return result;
    job->state = JOB_RUNNING;
    do {
        result = repair_step(repair);
        repair_progress(repair, &job->progress);
        job->rate = job->progress.done / (clock_milliseconds() - start + 1) * 1000;
        progress_show(&display, job);
    } while (result > 0);
    progress_end(&display);
    repair_end(repair);
    return result;
}

static void print_finding(void *argument, const char *text)
{
    struct inspection *const inspection = argument;

    inspection->findings++;
    if (inspection->json)
        json_string(inspection->json, NULL, text);
    else
        print_line("%s: %s", inspection->prefix, text);
}

/* Returns how many there were, and keeps the first error. */
static uint64_t print_findings(struct inspection *inspection, const char *key, const char *prefix,
                               int (*list)(struct fs *, fs_text_visitor *, void *), int *error)
{
    inspection->prefix = prefix;
    inspection->findings = 0;
    if (inspection->json)
        json_begin_array(inspection->json, key);
    const int result = list(inspection->volume.fs, print_finding, inspection);
    if (inspection->json)
        json_end_array(inspection->json);
    if (result < 0 && *error == 0)
        *error = result;
    return inspection->findings;
}

static void print_summary(const struct inspection *inspection, uint64_t faults, const char *volume)
{
    const struct repair_progress *const walk = &inspection->job.progress;
    const struct status *const status = &inspection->status;

    for (unsigned i = 0; i < status->array.member_count; i++) {
        const struct member_status *const member = &status->array.members[i];

        if (member->state != MEMBER_ONLINE)
            print_line("backend %u: %s: %s", i, status_member_name(member->state), member->path);
    }
    printf("check: %" PRIu64 " blocks checked, %" PRIu64 " repairable, %" PRIu64
           " unrecoverable; %s in the metadata\n",
           walk->checked, walk->repairable, walk->unrecoverable,
           phrase_count(faults, "fault").text);
    if (faults > 0) {
        printf("\nNext: copy the files to a new volume: ccodefs extract --to DEST DIR...\n");
        return;
    }
    report_text_headline(status, volume);
    report_text_advice(status, volume);
    if (walk->repairable > 0 && report_verdict(status) == VERDICT_HEALTHY) {
        printf("\nNext: ccodefs scrub ");
        print_shell_word(stdout, volume);
        printf("\n");
    }
}

static const char *first_online(const struct array_status *array)
{
    unsigned i = 0;

    while (i + 1 < array->member_count && array->members[i].state != MEMBER_ONLINE)
        i++;
    return array->members[i].path;
}

static enum verdict inspect(struct inspection *inspection)
{
    struct status *const status = &inspection->status;
    struct json *const json = inspection->json;
    int error = verify_stripes(inspection);

    if (json)
        json_begin_object(json, NULL);
    const uint64_t faults = print_findings(inspection, "faults", "fault", fs_check, &error);
    status->facts.damaged_count =
        print_findings(inspection, "damaged_files", "damaged", fs_list_damaged, &error);
    array_status(inspection->volume.array, &status->array);
    status->has_facts = error == 0;
    if (json) {
        report_json_walk(json, &inspection->job.progress);
        report_json_health(json, status);
        json_bool(json, "complete", error == 0);
        json_end_object(json);
    } else if (error == 0) {
        print_summary(inspection, faults, first_online(&status->array));
    }
    if (error < 0)
        print_error("check: could not finish: %s", strerror(-error));
    if (faults > 0 || access_means_unusable(error))
        return VERDICT_LOST;
    return report_walk_verdict(status, &inspection->job.progress);
}

static void print_unusable(struct json *json, const struct failure *failure)
{
    static const struct repair_progress nothing;

    json_begin_object(json, NULL);
    json_begin_array(json, "faults");
    json_string(json, NULL, failure->text);
    json_end_array(json);
    json_begin_array(json, "damaged_files");
    json_end_array(json);
    report_json_walk(json, &nothing);
    json_string(json, "state", status_state_name(STATE_FAILED));
    json_int(json, "redundancy", 0);
    json_bool(json, "complete", false);
    json_end_object(json);
}

static int open_for_reading(const struct invocation *invocation, struct inspection *inspection,
                            struct failure *failure)
{
    struct volume_options options = {
        .array = {.read_only = true, .backend_timeout = DEFAULT_BACKEND_TIMEOUT}};

    for (;; options.array.degraded = true) {
        const int result = access_open(invocation->operands, invocation->operand_count, &options,
                                       &inspection->volume, NULL, failure);

        inspection->status.needs_degraded = options.array.degraded;
        if (result != -ENXIO || options.array.degraded)
            return result;
    }
}

static int run_check(const struct invocation *invocation)
{
    struct inspection *const inspection = memory_zeroed(1, sizeof *inspection);
    struct json json = {.out = stdout};
    struct failure failure;
    int verdict = VERDICT_LOST;

    if (invocation->options[OPTION_JSON]) {
        inspection->json = &json;
        log_set_target(LOG_TO_NOWHERE);
    }
    const int result = open_for_reading(invocation, inspection, &failure);
    if (result == 0) {
        verdict = (int)inspect(inspection);
        volume_close(&inspection->volume);
    } else if (!access_means_unusable(result)) {
        verdict = command_fail(invocation, &failure);
    } else if (inspection->json) {
        print_unusable(&json, &failure);
    } else {
        print_error("%s", failure.text);
    }
    free(inspection);
    return verdict;
}

const struct command command_check = {
    .name = "check",
    .synopsis = "[--json] DIR...",
    .summary = "check an unmounted volume, changing nothing",
    .details = "Verifies the database, extents against allocation, link counts, every block in\n"
               "use and all parity. It writes nothing; scrub repairs. Given one DIR, it finds the\n"
               "other backends where they last were.",
    .options = {{OPTION_JSON, "print JSON"}},
    .min_operands = 1,
    .max_operands = SIZE_MAX,
    .gives_verdict = true,
    .run = run_check,
};
