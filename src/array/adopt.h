/* What a daemon asks by itself about members' new homes. Commands go through array/upkeep.h. */
#ifndef CCODEFS_ARRAY_ADOPT_H
#define CCODEFS_ARRAY_ADOPT_H

#include "array/array.h"

/*
 * Takes up a replacement that was under way when the array was last closed, as soon as its target
 * is there. Call it about once a second. Returns whether it has just done so.
 */
bool array_resume_replace(struct array *array);

/* Fails if a spare lies where it would be refused, whichever member were lost. Writes nothing. */
int array_check_spare(struct array *array, const char *path, struct failure *failure);

#endif
