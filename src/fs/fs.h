/*
 * The file system as a whole: opening, committing, and what repair needs to know of it.
 * It has no threads of its own. Every function is safe from any thread unless it says otherwise,
 * and returns 0 or a negative errno value. Operations on files are in fs/operations.h.
 */
#ifndef CCODEFS_FS_FS_H
#define CCODEFS_FS_FS_H

#include <time.h>

#include "array/array.h"

struct fs;

/* When reading a file, a directory or a link changes its access time. */
enum fs_atime {
    FS_ATIME_RELATIVE, /* if it is no later than the last change, or a day old */
    FS_ATIME_NEVER,
    FS_ATIME_ALWAYS,
};

/* Something that a salvage could not keep as it was. */
struct fs_loss {
    const char *path;     /* where it was, from the volume's root; "/" for what has no one place */
    bool placed;          /* otherwise that is not known, and the path is a stand-in */
    const char *problem;  /* in words */
    const char *saved_as; /* its path in /lost+found, or NULL if it has not moved */
};

/*
 * Asks fs_open() to make a new database from what is left, unless the old one is sound. On a
 * read-only array the new one lives in a temporary file; on a writable one it replaces the old.
 * Losses are reported before that begins.
 */
struct fs_salvage {
    bool keep_names; /* damaged and doubtful files stay where they were */
    void (*report)(void *argument, const struct fs_loss *loss);
    void *argument;
    bool done; /* set if a new database was made */
};

/* All zeros gives the defaults. */
struct fs_options {
    void (*clock)(struct timespec *now); /* NULL for the real time; also times fs_maintain() */
    enum fs_atime atime;
    bool no_directory_atime;
    struct fs_salvage *salvage;
};

/* Writes an empty file system, whose root belongs to the caller, to a new array, and commits. */
int fs_format(struct array *array, const struct fs_options *options, struct failure *failure);

/* Read-only if the array is. Writes nothing unless there is something to reclaim. */
int fs_open(struct array *array, const struct fs_options *options, struct fs **result,
            struct failure *failure);

/*
 * Commits, gives back what was freed, and frees fs even on failure. The array stays open; after a
 * failure it may hold half a transaction, so abandon it.
 */
int fs_close(struct fs *fs);

/* Frees fs without committing anything more, as a crash would. Abandon the array next. */
void fs_abandon(struct fs *fs);

bool fs_is_read_only(const struct fs *fs);

/* Waits for the operations under way, and makes them and all before them durable (R2). */
int fs_commit(struct fs *fs);

/* As fsync: the same for those that have returned, so it may have nothing to wait for. */
int fs_sync(struct fs *fs);

/* Commits and checkpoints; stripes that were freed become fresh and give their space back. */
int fs_checkpoint(struct fs *fs);

/*
 * Does the upkeep that is due, without waiting for any to become due: a bounded step of deleting
 * or of giving space back; a commit, if the open group is large or its first change is some
 * seconds old; a checkpoint, if the volume has been idle or much freed space waits for one.
 * Returns 1 if it did something, 0 if nothing was due, or an error; after one, nothing is lost
 * and it tries again a second later. One caller at a time.
 */
int fs_maintain(struct fs *fs);

/*
 * Waits until upkeep may be due, and returns true; or false, once fs_stop_waiting() was called.
 * A daemon runs this on a thread of its own, and joins that thread before fs_close():
 *
 *     while (fs_wait_for_work(fs))
 *         fs_maintain(fs);
 */
bool fs_wait_for_work(struct fs *fs);
void fs_stop_waiting(struct fs *fs);

/* Rises with each read or write of a file, so that background work can give way. */
uint64_t fs_transfers(const struct fs *fs);

/* The present time by the file system's clock. */
void fs_now(const struct fs *fs, struct timespec *now);

/*
 * Tells which of count stripes hold a codeword that matters: those that the array has been given
 * (not merely allocated to a write still under way) and that are not yet fresh again. On success,
 * until fs_release_live(), none of them is discarded or reused; call only the array meanwhile.
 * Waits for the operations under way, so every stripe written before the call is told of. Where
 * lost metadata leaves doubt, a stripe counts as live.
 */
int fs_hold_live(struct fs *fs, enum zone zone, uint64_t stripe, size_t count, bool live[]);
void fs_release_live(struct fs *fs);

/*
 * Does a step of giving backends that were away, or are new, the space that has been promised
 * (R9); one that has no room for it is failed. Returns 1 if more is left, 0 if not, or an error.
 */
int fs_renew_space(struct fs *fs);

/* About how many cells the live stripes of all zones have. */
uint64_t fs_live_cells(struct fs *fs);

/* Tells which of count cells hold something that a file or the database needs. */
int fs_find_used(struct fs *fs, enum zone zone, uint64_t cell, size_t count, bool used[]);

/*
 * Records exactly which of count cells are lost, replacing what was known of that range, and
 * clears lost[i] for cells that nothing uses. Cheap when nothing is or was lost. The record lasts
 * until the cell is overwritten or freed: across mounts, or in memory if the volume is read-only
 * or metadata is lost.
 */
int fs_set_damage(struct fs *fs, enum zone zone, uint64_t cell, size_t count, bool lost[]);

/* Whether anything among count cells may be lost, as far as is known. */
bool fs_has_damage(struct fs *fs, enum zone zone, uint64_t cell, size_t count);

/* Takes over from the labels that an earlier mount found metadata lost. */
void fs_recall_damage(struct fs *fs);

/* If metadata has been found lost, looks whether it still is. */
void fs_recheck_metadata(struct fs *fs);

/* Visits the path, from the volume's root, of each damaged file; "/" for damaged metadata. */
typedef void fs_text_visitor(void *argument, const char *text);
int fs_list_damaged(struct fs *fs, fs_text_visitor *visit, void *argument);

/*
 * Named numbers kept with the volume: up to 64, with names under 64 bytes. One that was never set
 * reads as zero. Getting one never waits for a disk. While metadata is lost, they change only in
 * memory.
 */
int64_t fs_get_property(struct fs *fs, const char *name);
int fs_set_property(struct fs *fs, const char *name, int64_t value);

/*
 * Checks the database, extents against allocation, link counts and reachability, changing
 * nothing. Describes each fault to visit, which must not call fs, and returns how many there were.
 */
int fs_check(struct fs *fs, fs_text_visitor *visit, void *argument);

/* Whether fs_check() finds nothing. */
bool fs_is_sound(struct fs *fs);

#endif
