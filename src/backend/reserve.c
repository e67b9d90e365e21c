/*
 * The reserve must be the one file that copies of a backend do not hold on to: XFS clones no space
 * that was never written, and btrfs leaves a subvolume out of a snapshot. It lies in a zone's
 * folder, where every release of format 1 allows other names.
 */
#include "backend/reserve.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include "backend/checksum.h"
#include "util/memory.h"
#include "util/minmax.h"

enum { MOST_PIECES = 1024, SUBVOLUME_INODE = 256 };

static const char folder[] = "meta/reserve";
static const char name[] = "meta/reserve/space";

struct reserve {
    struct directory *directory;
    struct capacity *capacity;
    pthread_mutex_t lock;         /* guards the file, and */
    uint64_t goal;                /* the size that it was last asked to have */
    struct reserve *next_in_pool; /* these two are under the pool's lock */
    unsigned borrowers;
};

/*
 * The reserves that are being kept up. Those on one file system take each other's space as
 * soon as it is free, so the one that has most gives, whichever of them is writing.
 */
static pthread_mutex_t pool_lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t pool_returned = PTHREAD_COND_INITIALIZER;
static struct reserve *pool;

struct reserve *reserve_new(struct directory *directory, struct capacity *capacity)
{
    struct reserve *const reserve = memory_zeroed(1, sizeof *reserve);

    reserve->directory = directory;
    reserve->capacity = capacity;
    pthread_mutex_init(&reserve->lock, NULL);
    return reserve;
}

void reserve_free(struct reserve *reserve)
{
    pthread_mutex_destroy(&reserve->lock);
    free(reserve);
}

static void join_pool(struct reserve *reserve)
{
    pthread_mutex_lock(&pool_lock);
    reserve->next_in_pool = pool;
    pool = reserve;
    pthread_mutex_unlock(&pool_lock);
}

void reserve_leave(struct reserve *reserve)
{
    struct reserve **link = &pool;

    pthread_mutex_lock(&pool_lock);
    while (*link && *link != reserve)
        link = &(*link)->next_in_pool;
    if (*link)
        *link = reserve->next_in_pool;
    while (reserve->borrowers > 0)
        pthread_cond_wait(&pool_returned, &pool_lock);
    pthread_mutex_unlock(&pool_lock);
}

static struct reserve *borrow_richest(struct reserve *reserve)
{
    struct reserve *richest = reserve;

    pthread_mutex_lock(&pool_lock);
    for (struct reserve *other = pool; other; other = other->next_in_pool) {
        if (other->directory->facts.file_system == reserve->directory->facts.file_system &&
            !other->directory->fault &&
            capacity_host(other->capacity).reserve > capacity_host(richest->capacity).reserve)
            richest = other;
    }
    richest->borrowers++;
    pthread_mutex_unlock(&pool_lock);
    return richest;
}

static void hand_back(struct reserve *reserve)
{
    pthread_mutex_lock(&pool_lock);
    reserve->borrowers--;
    pthread_mutex_unlock(&pool_lock);
    pthread_cond_broadcast(&pool_returned);
}

static uint64_t size_of(const struct io *io, int handle)
{
    uint64_t pieces = 0;

    for (uint64_t step = MOST_PIECES / 2; step > 0; step /= 2) {
        if (io_has_byte(io, handle, (pieces + step) * RESERVE_PIECE - 1))
            pieces += step;
    }
    return pieces * RESERVE_PIECE;
}

/* Opens the reserve and records what it holds. */
static int open_reserve(struct reserve *reserve, enum io_open_mode mode)
{
    const struct io *const io = reserve->directory->io;
    const int handle = io->open(io->context, reserve->directory->handle, name, mode);

    if (!backend_is_shortage(handle))
        capacity_note_reserve(reserve->capacity, handle >= 0,
                              handle >= 0 ? size_of(io, handle) : 0);
    return handle;
}

static bool is_wanted(struct reserve *reserve)
{
    const struct host host = capacity_host(reserve->capacity);

    return host_needs_reserve(&host);
}

