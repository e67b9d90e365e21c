/* A segment file that is swapped for an old copy of itself must cost nothing (R1, R13). */
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>

#include "ccode.h"
#include "fs/operations.h"
#include "repair/repair.h"
#include "scratch.h"

/* One file fills the first segment, in order, and takes a scrub more than one step. */
enum { LENGTH = 6, WIDTH = 12, REGION = 2, STRIPES = 64 * REGION, CELLS = STRIPES * WIDTH };

static const char *const all[LENGTH] = {"d0", "d1", "d2", "d3", "d4", "d5"};
static const char swapped[] = "d0/data/000/000000";
static struct io io;
static const struct volume_options options = {.array = {.io = &io, .degraded = true}};
static struct volume volume;
static struct failure failure;
static uint8_t model[CELLS][CELL_SIZE];
static uint64_t inode;

static void reopen(size_t count)
{
    EXPECT(volume_close(&volume) == 0);
    EXPECT(volume_open(all, count, &options, &volume, &failure) == 0);
}

static void start(unsigned length)
{
    const struct fs_new_inode file = {.mode = S_IFREG | 0600};
    struct array_shape shape = {
        .journal_size = 1 << 20, .region_stripes = REGION, .segment_regions = STRIPES / REGION};
    struct stat attributes;
    struct ccode *code;

    scratch_enter();
    io = io_posix;
    for (size_t cell = 0; cell < CELLS; cell++)
        memset(model[cell], (int)cell + 1, CELL_SIZE);
    EXPECT(ccode_new(length, "auto", &code, NULL) == 0);
    shape.code = code;
    EXPECT(volume_create(all, length, &shape, &options, &failure) == 0);
    ccode_free(code);
    EXPECT(volume_open(all, length, &options, &volume, &failure) == 0);
    EXPECT(fs_create(volume.fs, FS_ROOT, "file", &file, &attributes) == 0);
    inode = attributes.st_ino;
    EXPECT(fs_write(volume.fs, inode, 0, sizeof model, model) == sizeof model);
    reopen(length);
    scratch_copy(swapped, "old");
}

static void expect_model(void)
{
    static uint8_t found[CELLS][CELL_SIZE];

    EXPECT(fs_read(volume.fs, inode, 0, sizeof found, found) == sizeof found);
    EXPECT(memcmp(found, model, sizeof model) == 0);
}

static pthread_t reader;

static void *read_elsewhere(void *argument)
{
    static uint8_t found[WIDTH][CELL_SIZE];

    EXPECT(stripes_read(volume.array->stripes, ZONE_DATA, CELLS - WIDTH, WIDTH, found) == 0);
    return argument;
}

/* The reader has to wait for the commit, so it is given time and not waited for. */
static int swap_at_first_record(void *context, int handle, const struct iovec *vectors,
                                size_t count, uint64_t offset)
{
    if (vectors[0].iov_len >= 8 && memcmp(vectors[0].iov_base, "CCODEJNL", 8) == 0) {
        io.write = io_posix.write;
        scratch_copy("old", swapped);
        EXPECT(pthread_create(&reader, NULL, read_elsewhere, NULL) == 0);
        usleep(200000);
    }
    return io_posix.write(context, handle, vectors, count, offset);
}

static void swapped_amid_commit(void)
{
    start(LENGTH);
    memset(model, 0, WIDTH * sizeof *model);
    EXPECT(stripes_make_blank(volume.array->stripes, ZONE_DATA, 0) == 0);
    memset(model[0], 0xff, CELL_SIZE);
    EXPECT(stripes_write(volume.array->stripes, ZONE_DATA, 0, 1, model[0]) == 0);
    io.write = swap_at_first_record;
    EXPECT(journal_close_group(volume.array->journal) == 0);
    EXPECT(journal_commit(volume.array->journal) == 0);
    EXPECT(io.write == io_posix.write && pthread_join(reader, NULL) == 0);
    expect_model();
    reopen(LENGTH);
    expect_model();
}

/* The first of a stripe's cells that a backend holds. */
static size_t find_cell(size_t stripe, unsigned backend, struct cell_location locations[3])
{
    for (size_t cell = stripe * WIDTH;; cell++) {
        EXPECT(stripes_locate(volume.array->stripes, ZONE_DATA, cell, locations) == 0);
        if (locations[0].backend == backend)
            return cell;
    }
}

/* Stops before the region in which the old file is behind. */
static void begin_scrub(void)
{
    struct repair_progress progress;
    struct repair *job;

    EXPECT(repair_start(&volume, REPAIR_SCRUB, &job) == 0);
    do {
        EXPECT(repair_step(job) == 1);
        repair_progress(job, &progress);
    } while (progress.done < sizeof model / 8);
    repair_end(job);
}

