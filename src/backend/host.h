/*
 * The file system beneath a backend: what it can promise, and the reserve that stands in for what
 * it cannot (R9).
 *
 * A reserve is a file that holds nothing but space. It is given up piece by piece, as writes that
 * should have needed no space find the host full, and it grows back when there is room.
 */
#ifndef CCODEFS_BACKEND_HOST_H
#define CCODEFS_BACKEND_HOST_H

#include "backend/io.h"

enum { RESERVE_PIECE = 1 << 20 };

/* With less than this free, a figure that is a second old will not do. */
#define HOST_TIGHT_BYTES (UINT64_C(4) << 30)

struct host {
    struct io_space space;
    bool has_reserve; /* even if all of it has been given up */
    uint64_t reserve;
    /* The rest takes writing to find out, which OP_RESERVE does. */
    bool examined;
    bool lacks_allocation;
    bool lacks_punching;
    int reserve_error; /* why it can have no reserve, other than for want of room; or 0 */
};

static inline bool host_needs_reserve(const struct host *host)
{
    return host->space.kind != IO_HOST_IN_PLACE;
}

#endif
