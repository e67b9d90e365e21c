/* Bringing backends into an array that is in use. All of this needs the admit lock. */
#ifndef CCODEFS_ARRAY_ADMIT_H
#define CCODEFS_ARRAY_ADMIT_H

#include "array/candidate.h"

/* Has array_readmit() look at a path from now on. */
void admit_watch(struct array *array, const char *path);

/* Lets go of backends that are out, so that their disks can be unmounted and their locks taken. */
void admit_release_departed(struct array *array);

/* How a label stands to this array's. */
enum kinship admit_kinship(struct array *array, const struct label *label);

/* Gives the replacement that the label records, if any; its target may be absent. */
bool admit_find_replacement(struct array *array, struct label_replacement *replacement);

/*
 * Prepares a locked candidate and takes its backend, as the given member or as its understudy,
 * under the given identity. It starts as rebuilding.
 */
int admit_attach(struct array *array, struct candidate *candidate, unsigned member,
                 bool as_understudy, const uint8_t id[ID_SIZE], struct failure *failure);

#endif
