#include "control/job_failure.h"

#include <errno.h>
#include <string.h>

static const char *explain_move(enum job_kind kind, int error)
{
    if (error == -ENOSPC && kind == JOB_REMOVE)
        return "too few of the other disks are online and have room, so it was given up and "
               "nothing is lost; bring them back, delete files or add a disk, and run "
               "'ccodefs remove' again";
    if (error == -ENOSPC)
        return "no room is left to move data through, so it was given up and nothing is lost; "
               "delete some files, and run 'ccodefs rebalance'";
    if (error == -ENODATA)
        return "blocks that cannot be read keep the disk from leaving, so it was given up; run "
               "'ccodefs scrub', delete the damaged files, and run 'ccodefs remove' again";
    if (error == -ENODEV)
        return "it waits until every disk is online; bring back, rebuild or remove the others";
    return NULL;
}

static const char *explain_walk(enum job_kind kind, int error)
{
    if (error == -ENODEV)
        return "a disk that was being filled has failed or is full";
    if (error == -ENODATA && kind == JOB_REPLACE)
        return "the only copy of some blocks is away or cannot be read, so it was given up and the "
               "old disk stays; run 'ccodefs replace' again once they can be read, or, if the "
               "old one is gone for good, 'ccodefs rebuild' with the new directory";
    if (error == -ENODATA)
        return "all is done but for blocks whose only copy a disk cannot read, or is away; they "
               "are left as they are until it can be read, or their files are deleted";
    return NULL;
}

void job_failure_explain(struct job_report *job, int error)
{
    const char *reason = job_slot_of(job->kind) == SLOT_MOVE ? explain_move(job->kind, error)
                                                             : explain_walk(job->kind, error);

    if (error == -EIO)
        reason = "too many disks are out, or the metadata or a file that the log names cannot "
                 "be read";
    failure_set(&job->failure, error, "%s: %s; see 'ccodefs status'", job_kind_word(job->kind),
                reason ? reason : strerror(-error));
}
