/* The ways to present a volume's status, whole or in parts. All print to standard output. */
#ifndef CCODEFS_CLI_REPORT_H
#define CCODEFS_CLI_REPORT_H

#include "cli/command.h"
#include "control/status.h"
#include "util/json.h"

enum verdict report_verdict(const struct status *status);

/* The status and what a scrub or a check has just found, taken together. */
enum verdict report_walk_verdict(const struct status *status, const struct repair_progress *walk);

/* For people. The volume is named as the user named it, for the commands that are suggested. */
void report_text(const struct status *status, const struct ccode *code, const char *volume);
void report_text_headline(const struct status *status, const char *volume);
void report_text_damaged(const struct status_facts *facts);
void report_text_advice(const struct status *status, const char *volume);

/* What to do next, as a line without its end; returns false and prints nothing if all is well. */
bool report_advice(FILE *out, const struct status *status, const char *volume);

void report_json(const struct status *status, const struct ccode *code, const char *volume);

/* These add keys to an open object. */
void report_json_health(struct json *json, const struct status *status);
void report_json_walk(struct json *json, const struct repair_progress *walk);
void report_json_damaged(struct json *json, const struct status *status);

/* In Prometheus's text format. */
void report_metrics(const struct status *status);

struct volume_id_text {
    char text[2 * ID_SIZE + 1];
};
struct volume_id_text report_volume_id(const struct array_status *array);

/* For each disk that several members are on, a bit for each of them. Returns how many disks. */
size_t report_find_shared_disks(const struct array_status *array, uint64_t sets[MAX_MEMBERS]);

#endif
