/* What the files of this folder share. */
#ifndef CCODEFS_ARRAY_BACKING_STATE_H
#define CCODEFS_ARRAY_BACKING_STATE_H

#include <pthread.h>

#include "array/backing/backing.h"

struct backing {
    struct members *members;
    struct segments *segments;
    _Atomic uint64_t cells_claimed; /* by this mount */
    _Atomic uint64_t doubts;
    atomic_bool doubts_live;
    atomic_bool warned; /* of a backend that has no reserve */

    /* What the working members' hosts come to, as of the last change that was let in. */
    pthread_mutex_t survey_lock;  /* to change these; never held during I/O */
    _Atomic uint64_t plain_epoch; /* the lag epoch, plus one, in which none needed a reserve */
    _Atomic uint64_t unit;
    _Atomic uint64_t most_held; /* cells that the least reserve can take home; zero for any */
    atomic_bool lacks_allocation;
    atomic_bool drawn_on; /* some reserve is not whole */
};

/* What a stripe takes on each of its members. */
static inline uint64_t column_bytes(const struct geometry *geometry)
{
    return (uint64_t)geometry->rows * (CELL_SIZE + CHECKSUM_SIZE);
}

/* The stripes that take about a mebibyte of a backend, and divide a segment. */
uint64_t backing_piece_stripes(const struct geometry *geometry);

/* Whether so little is left that a figure which is a second old will not do. */
bool backing_is_tight(struct backing *backing);

#endif
