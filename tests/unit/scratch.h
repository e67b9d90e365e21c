/* A temporary working directory for one test, removed if the test passes. */
#ifndef CCODEFS_TESTS_SCRATCH_H
#define CCODEFS_TESTS_SCRATCH_H

#include <ftw.h>

#include "tap.h"
#include "util/log.h"

static char scratch_path[] = "/tmp/ccodefs-unit.XXXXXX";

static inline int scratch_remove_entry(const char *path, const struct stat *facts, int kind,
                                       struct FTW *place)
{
    (void)facts;
    (void)kind;
    (void)place;
    return remove(path);
}

static inline void scratch_remove(void)
{
    (void)nftw(scratch_path, scratch_remove_entry, 8, FTW_DEPTH | FTW_PHYS);
}

static inline void scratch_enter(void)
{
    log_set_target(LOG_TO_NOWHERE);
    EXPECT(mkdtemp(scratch_path) && chdir(scratch_path) == 0 && atexit(scratch_remove) == 0);
}

#endif
