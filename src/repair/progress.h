/* How far a job has got. */
#ifndef CCODEFS_REPAIR_PROGRESS_H
#define CCODEFS_REPAIR_PROGRESS_H

#include <stdint.h>

struct repair_progress {
    uint64_t done;   /* bytes of live stripes' data that the walk has passed, */
    uint64_t total;  /* out of about this many */
    uint64_t worked; /* bytes of data it really went through: what a rate limit should count */
    /* In cells; a label or a header counts as one. */
    uint64_t checked;
    uint64_t repaired;      /* wrong or lacking, and rewritten */
    uint64_t repairable;    /* wrong, could be rewritten, and was not */
    uint64_t unrecoverable; /* in use and lost; fs_list_damaged() names the files */
};

#endif
