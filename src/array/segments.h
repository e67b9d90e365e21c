/*
 * What is known of each segment in use: who holds which column, and which files are behind.
 *
 * A file is behind in a region if a sibling's header shows that the region changed after the file's
 * own stamp. That one test covers a stale backend, a new one, a deleted file and a restored one.
 * Cells there count as erased until the region is mended, and the file is not stamped again until
 * all of its regions are.
 *
 * Between checkpoints a file's mark stands in for its stamp. It changes whenever a commit or a
 * checkpoint has written to the file, so recovery can tell that a file lacks fresh stripes, and a
 * read that the file has been swapped for an old copy.
 *
 * Neither is believed against the other: a mark vouches for a damaged header, and a file whose mark
 * is wrong is behind only where its header and its checksums cannot vouch for it (R13).
 */
#ifndef CCODEFS_ARRAY_SEGMENTS_H
#define CCODEFS_ARRAY_SEGMENTS_H

#include "array/state.h"
#include "backend/header.h"
#include "util/bitmap.h"

enum { REGION_WORDS = BITMAP_WORDS(MAX_SEGMENT_REGIONS) };

struct segment_file {
    bitmap_word behind[REGION_WORDS];
    atomic_bool unstamped; /* its header does not cover regions that are no longer behind */
    atomic_bool unread;    /* it is behind, but only a read error may say so (R13) */
    /* These change under the commit lock. */
    _Atomic uint64_t mark;
    _Atomic uint64_t next_mark; /* which a write under way may already have put there */
    /* Under the commit lock. */
    uint64_t stamp;
    unsigned header_slot; /* that holds the stamp; the other is written next */
    uint8_t mark_bytes[MARK_SIZE];
};

struct segment {
    struct file_id id;
    uint8_t member_of[MAX_MEMBERS]; /* by column */
    uint8_t column_of[MAX_MEMBERS]; /* by member */
    bitmap_word *reserved;          /* by stripe: its space is known to be allocated */
    atomic_bool dirty;              /* the next checkpoint has work here */
    _Atomic uint64_t last_group;    /* that wrote to it; stays in memory until that is home */

    /* Under the commit lock. */
    bitmap_word touched[REGION_WORDS]; /* by groups committed since the last checkpoint */
    uint64_t region_stamps[MAX_SEGMENT_REGIONS];

    /* Under the cache's lock. */
    struct segment *chain;
    unsigned users;
    uint64_t last_used;
    bool loading;

    struct segment_file files[]; /* by slot */
};

static inline bool file_is_behind(const struct segment_file *file)
{
    return bitmap_any(file->behind, MAX_SEGMENT_REGIONS);
}

static inline bool file_lags(const struct segment_file *file)
{
    return file_is_behind(file) || file->unstamped;
}

/* The marks left by a group's commit, and by a checkpoint up to it. */
static inline uint64_t mark_of_commit(const struct array *array, uint64_t group)
{
    return array->label->journal_id + 2 * group;
}

static inline uint64_t mark_of_checkpoint(const struct array *array, uint64_t group)
{
    return mark_of_commit(array, group) + 1;
}

/* The cache, in segments.c. All of it needs membership or the commit lock. */

struct segments *segments_new(void);
void segments_free(struct segments *segments);

/* Gets the segment that holds a stripe, reading its headers if need be. Put it back when done. */
int segment_get(struct array *array, enum zone zone, uint64_t stripe, struct segment **segment);
void segment_put(struct array *array, struct segment *segment);

/* The same without I/O: NULL unless it is in memory, as it is while changed cells are. */
struct segment *segment_find(struct array *array, enum zone zone, uint64_t stripe);

struct segment_list {
    struct segment **items;
    size_t count;
    size_t capacity;
};

/* Gets every segment in memory, or only the dirty ones. */
struct segment_list segments_list(struct array *array, bool only_dirty);
void segments_put_list(struct array *array, struct segment_list *list);

void segment_set_dirty(struct array *array, struct segment *segment, bool dirty);
size_t segments_dirty_count(const struct array *array);

/* Notes that stripes of the segment are about to be written. */
void segment_note_use(struct array *array, struct segment *segment, uint64_t group);

/* Notes that a committed group changed these stripes. */
void segment_touch(struct array *array, struct segment *segment, uint64_t stripe, uint64_t count);

/* Forgets the segments that could be read again. With membership exclusive. */
void segments_drop_clean(struct array *array);

/* Headers, in stamps.c. */

/* All that precedes the table, as read from one file. */
struct front {
    uint8_t headers[HEADER_SLOTS][HEADER_SIZE];
    uint8_t mark[MARK_SIZE];
};

/* Returns false unless the bytes are a header of this very file. */
bool stamps_decode(const struct array *array, const struct segment *segment, unsigned slot,
                   const uint8_t bytes[HEADER_SIZE], struct header *header);

/* Fills in a new segment from its files. */
int stamps_load(struct array *array, struct segment *segment);

/*
 * Takes a file's front anew, with the array stopped. If the file may have missed writes, it is
 * behind too wherever fresh stripes have gone since the last checkpoint. Misread tells that part of
 * the front could not be read.
 */
void stamps_reload_file(struct array *array, struct segment *segment, unsigned slot,
                        struct front *front, bool misread, bool missed_writes);

/* The same for all of a slot's files, for a backend that has just come in. */
void stamps_reload(struct array *array, unsigned slot, bool missed_writes);

/* Marks a file as behind in the regions of some stripes. */
void stamps_set_behind(struct array *array, struct segment *segment, unsigned slot, uint64_t stripe,
                       uint64_t count);

/* A region has been mended. Needs membership. */
void stamps_clear_behind(struct array *array, struct segment *segment, unsigned slot,
                         unsigned region);

/*
 * Encodes a file's header, with the touched regions stamped too if the stamp is a new one.
 * Needs the commit lock.
 */
void stamps_encode(const struct array *array, const struct segment *segment, unsigned slot,
                   uint64_t stamp, uint64_t mark, uint8_t bytes[HEADER_SIZE]);

#endif
