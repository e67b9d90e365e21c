#include "repair/scrub_record.h"

static uint64_t get(struct fs *fs, const char *name)
{
    const int64_t value = fs_get_property(fs, name);

    return value > 0 ? (uint64_t)value : 0;
}

static void set(struct fs *fs, const char *name, uint64_t value)
{
    (void)fs_set_property(fs, name, (int64_t)value);
}

bool scrub_record_is_open(struct fs *fs)
{
    return get(fs, "scrub.running") != 0;
}

void scrub_record_load(struct fs *fs, struct scrub_position *at, struct repair_progress *progress)
{
    if (!scrub_record_is_open(fs))
        return;
    at->zone = (enum zone)(get(fs, "scrub.zone") % ZONE_COUNT);
    at->region = get(fs, "scrub.region");
    progress->done = get(fs, "scrub.done");
    progress->checked = get(fs, "scrub.checked");
    progress->repaired = get(fs, "scrub.repaired");
    progress->unrecoverable = get(fs, "scrub.unrecoverable");
}

void scrub_record_save(struct fs *fs, struct scrub_position at,
                       const struct repair_progress *progress)
{
    /* Each is an operation of its own, so this order lets a crash only repeat work. */
    set(fs, "scrub.region", 0);
    set(fs, "scrub.zone", at.zone);
    set(fs, "scrub.unrecoverable", progress->unrecoverable);
    set(fs, "scrub.repaired", progress->repaired);
    set(fs, "scrub.checked", progress->checked);
    set(fs, "scrub.done", progress->done);
    set(fs, "scrub.region", at.region);
    set(fs, "scrub.running", 1);
}

void scrub_record_finish(struct fs *fs, const struct repair_progress *progress)
{
    struct timespec now;

    fs_now(fs, &now);
    set(fs, "last_scrub.checked", progress->checked);
    set(fs, "last_scrub.repaired", progress->repaired);
    set(fs, "last_scrub.unrecoverable", progress->unrecoverable);
    set(fs, "last_scrub.finished", (uint64_t)now.tv_sec);
    set(fs, "scrub.running", 0);
}

void repair_last_scrub(struct volume *volume, struct scrub_record *record)
{
    struct fs *const fs = volume->fs;

    *record = (struct scrub_record){.interrupted = scrub_record_is_open(fs),
                                    .finished_at = (int64_t)get(fs, "last_scrub.finished"),
                                    .checked = get(fs, "last_scrub.checked"),
                                    .repaired = get(fs, "last_scrub.repaired"),
                                    .unrecoverable = get(fs, "last_scrub.unrecoverable")};
}
