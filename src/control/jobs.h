/*
 * Runs a volume's repair jobs on one thread, at their pace. Filling backends goes first, then
 * moving data, then a scrub. Asking for a job that is already under way joins it and sets its
 * limit. Every function is safe from any thread; each that takes a report fills it in on success.
 */
#ifndef CCODEFS_CONTROL_JOBS_H
#define CCODEFS_CONTROL_JOBS_H

#include "control/protocol.h"

struct jobs;

struct jobs_settings {
    uint64_t limit;        /* of the jobs that start by themselves */
    bool resumes;          /* a scrub or a move that was interrupted and not cancelled */
    uint64_t first_serial; /* jobs up to this one were stopped by a remount */
    /* Called before anyone else learns that the job has ended. Must not call jobs_*(). */
    void (*ended)(void *argument, const struct job_report *job);
    void *argument;
};

/* On a writable volume, begins with a catch-up, or the replacement that was under way. */
struct jobs *jobs_start(struct volume *volume, const struct jobs_settings *settings);

/* Interrupts the running job, keeping what it has done, and frees jobs. */
void jobs_stop(struct jobs *jobs);

/* Takes the verbs that start a job or may, and VERB_UPGRADE. */
int jobs_submit(struct jobs *jobs, const struct request *request, struct job_report *report,
                struct failure *failure);

/* Starts rebuilding one absent member into a spare. */
int jobs_use_spare(struct jobs *jobs, unsigned member, const char *path, struct failure *failure);

/*
 * Takes returning backends back and catches them up. A catch-up that was cancelled stays so until
 * another backend returns; one that failed is tried again, ever more rarely. So is a move, which
 * also goes on here once it no longer has to wait.
 */
void jobs_readmit(struct jobs *jobs);

/* The report's state is JOB_NONE if there was nothing to cancel. */
int jobs_cancel(struct jobs *jobs, enum job_slot slot, struct job_report *report,
                struct failure *failure);

/* Waits a moment for the job with this serial to end. Zero: tells of the latest, at once. */
void jobs_watch(struct jobs *jobs, enum job_slot slot, uint64_t serial, struct job_report *report);

#endif
