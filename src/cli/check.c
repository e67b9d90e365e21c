/* ccodefs check: verifying a volume that is not mounted, and repairing it. */
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "cli/cli.h"
#include "cli/print.h"
#include "cli/process.h"
#include "cli/progress.h"
#include "cli/report_json.h"
#include "cli/report_text.h"
#include "control/access.h"
#include "control/catalog.h"
#include "util/clock.h"
#include "util/log.h"
#include "util/memory.h"

/* Findings are printed as they come, so that there can be any number of them. */
struct inspection {
    struct place place;
    struct volume volume;
    struct json *json; /* NULL for text */
    const char *prefix;
    uint64_t findings;
    bool begun; /* the JSON object */
    struct fs_salvage salvage;
    uint64_t losses;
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

        if (member->state != MEMBER_ONLINE && member->state != MEMBER_NONE)
            print_line("backend %u: %s: %s", i, status_member_name(member->state), member->path);
    }
    printf("check: %" PRIu64 " blocks checked, %" PRIu64 " repairable, %" PRIu64
           " unrecoverable; %s in the metadata\n",
           walk->checked, walk->repairable, walk->unrecoverable,
           phrase_count(faults, "fault").text);
    if (inspection->salvage.done)
        printf("check: the metadata was repaired, with %s listed above\n",
               phrase_count(inspection->losses, "problem").text);
    if (faults > 0)
        return;
    report_text_headline(status, volume);
    report_text_advice(status, volume);
    if (walk->repairable > 0 && report_verdict(status) == VERDICT_HEALTHY) {
        printf("\nNext: ccodefs scrub ");
        print_shell_word(stdout, volume);
        printf("\n");
    }
}

static void advise_repair(const struct array_status *array)
{
    if (array->redundancy < FULL_REDUNDANCY)
        printf("\nFirst bring back any disk that is absent: that may save more.");
    printf("\nNext: copy the files out, if there is room: ccodefs extract --to DEST DIR...\n"
           "Then: ccodefs check --repair DIR...\n");
}

/* Losses come first, since they are told while the volume is being opened. */
static void begin_json(struct inspection *inspection)
{
    if (inspection->begun)
        return;
    inspection->begun = true;
    json_begin_object(inspection->json, NULL);
    json_begin_array(inspection->json, "lost");
}

static void end_losses(struct inspection *inspection)
{
    begin_json(inspection);
    json_end_array(inspection->json);
    json_bool(inspection->json, "metadata_repaired", inspection->salvage.done);
}

static void print_loss(void *argument, const struct fs_loss *loss)
{
    struct inspection *const inspection = argument;
    struct json *const json = inspection->json;

    inspection->losses++;
    if (json) {
        begin_json(inspection);
        json_begin_object(json, NULL);
        json_string(json, "path", loss->path);
        json_string(json, "problem", loss->problem);
        json_string(json, "saved_as", loss->saved_as);
        json_end_object(json);
    } else {
        print_line("%s: %s%s%s", loss->path, loss->problem, loss->saved_as ? "; saved as " : "",
                   loss->saved_as ? loss->saved_as : "");
    }
    /* Once the repair has begun, no later run can tell what was lost. */
    (void)fflush(stdout);
}

static enum verdict inspect(struct inspection *inspection)
{
    struct status *const status = &inspection->status;
    struct json *const json = inspection->json;
    int error = verify_stripes(inspection);

    if (json)
        end_losses(inspection);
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
        print_summary(inspection, faults, report_best_path(&status->array));
    }
    if (error < 0)
        print_error("check: could not finish: %s", strerror(-error));
    if (faults > 0 && !json)
        advise_repair(&status->array);
    if (faults > 0 || inspection->losses > 0 || access_means_unusable(error))
        return VERDICT_LOST;
    return report_walk_verdict(status, &inspection->job.progress);
}

