/* What the files of this folder share. */
#ifndef CCODEFS_ARRAY_SEGMENTS_STATE_H
#define CCODEFS_ARRAY_SEGMENTS_STATE_H

#include <pthread.h>

#include "array/segments/segments.h"

enum { REGION_WORDS = BITMAP_WORDS(MAX_SEGMENT_REGIONS), SEGMENT_BUCKETS = 1024 };

/* A segment has one for each slot. */
struct segment_file {
    bitmap_word behind[REGION_WORDS];
    atomic_bool unstamped; /* its header does not cover regions that are no longer behind */
    atomic_bool unread;
    /* These change under the stamp lock. */
    _Atomic uint64_t mark;
    _Atomic uint64_t next_mark; /* which a write under way may already have put there */
    /* Under the stamp lock. */
    uint64_t stamp;
    uint64_t header_mark; /* that went with the stamp, or 0 if no header tells */
    unsigned header_slot; /* that holds the stamp; the other is written next */
    bool foreign;         /* it may be from when its disk was another member */
    bool stamping;        /* the checkpoint under way gives it a new stamp */
    uint8_t mark_bytes[MARK_SIZE];
};

struct segment_state {
    uint64_t code_sum;           /* for its headers */
    atomic_bool dirty;           /* the next checkpoint has work here */
    _Atomic uint64_t last_group; /* that wrote to it; it stays in memory until that is home */

    /* Under the stamp lock. */
    bitmap_word touched[REGION_WORDS]; /* by groups committed since the last checkpoint */
    uint64_t region_stamps[MAX_SEGMENT_REGIONS];
    uint64_t guess; /* the stamp that all regions were given for want of a current header, or 0 */

    /* Under the cache lock. */
    struct segment *chain;
    unsigned users;
    uint64_t last_used;
    bool loading;
};

struct segment_list {
    struct segment **items;
    size_t count;
    size_t capacity;
};

struct width {
    struct geometry geometry;
    struct ccode *code;
};

struct segments {
    struct members *members;
    unsigned slots;
    struct width widths[MAX_MEMBERS + 1]; /* each is set once, under the label's lock */
    unsigned chosen_width;
    atomic_size_t largest_region;
    uint64_t cell_seed;
    uint64_t opening_checkpoint; /* as the label had it when the volume was opened, */
    uint64_t opening_mark;       /* and the mark that it would leave */
    bool accepts_loss;

    pthread_mutex_t stamp_lock; /* guards what follows, up to the next lock */
    _Atomic uint64_t checkpointed;
    uint64_t stamping;                /* the group of a checkpoint that has begun, */
    bool half_stamped;                /* if it is not yet done, */
    struct segment_list due;          /* and its segments, while it runs */
    struct fresh_stripes closed;      /* of the closed group */
    struct fresh_stripes unstamped;   /* of those committed since the last checkpoint */
    _Atomic uint64_t unstamped_cells; /* of those that were never blank */

    /* These two are never held during I/O. */
    pthread_mutex_t open_lock;
    struct fresh_stripes open; /* of the open group */

    pthread_mutex_t cache_lock;
    pthread_cond_t loaded;
    size_t count;
    uint64_t clock;
    struct segment *buckets[SEGMENT_BUCKETS];

    atomic_size_t dirty_count;
};

static inline bool file_is_behind(const struct segment_file *file)
{
    return bitmap_any(file->behind, MAX_SEGMENT_REGIONS);
}

static inline bool file_lags(const struct segment_file *file)
{
    return file_is_behind(file) || file->unstamped;
}

static inline bool segment_is_touched(const struct segment *segment)
{
    return bitmap_any(segment->state->touched, MAX_SEGMENT_REGIONS);
}

static inline const struct width *width_of(const struct segments *segments, enum zone zone)
{
    const member_set set = members_of_zone(segments->members, zone);

    return &segments->widths[set ? member_set_size(set) : segments->chosen_width];
}

/* Makes a width's code and geometry, unless they are there. False if the starter is no code. */
bool segments_take_width(struct segments *segments, unsigned width, const struct label_width *entry,
                         struct failure *failure);

/* The marks left by a group's commit, and by a checkpoint up to it. */
uint64_t mark_of_commit(const struct segments *segments, uint64_t group);
uint64_t mark_of_checkpoint(const struct segments *segments, uint64_t group);

/* Whether a slot holds one of its columns; and may be read too. */
bool segment_is_on(const struct segment *segment, unsigned slot);
bool segment_reads_from(const struct segment *segment, unsigned slot);

void segment_set_clean(struct segment *segment);

/* Notes that a committed group changed these stripes. */
void segment_touch(struct segment *segment, uint64_t stripe, uint64_t count);

/* Marks a file as behind in the regions of some stripes. */
void segment_set_behind(struct segment *segment, unsigned slot, uint64_t stripe, uint64_t count);

/* A segment that has not been read yet. */
struct segment *segment_new(struct segments *segments, enum zone zone, uint64_t number);
void segment_free(struct segment *segment);

#endif
