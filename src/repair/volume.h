/* A volume: an array with its file system, and the comings and goings of its backends. */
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
 * Call it about once a second, besides array_probe(); unlike that, it can wait for a commit.
 * Returns whether a REPAIR_CATCH_UP job has work to do.
 */
bool volume_readmit(struct volume *volume);

/*
 * Gives absent members new homes: the paths, in index order, then empty directories at their old
 * paths. A path may also be a member that has moved. Members with no home to go to stay absent;
 * it fails only if that leaves nothing to rebuild on a degraded volume. Paths must be absolute,
 * and are made if need be. All are checked before any is written to. A REPAIR_CATCH_UP job then
 * fills them. Force allows a directory that has no parent, that lies on the root file system, on
 * another member's disk or where a disk is not mounted, or that holds the remains of a backend.
 */
int volume_adopt(struct volume *volume, const char *const paths[], size_t count, bool force,
                 struct failure *failure);

/* Gives one absent member the path as its new home, and looks at no other. */
int volume_adopt_spare(struct volume *volume, unsigned member, const char *path,
                       struct failure *failure);

/*
 * Starts moving the working member at old_path to new_path; both take writes until a
 * REPAIR_CATCH_UP job completes and lets the old one go. After a restart, the same call resumes,
 * as does array_resume_replace().
 */
int volume_replace(struct volume *volume, const char *old_path, const char *new_path, bool force,
                   struct failure *failure);

/* Gives up a replacement that has not completed. */
void volume_cancel_replace(struct volume *volume);

#endif
