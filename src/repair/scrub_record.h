/*
 * What a volume remembers of scrubs, in the file system's properties. Failing to remember only
 * makes a scrub start over, so it is no error.
 */
#ifndef CCODEFS_REPAIR_SCRUB_RECORD_H
#define CCODEFS_REPAIR_SCRUB_RECORD_H

#include "repair/repair.h"

struct scrub_position {
    enum zone zone;
    uint64_t region;
};

/* Whether a scrub has recorded a position, and not its end. */
bool scrub_record_is_open(struct fs *fs);

/* Leaves both as they are unless a scrub was stopped early. */
void scrub_record_load(struct fs *fs, struct scrub_position *at, struct repair_progress *progress);
void scrub_record_save(struct fs *fs, struct scrub_position at,
                       const struct repair_progress *progress);
void scrub_record_finish(struct fs *fs, const struct repair_progress *progress);

#endif
