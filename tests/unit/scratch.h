/* A temporary working directory for one test, removed if the test passes. */
#ifndef CCODEFS_TESTS_SCRATCH_H
#define CCODEFS_TESTS_SCRATCH_H

#include <fcntl.h>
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

/* Writes over the target in place, as a program that has it open would see. */
static inline void scratch_copy(const char *from, const char *to)
{
    static char bytes[8 << 20];
    const int source = open(from, O_RDONLY);
    const int target = open(to, O_WRONLY | O_CREAT, 0600);
    ssize_t size = read(source, bytes, sizeof bytes);

    do
        EXPECT(size > 0 && write(target, bytes, (size_t)size) == size);
    while ((size = read(source, bytes, sizeof bytes)) != 0);
    EXPECT(close(source) == 0 && close(target) == 0);
}

#endif
