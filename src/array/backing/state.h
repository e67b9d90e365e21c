/* What the files of this folder share. */
#ifndef CCODEFS_ARRAY_BACKING_STATE_H
#define CCODEFS_ARRAY_BACKING_STATE_H

#include <pthread.h>

#include "array/backing/backing.h"

enum unit { UNIT_UNKNOWN, UNIT_STRIPE, UNIT_PIECE, UNIT_SEGMENT };

enum { MAX_SPREAD = 8, BURST_CELLS = 1024 };

struct backing {
    struct members *members;
    struct segments *segments;
    _Atomic uint64_t cells_claimed; /* in a row */
    _Atomic uint64_t meta_cells;
    _Atomic uint64_t doubts;
    atomic_bool doubts_live;
    atomic_bool warned; /* of a backend that has no reserve */

    pthread_mutex_t spread_lock;            /* never held during I/O */
    _Atomic uint64_t burst;                 /* cells claimed since the writing last came to rest */
    struct stripe_range spread[MAX_SPREAD]; /* segments that were claimed whole, oldest first */
    atomic_size_t spread_count;
    atomic_bool spread_refused; /* a host has less room than it shows, as under a quota */

    /* What the working members' hosts come to, as of the last change that was let in. */
    pthread_mutex_t survey_lock;  /* to change these; never held during I/O */
    _Atomic uint64_t plain_epoch; /* the lag epoch, plus one, in which none needed a reserve */
    _Atomic enum unit unit;
    _Atomic uint64_t most_held; /* cells that the least reserve can take home; zero for any */
    atomic_bool lacks_allocation;
    atomic_bool drawn_on; /* some reserve is not whole */
};

/* What a stripe of some width takes on each of its members. */
static inline uint64_t column_bytes(unsigned width)
{
    return (uint64_t)(width / 2) * (CELL_SIZE + CHECKSUM_SIZE);
}

static inline uint64_t stripe_cells(unsigned width)
{
    return (uint64_t)(width - 2) * (width / 2);
}

/* The same for so many data cells, and the other way round. */
static inline uint64_t bytes_for(unsigned width, uint64_t cells)
{
    return divide_up(cells, stripe_cells(width)) * column_bytes(width);
}

static inline uint64_t cells_in(unsigned width, uint64_t bytes)
{
    return bytes / column_bytes(width) * stripe_cells(width);
}

/* The stripes that take about a mebibyte of a backend, and divide a segment. */
uint64_t backing_piece_stripes(const struct geometry *geometry);

/* Adds to the burst, and tells whether to claim all of a segment, which is then on record. */
bool backing_spreads(struct backing *backing, const struct segment *segment, uint64_t cells);

/* Brings the hosts' figures up to date. Hold no lock. */
int backing_measure(struct backing *backing);

/* The least that an online member of the zone has available. */
uint64_t backing_least_room(struct backing *backing, enum zone zone);

#endif
