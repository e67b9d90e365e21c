/* ccodefs remove: shrinking a volume. */
#include "cli/cli.h"
#include "cli/job.h"

static int run_remove(const struct invocation *invocation)
{
    return job_run(invocation, VERB_REMOVE, job_print_moved);
}

const struct command command_remove = {
    .name = "remove",
    .synopsis = "[--background] [--limit RATE] VOLUME DIR...",
    .summary = "take disks out, working or lost",
    .details =
        "Moves everything off each DIR, and then forgets and empties it. Redundancy is\n"
        "never lowered. Name a lost disk by the path that status shows. If the data\n"
        "would not fit on the others, it says by how much and changes nothing.\n" HELP_VOLUME,
    .options = {{OPTION_BACKGROUND, JOB_HELP_BACKGROUND},
                {OPTION_LIMIT, JOB_HELP_LIMIT},
                {OPTION_PROGRESS, JOB_HELP_PROGRESS},
                {OPTION_CANCEL, "stop, and keep the disks"}},
    .min_operands = 1,
    .max_operands = 1 + MAX_MEMBERS,
    .run = run_remove,
};
