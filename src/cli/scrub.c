/* ccodefs scrub: verifying and healing all that a volume holds. */
#include <inttypes.h>

#include "cli/cli.h"
#include "cli/job.h"
#include "cli/report_json.h"
#include "cli/report_text.h"

static void print_json(const struct job_outcome *outcome)
{
    struct json json = {.out = stdout};

    json_begin_object(&json, NULL);
    report_json_walk(&json, &outcome->job.progress);
    report_json_damaged(&json, &outcome->status);
    report_json_health(&json, &outcome->status);
    json_end_object(&json);
}

static int print_scrubbed(const struct invocation *invocation, const struct job_outcome *outcome)
{
    const struct repair_progress *const walk = &outcome->job.progress;
    const char *const volume = report_volume(&outcome->status, invocation->operands[0]);

    if (invocation->options[OPTION_JSON]) {
        print_json(outcome);
    } else {
        printf("scrub: %" PRIu64 " blocks checked, %" PRIu64 " repaired, %" PRIu64 " unrecoverable",
               walk->checked, walk->repaired, walk->unrecoverable);
        if (walk->repairable > 0)
            printf(", %" PRIu64 " repairable but left", walk->repairable);
        printf("\n");
        report_text_headline(&outcome->status, volume);
        report_text_damaged(&outcome->status.facts);
        report_text_advice(&outcome->status, volume);
    }
    return (int)report_walk_verdict(&outcome->status, walk);
}

static int run_scrub(const struct invocation *invocation)
{
    return job_run(invocation, VERB_SCRUB, print_scrubbed);
}

const struct command command_scrub = {
    .name = "scrub",
    .synopsis = "[--background] [--limit RATE] [--json] VOLUME",
    .summary = "verify everything, and repair what is wrong",
    .details = "Verifies every block in use, all parity, labels and headers, and repairs what it\n"
               "can; on a read-only mount it only verifies. It waits while disks are rebuilt.\n"
               "A scrub that was stopped goes on from where it was: at the next mount, unless it\n"
               "was cancelled, or when this command is run again.\n" HELP_VOLUME,
    .options = {{OPTION_BACKGROUND, JOB_HELP_BACKGROUND},
                {OPTION_LIMIT, JOB_HELP_LIMIT},
                {OPTION_JSON, "print JSON"},
                {OPTION_PROGRESS, JOB_HELP_PROGRESS},
                {OPTION_CANCEL, "stop until the next scrub"}},
    .min_operands = 1,
    .max_operands = 1,
    .gives_verdict = true,
    .run = run_scrub,
};
