#include "fs/operations/file.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "fs/operations/change.h"
#include "fs/space/space.h"
#include "fs/tables/extent.h"
#include "util/bytes.h"
#include "util/clock.h"
#include "util/memory.h"
#include "util/minmax.h"

static int read_blocks(struct fs *fs, uint64_t id, uint64_t block, size_t count, uint8_t *buffer)
{
    const uint64_t stop = block + count;
    struct extent extent;

    for (; block < stop; block += extent.count, buffer += extent.count * CELL_SIZE) {
        int error = extent_fetch(fs, id, block, stop, &extent);

        if (!error && extent.state == EXTENT_WRITTEN)
            error = zone_read(fs->array, extent.cell, (size_t)extent.count, buffer);
        else if (!error)
            memset(buffer, 0, (size_t)extent.count * CELL_SIZE);
        if (error)
            return error;
    }
    return 0;
}

/* The range lies within the file. */
static int read_bytes(struct fs *fs, uint64_t id, uint64_t offset, size_t size, uint8_t *buffer)
{
    while (size > 0) {
        const size_t skip = offset % CELL_SIZE;
        size_t part = size - size % CELL_SIZE;
        int error;

        if (skip == 0 && part > 0) {
            error = read_blocks(fs, id, offset / CELL_SIZE, part / CELL_SIZE, buffer);
        } else {
            uint8_t block[CELL_SIZE];

            part = (size_t)min_u64(size, CELL_SIZE - skip);
            error = read_blocks(fs, id, offset / CELL_SIZE, 1, block);
            if (!error)
                memcpy(buffer, block + skip, part);
        }
        if (error)
            return error;
        offset += part;
        buffer += part;
        size -= part;
    }
    return 0;
}

static int read_and_foresee(struct fs *fs, const struct inode *file, uint64_t offset, size_t size,
                            uint8_t *buffer)
{
    const uint64_t block = offset / CELL_SIZE;
    const bool in_order = streams_note_read(fs, file, block, divide_up(offset + size, CELL_SIZE));
    const uint64_t began = clock_microseconds();
    const int error = read_bytes(fs, file->id, offset, size, buffer);
    struct extent extent;

    if (!error && !in_order && scatter_was_slow(began) &&
        extent_fetch(fs, file->id, block, block + 1, &extent) == 0 &&
        extent.state == EXTENT_WRITTEN)
        scatter_note_jump(fs, ADVISE_DATA, extent.cell);
    return error;
}

uint64_t fs_transfers(const struct fs *fs)
{
    return fs->transfers;
}

ssize_t fs_read(struct fs *fs, uint64_t inode, uint64_t offset, size_t size, void *buffer)
{
    struct inode file;

    fs->transfers++;
    pthread_rwlock_rdlock(inode_contents_lock(fs, inode));
    int error = inode_fetch_file(fs, inode, &file);
    size = error ? 0 : (size_t)min_u64(size, excess_u64(file.size, offset));
    if (size > 0)
        error = read_and_foresee(fs, &file, offset, size, buffer);
    pthread_rwlock_unlock(inode_contents_lock(fs, inode));

    if (error == -EIO && size > 0)
        damage_survey(fs, inode, offset / CELL_SIZE, divide_up(offset + size, CELL_SIZE));
    return error ? error : (ssize_t)size;
}

/* Fills a block's buffer with what a write of the given range leaves of it. */
static int read_remainder(struct fs *fs, const struct inode *file, uint64_t block, uint64_t offset,
                          uint64_t end, uint8_t *buffer)
{
    const uint64_t start = block * CELL_SIZE;
    const size_t held = (size_t)min_u64(CELL_SIZE, excess_u64(file->size, start));
    const bool covered = offset <= start && end >= start + held;
    const int error = held == 0 || covered ? 0 : read_blocks(fs, file->id, block, 1, buffer);

    memset(buffer + held, 0, CELL_SIZE - held);
    return error;
}

static int zero_past_end(struct fs *fs, const struct inode *file)
{
    const size_t held = file->size % CELL_SIZE;
    uint8_t block[CELL_SIZE];
    const struct blocks blocks = {.inode = file->id,
                                  .block = file->size / CELL_SIZE,
                                  .count = 1,
                                  .bytes = block,
                                  .unseen = true};

    if (held == 0)
        return 0;

    const int error = read_blocks(fs, file->id, blocks.block, 1, block);

    if (error || bytes_are_zero(block + held, CELL_SIZE - held))
        return error;
    memset(block + held, 0, CELL_SIZE - held);
    return blocks_write(fs, &blocks);
}

