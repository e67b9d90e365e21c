/* What the commands that run jobs share: they ask a daemon for one, or are one for its length. */
#ifndef CCODEFS_CLI_JOB_H
#define CCODEFS_CLI_JOB_H

#include "cli/command.h"
#include "control/protocol.h"

#define JOB_HELP_BACKGROUND "return once the job has started"
#define JOB_HELP_LIMIT "at most RATE bytes a second, such as 50M; 0: no limit"
#define JOB_HELP_PROGRESS "only tell how far the job has come"

struct job_outcome {
    const struct request *request;
    struct job_report job; /* complete; or, after an add, a rebalance that has to wait */
    struct status status;  /* just after it */
};

/* Prints what a job has done and returns the exit status. */
typedef int job_printer(const struct invocation *invocation, const struct job_outcome *outcome);

/* The first operand is the volume, and the others go into the request. Returns the exit status. */
int job_run(const struct invocation *invocation, enum verb verb, job_printer *print);

/* The printer for rebuild and replace. Fails unless each new directory is now online. */
int job_print_filled(const struct invocation *invocation, const struct job_outcome *outcome);

/* The printer for add, remove and rebalance. */
int job_print_moved(const struct invocation *invocation, const struct job_outcome *outcome);

/* The printer for offline, online and clear. */
int job_print_state(const struct invocation *invocation, const struct job_outcome *outcome);

#endif
