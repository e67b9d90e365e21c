/* What a simulation says: a trace on request, and the failure that ends it. */
#ifndef CCODEFS_SIM_REPORT_H
#define CCODEFS_SIM_REPORT_H

enum trace_level { TRACE_NOTHING, TRACE_STEPS, TRACE_IO };

/* At TRACE_STEPS and above, the volume's own log is shown too. */
void report_set_level(enum trace_level level);

__attribute__((format(printf, 2, 3))) void report_trace(enum trace_level level, const char *format,
                                                        ...);

/* Says what went wrong and ends the process. */
__attribute__((format(printf, 1, 2))) _Noreturn void report_failure(const char *format, ...);

/* Fails if the result is a negative errno value. */
void report_if_error(long result, const char *what);

#endif
