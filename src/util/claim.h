/*
 * A lock on a directory that a dead process cannot keep (R11); util/task.h tells how it could.
 *
 * Besides the flock, a holder signs the directory, with a lock on the one byte whose offset spells
 * who it is. A flock whose signers are all dead is passed over, and from then on the signature
 * alone keeps others out. Threads are named after the directory that they work in, so that one
 * whose last write may still land keeps that directory, and only that one.
 */
#ifndef CCODEFS_UTIL_CLAIM_H
#define CCODEFS_UTIL_CLAIM_H

#include <stdbool.h>
#include <stdint.h>

enum { CLAIM_INHERITED = 1 };

/*
 * Holds until the handle is closed, and may be called again. Returns 0; CLAIM_INHERITED while the
 * dead still have the flock; -EAGAIN while one of their threads is in this directory; -EBUSY if a
 * live process has it; or flock's error.
 */
int claim_directory(int handle, bool exclusive);

/* Says where the calling thread works. Cheap if that has not changed. */
void claim_name_thread(uint64_t device, uint64_t inode);

#endif
