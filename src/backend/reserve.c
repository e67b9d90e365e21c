/*
 * The reserve; host.h says what it is for. It must be the one file that copies of a backend do not
 * hold on to: XFS clones no space that was never written, and btrfs leaves a subvolume out of a
 * snapshot. It lies in a zone's folder, where every release of format 1 allows other names.
 */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "backend/checksum.h"
#include "backend/store.h"
#include "util/memory.h"
#include "util/minmax.h"

enum { MOST_PIECES = 1024, SUBVOLUME_INODE = 256 };

static const char folder[] = "meta/reserve";
static const char name[] = "meta/reserve/space";

/*
 * The stores whose reserves are being kept up. Those on one file system take each other's space as
 * soon as it is free, so the one that has most gives, whichever of them is writing.
 */
static pthread_mutex_t pool_lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t pool_returned = PTHREAD_COND_INITIALIZER;
static struct store *pool;

static void join_pool(struct store *store)
{
    pthread_mutex_lock(&pool_lock);
    store->next_in_pool = pool;
    pool = store;
    pthread_mutex_unlock(&pool_lock);
}

void reserve_leave(struct store *store)
{
    struct store **link = &pool;

    pthread_mutex_lock(&pool_lock);
    while (*link && *link != store)
        link = &(*link)->next_in_pool;
    if (*link)
        *link = store->next_in_pool;
    while (store->borrowers > 0)
        pthread_cond_wait(&pool_returned, &pool_lock);
    pthread_mutex_unlock(&pool_lock);
}

static struct store *borrow_richest(struct store *store)
{
    struct store *richest = store;

    pthread_mutex_lock(&pool_lock);
    for (struct store *other = pool; other; other = other->next_in_pool) {
        if (other->facts.file_system == store->facts.file_system && !other->fault &&
            store_host(other).reserve > store_host(richest).reserve)
            richest = other;
    }
    richest->borrowers++;
    pthread_mutex_unlock(&pool_lock);
    return richest;
}

static void hand_back(struct store *store)
{
    pthread_mutex_lock(&pool_lock);
    store->borrowers--;
    pthread_mutex_unlock(&pool_lock);
    pthread_cond_broadcast(&pool_returned);
}

static uint64_t size_of(const struct io *io, int handle)
{
    uint64_t pieces = 0;

    for (uint64_t step = MOST_PIECES / 2; step > 0; step /= 2) {
        if (host_has_byte(io, handle, (pieces + step) * RESERVE_PIECE - 1))
            pieces += step;
    }
    return pieces * RESERVE_PIECE;
}

static void record(struct store *store, bool exists, uint64_t size)
{
    pthread_mutex_lock(&store->lock);
    store->host.has_reserve = exists;
    store->host.reserve = size;
    pthread_mutex_unlock(&store->lock);
}

/* Opens the reserve and records what it holds. */
static int open_reserve(struct store *store, enum io_open_mode mode)
{
    const struct io *const io = store->options.io;
    const int handle = io->open(io->context, store->directory, name, mode);

    if (!backend_is_shortage(handle))
        record(store, handle >= 0, handle >= 0 ? size_of(io, handle) : 0);
    return handle;
}

static bool is_wanted(struct store *store)
{
    const struct host host = store_host(store);

    return host_needs_reserve(&host);
}

void reserve_find(struct store *store)
{
    const int handle = is_wanted(store) ? open_reserve(store, IO_OPEN_READ) : -ENOENT;

    if (handle >= 0)
        store->options.io->close(store->options.io->context, handle);
}

/* Opening follows no link that a volume's owner has laid for root; removing a path would. */
static void remove_from(struct store *store, const char *directory, const char *path)
{
    const struct io *const io = store->options.io;
    const int handle = io->open(io->context, store->directory, directory, IO_OPEN_DIRECTORY);

    if (handle >= 0) {
        (void)io->remove(io->context, handle, strrchr(path, '/') + 1);
        io->close(io->context, handle);
    }
}

void reserve_remove(struct store *store)
{
    if (!is_wanted(store))
        return;
    remove_from(store, folder, name);
    remove_from(store, store_zone_name(ZONE_META), folder);
    record(store, false, 0);
    store->unsettled = true;
}

/* Each piece is an allocation of its own, so that btrfs frees it. */
static int shrink(struct store *store, int handle, uint64_t size)
{
    const struct io *const io = store->options.io;
    const int result = io->truncate(io->context, handle, size);

    if (result == 0)
        record(store, true, size);
    store->unsettled = true;
    return result;
}

static bool give_up_piece(struct store *store, uint64_t seen, enum reserve_use use)
{
    const struct io *const io = store->options.io;
    bool given = false;

    pthread_mutex_lock(&store->reserve_lock);
    const int handle = open_reserve(store, IO_OPEN_WRITE);
    if (handle >= 0) {
        const uint64_t size = store_host(store).reserve;
        const uint64_t kept = store->reserve_goal ? store->reserve_goal / 4 * 3 : size;

        given = size < seen || (size >= RESERVE_PIECE + (use == RESERVE_FOR_WRITING ? 0 : kept) &&
                                shrink(store, handle, size - RESERVE_PIECE) == 0);
        io->close(io->context, handle);
    }
    if (given)
        (void)host_measure_settled(store);
    pthread_mutex_unlock(&store->reserve_lock);
    return given;
}

