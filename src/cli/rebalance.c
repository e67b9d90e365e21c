/* ccodefs rebalance: making the best use of the backends. */
#include "cli/cli.h"
#include "cli/job.h"

static int run_rebalance(const struct invocation *invocation)
{
    return job_run(invocation, VERB_REBALANCE, job_print_moved);
}

const struct command command_rebalance = {
    .name = "rebalance",
    .synopsis = "[--background] [--limit RATE] VOLUME",
    .summary = "spread data over all disks, pack it, and defragment",
    .details =
        "Spreads data over all disks with room, closes gaps and joins fragments. Files\n"
        "keep their inode numbers, times, holes and reservations, and stay in use.\n" HELP_VOLUME,
    .options = {{OPTION_BACKGROUND, JOB_HELP_BACKGROUND},
                {OPTION_LIMIT, JOB_HELP_LIMIT},
                {OPTION_PROGRESS, JOB_HELP_PROGRESS},
                {OPTION_CANCEL, "stop; what has moved stays where it is"}},
    .min_operands = 1,
    .max_operands = 1,
    .run = run_rebalance,
};
