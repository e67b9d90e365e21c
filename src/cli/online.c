/* ccodefs online: taking a disk back. */
#include "cli/cli.h"
#include "cli/job.h"

static int run_online(const struct invocation *invocation)
{
    return job_run(invocation, VERB_ONLINE, job_print_state);
}

const struct command command_online = {
    .name = "online",
    .synopsis = "[--background] [--limit RATE] VOLUME DIR",
    .summary = "take a disk back",
    .details = "Takes back the disk at DIR, which may have moved there, and returns once it has\n"
               "been given the changes that it missed.\n" HELP_VOLUME,
    .options = {{OPTION_BACKGROUND, JOB_HELP_BACKGROUND}, {OPTION_LIMIT, JOB_HELP_LIMIT}},
    .min_operands = 2,
    .max_operands = 2,
    .run = run_online,
};
