/* The status of volumes in Prometheus's text format. */
#ifndef CCODEFS_CLI_REPORT_METRICS_H
#define CCODEFS_CLI_REPORT_METRICS_H

#include "cli/report.h"

/* A metric's samples must stand together, so all volumes are gathered first. Start with NULL. */
struct metric;
void report_metrics_add(struct metric **metrics, const struct status *status);

/* Prints them to standard output, and frees them. */
void report_metrics_print(struct metric *metrics);

#endif
