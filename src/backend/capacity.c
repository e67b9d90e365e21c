#include "backend/capacity.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>

#include "util/clock.h"
#include "util/memory.h"
#include "util/minmax.h"

/* A host that may not report being full is asked this often. */
enum { FIGURE_LIFE_MS = 100 };
enum { SETTLED_LIFE_MS = 1000 };

struct capacity {
    const struct directory *directory;
    atomic_bool in_memory;
    atomic_bool unsettled;      /* space has been freed that the host may not count yet */
    _Atomic uint64_t uncounted; /* the same for bytes that have been allocated */
    _Atomic uint64_t settled_at;
    atomic_bool shows_no_gain;

    pthread_mutex_t lock; /* guards what follows */
    struct host host;
    uint64_t credit;      /* bytes that may be written on the strength of its space, */
    uint64_t measured_at; /* which is from this time */
};

struct capacity *capacity_new(const struct directory *directory)
{
    struct capacity *const capacity = memory_zeroed(1, sizeof *capacity);

    capacity->directory = directory;
    pthread_mutex_init(&capacity->lock, NULL);
    return capacity;
}

void capacity_free(struct capacity *capacity)
{
    pthread_mutex_destroy(&capacity->lock);
    free(capacity);
}

struct host capacity_host(struct capacity *capacity)
{
    pthread_mutex_lock(&capacity->lock);
    const struct host host = capacity->host;
    pthread_mutex_unlock(&capacity->lock);
    return host;
}

bool capacity_is_in_memory(const struct capacity *capacity)
{
    return capacity->in_memory;
}

int capacity_measure_at(struct capacity *capacity, int handle)
{
    const struct io *const io = capacity->directory->io;
    struct io_space space;
    const int result = io->space(io->context, handle, &space);

    if (result < 0)
        return result;
    pthread_mutex_lock(&capacity->lock);
    capacity->host.space = space;
    capacity->credit = excess_u64(space.available, CAPACITY_SLACK);
    capacity->measured_at = clock_milliseconds();
    capacity->shows_no_gain = capacity->shows_no_gain && capacity->credit == 0;
    pthread_mutex_unlock(&capacity->lock);
    capacity->in_memory = space.in_memory;
    return 0;
}

int capacity_measure(struct capacity *capacity)
{
    return capacity_measure_at(capacity, capacity->directory->handle);
}

/* btrfs counts what anyone has freed or allocated only at its next commit: in half a minute. */
static bool needs_settling(struct capacity *capacity)
{
    const struct io_space space = capacity_host(capacity).space;

    if (space.kind != IO_HOST_SNAPSHOTS || space.available >= HOST_TIGHT_BYTES)
        return false;
    return capacity->unsettled || space.available < 4 * (capacity->uncounted + RESERVE_PIECE / 2) ||
           clock_milliseconds() - capacity->settled_at >= SETTLED_LIFE_MS;
}

int capacity_measure_settled(struct capacity *capacity)
{
    const struct io *const io = capacity->directory->io;

    if (needs_settling(capacity)) {
        capacity->unsettled = false;
        capacity->uncounted = 0;
        (void)io->advise(io->context, capacity->directory->handle, 0, 0, IO_ADVICE_SETTLE);
        capacity->settled_at = clock_milliseconds();
    }
    return capacity_measure(capacity);
}

/*
 * The journal has all of its space, unless it was copied sparsely, and no record starts beyond
 * 2^32: so neither call changes a byte. Other errors will be met again where they matter.
 */
void capacity_examine(struct capacity *capacity, uint64_t journal_size)
{
    const struct io *const io = capacity->directory->io;

    if (capacity_host(capacity).examined)
        return;

    const int allocating = io->allocate(io->context, capacity->directory->journal, 0, journal_size);
    const int punching =
        io->punch(io->context, capacity->directory->journal, UINT64_C(1) << 34, CELL_SIZE);

    pthread_mutex_lock(&capacity->lock);
    capacity->host.examined = true;
    capacity->host.lacks_allocation = allocating == -EOPNOTSUPP;
    capacity->host.lacks_punching = punching == -EOPNOTSUPP;
    pthread_mutex_unlock(&capacity->lock);
}

int capacity_note_outcome(struct capacity *capacity, int result)
{
    if (result == -ENOSPC)
        (void)capacity_measure(capacity);
    return result;
}

void capacity_note_freed(struct capacity *capacity)
{
    capacity->unsettled = true;
}

void capacity_note_allocated(struct capacity *capacity, uint64_t length)
{
    capacity->uncounted += length;
}

void capacity_note_reserve(struct capacity *capacity, bool exists, uint64_t size)
{
    pthread_mutex_lock(&capacity->lock);
    capacity->host.has_reserve = exists;
    capacity->host.reserve = size;
    pthread_mutex_unlock(&capacity->lock);
}

void capacity_note_reserve_error(struct capacity *capacity, int error)
{
    pthread_mutex_lock(&capacity->lock);
    capacity->host.reserve_error = error;
    pthread_mutex_unlock(&capacity->lock);
}

bool capacity_spend_credit(struct capacity *capacity, uint64_t length)
{
    pthread_mutex_lock(&capacity->lock);
    const bool allowed = capacity->host.space.kind != IO_HOST_UNKNOWN ||
                         capacity->credit > HOST_TIGHT_BYTES ||
                         (capacity->credit >= length &&
                          clock_milliseconds() - capacity->measured_at < FIGURE_LIFE_MS);
    capacity->credit = excess_u64(capacity->credit, allowed ? length : 0);
    pthread_mutex_unlock(&capacity->lock);
    return allowed;
}

void capacity_note_gain(struct capacity *capacity, uint64_t available_before)
{
    capacity->shows_no_gain = capacity_host(capacity).space.available <= available_before;
}

bool capacity_shows_no_gain(const struct capacity *capacity)
{
    return capacity->shows_no_gain;
}
