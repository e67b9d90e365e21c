/* ccodefs offline: letting go of a disk. */
#include "cli/cli.h"
#include "cli/job.h"

static int run_offline(const struct invocation *invocation)
{
    return job_run(invocation, VERB_OFFLINE, job_print_state);
}

const struct command command_offline = {
    .name = "offline",
    .synopsis = "VOLUME DIR",
    .summary = "let go of a disk, so that it can be unmounted",
    .details =
        "Stops using the disk at DIR until 'ccodefs online', also after a restart. No\n"
        "spare takes its place. It is refused where a third disk would be out.\n" HELP_VOLUME,
    .min_operands = 2,
    .max_operands = 2,
    .run = run_offline,
};
