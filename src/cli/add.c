/* ccodefs add: growing a volume. */
#include "cli/cli.h"
#include "cli/job.h"

static int run_add(const struct invocation *invocation)
{
    return job_run(invocation, VERB_ADD, job_print_moved);
}

const struct command command_add = {
    .name = "add",
    .synopsis = "[--background] [--limit RATE] [--force] VOLUME DIR...",
    .summary = "add disks, of any size",
    .details = "Takes in the disk at each DIR, and then rebalances, so that what is stored\n"
               "spreads over them too. A DIR is made if need be, and must be empty.\n" HELP_VOLUME,
    .options = {{OPTION_BACKGROUND, JOB_HELP_BACKGROUND},
                {OPTION_LIMIT, JOB_HELP_LIMIT},
                {OPTION_FORCE, "take a doubtful DIR, as rebuild does"},
                {OPTION_PROGRESS, JOB_HELP_PROGRESS},
                {OPTION_CANCEL, "stop rebalancing; the new disks stay"}},
    .min_operands = 1,
    .max_operands = 1 + MAX_MEMBERS,
    .run = run_add,
};
