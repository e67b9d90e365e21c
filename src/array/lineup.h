/* Working out, from labels alone, which of some directories make up a volume (R7, R10). */
#ifndef CCODEFS_ARRAY_LINEUP_H
#define CCODEFS_ARRAY_LINEUP_H

#include "array/candidate.h"

struct lineup {
    struct candidates *candidates;
    struct label *newest;                   /* a candidate's, with the paths that are to be kept */
    struct candidate *members[MAX_MEMBERS]; /* NULL if absent */
    bool current[MAX_MEMBERS];
    bool retired[MAX_MEMBERS];         /* read-only: it stands in for a successor that is absent */
    char *found_paths[MAX_CANDIDATES]; /* those taken from labels */
    size_t found_count;
};

/*
 * Writes nothing. For an opening it takes the locks, and logs each directory that it passes over.
 * Free the lineup whatever the result.
 */
int lineup_find(struct lineup *lineup, const char *const paths[], size_t count,
                const struct array_options *options, bool opening, struct failure *failure);
void lineup_free(struct lineup *lineup);

/* Fails unless enough members are current for the volume to be used. */
int lineup_check_quorum(const struct lineup *lineup, const struct array_options *options,
                        struct failure *failure);

#endif
