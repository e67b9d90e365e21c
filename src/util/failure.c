#include "util/failure.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

int failure_set(struct failure *failure, int error, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    (void)vsnprintf(failure->text, sizeof failure->text, format, arguments);
    va_end(arguments);
    return error;
}

void failure_append(struct failure *failure, const char *format, ...)
{
    const size_t used = strlen(failure->text);
    va_list arguments;

    va_start(arguments, format);
    (void)vsnprintf(failure->text + used, sizeof failure->text - used, format, arguments);
    va_end(arguments);
}
