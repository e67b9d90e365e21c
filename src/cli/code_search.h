/* Searching for codes and counting them, on all cores, with progress on standard error. */
#ifndef CCODEFS_CLI_CODE_SEARCH_H
#define CCODEFS_CLI_CODE_SEARCH_H

#include "ccode.h"
#include "util/failure.h"

struct code_search {
    unsigned length;
    unsigned kappa;
    uint64_t seed;
    double timeout; /* in seconds; 0 for none */
};

/*
 * Finds a verified code; for one seed the same one, however many cores there are. Fails with
 * -ENOENT once it has shown that there is none, with -ETIMEDOUT, or on a goal out of range.
 */
int code_search(const struct code_search *goal, struct ccode **code, struct failure *failure);

/* Counts the cyclic codes of a length, twins included; at an odd one, their extensions. */
int code_count(unsigned length, uint64_t *count, struct failure *failure);

#endif
