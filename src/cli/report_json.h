/* A volume's status as JSON, whole or in parts. */
#ifndef CCODEFS_CLI_REPORT_JSON_H
#define CCODEFS_CLI_REPORT_JSON_H

#include "cli/report.h"
#include "util/json.h"

/* One object. The code is NULL if it is not known. */
void report_json(struct json *json, const struct status *status, const struct ccode *code,
                 const char *volume);

/* These add keys to an open object. */
void report_json_health(struct json *json, const struct status *status);
void report_json_members(struct json *json, const struct status *status);
void report_json_walk(struct json *json, const struct repair_progress *walk);
void report_json_damaged(struct json *json, const struct status *status);

#endif