void reserve_find(struct reserve *reserve)
{
    const struct io *const io = reserve->directory->io;
    const int handle = is_wanted(reserve) ? open_reserve(reserve, IO_OPEN_READ) : -ENOENT;

    if (handle >= 0)
        io->close(io->context, handle);
}

/* Opening follows no link that a volume's owner has laid for root; removing a path would. */
static void remove_from(struct reserve *reserve, const char *parent, const char *path)
{
    const struct io *const io = reserve->directory->io;
    const int handle = io->open(io->context, reserve->directory->handle, parent, IO_OPEN_DIRECTORY);

    if (handle >= 0) {
        (void)io->remove(io->context, handle, strrchr(path, '/') + 1);
        io->close(io->context, handle);
    }
}

void reserve_remove(struct reserve *reserve)
{
    if (!is_wanted(reserve))
        return;
    remove_from(reserve, folder, name);
    remove_from(reserve, file_zone_name(ZONE_META), folder);
    capacity_note_reserve(reserve->capacity, false, 0);
    capacity_note_freed(reserve->capacity);
}

/* Each piece is an allocation of its own, so that btrfs frees it. */
static int shrink(struct reserve *reserve, int handle, uint64_t size)
{
    const struct io *const io = reserve->directory->io;
    const int result = io->truncate(io->context, handle, size);

    if (result == 0)
        capacity_note_reserve(reserve->capacity, true, size);
    capacity_note_freed(reserve->capacity);
    return result;
}

static bool give_up_piece(struct reserve *reserve, uint64_t seen, enum reserve_use use)
{
    const struct io *const io = reserve->directory->io;
    bool given = false;

    pthread_mutex_lock(&reserve->lock);
    const int handle = open_reserve(reserve, IO_OPEN_WRITE);
    if (handle >= 0) {
        const uint64_t size = capacity_host(reserve->capacity).reserve;
        const uint64_t kept = reserve->goal ? reserve->goal / 4 * 3 : size;

        given = size < seen || (size >= RESERVE_PIECE + (use == RESERVE_FOR_WRITING ? 0 : kept) &&
                                shrink(reserve, handle, size - RESERVE_PIECE) == 0);
        io->close(io->context, handle);
    }
    if (given)
        (void)capacity_measure_settled(reserve->capacity);
    pthread_mutex_unlock(&reserve->lock);
    return given;
}

/* Writers that find a disk full together need only one piece between them. */
bool reserve_give_up(struct reserve *reserve, enum reserve_use use)
{
    if (!is_wanted(reserve))
        return false;

    struct reserve *const richest = borrow_richest(reserve);
    const bool given = give_up_piece(richest, capacity_host(richest->capacity).reserve, use);

    hand_back(richest);
    if (richest != reserve)
        (void)capacity_measure(reserve->capacity);
    return given || (richest != reserve &&
                     give_up_piece(reserve, capacity_host(reserve->capacity).reserve, use));
}

