/* Working out, from labels alone, which of some directories make up a volume (R7, R10). */
#ifndef CCODEFS_ARRAY_ASSEMBLY_SCAN_H
#define CCODEFS_ARRAY_ASSEMBLY_SCAN_H

#include "array/assembly/candidate.h"

struct scan {
    struct candidates *candidates;
    struct label *newest;                   /* a candidate's, with the paths that are to be kept */
    struct candidate *members[MAX_MEMBERS]; /* NULL if absent */
    bool current[MAX_MEMBERS];
    bool retired[MAX_MEMBERS];         /* read-only: it stands in for a successor that is absent */
    char *found_paths[MAX_CANDIDATES]; /* those taken from labels */
    size_t found_count;
    bool any_moved;
    struct label *made; /* for a new volume; it is the newest then */
};

/* A scan of no directory yet. */
struct scan *scan_begin(const struct backend_options *options);

#endif
