/*
 * Remembers how a volume last looked, and posts an event for what has changed. Every function is
 * safe from any thread.
 */
#ifndef CCODEFS_CONTROL_MONITOR_H
#define CCODEFS_CONTROL_MONITOR_H

#include "control/events.h"
#include "control/status.h"

struct monitor;

/* Starts from a volume with nothing wrong, so that what is wrong already is news too. */
struct monitor *monitor_new(struct volume *volume, struct events *events);
void monitor_free(struct monitor *monitor);

/* Looks at the members, and gives their status. Never waits for I/O. */
void monitor_check_members(struct monitor *monitor, struct array_status *array);

/* Looks at the file system, which can wait for I/O. Skipped now and then if it proves costly. */
void monitor_check_facts(struct monitor *monitor);

/* Announces the end of a job, having looked at the file system. Check the members first. */
void monitor_note_job(struct monitor *monitor, const struct job_report *job);

/* Adds the facts and the members' devices, as last seen. Never waits for I/O. */
void monitor_complete_status(struct monitor *monitor, struct status *status);

#endif