/* Clearing the first stripe would outdate the second, its region's other, on three backends. */
static void lost_cells_beside_old_file(void)
{
    struct cell_location locations[3];

    start(LENGTH);
    const size_t kept = find_cell(0, 1, locations);
    for (size_t cell = 0; cell < WIDTH; cell++) {
        if (cell == kept)
            continue;
        memset(model[cell], 0, CELL_SIZE);
        EXPECT(fs_fallocate(volume.fs, inode, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                            cell * CELL_SIZE, CELL_SIZE) == 0);
    }
    memset(model[CELLS - 1], 0xff, CELL_SIZE);
    EXPECT(fs_write(volume.fs, inode, sizeof model - CELL_SIZE, CELL_SIZE, model[CELLS - 1]) ==
           CELL_SIZE);
    (void)find_cell(0, 0, locations);
    EXPECT(volume_close(&volume) == 0);

    scratch_copy("old", swapped);
    const int file = open(swapped, O_WRONLY);
    EXPECT(pwrite(file, "rot", 3, (off_t)locations[0].offset) == 3 && close(file) == 0);
    EXPECT(volume_open(all, LENGTH - 2, &options, &volume, &failure) == 0);
    begin_scrub();
    reopen(LENGTH);
    expect_model();
}

static void patch(const char *from, const char *to, uint64_t offset, size_t size)
{
    uint8_t bytes[CELL_SIZE];
    const int source = open(from, O_RDONLY);
    const int target = open(to, O_WRONLY);

    EXPECT(pread(source, bytes, size, (off_t)offset) == (ssize_t)size);
    EXPECT(pwrite(target, bytes, size, (off_t)offset) == (ssize_t)size);
    EXPECT(close(source) == 0 && close(target) == 0);
}

/* The first backend drops a write to each of its cells in a stripe, and any other cell goes bad. */
static void bad_cell_beside_dropped_write(void)
{
    struct cell_location locations[3];
    uint8_t found[CELL_SIZE];
    unsigned refused = 0;

    start(LENGTH);
    memset(model[0], 0x55, CELL_SIZE);
    memset(model[1], 0xaa, CELL_SIZE);
    EXPECT(fs_write(volume.fs, inode, 0, 2 * sizeof *model, model) == 2 * sizeof *model);
    reopen(LENGTH);
    for (size_t cell = 0; cell < 2; cell++) {
        EXPECT(stripes_locate(volume.array->stripes, ZONE_DATA, cell, locations) == 0);
        patch("old", swapped, locations[0].offset, CELL_SIZE);
    }
    patch("old", swapped, TABLE_OFFSET, (size_t)2 * CHECKSUM_SIZE);
    for (size_t cell = 2; cell < WIDTH; cell++) {
        EXPECT(stripes_locate(volume.array->stripes, ZONE_DATA, cell, locations) == 0);
        scratch_copy(locations[0].file, "intact");
        patch("/dev/zero", locations[0].file, locations[0].offset, CELL_SIZE);

        const int result = stripes_read(volume.array->stripes, ZONE_DATA, cell, 1, found);
        EXPECT(result == -EIO || memcmp(found, model[cell], CELL_SIZE) == 0);
        refused += result == -EIO;
        patch("intact", locations[0].file, locations[0].offset, CELL_SIZE);
    }
    EXPECT(refused > 0);
}

static void run_job(enum repair_kind kind)
{
    struct repair *job;
    int result;

    EXPECT(repair_start(&volume, kind, &job) == 0);
    while ((result = repair_step(job)) > 0)
        continue;
    EXPECT(result == 0);
    repair_end(job);
}

static bool share_a_parity(unsigned one, unsigned other)
{
    const struct geometry *const geometry = array_geometry(volume.array, ZONE_DATA);
    unsigned a[2];
    unsigned b[2];

    EXPECT(ccode_pair(array_code(volume.array), geometry_data_cell(geometry, one), a) == 0);
    EXPECT(ccode_pair(array_code(volume.array), geometry_data_cell(geometry, other), b) == 0);
    return a[0] == b[0] || a[0] == b[1] || a[1] == b[0] || a[1] == b[1];
}

/* In each of five stripes, the first backend drops a write, and another loses all its cells. */
static void repair_beside_dropped_write(bool by_catching_up)
{
    uint8_t found[CELL_SIZE];
    unsigned kept = 0;

    start(LENGTH);
    for (unsigned lost = 1; lost < LENGTH; lost++) {
        const size_t first = (size_t)lost * WIDTH;
        struct cell_location home[3];

        memset(model[first], 0xee, CELL_SIZE);
        EXPECT(fs_write(volume.fs, inode, first * CELL_SIZE, CELL_SIZE, model[first]) == CELL_SIZE);
        reopen(LENGTH);
        EXPECT(stripes_locate(volume.array->stripes, ZONE_DATA, first, home) == 0);
        patch("old", swapped, home[0].offset, CELL_SIZE);
        patch("old", swapped, TABLE_OFFSET + lost * LENGTH / 2 * CHECKSUM_SIZE, CHECKSUM_SIZE);
        EXPECT(stripes_locate(volume.array->stripes, ZONE_DATA, first + 2 * lost, home) == 0);
        if (by_catching_up)
            EXPECT(unlink(home[0].file) == 0);
        else
            patch("/dev/zero", home[0].file, TABLE_OFFSET + lost * LENGTH / 2 * CHECKSUM_SIZE,
                  (size_t)LENGTH / 2 * CHECKSUM_SIZE);
        reopen(LENGTH);
        run_job(by_catching_up ? REPAIR_CATCH_UP : REPAIR_SCRUB);
        for (unsigned nth = 2 * lost; nth < 2 * lost + 2; nth++) {
            const int result =
                stripes_read(volume.array->stripes, ZONE_DATA, first + nth, 1, found);

            EXPECT(result == (share_a_parity(0, nth) ? -EIO : 0));
            EXPECT(result != 0 || memcmp(found, model[first + nth], CELL_SIZE) == 0);
            kept += result == 0;
        }
    }
    EXPECT(kept > 0);
}

