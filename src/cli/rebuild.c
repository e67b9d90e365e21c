/* ccodefs rebuild: restoring redundancy. */
#include "cli/cli.h"
#include "cli/job.h"

static int run_rebuild(const struct invocation *invocation)
{
    return job_run(invocation, VERB_REBUILD, job_print_filled);
}

const struct command command_rebuild = {
    .name = "rebuild",
    .synopsis = "[--background] [--limit RATE] [--force] VOLUME [NEWDIR...]",
    .summary = "restore missing, failed or stale disks",
    .details =
        "Restores every absent or stale disk: into the NEWDIRs in index order, else\n"
        "into empty directories at their old paths. Files stay readable and writable.\n"
        "Run it again to change the limit, or to go on after it was stopped.\n" HELP_VOLUME "\n\n"
        "--force takes a directory that lies on the root file system, on another backend's\n"
        "disk or where a disk is not mounted, that has no parent, or that holds the\n"
        "remains of a backend. On an unmounted volume of three or four disks it also\n"
        "does what mounting with -o degraded does.",
    .options = {{OPTION_BACKGROUND, JOB_HELP_BACKGROUND},
                {OPTION_LIMIT, JOB_HELP_LIMIT},
                {OPTION_FORCE, "take a doubtful directory, as above"},
                {OPTION_PROGRESS, JOB_HELP_PROGRESS},
                {OPTION_CANCEL, "stop until the next rebuild or mount"}},
    .min_operands = 1,
    .max_operands = 1 + MAX_MEMBERS,
    .run = run_rebuild,
};
