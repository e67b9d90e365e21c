/* Why a job has failed, in words, with the next step. */
#ifndef CCODEFS_CONTROL_JOB_FAILURE_H
#define CCODEFS_CONTROL_JOB_FAILURE_H

#include "control/status.h"

/* Sets the job's failure. The error is repair_step()'s. */
void job_failure_explain(struct job_report *job, int error);

#endif
