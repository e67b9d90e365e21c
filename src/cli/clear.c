/* ccodefs clear: forgetting errors. */
#include "cli/cli.h"
#include "cli/job.h"

static int run_clear(const struct invocation *invocation)
{
    return job_run(invocation, VERB_CLEAR, job_print_state);
}

const struct command command_clear = {
    .name = "clear",
    .synopsis = "VOLUME [DIR]",
    .summary = "zero error counts, and try failed disks again",
    .details = "Zeroes the error counts of the disk at DIR, or of all. One that has failed is\n"
               "tried again at once, and brought up to date if it works.\n" HELP_VOLUME,
    .min_operands = 1,
    .max_operands = 2,
    .run = run_clear,
};