int file_prepare_size(struct fs *fs, const struct inode *file, uint64_t new_size)
{
    return new_size > file->size ? zero_past_end(fs, file) : 0;
}

/* Pads the bytes out to whole blocks, and writes those. */
static int put_padded(struct fs *fs, const struct inode *file, struct blocks blocks,
                      uint64_t offset, size_t size)
{
    const size_t last = blocks.count - 1;
    uint8_t *const padded = memory_allocate(blocks.count * CELL_SIZE);
    int error = read_remainder(fs, file, blocks.block, offset, offset + size, padded);

    if (!error && last > 0)
        error = read_remainder(fs, file, blocks.block + last, offset, offset + size,
                               padded + last * CELL_SIZE);
    if (blocks.bytes)
        memcpy(padded + offset % CELL_SIZE, blocks.bytes, size);
    else
        memset(padded + offset % CELL_SIZE, 0, size);
    blocks.bytes = padded;
    if (!error)
        error = blocks_write(fs, &blocks);
    free(padded);
    return error;
}

int file_put(struct fs *fs, const struct inode *file, uint64_t offset, size_t size,
             const void *bytes, uint64_t new_size)
{
    const struct blocks blocks = {
        .inode = file->id,
        .block = offset / CELL_SIZE,
        .count = (size_t)divide_up(offset % CELL_SIZE + size, CELL_SIZE),
        .bytes = bytes,
        .size = new_size,
    };

    if (blocks.block > file->size / CELL_SIZE) {
        const int error = file_prepare_size(fs, file, new_size);

        if (error)
            return error;
    }
    if (bytes && offset % CELL_SIZE == 0 && size % CELL_SIZE == 0)
        return blocks_write(fs, &blocks);
    return put_padded(fs, file, blocks, offset, size);
}

struct writing {
    uint64_t offset;
    size_t size;
    const uint8_t *bytes;
};

static int write_step(struct fs *fs, const struct inode *file, void *argument)
{
    const struct writing *const step = argument;

    return file_put(fs, file, step->offset, step->size, step->bytes, step->offset + step->size);
}

ssize_t fs_write(struct fs *fs, uint64_t inode, uint64_t offset, size_t size, const void *buffer)
{
    size_t done = 0;

    fs->transfers++;
    if (size > 0 && offset >= FS_SIZE_MAX)
        return -EFBIG;
    size = (size_t)min_u64(size, FS_SIZE_MAX - offset);
    while (done < size) {
        struct writing step = {offset + done, (size_t)min_u64(size - done, FS_WRITE_STEP),
                               (const uint8_t *)buffer + done};
        /* Two cells for ragged ends, and one for the file's old last block. */
        const size_t cells = step.size / CELL_SIZE + 3;
        const int error = change_contents(fs, inode, HEADROOM_TO_ALTER, cells, write_step, &step);

        if (error)
            return done > 0 ? (ssize_t)done : error;
        done += step.size;
    }
    return (ssize_t)done;
}

static int seek(struct fs *fs, const struct inode *file, bool data, uint64_t *offset)
{
    const uint64_t stop = divide_up(file->size, CELL_SIZE);
    uint64_t block = *offset / CELL_SIZE;
    struct extent extent;

    if (*offset >= file->size)
        return -ENXIO;
    for (; block < stop; block += extent.count) {
        const int error = extent_fetch(fs, file->id, block, stop, &extent);

        if (error)
            return error;
        if ((extent.state == EXTENT_WRITTEN) == data)
            break;
    }
    if (data && block == stop)
        return -ENXIO;
    *offset = min_u64(max_u64(*offset, block * CELL_SIZE), file->size);
    return 0;
}

int fs_seek(struct fs *fs, uint64_t inode, int whence, uint64_t *offset)
{
    struct inode file;

    if (whence != SEEK_DATA && whence != SEEK_HOLE)
        return -EINVAL;
    pthread_rwlock_rdlock(inode_contents_lock(fs, inode));
    int error = inode_fetch_file(fs, inode, &file);
    if (!error)
        error = seek(fs, &file, whence == SEEK_DATA, offset);
    pthread_rwlock_unlock(inode_contents_lock(fs, inode));
    return error;
}

int fs_locate(struct fs *fs, uint64_t inode, uint64_t offset, uint64_t *cell)
{
    const uint64_t block = offset / CELL_SIZE;
    struct inode file;
    struct extent extent;
    int error = inode_fetch_file(fs, inode, &file);

    if (!error)
        error = offset < file.size ? extent_fetch(fs, inode, block, block + 1, &extent) : -ENXIO;
    if (error)
        return error;
    *cell = extent.cell;
    return extent.state == EXTENT_WRITTEN ? 0 : -ENODATA;
}
