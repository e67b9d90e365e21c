/* What spares a hard disk's head: where files lie, and what the hosts are asked for. */
#include <stdatomic.h>
#include <sys/mman.h>

#include "fs_fixture.h"
#include "repair/repair.h"
#include "util/minmax.h"

enum { KIB = 1 << 10, MIB = 1 << 20, PIECE = 128 * KIB, FILE_SIZE = 32 * MIB };

static struct {
    atomic_bool slow;
    atomic_bool slow_to_advise;
    atomic_bool has_head;
    int await_error;
    atomic_size_t writes;
    _Atomic uint64_t read_ahead;   /* bytes */
    _Atomic uint64_t read_through; /* of those */
    _Atomic uint64_t read_to;      /* the furthest offsets, in any file */
    _Atomic uint64_t read_ahead_to;
    _Atomic ino_t small; /* the directory whose disk is */
} host;

static int space_on_disk(void *context, int handle, struct io_space *space)
{
    const int error = io_posix.space(context, handle, space);
    struct stat directory;

    *space = (struct io_space){.total = UINT64_C(1) << 40, .available = UINT64_C(1) << 39};
    if (fstat(handle, &directory) == 0 && directory.st_ino == host.small)
        space->available = (uint64_t)512 * MIB;
    return error;
}

static ssize_t read_slowly(void *context, int handle, const struct iovec *vectors, size_t count,
                           uint64_t offset, bool cached_only)
{
    raise_u64(&host.read_to, offset);
    if (host.slow && cached_only)
        return -EAGAIN;
    if (host.slow)
        usleep(3000);
    return io_posix.read(context, handle, vectors, count, offset, cached_only);
}

static int count_write(void *context, int handle, const struct iovec *vectors, size_t count,
                       uint64_t offset)
{
    host.writes++;
    return io_posix.write(context, handle, vectors, count, offset);
}

/* As ext4 under a quota, it keeps what it had given when it met the limit. */
static int allocate_within_quota(void *context, int handle, uint64_t offset, uint64_t length)
{
    struct stat file;

    EXPECT(fstat(handle, &file) == 0);

    const uint64_t part = min_u64(length, excess_u64(FILE_SIZE, (uint64_t)file.st_blocks * 512));
    const int error = part > 0 ? io_posix.allocate(context, handle, offset, part) : 0;
    return part < length ? -ENOSPC : error;
}

static int count_advice(void *context, int handle, uint64_t offset, uint64_t length,
                        enum io_advice advice)
{
    (void)context;
    (void)handle;
    if (advice == IO_ADVICE_AWAIT)
        return host.await_error;
    if (advice != IO_ADVICE_READ_AHEAD && advice != IO_ADVICE_READ_THROUGH)
        return 0;
    raise_u64(&host.read_ahead_to, offset + length);
    host.read_ahead += length;
    host.read_through += advice == IO_ADVICE_READ_THROUGH ? length : 0;
    if (host.has_head)
        usleep(3000);
    if (host.slow_to_advise)
        usleep(200000);
    return 0;
}

/* Large disks, whatever the temporary folder lies on. */
static void set_up(unsigned disks)
{
    fixture_create(disks);
    fixture_close();
    fixture.io.space = space_on_disk;
    fixture.io.read = read_slowly;
    fixture.io.write = count_write;
    fixture.io.advise = count_advice;
    fixture.options.array.backend_timeout = 60;
    EXPECT(fixture_try_open() == 0);
}

static size_t count_breaks(uint64_t inode, uint64_t size)
{
    size_t breaks = 0;

    for (uint64_t offset = 0, cell, next = 0; offset < size; offset += CELL_SIZE, next = cell + 1) {
        EXPECT(fs_locate(fs, inode, offset, &cell) == 0);
        breaks += offset > 0 && cell != next;
    }
    return breaks;
}

static void expect_piece(uint64_t inode, uint64_t offset, size_t size, int byte)
{
    static uint8_t bytes[PIECE];

    EXPECT(fs_read(fs, inode, offset, size, bytes) == (ssize_t)size);
    EXPECT(bytes[0] == (uint8_t)byte && memcmp(bytes, bytes + 1, size - 1) == 0);
}

/* Advice is followed in the background. */
static void await(const _Atomic uint64_t *count, uint64_t bytes)
{
    for (int tries = 0; *count < bytes && tries < 30000; tries++)
        usleep(1000);
    EXPECT(*count >= bytes);
}

static void maintain(void)
{
    while (fs_maintain(fs) > 0)
        continue;
}

