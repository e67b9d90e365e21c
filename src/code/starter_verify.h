/* Whether a starter gives a code. */
#ifndef CCODEFS_CODE_STARTER_VERIFY_H
#define CCODEFS_CODE_STARTER_VERIFY_H

#include "code/starter.h"

/* Returns 0 if the starter gives a code, else -EINVAL with the reason. */
int starter_verify(const struct starter *starter, struct ccode_error *error);

#endif