static void print_unusable(struct inspection *inspection, const struct failure *failure)
{
    static const struct repair_progress nothing;
    struct json *const json = inspection->json;

    end_losses(inspection);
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

static int open_for_reading(struct inspection *inspection, struct failure *failure)
{
    struct volume_options options = {
        .array = {.read_only = true, .backend_timeout = DEFAULT_BACKEND_TIMEOUT}};

    for (;; options.array.degraded = true) {
        const int result = access_open(place_paths(&inspection->place), inspection->place.count,
                                       &options, &inspection->volume, NULL, failure);

        inspection->status.needs_degraded = options.array.degraded;
        if (result != -ENXIO || options.array.degraded)
            return result;
    }
}

/* Whether opening the volume for writing would do nothing but rewrite its labels. */
static bool has_nothing_to_recover(struct array *array)
{
    return members_label(array->members)->clean && !members_have_lost_metadata(array->members);
}

static void warn_of_absent(struct inspection *inspection)
{
    struct array_status *const status = &inspection->status.array;
    const struct array_options options = {.backend_timeout = DEFAULT_BACKEND_TIMEOUT};
    struct failure ignored;

    if (array_peek(place_paths(&inspection->place), inspection->place.count, &options, status, NULL,
                   &ignored) == 0 &&
        status->redundancy < FULL_REDUNDANCY)
        print_error("disks are absent: bringing them back before a repair may save more");
}

/* Leaves the volume open for reading, as the repair has left it. */
static int repair(const struct invocation *invocation, struct inspection *inspection,
                  struct failure *failure)
{
    const struct volume_options options = {
        .array = {.degraded = invocation->options[OPTION_FORCE] != NULL,
                  .accept_loss = true,
                  .backend_timeout = DEFAULT_BACKEND_TIMEOUT},
        .fs.salvage = &inspection->salvage};
    int result = open_for_reading(inspection, failure);
    const bool sound = result == 0 && fs_is_sound(inspection->volume.fs);

    if (result == 0 ? sound && has_nothing_to_recover(inspection->volume.array)
                    : !access_means_unusable(result))
        return result;
    if (result == 0)
        volume_close(&inspection->volume);
    if (!sound)
        warn_of_absent(inspection);
    inspection->salvage = (struct fs_salvage){.report = print_loss, .argument = inspection};
    result = access_open(place_paths(&inspection->place), inspection->place.count, &options,
                         &inspection->volume, NULL, failure);
    if (result == -ENXIO && inspection->status.needs_degraded && !options.array.degraded)
        failure_append(failure, "; for check --repair, that option is --force");
    if (result != 0)
        return result;
    if (journal_lacks_commits(inspection->volume.array->journal))
        print_loss(inspection,
                   &(struct fs_loss){.path = "/", .problem = "the last changes to it are lost"});
    result = volume_close(&inspection->volume);
    if (result != 0)
        return failure_set(failure, result, "check: closing the volume: %s", strerror(-result));
    return open_for_reading(inspection, failure);
}

static int run_check(const struct invocation *invocation)
{
    struct inspection *const inspection = memory_zeroed(1, sizeof *inspection);
    struct json json = {.out = stdout};
    struct failure failure;
    int verdict = VERDICT_LOST;

    if (!invocation->options[OPTION_REPAIR])
        process_escort();
    if (invocation->options[OPTION_JSON]) {
        inspection->json = &json;
        log_set_target(LOG_TO_NOWHERE);
    }
    int result = place_find(invocation->operands, invocation->operand_count, PLACE_TYPED,
                            &inspection->place, &failure);
    if (result == 0)
        result = invocation->options[OPTION_REPAIR] ? repair(invocation, inspection, &failure)
                                                    : open_for_reading(inspection, &failure);
    if (result == 0) {
        verdict = (int)inspect(inspection);
        volume_close(&inspection->volume);
    } else if (!access_means_unusable(result) && result != -ENOSPC && !inspection->begun) {
        verdict = command_fail(invocation, &failure);
    } else if (inspection->json) {
        print_unusable(inspection, &failure);
    } else {
        print_error("%s", failure.text);
        if (result != -ENXIO && !invocation->options[OPTION_REPAIR])
            warn_of_absent(inspection);
    }
    place_free(&inspection->place);
    free(inspection);
    return verdict;
}

const struct command command_check = {
    .name = "check",
    .synopsis = "[--json] [--repair [--force]] DIR...",
    .summary = "check an unmounted volume, and repair its metadata if asked",
    .details = "Verifies the database, extents against allocation, link counts, every block in\n"
               "use and all parity. Without --repair it writes nothing; scrub repairs blocks.\n"
               "Given one DIR, it finds the other disks where they last were.",
    .options = {{OPTION_JSON, "print JSON"},
                {OPTION_REPAIR, "remake damaged metadata from what is left, and list the losses"},
                {OPTION_FORCE, "repair without a majority of disks, as -o degraded would mount"}},
    .min_operands = 1,
    .max_operands = SIZE_MAX,
    .gives_verdict = true,
    .run = run_check,
};
