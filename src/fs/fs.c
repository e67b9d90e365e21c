/* Formatting, opening and closing. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "fs/db/schema.h"
#include "fs/gate/gate.h"
#include "fs/salvage/salvage.h"
#include "fs/space/space.h"
#include "fs/tables/property.h"
#include "fs/tables/totals.h"
#include "util/log.h"
#include "util/memory.h"

static struct fs *allocate(struct array *array, const struct fs_options *options, uint64_t pages)
{
    struct fs *const fs = memory_zeroed(1, sizeof *fs);

    fs->array = array;
    if (options)
        fs->options = *options;
    fs->read_only = members_are_read_only(array->members);
    fs->meta = meta_new(array, pages);
    fs->tables = tables_new();
    fs->gate = gate_new();
    fs->space = space_new(fs_milliseconds(fs));
    return fs;
}

void fs_abandon(struct fs *fs)
{
    if (fs->db)
        db_close(fs->db);
    space_free(fs->space);
    gate_free(fs->gate);
    tables_free(fs->tables);
    meta_free(fs->meta);
    free(fs);
}

static int populate(struct fs *fs)
{
    const struct timespec now = inode_stamp(fs);
    struct inode root = {
        .mode = S_IFDIR | 0755,
        .uid = geteuid(),
        .gid = getegid(),
        .links = 2,
        .parent = FS_ROOT,
        .next_position = FIRST_POSITION,
        .atime = now,
        .mtime = now,
        .ctime = now,
        .btime = now,
    };
    int error = schema_create(fs->db);

    totals_format(fs);
    if (!error)
        error = allocator_format(fs);
    return error ? error : inode_insert(fs, &root);
}

int fs_format(struct array *array, const struct fs_options *options, struct failure *failure)
{
    struct fs *const fs = allocate(array, options, 0);
    int error = db_open(fs->meta, &fs->db);

    if (!error)
        error = gate_enter(fs, HEADROOM_TO_ADD, 0);
    if (!error) {
        error = IN_TRANSACTION(fs, populate(fs));
        gate_leave(fs, 0);
    }
    if (!error)
        error = fs_commit(fs);
    fs_abandon(fs);
    return error ? failure_set(failure, error, "writing the metadata: %s", strerror(-error)) : 0;
}

static int load_state(struct fs *fs)
{
    int (*const loaders[])(struct fs *) = {totals_load, allocator_load, damage_load, property_load};
    int error = 0;

    for (size_t i = 0; i < sizeof loaders / sizeof loaders[0]; i++) {
        const int result = loaders[i](fs);

        error = error ? error : result;
    }
    /* Files can be read without any of these. */
    return fs->read_only ? 0 : error;
}

static int start(struct fs *fs, struct failure *failure)
{
    int error = db_open(fs->meta, &fs->db);

    if (error)
        return failure_set(failure, error, "metadata: it cannot be opened; " SCHEMA_ADVICE);
    error = schema_verify(fs->db, failure);
    if (error)
        return error;
    error = load_state(fs);
    if (error)
        return failure_set(failure, error, "metadata: damaged; " SCHEMA_ADVICE);

    /* With nothing left to replay, every stripe that is not live counts as fresh (R5). */
    if (!fs->read_only &&
        segments_checkpointed(fs->array->segments) < journal_committed(fs->array->journal))
        error = journal_checkpoint(fs->array->journal);
    return error ? failure_set(failure, error, "finishing recovery: %s", strerror(-error)) : 0;
}

static int open_as_it_is(struct array *array, const struct fs_options *options, struct fs **result,
                         struct failure *failure)
{
    uint64_t pages;
    int error = schema_read_header(array, 0, &pages, failure);

    if (error)
        return error;

    struct fs *const fs = allocate(array, options, pages);

    error = start(fs, failure);
    if (error)
        fs_abandon(fs);
    else
        *result = fs;
    return error;
}

static void log_fault(void *argument, const char *text)
{
    (void)argument;
    log_message(LOG_LEVEL_ERROR, "new metadata: %s", text);
}

/* Takes the image in place of the meta zone, for reading only. */
static int open_image(struct fs *fs, struct salvage *salvage, struct failure *failure)
{
    fs->read_only = true;
    fs_now(fs, &salvage->now);

    const int error = salvage_make_image(salvage, failure);

    fs->db = salvage->db;
    return error ? error : load_state(fs);
}

static int open_salvaged(struct array *array, const struct fs_options *options, struct fs **result,
                         struct failure *failure)
{
    struct salvage salvage = {.array = array, .order = options->salvage};
    struct fs *const fs = allocate(array, options, 0);
    const bool repairing = !members_are_read_only(array->members);
    int error = open_image(fs, &salvage, failure);

    if (!error && repairing && fs_check(fs, log_fault, NULL) != 0)
        error = failure_set(failure, -EUCLEAN,
                            "metadata: cannot be mended, and is unchanged; use ccodefs extract");
    if (!error && repairing)
        error = salvage_install(&salvage, failure);
    if (salvage.file >= 0)
        close(salvage.file);
    options->salvage->done = !error;
    if (error || repairing)
        fs_abandon(fs);
    else
        *result = fs;
    return error || !repairing ? error : open_as_it_is(array, options, result, failure);
}

int fs_open(struct array *array, const struct fs_options *options, struct fs **result,
            struct failure *failure)
{
    struct fs *old = NULL;
    int error = open_as_it_is(array, options, &old, failure);
    const bool damaged = error == -EIO || error == -EUCLEAN;

    *result = old;
    if (!options || !options->salvage || (old ? fs_is_sound(old) : !damaged))
        return error;
    error = open_salvaged(array, options, result, failure);
    if (error && old && old->read_only) {
        log_message(LOG_LEVEL_WARNING, "%s; going on with the damaged metadata", failure->text);
        return 0;
    }
    if (old)
        fs_abandon(old);
    return error;
}

int fs_close(struct fs *fs)
{
    while (accesses_store_unasked(fs) > 0)
        continue;
    tables_prepare_close(fs);

    /* Only the commit matters: what is not reclaimed now will be after the next opening. */
    (void)reclaim_before_close(fs);

    const int error = fs_commit(fs);

    fs_abandon(fs);
    return error;
}
