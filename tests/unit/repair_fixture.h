/* A volume with one file in it, over backends whose reads can be made to fail. */
#ifndef CCODEFS_TESTS_REPAIR_FIXTURE_H
#define CCODEFS_TESTS_REPAIR_FIXTURE_H

#include <errno.h>
#include <fcntl.h>
#include <string.h>

#include "backend/geometry.h"
#include "backend/record.h"
#include "ccode.h"
#include "fs/operations.h"
#include "repair/repair.h"
#include "scratch.h"

enum { LENGTH = 6, SIZE = 48 * CELL_SIZE };

static const char *const all[LENGTH] = {"d0", "d1", "d2", "d3", "d4", "d5"};
static struct io io;
static struct volume_options options = {.array = {.io = &io}};
static struct volume volume;
static struct failure failure;
static uint8_t model[SIZE];
static uint64_t inode;
static struct array_shape shape = {.journal_size = 1 << 20};
static struct repair_progress progress; /* of the last job */

/* Reads that touch these bytes of these files fail. */
static struct {
    const char *file;
    const char *second_file;
    uint64_t from;
    uint64_t to;
    bool only_scans; /* but for the shortest */
    bool only_runs;  /* but for that of a lone checksum */
} trouble;

static inline bool is_file(void *context, int handle, const char *path)
{
    struct io_identity named;
    struct io_identity held;

    return path && io_posix.identify(context, IO_NO_DIRECTORY, path, &named) == 0 &&
           io_posix.identify(context, handle, "", &held) == 0 && named.inode == held.inode;
}

static inline ssize_t read_or_fail(void *context, int handle, const struct iovec *vectors,
                                   size_t count, uint64_t offset, bool cached_only)
{
    uint64_t end = offset;

    for (size_t i = 0; i < count; i++)
        end += vectors[i].iov_len;
    if (offset < trouble.to && end > trouble.from &&
        (!trouble.only_scans || end - offset > RECORD_HEAD_SIZE) &&
        (!trouble.only_runs || end - offset > CHECKSUM_SIZE) &&
        (is_file(context, handle, trouble.file) || is_file(context, handle, trouble.second_file)))
        return -EIO;
    return io_posix.read(context, handle, vectors, count, offset, cached_only);
}

static inline void fail_reads(const char *file, uint64_t from, uint64_t to)
{
    trouble.file = file;
    trouble.second_file = NULL;
    trouble.from = from;
    trouble.to = to;
}

static inline int open_all(const char *const paths[], size_t count)
{
    return volume_open(paths, count, &options, &volume, &failure);
}

/* Leaves a closed volume with one file in it. */
static inline void start(unsigned length)
{
    const struct fs_new_inode file = {.mode = S_IFREG | 0600};
    struct stat attributes;
    struct ccode *code;

    scratch_enter();
    io = io_posix;
    io.read = read_or_fail;
    for (size_t i = 0; i < SIZE; i++)
        model[i] = (uint8_t)(i * 2654435761U >> 11);
    EXPECT(ccode_new(length, "auto", &code, NULL) == 0);
    shape.code = code;
    EXPECT(volume_create(all, length, &shape, &options, &failure) == 0);
    ccode_free(code);
    EXPECT(open_all(all, length) == 0);
    EXPECT(fs_create(volume.fs, FS_ROOT, "file", &file, &attributes) == 0);
    inode = attributes.st_ino;
    EXPECT(fs_write(volume.fs, inode, 0, SIZE, model) == SIZE);
    EXPECT(volume_close(&volume) == 0);
}

static inline int run_job(enum repair_kind kind)
{
    struct repair *job;
    int result;

    EXPECT(repair_start(&volume, kind, &job) == 0);
    do
        result = repair_step(job);
    while (result > 0);
    repair_progress(job, &progress);
    repair_end(job);
    return result;
}

static inline void expect_model_and_close(void)
{
    static uint8_t found[SIZE];

    EXPECT(fs_read(volume.fs, inode, 0, SIZE, found) == SIZE && memcmp(found, model, SIZE) == 0);
    EXPECT(volume_close(&volume) == 0);
}

/* Opens the backends that the digits name. */
static inline void open_some(const char *digits)
{
    const char *paths[LENGTH];
    size_t count = 0;

    for (; digits[count]; count++)
        paths[count] = all[digits[count] - '0'];
    EXPECT(open_all(paths, count) == 0);
}

/* Changes the file's first block with only those backends. */
static inline void change_with(const char *digits)
{
    open_some(digits);
    model[0]++;
    EXPECT(fs_write(volume.fs, inode, 0, 1, model) == 1 && volume_close(&volume) == 0);
}

static inline void expect_whole_database(void)
{
    uint8_t page[CELL_SIZE];
    bool used = true;

    for (uint64_t cell = 0; used; cell++) {
        EXPECT(fs_find_used(volume.fs, ZONE_META, cell, 1, &used) == 0);
        EXPECT(!used || stripes_read(volume.array->stripes, ZONE_META, cell, 1, page) == 0);
    }
}

static inline void expect_nothing_lost(const char *digits)
{
    open_some(digits);
    EXPECT(run_job(REPAIR_CATCH_UP) == 0);
    expect_whole_database();
    expect_model_and_close();
}

#endif
