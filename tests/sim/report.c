#include "report.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "util/log.h"

static enum trace_level wanted;

void report_set_level(enum trace_level level)
{
    wanted = level;
    log_set_target(level == TRACE_NOTHING ? LOG_TO_NOWHERE : LOG_TO_STDERR);
}

__attribute__((format(printf, 2, 0))) static void print_line(const char *prefix, const char *format,
                                                             va_list arguments)
{
    (void)fputs(prefix, stderr);
    (void)vfprintf(stderr, format, arguments);
    (void)fputc('\n', stderr);
}

void report_trace(enum trace_level level, const char *format, ...)
{
    va_list arguments;

    if (level > wanted)
        return;
    va_start(arguments, format);
    print_line(level == TRACE_IO ? "        " : "", format, arguments);
    va_end(arguments);
}

void report_failure(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    print_line("FAILED: ", format, arguments);
    va_end(arguments);
    _exit(EXIT_FAILURE);
}

void report_if_error(long result, const char *what)
{
    if (result < 0)
        report_failure("%s: %s", what, strerror((int)-result));
}