static void keeps_rivals_apart(void)
{
    enum { RIVALS = 4, SIZE = FILE_SIZE / 2 };
    uint64_t files[RIVALS];

    set_up(6);
    for (size_t i = 0; i < RIVALS; i++)
        files[i] = fixture_make(FS_ROOT, (char[]){(char)('a' + i), '\0'}, S_IFREG);
    for (size_t turn = 0; turn < (size_t)SIZE / PIECE * RIVALS; turn++) {
        fixture_fill(files[turn % RIVALS], turn / RIVALS * PIECE, PIECE, (int)turn);
        EXPECT(stripes_load(fixture.volume.array->stripes).changed <
               (size_t)RIVALS * 2 * MIB / CELL_SIZE);
    }
    EXPECT(host.writes < (size_t)SIZE / PIECE * RIVALS * 6);
    fixture_reopen();
    for (size_t i = 0; i < RIVALS; i++)
        EXPECT(count_breaks(files[i], SIZE) <= 5);
    for (size_t turn = 0; turn < (size_t)SIZE / PIECE * RIVALS; turn++)
        expect_piece(files[turn % RIVALS], turn / RIVALS * PIECE, PIECE, (int)turn);
    fixture_expect_consistent();
    fixture_close();
}

static void puts_shuffled_pieces_in_order(void)
{
    enum { PIECES = FILE_SIZE / PIECE, STRIDE = 101 };

    set_up(6);

    const uint64_t file = fixture_make(FS_ROOT, "file", S_IFREG);
    fixture_truncate(file, FILE_SIZE);
    for (uint64_t turn = 0; turn < PIECES; turn++) {
        const uint64_t piece = (turn + 1) * STRIDE % PIECES;

        fixture_fill(file, piece * PIECE, PIECE, (int)piece);
        if (turn % 50 == 0)
            EXPECT(fs_commit(fs) == 0);
    }
    fixture_reopen();
    EXPECT(count_breaks(file, FILE_SIZE) <= 2);
    for (uint64_t piece = 0; piece < PIECES; piece++)
        expect_piece(file, piece * PIECE, PIECE, (int)piece);
    fixture_expect_consistent();
    fixture_close();
}

static void takes_segments_whole_for_a_while(void)
{
    set_up(6);
    maintain(); /* or the sweep that follows a mount would give it back */

    const uint64_t empty = fixture_usage();
    fixture_fill(fixture_make(FS_ROOT, "file", S_IFREG), 0, FILE_SIZE, 'a');
    EXPECT(fixture_usage() > empty + (uint64_t)10 * FILE_SIZE);
    fixture.seconds += 60;
    maintain();
    EXPECT(fixture_usage() < empty + (uint64_t)2 * FILE_SIZE);
    fixture_close();
}

static void gives_back_a_segment_after_a_crash(void)
{
    set_up(6);

    const uint64_t empty = fixture_usage();
    fixture_fill(fixture_make(FS_ROOT, "file", S_IFREG), 0, MIB, 'a');
    EXPECT(fixture_usage() > empty + (uint64_t)10 * FILE_SIZE);
    fixture_crash();
    maintain();
    EXPECT(fixture_usage() < empty + MIB);
    fixture_close();
}

static void writes_under_a_quota(void)
{
    set_up(6);
    fixture.io.allocate = allocate_within_quota;
    fixture_fill(fixture_make(FS_ROOT, "file", S_IFREG), 0, FILE_SIZE, 'a');
    fixture_close();
}

static void spares_a_small_replacement(void)
{
    struct stat directory;

    set_up(6);
    EXPECT(mkdir(fixture.paths[6], 0700) == 0 && stat(fixture.paths[6], &directory) == 0);
    host.small = directory.st_ino;
    EXPECT(assembly_replace(fixture.volume.array->assembly, fixture.paths[0], fixture.paths[6],
                            true, &fixture.failure) == 0);

    const uint64_t empty = fixture_usage();
    fixture_fill(fixture_make(FS_ROOT, "file", S_IFREG), 0, FILE_SIZE, 'a');
    EXPECT(fixture_usage() < empty + (uint64_t)3 * FILE_SIZE);
    fixture_close();
}

static uint64_t set_up_cold_file(void)
{
    set_up(6);

    const uint64_t file = fixture_make(FS_ROOT, "file", S_IFREG);
    fixture_fill(file, 0, FILE_SIZE, 'a');
    fixture_reopen();
    host.read_ahead = host.read_ahead_to = host.read_to = 0;
    return file;
}

static void reads_ahead_of_a_stream(void)
{
    host.has_head = true;

    const uint64_t file = set_up_cold_file();
    for (uint64_t offset = 0; offset < FILE_SIZE / 4; offset += PIECE)
        expect_piece(file, offset, PIECE, 'a');
    await(&host.read_ahead, FILE_SIZE);
    await(&host.read_ahead_to, host.read_to + MIB);
    EXPECT(host.read_through <= (uint64_t)6 * CELL_SIZE);
    fixture_close();
}

