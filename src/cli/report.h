/* What a status means, however it is presented: the verdict, and what to do about it. */
#ifndef CCODEFS_CLI_REPORT_H
#define CCODEFS_CLI_REPORT_H

#include <stdio.h>

#include "cli/command.h"
#include "control/status.h"

enum verdict report_verdict(const struct status *status);

/* The status and what a scrub or a check has just found, taken together. */
enum verdict report_walk_verdict(const struct status *status, const struct repair_progress *walk);

/* What to do next, as a line without its end; returns false and prints nothing if all is well. */
bool report_advice(FILE *out, const struct status *status, const char *volume);

/* The path of a backend to call the volume by: one that is online, if any is. */
const char *report_best_path(const struct array_status *array);

/* What to call the volume: as it was typed, unless that is a backend which is no longer its. */
const char *report_volume(const struct status *status, const char *typed);

/* For each disk that several members are on, a bit for each of them. Returns how many disks. */
size_t report_find_shared_disks(const struct array_status *array, uint64_t sets[MAX_MEMBERS]);

#endif
