/* ccodefs replace: moving a working backend to a new directory. */
#include "cli/cli.h"
#include "cli/job.h"

static int run_replace(const struct invocation *invocation)
{
    return job_run(invocation, VERB_REPLACE, job_print_filled);
}

const struct command command_replace = {
    .name = "replace",
    .synopsis = "[--background] [--limit RATE] [--force] VOLUME OLDDIR NEWDIR",
    .summary = "swap a working disk for a new one",
    .details =
        "Copies a working disk, OLDDIR, to NEWDIR. Both take writes until the copy is\n"
        "complete, so it survives as many failures throughout. OLDDIR is then no longer\n"
        "part of the volume. After an unmount, the next mount resumes the copy.\n" HELP_VOLUME,
    .options = {{OPTION_BACKGROUND, JOB_HELP_BACKGROUND},
                {OPTION_LIMIT, JOB_HELP_LIMIT},
                {OPTION_FORCE, "take a doubtful NEWDIR, as rebuild does"},
                {OPTION_PROGRESS, JOB_HELP_PROGRESS},
                {OPTION_CANCEL, "give up, and keep OLDDIR"}},
    .min_operands = 1,
    .max_operands = 3,
    .run = run_replace,
};