static void fetches_a_tract_that_costs_jumps(void)
{
    const uint64_t file = set_up_cold_file();

    host.slow = true;
    for (uint64_t turn = 1; turn <= 8; turn++) {
        EXPECT(host.read_ahead < FILE_SIZE / 8);
        expect_piece(file, turn * 11 % 29 * MIB, CELL_SIZE, 'a');
    }
    await(&host.read_ahead, FILE_SIZE);
    host.slow = false;
    fixture_close();
}

static int run_job(enum repair_kind kind)
{
    struct repair *repair;
    int result;

    EXPECT(repair_start(&fixture.volume, kind, &repair) == 0);
    while ((result = repair_step(repair)) > 0)
        continue;
    repair_end(repair);
    return result;
}

/* The host reports it once, so the sync that follows would succeed. */
static void heeds_an_error_met_while_waiting(void)
{
    set_up(6);

    const uint64_t file = fixture_make(FS_ROOT, "file", S_IFREG);
    for (uint64_t part = 0; part < 3; part++)
        fixture_fill(file, part * FILE_SIZE, FILE_SIZE, 'a');
    EXPECT(assembly_replace(fixture.volume.array->assembly, fixture.paths[0], fixture.paths[6],
                            true, &fixture.failure) == 0);
    host.await_error = -EIO;
    EXPECT(run_job(REPAIR_CATCH_UP) == -ENODEV);
    EXPECT(members_online(fixture.volume.array->members) == 6);
    fixture_close();
}

static void grow_by_a_disk(void)
{
    const unsigned index = fixture.length++;

    EXPECT(assembly_add(fixture.volume.array->assembly, &fixture.paths[index], 1, true,
                        &fixture.failure) == 0);
    EXPECT(run_job(REPAIR_CATCH_UP) == 0 && run_job(REPAIR_MOVE) == 0);
}

/* The second new disk brings the first zone's number, and its files' names, back into use. */
static void grow_twice(void)
{
    grow_by_a_disk();
    EXPECT(members_of_zone(fixture.volume.array->members, ZONE_DATA) == 0);
    host.slow_to_advise = false;
    grow_by_a_disk();
    EXPECT(members_of_zone(fixture.volume.array->members, ZONE_DATA) != 0);
}

static void advice_keeps_no_deleted_file(void)
{
    set_up(5);

    const uint64_t file = fixture_make(FS_ROOT, "file", S_IFREG);
    fixture_fill(file, 0, (size_t)4 * MIB, 'a');
    host.slow_to_advise = true;
    grow_twice();
    fixture_reopen();
    for (uint64_t offset = 0; offset < (uint64_t)4 * MIB; offset += PIECE)
        expect_piece(file, offset, PIECE, 'a');
    fixture_close();
}

static void slots_outlive_their_zone(void)
{
    set_up(5);
    fixture_fill(fixture_make(FS_ROOT, "first", S_IFREG), 0, PIECE, 'a');
    fixture_fill(fixture_make(FS_ROOT, "scattered", S_IFREG), (uint64_t)8 * MIB, PIECE, 'b');
    grow_twice();

    /* The write would succeed in the end, but only after calling the metadata invalid. */
    log_set_target(LOG_TO_STDERR);
    EXPECT(dup2(memfd_create("log", 0), STDERR_FILENO) >= 0);
    fixture_fill(fixture_make(FS_ROOT, "last", S_IFREG), 0, PIECE, 'c');
    EXPECT(lseek(STDERR_FILENO, 0, SEEK_END) == 0);
    fixture_expect_consistent();
    fixture_close();
}

int main(void)
{
    static const struct tap_test tests[] = {
        {"files written by turns lie apart, and go out in long writes", keeps_rivals_apart},
        {"a file written in shuffled pieces lies in order", puts_shuffled_pieces_in_order},
        {"a segment is taken whole, and the rest given back", takes_segments_whole_for_a_while},
        {"also one that the labels have not heard of", gives_back_a_segment_after_a_crash},
        {"a quota that is less than a segment can be used", writes_under_a_quota},
        {"no segment is taken whole of a small disk being filled", spares_a_small_replacement},
        {"the hosts read ahead of a stream", reads_ahead_of_a_stream},
        {"a tract is fetched whole once it has cost enough jumps",
         fetches_a_tract_that_costs_jumps},
        {"a write that fails while it is awaited fails its disk", heeds_an_error_met_while_waiting},
        {"slow advice keeps no deleted file in use", advice_keeps_no_deleted_file},
        {"the slots of a zone that has gone do not trouble its successor",
         slots_outlive_their_zone},
    };

    return TAP_RUN(tests);
}
