/* ccodefs upgrade: changing a volume to the newest format. */
#include <stdlib.h>

#include "cli/cli.h"
#include "cli/job.h"
#include "cli/print.h"

static int print_upgraded(const struct invocation *invocation, const struct job_outcome *outcome)
{
    print_line("%s: %s format %u", invocation->operands[0],
               outcome->job.state == JOB_DONE ? "upgraded to" : "nothing to do; it already has",
               outcome->status.array.format);
    return EXIT_SUCCESS;
}

static int run_upgrade(const struct invocation *invocation)
{
    return job_run(invocation, VERB_UPGRADE, print_upgraded);
}

const struct command command_upgrade = {
    .name = "upgrade",
    .synopsis = "VOLUME",
    .summary = "change a volume to the newest format",
    .details =
        "Changes a volume to the newest format, which add and remove need. It rewrites no\n"
        "file data. There is no way back: earlier releases then refuse the volume.\n" HELP_VOLUME,
    .min_operands = 1,
    .max_operands = 1,
    .run = run_upgrade,
};
