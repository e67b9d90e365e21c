/* A volume's status for people, whole or in parts, on standard output. */
#ifndef CCODEFS_CLI_REPORT_TEXT_H
#define CCODEFS_CLI_REPORT_TEXT_H

#include "cli/report.h"

/* The volume is named as the user named it, for the commands that are suggested. */
void report_text(const struct status *status, const char *volume);
void report_text_headline(const struct status *status, const char *volume);
void report_text_capacity(const struct status *status);
void report_text_damaged(const struct status_facts *facts);
void report_text_advice(const struct status *status, const char *volume);

#endif
