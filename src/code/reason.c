#include "code/reason.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

void reason_clear(struct ccode_error *error)
{
    if (error != NULL)
        error->text[0] = '\0';
}

int reason_add(struct ccode_error *error, int result, const char *format, ...)
{
    if (error == NULL)
        return result;
    char *const end = strchr(error->text, '\0');
    va_list values;

    va_start(values, format);
    (void)vsnprintf(end, (size_t)(error->text + sizeof error->text - end), format, values);
    va_end(values);
    return result;
}
