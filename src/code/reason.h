/* Writing into a struct ccode_error, which may be NULL. What does not fit is cut off. */
#ifndef CCODEFS_CODE_REASON_H
#define CCODEFS_CODE_REASON_H

#include "ccode.h"

void reason_clear(struct ccode_error *error);

/* Adds to the text and returns result. */
__attribute__((format(printf, 3, 4))) int reason_add(struct ccode_error *error, int result,
                                                     const char *format, ...);

#endif
