/* Operations on long ranges of a file, done in steps: allocating, punching, zeroing, copying. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/operations/change.h"
#include "fs/operations/file.h"
#include "fs/space/space.h"
#include "fs/tables/extent.h"
#include "util/memory.h"
#include "util/minmax.h"

/* Blocks set aside in one step; more than any stripe holds. */
enum { RESERVE_STEP = 16384 };

struct job {
    uint64_t offset; /* how far it has got */
    uint64_t end;
    uint64_t new_size; /* the file grows to this */
};

static int run_job(struct fs *fs, uint64_t id, change_step *step, struct job job)
{
    int error = 0;

    while (!error && job.offset < job.end)
        error = change_contents(fs, id, HEADROOM_TO_ALTER, STEP_BLOCKS + 1, step, &job);
    return error;
}

/* Zeroes a range within one block, unless it reads as zeros for want of a live cell. */
static int zero_fragment(struct fs *fs, const struct inode *file, uint64_t offset, uint64_t end)
{
    const uint64_t block = offset / CELL_SIZE;
    struct extent extent;

    if (offset >= min_u64(end, file->size))
        return 0;

    const int error = extent_fetch(fs, file->id, block, block + 1, &extent);

    if (error || extent.state != EXTENT_WRITTEN)
        return error;
    return file_put(fs, file, offset, (size_t)(end - offset), NULL, 0);
}

static int punch_step(struct fs *fs, const struct inode *file, void *argument)
{
    struct job *const job = argument;
    const uint64_t stop = job->end / CELL_SIZE;
    uint64_t block = divide_up(job->offset, CELL_SIZE);
    const bool whole_blocks = block < stop;
    int error = file_prepare_size(fs, file, job->new_size);

    if (!error && whole_blocks)
        error = blocks_split(fs, file->id, block);
    if (!error && whole_blocks)
        error = blocks_split(fs, file->id, stop);
    if (!error)
        error = zero_fragment(fs, file, job->offset, min_u64(job->end, block * CELL_SIZE));
    if (!error)
        error = blocks_unmap(fs, file->id, &block, stop, job->new_size);
    if (!error && block == stop)
        error = zero_fragment(fs, file, stop * CELL_SIZE, job->end);
    if (!error)
        job->offset = block < stop ? block * CELL_SIZE : job->end;
    return error;
}

static int zero_step(struct fs *fs, const struct inode *file, void *argument)
{
    struct job *const job = argument;
    const int error =
        file_put(fs, file, job->offset, (size_t)(job->end - job->offset), NULL, job->new_size);

    if (!error)
        job->offset = job->end;
    return error;
}

static int zero_written_step(struct fs *fs, const struct inode *file, void *argument)
{
    struct job *const job = argument;
    const uint64_t block = job->offset / CELL_SIZE;
    struct extent extent;
    int error = extent_fetch(fs, file->id, block, divide_up(job->end, CELL_SIZE), &extent);

    if (error)
        return error;

    const bool written = extent.state == EXTENT_WRITTEN;
    const uint64_t count = written ? min_u64(extent.count, STEP_BLOCKS) : extent.count;
    const uint64_t end = min_u64(job->end, (block + count) * CELL_SIZE);

    if (written)
        error = file_put(fs, file, job->offset, (size_t)(end - job->offset), NULL, 0);
    if (!error)
        job->offset = end;
    return error;
}

static int fill_holes(struct fs *fs, const struct inode *file, uint64_t block, size_t count,
                      uint64_t new_size)
{
    uint8_t *const zeros = memory_zeroed(STEP_BLOCKS, CELL_SIZE);
    const struct blocks blocks = {.inode = file->id,
                                  .block = block,
                                  .count = count,
                                  .bytes = zeros,
                                  .size = new_size,
                                  .holes_only = true};
    int error = file_prepare_size(fs, file, new_size);

    if (!error)
        error = blocks_write(fs, &blocks);
    free(zeros);
    return error;
}

/* Long holes get reserved stripes, which cost no writing. Short ones get real zeros. */
static int allocate_step(struct fs *fs, const struct inode *file, void *argument)
{
    struct job *const job = argument;
    const uint64_t block = job->offset / CELL_SIZE;
    const uint64_t stop = divide_up(job->end, CELL_SIZE);
    struct extent extent;

    if (stop - block <= STEP_BLOCKS) {
        const int error = fill_holes(fs, file, block, (size_t)(stop - block), job->new_size);

        if (!error)
            job->offset = job->end;
        return error;
    }

    /* The last block is left to the case above, which sets the size. */
    int error = extent_fetch(fs, file->id, block, stop - 1, &extent);

    if (!error && extent.state == EXTENT_HOLE) {
        const bool is_long = extent.count >= STEP_BLOCKS;

        extent.count = min_u64(extent.count, RESERVE_STEP);
        if (is_long)
            error = blocks_reserve(fs, file->id, block, &extent.count);
        /* The room that df shows may all be in slack cells, or a stripe be longer than the hole. */
        if (!is_long || error == -ENOSPC) {
            extent.count = STEP_BLOCKS;
            error = fill_holes(fs, file, block, STEP_BLOCKS, 0);
        }
    }
    if (!error)
        job->offset = (block + extent.count) * CELL_SIZE;
    return error;
}

