/* Reads the name of a code, or a starter as people type it. */
#ifndef CCODEFS_CODE_STARTER_PARSE_H
#define CCODEFS_CODE_STARTER_PARSE_H

#include "code/starter.h"

/*
 * Fills in a starter, whose length and order are set, from a text as ccode_new() takes it. The
 * result is not verified, and the caller takes the twin if *twin says so. Fails with -EINVAL or
 * -ENOENT.
 */
int starter_parse(struct starter *starter, const char *text, bool *twin, struct ccode_error *error);

#endif
