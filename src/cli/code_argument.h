/* The CODE of the command line: a name, a starter, or @FILE. */
#ifndef CCODEFS_CLI_CODE_ARGUMENT_H
#define CCODEFS_CLI_CODE_ARGUMENT_H

#include "ccode.h"
#include "util/failure.h"

/* Whether a volume's stripes can have this width, given a code. */
bool code_argument_suits_volumes(unsigned length);

/*
 * Makes the verified code for a volume of length directories. A NULL argument means auto. If no
 * volume can have that many, the failure says which numbers work.
 */
int code_argument_load(unsigned length, const char *argument, struct ccode **code,
                       struct failure *failure);

/* The same for any length that the library takes. */
int code_argument_read(unsigned length, const char *argument, struct ccode **code,
                       struct failure *failure);

#endif
