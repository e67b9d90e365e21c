#include "backend/file_writer.h"

#include <errno.h>
#include <stdlib.h>

#include "util/bytes.h"
#include "util/memory.h"
#include "util/minmax.h"
#include "util/rwlock.h"

struct file_writer {
    const struct io *io;
    struct capacity *capacity;
    struct reserve *reserve;
    pthread_rwlock_t fill_lock; /* shared to write; exclusive to put zeros where zeros are */
};

struct file_writer *file_writer_new(const struct io *io, struct capacity *capacity,
                                    struct reserve *reserve)
{
    struct file_writer *const writer = memory_allocate(sizeof *writer);

    *writer = (struct file_writer){.io = io, .capacity = capacity, .reserve = reserve};
    rwlock_init(&writer->fill_lock);
    return writer;
}

void file_writer_free(struct file_writer *writer)
{
    pthread_rwlock_destroy(&writer->fill_lock);
    free(writer);
}

/*
 * sshfs and NFS tell of a full disk only at the next sync, which is a failure (R6), so room is made
 * beforehand. Where giving up a piece does not show, no more are spent on a guess.
 */
static bool make_room(struct file_writer *writer, uint64_t length, enum reserve_use use)
{
    while (!capacity_spend_credit(writer->capacity, length)) {
        if (capacity_measure(writer->capacity) != 0)
            return true;

        const uint64_t before = capacity_host(writer->capacity).space.available;
        if (before >= length + CAPACITY_SLACK)
            return true;
        if (capacity_shows_no_gain(writer->capacity) || !reserve_give_up(writer->reserve, use))
            return false;
        capacity_note_gain(writer->capacity, before);
    }
    return true;
}

static int write_giving_up(struct file_writer *writer, int handle, const struct iovec *vectors,
                           size_t count, uint64_t offset, enum reserve_use use)
{
    const struct io *const io = writer->io;
    int result;

    do
        result = io->write(io->context, handle, vectors, count, offset);
    while (result == -ENOSPC && reserve_give_up(writer->reserve, use));
    return result;
}

int file_writer_write(struct file_writer *writer, int handle, const struct op *op,
                      const struct iovec *vectors)
{
    /* Without room it is still worth trying, as most hosts overwrite in place. */
    (void)make_room(writer, op->length, RESERVE_FOR_WRITING);
    pthread_rwlock_rdlock(&writer->fill_lock);
    const int result =
        write_giving_up(writer, handle, vectors, op->vector_count, op->offset, RESERVE_FOR_WRITING);
    pthread_rwlock_unlock(&writer->fill_lock);
    return result;
}

/* XFS wants room even for what the file already has, and gives it back at once. */
int file_writer_allocate(struct file_writer *writer, int handle, uint64_t offset, uint64_t length)
{
    const struct io *const io = writer->io;
    int result;

    do
        result = io->allocate(io->context, handle, offset, length);
    while (result == -ENOSPC && reserve_give_up(writer->reserve, RESERVE_FOR_ALLOCATING));
    capacity_note_allocated(writer->capacity, length);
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
static int fill_piece(struct file_writer *writer, int handle, uint64_t offset, size_t size)
{
    const struct io *const io = writer->io;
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
                make_room(writer, hole.iov_len, RESERVE_FOR_ALLOCATING)
                    ? write_giving_up(writer, handle, &hole, 1, offset + at, RESERVE_FOR_ALLOCATING)
                    : -ENOSPC;
        at += hole.iov_len;
    }
    free(bytes);
    return result;
}

int file_writer_fill(struct file_writer *writer, int handle, uint64_t offset, uint64_t length)
{
    int result = 0;

    for (uint64_t done = 0; result == 0 && done < length; done += OP_MAX_LENGTH) {
        pthread_rwlock_wrlock(&writer->fill_lock);
        result = fill_piece(writer, handle, offset + done,
                            (size_t)min_u64(length - done, OP_MAX_LENGTH));
        pthread_rwlock_unlock(&writer->fill_lock);
    }
    return result;
}
