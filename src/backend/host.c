/* Measuring a host, finding out what it can do, and changing files on one that may be full. */
#include <errno.h>
#include <stdlib.h>

#include "backend/store.h"
#include "util/bytes.h"
#include "util/clock.h"
#include "util/memory.h"
#include "util/minmax.h"

/* A host that may not report being full is asked this often, and must show this much to spare. */
enum { FIGURE_LIFE_MS = 100, SLACK = 256 << 10 };
enum { SETTLED_LIFE_MS = 1000 };

int host_measure(struct store *store, int handle)
{
    struct io_space space;
    const int result = store->options.io->space(store->options.io->context, handle, &space);

    if (result < 0)
        return result;
    pthread_mutex_lock(&store->lock);
    store->space = space;
    store->credit = excess_u64(space.available, SLACK);
    store->measured_at = clock_milliseconds();
    store->shows_no_gain = store->shows_no_gain && store->credit == 0;
    pthread_mutex_unlock(&store->lock);
    store->in_memory = space.in_memory;
    return 0;
}

/* btrfs counts what anyone has freed or allocated only at its next commit: in half a minute. */
static bool needs_settling(struct store *store)
{
    const struct io_space space = store_host(store).space;

    if (space.kind != IO_HOST_SNAPSHOTS || space.available >= HOST_TIGHT_BYTES)
        return false;
    return store->unsettled || space.available < 4 * (store->uncounted + RESERVE_PIECE / 2) ||
           clock_milliseconds() - store->settled_at >= SETTLED_LIFE_MS;
}

int host_measure_settled(struct store *store)
{
    const struct io *const io = store->options.io;

    if (needs_settling(store)) {
        store->unsettled = false;
        store->uncounted = 0;
        io->advise(io->context, store->directory, 0, 0, IO_ADVICE_SETTLE);
        store->settled_at = clock_milliseconds();
    }
    return host_measure(store, store->directory);
}

int host_note_outcome(struct store *store, int result)
{
    if (result == -ENOSPC)
        (void)host_measure(store, store->directory);
    return result;
}

/*
 * The journal has all of its space, unless it was copied sparsely, and no record starts beyond
 * 2^32: so neither call changes a byte. Other errors will be met again where they matter.
 */
void host_examine(struct store *store, uint64_t journal_size)
{
    const struct io *const io = store->options.io;

    if (store_host(store).examined)
        return;

    const int allocating = io->allocate(io->context, store->journal, 0, journal_size);
    const int punching = io->punch(io->context, store->journal, UINT64_C(1) << 34, CELL_SIZE);

    pthread_mutex_lock(&store->lock);
    store->host.examined = true;
    store->host.lacks_allocation = allocating == -EOPNOTSUPP;
    store->host.lacks_punching = punching == -EOPNOTSUPP;
    pthread_mutex_unlock(&store->lock);
}

bool host_has_byte(const struct io *io, int handle, uint64_t offset)
{
    uint8_t byte;
    const struct iovec vector = {&byte, 1};
    const ssize_t got = io->read(io->context, handle, &vector, 1, offset, false);

    /* A bad sector there shows that the file is long enough. */
    return got == 1 || got == -EIO;
}

/* Whether the last figure allows for so many more bytes. If so, they are counted against it. */
static bool spend_credit(struct store *store, uint64_t length)
{
    pthread_mutex_lock(&store->lock);
    const bool allowed =
        store->space.kind != IO_HOST_UNKNOWN || store->credit > HOST_TIGHT_BYTES ||
        (store->credit >= length && clock_milliseconds() - store->measured_at < FIGURE_LIFE_MS);
    store->credit = excess_u64(store->credit, allowed ? length : 0);
    pthread_mutex_unlock(&store->lock);
    return allowed;
}

/*
 * sshfs and NFS tell of a full disk only at the next sync, which is a failure (R6), so room is made
 * beforehand. Where giving up a piece does not show, no more are spent on a guess.
 */
static bool make_room(struct store *store, uint64_t length, enum reserve_use use)
{
    while (!spend_credit(store, length)) {
        if (host_measure(store, store->directory) != 0)
            return true;

        const uint64_t before = store_host(store).space.available;
        if (before >= length + SLACK)
            return true;
        if (store->shows_no_gain || !reserve_give_up(store, use))
            return false;
        store->shows_no_gain = store_host(store).space.available <= before;
    }
    return true;
}

static int write_giving_up(struct store *store, int handle, const struct iovec *vectors,
                           size_t count, uint64_t offset, enum reserve_use use)
{
    const struct io *const io = store->options.io;
    int result;

    do
        result = io->write(io->context, handle, vectors, count, offset);
    while (result == -ENOSPC && reserve_give_up(store, use));
    return result;
}

int host_write(struct store *store, int handle, const struct op *op, const struct iovec *vectors)
{
    /* Without room it is still worth trying, as most hosts overwrite in place. */
    (void)make_room(store, op->length, RESERVE_FOR_WRITING);
    pthread_rwlock_rdlock(&store->fill_lock);
    const int result =
        write_giving_up(store, handle, vectors, op->vector_count, op->offset, RESERVE_FOR_WRITING);
    pthread_rwlock_unlock(&store->fill_lock);
    return result;
}

/* XFS wants room even for what the file already has, and gives it back at once. */
int host_allocate(struct store *store, int handle, uint64_t offset, uint64_t length)
{
    const struct io *const io = store->options.io;
    int result;

    do
        result = io->allocate(io->context, handle, offset, length);
    while (result == -ENOSPC && reserve_give_up(store, RESERVE_FOR_ALLOCATING));
    store->uncounted += length;
    return result;
}

/* How far the blocks from here on are all zeros, or all not. */
static size_t span_alike(const uint8_t *bytes, size_t size, uint64_t offset, bool zeros)
{
    size_t done = 0;

    while (done < size) {
        const size_t block = (size_t)min_u64(size - done, CELL_SIZE - (offset + done) % CELL_SIZE);

        if (bytes_are_zero(bytes + done, block) != zeros)
            break;
        done += block;
    }
    return done;
}

/* Only what reads as zeros can be a hole. What cannot be read is left alone (R13). */
static int fill_piece(struct store *store, int handle, uint64_t offset, size_t size)
{
    const struct io *const io = store->options.io;
    uint8_t *const bytes = memory_zeroed(1, size);
    const ssize_t got =
        io->read(io->context, handle, &(struct iovec){bytes, size}, 1, offset, false);
    int result = backend_is_shortage((int)got) ? (int)got : 0;

    for (size_t at = 0; got >= 0 && result == 0 && at < size;) {
        at += span_alike(bytes + at, size - at, offset + at, false);

        const struct iovec hole = {bytes + at,
                                   span_alike(bytes + at, size - at, offset + at, true)};
        if (hole.iov_len > 0)
            result =
                make_room(store, hole.iov_len, RESERVE_FOR_ALLOCATING)
                    ? write_giving_up(store, handle, &hole, 1, offset + at, RESERVE_FOR_ALLOCATING)
                    : -ENOSPC;
        at += hole.iov_len;
    }
    free(bytes);
    return result;
}

int host_fill(struct store *store, int handle, uint64_t offset, uint64_t length)
{
    int result = 0;

    for (uint64_t done = 0; result == 0 && done < length; done += OP_MAX_LENGTH) {
        pthread_rwlock_wrlock(&store->fill_lock);
        result =
            fill_piece(store, handle, offset + done, (size_t)min_u64(length - done, OP_MAX_LENGTH));
        pthread_rwlock_unlock(&store->fill_lock);
    }
    return result;
}