/* Refuses at once what cannot fit, instead of filling the volume first. */
static int check_fit(struct fs *fs, uint64_t id, uint64_t size)
{
    struct inode file;
    struct statvfs space;
    int error = fs->read_only ? -EROFS : reaper_finish(fs);

    if (!error)
        error = inode_fetch_file(fs, id, &file);
    fs_statfs(fs, &space);
    if (error || excess_u64(size / CELL_SIZE, file.cells) <= space.f_bavail)
        return error;
    backing_explain_refusal(fs->array->backing, size / CELL_SIZE - file.cells);
    return -ENOSPC;
}

int fs_fallocate(struct fs *fs, uint64_t inode, int mode, uint64_t offset, uint64_t size)
{
    const bool keep_size = mode & FALLOC_FL_KEEP_SIZE;
    const int action = mode & ~FALLOC_FL_KEEP_SIZE;
    const struct job job = {offset, offset + size, keep_size ? 0 : offset + size};

    if (size == 0)
        return -EINVAL;
    if (size > excess_u64(FS_SIZE_MAX, offset))
        return -EFBIG;
    if (action == FALLOC_FL_PUNCH_HOLE && keep_size)
        return run_job(fs, inode, punch_step, job);
    if (action != 0 && action != FALLOC_FL_ZERO_RANGE)
        return -EOPNOTSUPP;
    if (size <= FS_WRITE_STEP)
        return run_job(fs, inode, action == 0 ? allocate_step : zero_step, job);

    /*
     * After a failure the kernel keeps the pages that it has cached. So no byte changes until all
     * space is taken, and none is given up that might not be had again (R1).
     */
    int error = check_fit(fs, inode, size);

    if (!error)
        error = run_job(fs, inode, allocate_step, job);
    return error || action == 0 ? error : run_job(fs, inode, zero_written_step, job);
}

struct copy {
    uint64_t source;
    uint64_t source_offset;
    uint64_t target;
    uint64_t target_offset;
    size_t left;
    uint8_t *buffer;
};

/* Copies the hole or some of the data that comes next. Returns how much: zero at the end. */
static ssize_t copy_step(struct fs *fs, const struct copy *copy)
{
    const uint64_t block = copy->source_offset / CELL_SIZE;
    const uint64_t stop = divide_up(copy->source_offset + copy->left, CELL_SIZE);
    struct extent extent;
    size_t size = 0;

    for (uint64_t at = block; at < stop && size < FS_WRITE_STEP; at += extent.count) {
        const int error = extent_fetch(fs, copy->source, at, stop, &extent);

        if (error)
            return error;
        if (extent.state != EXTENT_WRITTEN && at > block)
            break;
        size = (size_t)min_u64(copy->left, (at + extent.count) * CELL_SIZE - copy->source_offset);
        if (extent.state != EXTENT_WRITTEN) {
            const uint64_t end = copy->target_offset + size;
            const int punched =
                run_job(fs, copy->target, punch_step, (struct job){copy->target_offset, end, end});

            return punched ? punched : (ssize_t)size;
        }
    }

    const ssize_t got = fs_read(fs, copy->source, copy->source_offset,
                                (size_t)min_u64(size, FS_WRITE_STEP), copy->buffer);

    return got <= 0 ? got
                    : fs_write(fs, copy->target, copy->target_offset, (size_t)got, copy->buffer);
}

ssize_t fs_copy(struct fs *fs, uint64_t source, uint64_t source_offset, uint64_t target,
                uint64_t target_offset, size_t size)
{
    struct inode file;
    ssize_t step = inode_fetch_file(fs, source, &file);

    if (step < 0)
        return step;
    size = (size_t)min_u64(min_u64(size, SSIZE_MAX), excess_u64(file.size, source_offset));
    if (size > excess_u64(FS_SIZE_MAX, target_offset))
        return -EFBIG;
    if (source == target && source_offset < target_offset + size &&
        target_offset < source_offset + size)
        return -EINVAL;

    struct copy copy = {source,        source_offset, target,
                        target_offset, size,          memory_allocate(FS_WRITE_STEP)};

    while (copy.left > 0 && (step = copy_step(fs, &copy)) > 0) {
        copy.source_offset += (size_t)step;
        copy.target_offset += (size_t)step;
        copy.left -= (size_t)step;
    }
    free(copy.buffer);
    return copy.left < size ? (ssize_t)(size - copy.left) : step;
}
