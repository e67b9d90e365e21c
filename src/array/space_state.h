/* What an array remembers about its backends' space. All zeros is the state after opening. */
#ifndef CCODEFS_ARRAY_SPACE_STATE_H
#define CCODEFS_ARRAY_SPACE_STATE_H

#include <stdatomic.h>

#include "array/array.h"

/* The last time that a backend had no room, and what its host had left then. */
struct refusal {
    enum lack lack;
    uint64_t available;
    uint64_t inodes;
};

struct space_state {
    struct refusal refusals[MAX_MEMBERS + 1]; /* by slot, under state_lock */
    _Atomic uint64_t doubts;                  /* see array_doubt_space() */
    atomic_bool doubts_live;
    atomic_bool warned; /* of a backend that has no reserve */

    /* What the working members' hosts come to, as of the last change that was let in. */
    _Atomic uint64_t plain_epoch; /* the lag epoch, plus one, in which none needed a reserve */
    _Atomic uint64_t unit;        /* see array_space_unit() */
    _Atomic uint64_t most_held;   /* cells that the least reserve can take home; zero for any */
    atomic_bool lacks_allocation;
    atomic_bool drawn_on; /* some reserve is not whole */
};

#endif