static void catch_up_beside_dropped_write(void)
{
    repair_beside_dropped_write(true);
}

static void scrub_beside_dropped_write(void)
{
    repair_beside_dropped_write(false);
}

/* Returns what closing gave. Backends are away by their bits. */
static int reopen_three_without(unsigned away)
{
    static const char *const hidden[] = {"away0", "away1", "away2"};
    const int result = volume_close(&volume);

    for (unsigned index = 0; index < 3; index++) {
        if (away >> index & 1)
            (void)rename(all[index], hidden[index]);
        else
            (void)rename(hidden[index], all[index]);
    }
    EXPECT(volume_open(all, 3, &options, &volume, &failure) == 0);
    return result;
}

static void overwrite(size_t cell)
{
    memset(model[cell], 0xff, CELL_SIZE);
    EXPECT(fs_write(volume.fs, inode, cell * CELL_SIZE, CELL_SIZE, model[cell]) == CELL_SIZE);
    EXPECT(fs_commit(volume.fs) == 0);
}

static void fork_while_witness_is_away(void)
{
    start(3);
    EXPECT(reopen_three_without(2) == 0);
    overwrite(0);
    EXPECT(reopen_three_without(6) == 0 && unlink(swapped) == 0);
    EXPECT(reopen_three_without(4) == 0);
    run_job(REPAIR_CATCH_UP);
}

static void fork_found_at_opening(void)
{
    fork_while_witness_is_away();
    EXPECT(reopen_three_without(0) == 0);
    run_job(REPAIR_CATCH_UP);
    EXPECT(reopen_three_without(0) == 0 && repair_survey(&volume) == 0);
    EXPECT(members_lacking(volume.array->members) == 0);
    run_job(REPAIR_SCRUB);
    EXPECT(reopen_three_without(4) == 0);
    expect_model();
}

/* A write keeps the segment in memory. */
static void fork_found_in_use(void)
{
    fork_while_witness_is_away();
    overwrite(REGION);
    EXPECT(rename("away2", all[2]) == 0 && volume_readmit(&volume));
    run_job(REPAIR_CATCH_UP);
    EXPECT(reopen_three_without(4) == 0);
    expect_model();
}

/* The old file is found while its siblings are here, and is the only one left at the checkpoint. */
static void leave_only_old_file(void)
{
    start(3);
    overwrite(REGION);
    EXPECT(fs_checkpoint(volume.fs) == 0);
    scratch_copy("old", swapped);
    EXPECT(reopen_three_without(0) == 0);
    expect_model();
    EXPECT(rename(all[1], "away1") == 0 && rename(all[2], "away2") == 0);
    members_probe(volume.array->members);
}

static void change_that_no_stamp_records(void)
{
    leave_only_old_file();
    overwrite(0);
    EXPECT(reopen_three_without(0) == -EIO);
    expect_model();
}

static void fresh_stripes_that_no_stamp_records(void)
{
    leave_only_old_file();
    memset(model[0], 0xff, CELL_SIZE);
    EXPECT(stripes_write_fresh(volume.array->stripes, ZONE_DATA, 0, 1, model[0]) == 0);
    EXPECT(fs_commit(volume.fs) == 0);
    EXPECT(rename("away1", all[1]) == 0 && rename("away2", all[2]) == 0);
    while (!member_is_working(volume.array->members, 1) ||
           !member_is_working(volume.array->members, 2))
        (void)volume_readmit(&volume);
    EXPECT(journal_checkpoint(volume.array->journal) == -EIO);
    run_job(REPAIR_CATCH_UP);
    EXPECT(reopen_three_without(1) == 0);
    expect_model();
}

int main(void)
{
    static const struct tap_test tests[] = {
        {"a file swapped in the midst of a commit serves no old cell", swapped_amid_commit},
        {"a scrub clears no lost cells beside a file that is behind", lost_cells_beside_old_file},
        {"a bad cell is not solved from one whose write was dropped",
         bad_cell_beside_dropped_write},
        {"catching up beside it keeps each cell that its equations agree on",
         catch_up_beside_dropped_write},
        {"and so does a scrub", scrub_beside_dropped_write},
        {"two old files that were stamped meanwhile yield to the one that was away",
         fork_found_at_opening},
        {"also when it returns to a volume in use", fork_found_in_use},
        {"a change stays in the journal while no file can be stamped for it",
         change_that_no_stamp_records},
        {"also once the others are back, until one has caught up",
         fresh_stripes_that_no_stamp_records},
    };

    return TAP_RUN(tests);
}
