/* A volume: an array with its file system. */
#ifndef CCODEFS_REPAIR_VOLUME_H
#define CCODEFS_REPAIR_VOLUME_H

#include "array/array.h"
#include "fs/fs.h"

struct volume {
    struct array *array;
    struct fs *fs;
};

struct volume_options {
    struct array_options array;
    struct fs_options fs;
};

/* Makes an empty volume, its root the caller's, and closes it. On failure none is left. */
int volume_create(const char *const paths[], size_t count, const struct array_shape *shape,
                  const struct volume_options *options, struct failure *failure);

/*
 * As array_open() and then fs_open(). Stale backends among the paths start taking writes; run a
 * REPAIR_CATCH_UP job after every writable opening to finish them and to find restored files.
 */
int volume_open(const char *const paths[], size_t count, const struct volume_options *options,
                struct volume *volume, struct failure *failure);

/* Commits and closes. Frees everything even when it reports an error. */
int volume_close(struct volume *volume);

/*
 * Takes back backends that have returned to their paths, resuming a suspended volume if it can.
 * Call it about once a second, besides members_probe(); unlike that, it can wait for a commit.
 * Returns whether a REPAIR_CATCH_UP job has work to do.
 */
bool volume_readmit(struct volume *volume);

#endif
