/* A volume's status in Prometheus's text format, on standard output. */
#ifndef CCODEFS_CLI_REPORT_METRICS_H
#define CCODEFS_CLI_REPORT_METRICS_H

#include "cli/report.h"

void report_metrics(const struct status *status);

#endif
