/*
 * Assembly: working out which directories make up a volume, and bringing backends into it while it
 * is in use: those that return, and new homes for members (R7, R10).
 *
 * Safe from any thread that holds no lock of the array. One admission runs at a time, and may wait
 * for a commit. A backend comes in as rebuilding; assembly_finish_catch_up() brings it online.
 */
#ifndef CCODEFS_ARRAY_ASSEMBLY_H
#define CCODEFS_ARRAY_ASSEMBLY_H

#include "array/journal/journal.h"

/* Before there is a volume: directories that have been looked at, and the label that they give */

struct scan;

struct scan_options {
    struct backend_options backend;
    bool degraded; /* backends that are no majority may go on without the others' leave (R10) */
    bool salvage;  /* any number will do */
    bool peeking;  /* as with salvage; and no lock is taken, nor anything logged */
};

struct array_shape {
    const struct ccode *code; /* of the length that scan_code_length() gives */
    const char *name;         /* may be NULL */
    /* Zero picks the usual value; tests make these small. */
    uint64_t journal_size;    /* bytes on each backend */
    uint32_t region_stripes;  /* stripes in a region */
    uint32_t segment_regions; /* regions in a segment */
    unsigned format;
};

/* The width of a new volume's widest stripes, on so many directories. */
unsigned scan_code_length(size_t count);

/*
 * For a volume that exists, writing nothing; and for a new one, whose directories are made once all
 * have been checked, unless the options are read-only. Free the scan whatever the result.
 */
int scan_existing(const char *const paths[], size_t count, const struct scan_options *options,
                  struct scan **scan, struct failure *failure);
int scan_new(const char *const paths[], size_t count, const struct array_shape *shape,
             const struct backend_options *options, struct scan **scan, struct failure *failure);
const struct label *scan_label(const struct scan *scan);
bool scan_began_at_retired(const struct scan *scan); /* the first path is no longer a member */
void scan_free(struct scan *scan);

/* Opening */

struct assembly;

struct assembly *assembly_new(struct members *members, struct segments *segments,
                              struct backing *backing, struct journal *journal);
void assembly_free(struct assembly *assembly);

/* Takes the scan's current members, and on a read-only volume its stale ones too. Does no I/O. */
void assembly_seat(struct assembly *assembly, struct scan *scan);

/* Then, once it is recovered: claims a writable volume, and attaches the stale members. */
int assembly_start(struct assembly *assembly, struct scan *scan, struct failure *failure);

/* Seats a new volume's backends, with no I/O. */
void assembly_seat_new(struct assembly *assembly, struct scan *scan);

/* Gives a new volume its backends, labels and reserves. */
int assembly_furnish(struct assembly *assembly, struct scan *scan, struct failure *failure);

/* Gives copies of the paths by which to open this volume again, and returns how many. */
size_t assembly_list_paths(struct assembly *assembly, char *paths[], size_t capacity);

/* Backends that return. Call these two about once a second. */

/* Takes back those that are at their paths again, resuming a suspended volume if it can. */
void assembly_readmit(struct assembly *assembly);

/* Takes up a replacement that was under way at the last closing. Returns whether it just has. */
bool assembly_resume_replace(struct assembly *assembly);

/* On command. A member is named by its absolute path. */

/* Lets go of a member, unless that would be the third that is out. */
int assembly_offline(struct assembly *assembly, const char *path, struct failure *failure);

/* Takes back the member that lies at the path, however it went out. */
int assembly_online(struct assembly *assembly, const char *path, struct failure *failure);

/* Zeroes the errors of a member, or of all for NULL, and has assembly_readmit() try it at once. */
int assembly_clear(struct assembly *assembly, const char *path, struct failure *failure);

/* New homes. Paths must be absolute, and are made if need be; all are checked before any is. */

/*
 * Gives absent members new homes: the paths, in index order, then empty directories at their old
 * paths. A path may also be a member that has moved. Members with no home to go to stay absent;
 * it fails only if that leaves nothing to rebuild on a degraded volume. Force allows a directory
 * that has no parent, that lies on the root file system, on another member's disk or where a disk
 * is not mounted, or that holds the remains of a backend.
 */
int assembly_rebuild(struct assembly *assembly, const char *const paths[], size_t count, bool force,
                     struct failure *failure);

/* Gives one absent member the path as its new home, and looks at no other. */
int assembly_use_spare(struct assembly *assembly, unsigned member, const char *path,
                       struct failure *failure);

/* Fails if a spare would be refused, whichever member were lost. Writes nothing. */
int assembly_check_spare(struct assembly *assembly, const char *path, struct failure *failure);

/*
 * Starts moving the working member at old_path to new_path; both take writes until it is complete.
 * After a restart, the same call resumes it.
 */
int assembly_replace(struct assembly *assembly, const char *old_path, const char *new_path,
                     bool force, struct failure *failure);
void assembly_cancel_replace(struct assembly *assembly);

/* Growing and shrinking. All but upgrading needs format 2. */

int assembly_upgrade(struct assembly *assembly, struct failure *failure);

/* Makes directories members, checked as for a rebuild, and asks for a rebalance. */
int assembly_add(struct assembly *assembly, const char *const paths[], size_t count, bool force,
                 struct failure *failure);

/* Finds the members, working or lost, that paths name; and fails if too few others would be left.
 */
int assembly_find_leaving(struct assembly *assembly, const char *const paths[], size_t count,
                          member_set *leaving, struct failure *failure);

/* Forgets a zone in which nothing is or can become live. -EBUSY until a checkpoint has passed it.
 */
int assembly_drop_zone(struct assembly *assembly, enum zone zone);

/* Forgets a member, and empties its directory. -EBUSY while it is in a zone or being replaced. */
int assembly_dismiss(struct assembly *assembly, unsigned index);

/* Repair */

int assembly_resync_labels(struct assembly *assembly, enum resync_mode mode,
                           struct resync_counts *counts);

/*
 * After every lagging region has been resynced in this epoch: makes that durable, brings the
 * backends online, and completes a replacement. -EAGAIN if more is lacking by now; -ENODEV if the
 * replacement has failed. If any region was left behind, the disk being replaced stays: it may have
 * the only copy (R13).
 */
int assembly_finish_catch_up(struct assembly *assembly, uint64_t epoch, bool left_behind);

#endif