/* Writers that find a disk full together need only one piece between them. */
bool reserve_give_up(struct store *store, enum reserve_use use)
{
    if (!is_wanted(store))
        return false;

    struct store *const richest = borrow_richest(store);
    const bool given = give_up_piece(richest, store_host(richest).reserve, use);

    hand_back(richest);
    if (richest != store)
        (void)host_measure(store, store->directory);
    return given || (richest != store && give_up_piece(store, store_host(store).reserve, use));
}

/* An unknown host may only pretend to allocate, and may compress or share what is written. */
static int add_piece(struct store *store, int handle, uint64_t offset)
{
    const struct io *const io = store->options.io;
    const struct host host = store_host(store);
    uint64_t seed;

    if (host.space.kind != IO_HOST_UNKNOWN && !host.lacks_allocation)
        return io->allocate(io->context, handle, offset, RESERVE_PIECE);

    uint64_t *const noise = memory_allocate(RESERVE_PIECE);
    io->random(io->context, &seed, sizeof seed);
    for (size_t i = 0; i < RESERVE_PIECE / sizeof *noise; i++)
        noise[i] = checksum_bytes(&i, sizeof i, seed);

    const int result =
        io->write(io->context, handle, &(struct iovec){noise, RESERVE_PIECE}, 1, offset);
    free(noise);
    return result;
}

/* Leaves a piece free, or the next write would only take it back. */
static int grow(struct store *store, int handle, uint64_t goal)
{
    const struct io *const io = store->options.io;
    const struct host host = store_host(store);
    const uint64_t end =
        min_u64(goal, host.reserve + excess_u64(host.space.available, RESERVE_PIECE));
    uint64_t size = host.reserve;
    int result = 0;

    while (size + RESERVE_PIECE <= end && (result = add_piece(store, handle, size)) == 0)
        size += RESERVE_PIECE;
    if (result != 0)
        (void)shrink(store, handle, size);
    if (size > host.reserve && (result == 0 || result == -ENOSPC))
        result = io->sync(io->context, handle);
    record(store, true, size);
    return result == -ENOSPC ? 0 : result;
}

/* A reserve that has been copied, along with its backend, has its size but not its space. */
static void allocate_again(struct store *store, int handle)
{
    const struct host host = store_host(store);

    for (uint64_t at = 0; host.space.kind != IO_HOST_UNKNOWN && at < host.reserve;
         at += RESERVE_PIECE) {
        if (add_piece(store, handle, at) != 0)
            break;
    }
}

/* The first piece is given up again, to see that the host lets us. */
static int start(struct store *store, int handle, uint64_t goal)
{
    int result = add_piece(store, handle, 0);

    if (result == 0)
        result = shrink(store, handle, 0);
    if (result == 0 && host_has_byte(store->options.io, handle, 0))
        result = -EOPNOTSUPP;
    if (result == 0)
        result = grow(store, handle, goal);
    if (result == 0 && store_host(store).reserve < goal / 2)
        result = -ENOSPC;
    if (result == 0)
        result = store_sync_directory(store, folder);
    return result == 0 ? store_sync_directory(store, store_zone_name(ZONE_META)) : result;
}

/* A snapshot that has been put in a backend's place has a folder in which nothing can be made. */
static int make(struct store *store, uint64_t goal)
{
    const struct io *const io = store->options.io;

    reserve_remove(store);
    int result = store_host(store).space.kind == IO_HOST_SNAPSHOTS
                     ? io->make_subvolume(io->context, store->directory, folder)
                     : io->make_directory(io->context, store->directory, folder);
    const int handle =
        result == 0 || result == -EEXIST ? open_reserve(store, IO_OPEN_CREATE) : result;

    result = handle < 0 ? handle : start(store, handle, goal);
    if (handle >= 0)
        io->close(io->context, handle);
    if (result != 0)
        reserve_remove(store);
    return result;
}

static bool is_in_snapshots(struct store *store)
{
    const struct io *const io = store->options.io;
    struct io_identity identity;

    return store_host(store).space.kind == IO_HOST_SNAPSHOTS &&
           io->identify(io->context, store->directory, folder, &identity) == 0 &&
           identity.inode != SUBVOLUME_INODE;
}

/* None is begun that cannot be finished: a small one would pass for one that has been used up. */
static int replenish(struct store *store, uint64_t goal)
{
    const struct io *const io = store->options.io;
    const bool first = store->reserve_goal == 0;
    const bool fits = store_host(store).space.available >= goal + RESERVE_PIECE;

    store->reserve_goal = goal;
    if (first)
        join_pool(store);
    if (first && fits && is_in_snapshots(store))
        return make(store, goal);

    const int handle = open_reserve(store, IO_OPEN_WRITE);
    if (backend_is_shortage(handle))
        return handle;
    if (handle < 0)
        return fits ? make(store, goal) : 0;
    if (first)
        allocate_again(store, handle);

    const int result = grow(store, handle, goal);
    io->close(io->context, handle);
    return result;
}

/* Trouble with a file that holds nothing is no reason to fail a disk. */
int reserve_replenish(struct store *store, uint64_t goal)
{
    if (goal == 0 || !is_wanted(store))
        return 0;

    pthread_mutex_lock(&store->reserve_lock);
    int result = host_measure_settled(store);
    if (result == 0)
        result = replenish(store, goal);
    (void)host_measure(store, store->directory);
    pthread_mutex_unlock(&store->reserve_lock);
    if (backend_is_shortage(result))
        return result;

    pthread_mutex_lock(&store->lock);
    store->host.reserve_error = result == -ENOSPC ? 0 : result;
    pthread_mutex_unlock(&store->lock);
    return 0;
}
