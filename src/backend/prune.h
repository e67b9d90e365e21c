/* Removing the segment files of zones in which a backend has no part. */
#ifndef CCODEFS_BACKEND_PRUNE_H
#define CCODEFS_BACKEND_PRUNE_H

#include "backend/directory.h"

/*
 * Removes some, which must be closed, and returns whether it did. Names that are no segment's stay.
 * Failing is no fault: what is left takes space, and nothing else.
 */
bool prune_some(struct directory *directory, const uint64_t kept_zones[2]);

#endif
