/*
 * A view of some stripes of one region. It gathers the cells that are asked for from memory and the
 * backends, verifies them, and solves those that are erased (R1, R4). Reading, updating,
 * resyncing and recovery all go through it.
 *
 * A position is a stripe's place in the view times the cells in a stripe, plus the cell's number.
 */
#ifndef CCODEFS_ARRAY_STRIPES_VIEW_H
#define CCODEFS_ARRAY_STRIPES_VIEW_H

#include "array/stripes/state.h"
#include "ccode.h"

enum __attribute__((packed)) source {
    SOURCE_UNSEEN,
    SOURCE_HELD,    /* in the cache */
    SOURCE_AT_HOME, /* and not read yet */
    SOURCE_QUEUED,
    SOURCE_READ,  /* and verified */
    SOURCE_ZEROS, /* verified too, but an unreadable sector also reads so */
    /* The rest are erasures. */
    SOURCE_BAD,    /* unreadable, or failed its checksum */
    SOURCE_BEHIND, /* its file lacks it */
    SOURCE_ABSENT, /* its backend is out, it or its file is in doubt, or it is held as lost */
};

enum view_access {
    VIEW_READ,   /* the current cells, with the region shared */
    VIEW_CHANGE, /* the current cells, with the region exclusive */
    VIEW_RESYNC, /* the durable cells, with the region exclusive */
};

struct view {
    struct stripes *stripes;
    struct members *members;
    struct batch *batch;
    unsigned slots; /* and positions, that it was made for */
    size_t positions;

    struct segment *segment;
    const struct geometry *geometry; /* the segment's */
    struct shard *shard;
    uint64_t stripe;
    size_t count;
    enum view_access access;
    bool misread;                     /* a backend gave an error for some bytes */
    bool doubts;                      /* a file's mark looked wrong since the view was taken, */
    struct file_id doubted;           /* in this segment */
    enum source columns[MAX_MEMBERS]; /* what a cell that is not held would be */

    /* By position. A held cell may point into the cache, and must not be written to. */
    void **cells;
    enum source *sources;
    bool *required;
    bool *solved;

    uint8_t *scratch; /* a buffer for each position */
    uint8_t *sums;    /* in the order of each column's table */
    uint8_t marks[MAX_MEMBERS][MARK_SIZE];

    struct ccode_plan *plan;
    const struct ccode *plan_code;
    bool *pattern; /* erased cells, then wanted ones: first being asked for, then as planned */
    bool has_plan;
    struct view *next;
};

/* Gets the segment that holds a stripe, and no lock. Put the segment back when done. */
int view_take_segment(struct view *view, enum zone zone, uint64_t stripe);

/* Locks the region that holds these stripes. On success, close the view when done. */
int view_open(struct view *view, enum zone zone, uint64_t stripe, size_t count,
              enum view_access access);
void view_close(struct view *view);

/* Asks for a cell, in the given buffer or else in one of the view's choosing. */
void view_require(struct view *view, size_t position, void *buffer);

/* Reads what is required, and solves what is erased. Fails only as members_run() does. */
int view_fetch(struct view *view);

/* Has the next fetch read all of a stripe that was planned. Returns false if nothing is left. */
bool view_queue_stripe(struct view *view, size_t first);

/* Solves all that follows from the known cells of a stripe that has been read whole. */
void view_solve_rest(struct view *view, size_t first);

/* Whether a required cell is lost, among some positions; and whether none at all is. */
bool view_lacks(const struct view *view, size_t first, size_t end);
bool view_is_complete(const struct view *view);

/* Writes solved cells over those that were bad, as far as it can. */
void view_heal(struct view *view);

/* Queues chosen cells and their checksums for a slot, in the order in which they lie. */
typedef bool view_filter(const struct view *view, size_t position);
size_t view_queue_writes(struct view *view, unsigned slot, view_filter *chosen);

/* What stands in the table for an outdated cell; see outdated.h. */
static inline uint64_t outdated_sum(uint64_t checksum)
{
    return ~checksum;
}

static inline bool view_is_erased(const struct view *view, size_t position)
{
    return view->sources[position] >= SOURCE_BAD;
}

static inline bool view_is_lost(const struct view *view, size_t position)
{
    return view_is_erased(view, position) && !view->solved[position];
}

static inline uint64_t view_address(const struct view *view, size_t position)
{
    return address_of(view->geometry, view->segment->id.zone, view->stripe, 0) + position;
}

/* The checksum of what the view has of a cell. */
uint64_t view_checksum(const struct view *view, size_t position);

unsigned view_member(const struct view *view, size_t position);

/* Where the view keeps a cell's checksum. */
uint8_t *view_sum(const struct view *view, size_t position);

#endif
