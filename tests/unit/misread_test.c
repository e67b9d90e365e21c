/* Read errors that pass must cost nothing, whatever repair does meanwhile (R13). */
#include <errno.h>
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

static bool is_file(void *context, int handle, const char *path)
{
    struct io_identity named;
    struct io_identity held;

    return path && io_posix.identify(context, IO_NO_DIRECTORY, path, &named) == 0 &&
           io_posix.identify(context, handle, "", &held) == 0 && named.inode == held.inode;
}

static ssize_t read_or_fail(void *context, int handle, const struct iovec *vectors, size_t count,
                            uint64_t offset, bool cached_only)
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

static void fail_reads(const char *file, uint64_t from, uint64_t to)
{
    trouble.file = file;
    trouble.second_file = NULL;
    trouble.from = from;
    trouble.to = to;
}

static int open_all(const char *const paths[], size_t count)
{
    return volume_open(paths, count, &options, &volume, &failure);
}

/* Leaves a closed volume with one file in it. */
static void start(unsigned length)
{
    const struct fs_new_inode file = {.mode = S_IFREG | 0600};
    struct array_shape shape = {.journal_size = 1 << 20};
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

static int run_job(enum repair_kind kind)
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

static void expect_model_and_close(void)
{
    static uint8_t found[SIZE];

    EXPECT(fs_read(volume.fs, inode, 0, SIZE, found) == SIZE && memcmp(found, model, SIZE) == 0);
    EXPECT(volume_close(&volume) == 0);
}

static void rebuild_two_while_unreadable(uint64_t length)
{
    static const char *const rebuilt[LENGTH] = {"new0", "new1", "d2", "d3", "d4", "d5"};
    static struct array_status status;

    start(LENGTH);
    fail_reads("d2/data/000/000000", 0, length);
    EXPECT(open_all(all + 2, LENGTH - 2) == 0);
    EXPECT(assembly_rebuild(volume.array->assembly, rebuilt, 2, false, &failure) == 0);
    EXPECT(run_job(REPAIR_CATCH_UP) == -ENODATA);
    array_status(volume.array, &status);
    EXPECT(status.members[0].state == MEMBER_ONLINE && status.redundancy == 1);

    trouble.file = NULL;
    EXPECT(run_job(REPAIR_CATCH_UP) == 0);
    expect_model_and_close();
    EXPECT(open_all(rebuilt, LENGTH - 2) == 0);
    expect_model_and_close();
}

static void unreadable_front(void)
{
    rebuild_two_while_unreadable(TABLE_OFFSET);
}

static void unreadable_file(void)
{
    rebuild_two_while_unreadable(UINT64_MAX);
}

static void leave_two_of_four_stale(void)
{
    start(4);
    options.array.degraded = true;
    EXPECT(open_all(all + 2, 2) == 0);
    memset(model, 'x', SIZE);
    EXPECT(fs_write(volume.fs, inode, 0, SIZE, model) == SIZE && volume_close(&volume) == 0);
    options.array.degraded = false;
    fail_reads("d2/data/000/000000", 0, TABLE_OFFSET);
}

static void expect_catch_up_to_wait(void)
{
    EXPECT(open_all(all, 4) == 0);
    EXPECT(run_job(REPAIR_CATCH_UP) == -EIO);
    fail_reads(NULL, 0, 0);
    EXPECT(rename("away", "d3/data/000/000000") == 0 || errno == ENOENT);
    EXPECT(run_job(REPAIR_CATCH_UP) == 0);
    expect_model_and_close();
}

static void unreadable_current_fronts(void)
{
    leave_two_of_four_stale();
    trouble.second_file = "d3/data/000/000000";
    expect_catch_up_to_wait();
}

static void unreadable_and_absent_fronts(void)
{
    leave_two_of_four_stale();
    EXPECT(rename("d3/data/000/000000", "away") == 0);
    expect_catch_up_to_wait();
}

static void replace_while_unreadable(uint64_t from, uint64_t to)
{
    static const char *const replaced[LENGTH - 2] = {"new2", "d3", "d4", "d5"};
    char paths[2][PATH_MAX];

    start(LENGTH);
    EXPECT(mkdir("new2", 0700) == 0 && realpath("d2", paths[0]) && realpath("new2", paths[1]));
    fail_reads("d2/data/000/000000", from, to);
    EXPECT(open_all(all + 2, LENGTH - 2) == 0);
    EXPECT(assembly_replace(volume.array->assembly, paths[0], paths[1], false, &failure) == 0);
    EXPECT(run_job(REPAIR_CATCH_UP) == -ENODATA);

    trouble.file = NULL;
    EXPECT(run_job(REPAIR_CATCH_UP) == 0);
    expect_model_and_close();
    EXPECT(open_all(replaced, LENGTH - 2) == 0);
    expect_model_and_close();
}

static void unreadable_original_cells(void)
{
    replace_while_unreadable(TABLE_OFFSET, UINT64_MAX);
}

static void unreadable_original_front(void)
{
    static const char *const replaced[LENGTH] = {"d0", "d1", "new2", "d3", "d4", "d5"};
    char paths[2][PATH_MAX];

    start(LENGTH);
    EXPECT(mkdir("new2", 0700) == 0 && realpath("d2", paths[0]) && realpath("new2", paths[1]));
    EXPECT(unlink("d0/data/000/000000") == 0 && unlink("d1/data/000/000000") == 0);
    fail_reads("d2/data/000/000000", 0, TABLE_OFFSET);
    EXPECT(open_all(all, LENGTH) == 0);
    EXPECT(assembly_replace(volume.array->assembly, paths[0], paths[1], false, &failure) == 0);
    EXPECT(run_job(REPAIR_CATCH_UP) == -ENODATA && volume_close(&volume) == 0);

    trouble.file = NULL;
    EXPECT(open_all(all, LENGTH) == 0);
    EXPECT(assembly_replace(volume.array->assembly, paths[0], paths[1], false, &failure) == 0);
    EXPECT(run_job(REPAIR_CATCH_UP) == 0 && volume_close(&volume) == 0);
    EXPECT(open_all(replaced + 2, LENGTH - 2) == 0);
    expect_model_and_close();
}

static void original_readable_too_late(void)
{
    trouble.only_runs = true;
    replace_while_unreadable(TABLE_OFFSET, TABLE_OFFSET + CELL_SIZE);
}

/* With the holders of its parities out, a block's change is synced, and the process dies. */
static struct cell_location crash_after_change(const char *rest[LENGTH - 2])
{
    static struct cell_location homes[3];
    size_t count = 0;
    uint64_t cell;

    start(LENGTH);
    EXPECT(open_all(all, LENGTH) == 0);
    EXPECT(fs_locate(volume.fs, inode, 0, &cell) == 0);
    EXPECT(stripes_locate(volume.array->stripes, ZONE_DATA, cell, homes) == 0);
    EXPECT(volume_close(&volume) == 0);
    for (unsigned i = 0; i < LENGTH; i++) {
        if (i != homes[1].backend && i != homes[2].backend)
            rest[count++] = all[i];
    }
    EXPECT(open_all(rest, count) == 0);
    model[0]++;
    EXPECT(fs_write(volume.fs, inode, 0, 1, model) == 1 && fs_commit(volume.fs) == 0);
    fs_abandon(volume.fs);
    array_abandon(volume.array);
    return homes[0];
}

static void expect_recovery_to_wait(const char *const rest[LENGTH - 2])
{
    EXPECT(open_all(rest, LENGTH - 2) == -EUCLEAN && strstr(failure.text, "without loss"));
    trouble.file = NULL;
    EXPECT(open_all(rest, LENGTH - 2) == 0);
    expect_model_and_close();
}

static void unreadable_base(void)
{
    const char *rest[LENGTH - 2];
    const struct cell_location home = crash_after_change(rest);

    fail_reads(home.file, home.offset, home.offset + CELL_SIZE);
    expect_recovery_to_wait(rest);
}

static void unreadable_record(void)
{
    const char *rest[LENGTH - 2];
    char journal[16];

    (void)snprintf(journal, sizeof journal, "d%u/journal", crash_after_change(rest).backend);
    fail_reads(journal, 0, UINT64_MAX);
    expect_recovery_to_wait(rest);
}

static void record_unreadable_at_first(void)
{
    trouble.only_scans = true;
    unreadable_record();
}

static void scrub_mends_journal(void)
{
    start(LENGTH);
    EXPECT(open_all(all, LENGTH) == 0);
    fail_reads("d2/journal", 1 << 19, (1 << 19) + 1);
    EXPECT(run_job(REPAIR_SCRUB) == 0 && progress.repaired == 1);
    expect_model_and_close();
}

static int write_and_mend(void *context, int handle, const struct iovec *vectors, size_t count,
                          uint64_t offset)
{
    if (offset == trouble.from && is_file(context, handle, trouble.file))
        trouble.file = NULL;
    return io_posix.write(context, handle, vectors, count, offset);
}

static void scrub_mends_zeros(void)
{
    struct cell_location homes[3];
    uint64_t cell;

    start(LENGTH);
    EXPECT(open_all(all, LENGTH) == 0);
    memset(model, 0, CELL_SIZE);
    EXPECT(fs_write(volume.fs, inode, 0, CELL_SIZE, model) == CELL_SIZE);
    EXPECT(fs_checkpoint(volume.fs) == 0 && fs_locate(volume.fs, inode, 0, &cell) == 0);
    EXPECT(stripes_locate(volume.array->stripes, ZONE_DATA, cell, homes) == 0);
    fail_reads(homes[0].file, homes[0].offset, homes[0].offset + 1);
    io.write = write_and_mend;
    EXPECT(run_job(REPAIR_SCRUB) == 0 && !trouble.file);
    expect_model_and_close();
}

int main(void)
{
    static const struct tap_test tests[] = {
        {"a rebuild of two leaves alone a file whose headers cannot be read", unreadable_front},
        {"a rebuild of two leaves alone a file that cannot be read at all", unreadable_file},
        {"two stale files are not believed while the current two cannot be read",
         unreadable_current_fronts},
        {"nor while one cannot be read and the other is away", unreadable_and_absent_fronts},
        {"a replacement waits for a block that only the old disk has", unreadable_original_cells},
        {"and for the old disk's headers", unreadable_original_front},
        {"and does not disown a block that reads at the last try", original_readable_too_late},
        {"recovery waits for a block whose only copy cannot be read", unreadable_base},
        {"recovery waits for a record whose only copy cannot be read", unreadable_record},
        {"recovery waits for a record that the scan could not read", record_unreadable_at_first},
        {"a scrub mends a journal, which recovery would count as a fault", scrub_mends_journal},
        {"and a block of zeros, which passes its checksum unread", scrub_mends_zeros},
    };

    return TAP_RUN(tests);
}
