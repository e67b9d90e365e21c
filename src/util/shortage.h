/*
 * What the process does when it runs short of descriptors, memory, threads or the right to write
 * large files (R14). A command ends after a few seconds, saying why, which is as safe as a crash.
 * A daemon waits for as long as it takes. Until either is chosen, as in tests, nothing waits.
 */
#ifndef CCODEFS_UTIL_SHORTAGE_H
#define CCODEFS_UTIL_SHORTAGE_H

#include <stdbool.h>
#include <stdint.h>

void shortage_ends_process(int exit_status);
void shortage_waits_for_ever(void);

/*
 * Pauses before another try, and logs "WHAT: WHY" now and then. tries starts at zero.
 * Returns false if the caller is to give up instead.
 */
bool shortage_wait(unsigned *tries, const char *what, int error);

/* Asks the process to let go of the descriptors that it can spare, for the next two seconds. */
void shortage_call_for_descriptors(void);
bool shortage_wants_descriptors(void);

/* The present limit on an RLIMIT_ resource; UINT64_MAX if there is none. */
uint64_t shortage_limit(unsigned resource);

#endif
