/* Putting a backend into a volume that is in use, and taking one out. This needs the admit lock. */
#ifndef CCODEFS_ARRAY_ASSEMBLY_ATTACH_H
#define CCODEFS_ARRAY_ASSEMBLY_ATTACH_H

#include "array/assembly/state.h"

/*
 * Prepares a locked candidate and takes its backend, as the given member or as its replacement,
 * under the given identity. It starts as rebuilding.
 */
int attach_candidate(struct assembly *assembly, struct candidate *candidate, unsigned member,
                     bool replaces, const uint8_t id[ID_SIZE], struct failure *failure);

/* Of a locked backend that is in no slot. */
void attach_delete_segments(struct backend *backend);

/* Lets go of backends that are out, so that their disks can be unmounted and their locks taken. */
void attach_release_departed(struct assembly *assembly);

#endif