/* An unknown host may only pretend to allocate, and may compress or share what is written. */
static int add_piece(struct reserve *reserve, int handle, uint64_t offset)
{
    const struct io *const io = reserve->directory->io;
    const struct host host = capacity_host(reserve->capacity);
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
static int grow(struct reserve *reserve, int handle, uint64_t goal)
{
    const struct io *const io = reserve->directory->io;
    const struct host host = capacity_host(reserve->capacity);
    const uint64_t end =
        min_u64(goal, host.reserve + excess_u64(host.space.available, RESERVE_PIECE));
    uint64_t size = host.reserve;
    int result = 0;

    while (size + RESERVE_PIECE <= end && (result = add_piece(reserve, handle, size)) == 0)
        size += RESERVE_PIECE;
    if (result != 0)
        (void)shrink(reserve, handle, size);
    if (size > host.reserve && (result == 0 || result == -ENOSPC))
        result = io->sync(io->context, handle);
    capacity_note_reserve(reserve->capacity, true, size);
    return result == -ENOSPC ? 0 : result;
}

/* A reserve that has been copied, along with its backend, has its size but not its space. */
static void allocate_again(struct reserve *reserve, int handle)
{
    const struct host host = capacity_host(reserve->capacity);

    for (uint64_t at = 0; host.space.kind != IO_HOST_UNKNOWN && at < host.reserve;
         at += RESERVE_PIECE) {
        if (add_piece(reserve, handle, at) != 0)
            break;
    }
}

/* The first piece is given up again, to see that the host lets us. */
static int start(struct reserve *reserve, int handle, uint64_t goal)
{
    int result = add_piece(reserve, handle, 0);

    if (result == 0)
        result = shrink(reserve, handle, 0);
    if (result == 0 && io_has_byte(reserve->directory->io, handle, 0))
        result = -EOPNOTSUPP;
    if (result == 0)
        result = grow(reserve, handle, goal);
    if (result == 0 && capacity_host(reserve->capacity).reserve < goal / 2)
        result = -ENOSPC;
    if (result == 0)
        result = directory_sync(reserve->directory, folder);
    return result == 0 ? directory_sync(reserve->directory, file_zone_name(ZONE_META)) : result;
}

/* A snapshot that has been put in a backend's place has a folder in which nothing can be made. */
static int make(struct reserve *reserve, uint64_t goal)
{
    const struct io *const io = reserve->directory->io;

    reserve_remove(reserve);
    int result = capacity_host(reserve->capacity).space.kind == IO_HOST_SNAPSHOTS
                     ? io->make_subvolume(io->context, reserve->directory->handle, folder)
                     : io->make_directory(io->context, reserve->directory->handle, folder);
    const int handle =
        result == 0 || result == -EEXIST ? open_reserve(reserve, IO_OPEN_CREATE) : result;

    result = handle < 0 ? handle : start(reserve, handle, goal);
    if (handle >= 0)
        io->close(io->context, handle);
    if (result != 0)
        reserve_remove(reserve);
    return result;
}

static bool is_in_snapshots(struct reserve *reserve)
{
    const struct io *const io = reserve->directory->io;
    struct io_identity identity;

    return capacity_host(reserve->capacity).space.kind == IO_HOST_SNAPSHOTS &&
           io->identify(io->context, reserve->directory->handle, folder, &identity) == 0 &&
           identity.inode != SUBVOLUME_INODE;
}

/* None is begun that cannot be finished: a small one would pass for one that has been used up. */
static int replenish(struct reserve *reserve, uint64_t goal)
{
    const struct io *const io = reserve->directory->io;
    const bool first = reserve->goal == 0;
    const bool fits = capacity_host(reserve->capacity).space.available >= goal + RESERVE_PIECE;

    reserve->goal = goal;
    if (first)
        join_pool(reserve);
    if (first && fits && is_in_snapshots(reserve))
        return make(reserve, goal);

    const int handle = open_reserve(reserve, IO_OPEN_WRITE);
    if (backend_is_shortage(handle))
        return handle;
    if (handle < 0)
        return fits ? make(reserve, goal) : 0;
    if (first)
        allocate_again(reserve, handle);

    const int result = grow(reserve, handle, goal);
    io->close(io->context, handle);
    return result;
}

/* Trouble with a file that holds nothing is no reason to fail a disk. */
int reserve_replenish(struct reserve *reserve, uint64_t goal)
{
    if (goal == 0 || !is_wanted(reserve))
        return 0;

    pthread_mutex_lock(&reserve->lock);
    int result = capacity_measure_settled(reserve->capacity);
    if (result == 0)
        result = replenish(reserve, goal);
    (void)capacity_measure(reserve->capacity);
    pthread_mutex_unlock(&reserve->lock);
    if (backend_is_shortage(result))
        return result;
    capacity_note_reserve_error(reserve->capacity, result == -ENOSPC ? 0 : result);
    return 0;
}
