/*
 * One walk over the live stripes, with three policies. The caller drives it a step at a time, and
 * so decides its pace and when to stop. One job at a time on a volume, from one thread; files can
 * be read and written throughout.
 */
#ifndef CCODEFS_REPAIR_REPAIR_H
#define CCODEFS_REPAIR_REPAIR_H

#include "repair/progress.h"
#include "repair/volume.h"

enum repair_kind {
    REPAIR_CATCH_UP, /* rewrites what backends lack: rebuild, replace and catch-up alike */
    REPAIR_SCRUB,    /* verifies labels, headers, cells and equations, and repairs them */
    REPAIR_VERIFY,   /* the same, changing nothing; the one kind for a read-only volume */
    REPAIR_MOVE,     /* no walk: does the removing and rebalancing that repair/resize.h tells of */
};

struct repair;

/* Begins a job. A catch-up, and a scrub that was stopped early, go on from where they were. */
int repair_start(struct volume *volume, enum repair_kind kind, struct repair **repair);

/*
 * Does a few MiB of work. Returns 1 if there is more, 0 when the job is complete and durable, or
 * a negative errno value: -ENODEV when the backends being filled have all failed; -ENODATA when all
 * is done but for files that may have the only copy of something, which is unreadable or away.
 */
int repair_step(struct repair *repair);

void repair_progress(const struct repair *repair, struct repair_progress *progress);

/* Frees the job, complete or not, keeping what it has done. */
void repair_end(struct repair *repair);

/* What the volume remembers of scrubs. */
struct scrub_record {
    bool interrupted;    /* one is under way or was stopped early */
    int64_t finished_at; /* of the last complete one, in seconds since 1970; zero if none */
    uint64_t checked;
    uint64_t repaired;
    uint64_t unrecoverable;
};
void repair_last_scrub(struct volume *volume, struct scrub_record *record);

/* Reads every segment header, so that array_status() knows of files that are behind. */
int repair_survey(struct volume *volume);

#endif
