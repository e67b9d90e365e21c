/* What spares a hard disk's head: where files lie, and what the hosts are asked for. */
#include <stdatomic.h>

#include "fs_fixture.h"

enum { KIB = 1 << 10, MIB = 1 << 20, PIECE = 128 * KIB, FILE_SIZE = 32 * MIB };

static struct {
    atomic_bool slow;
    atomic_size_t writes;
    _Atomic uint64_t read_ahead; /* bytes */
} host;

static int space_on_disk(void *context, int handle, struct io_space *space)
{
    const int error = io_posix.space(context, handle, space);

    *space = (struct io_space){.total = UINT64_C(1) << 40, .available = UINT64_C(1) << 39};
    return error;
}

static ssize_t read_slowly(void *context, int handle, const struct iovec *vectors, size_t count,
                           uint64_t offset, bool cached_only)
{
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

static void count_advice(void *context, int handle, uint64_t offset, uint64_t length,
                         enum io_advice advice)
{
    (void)context;
    (void)handle;
    (void)offset;
    host.read_ahead += advice == IO_ADVICE_READ_AHEAD ? length : 0;
}

/* Six large disks, whatever the temporary folder lies on. */
static void set_up(void)
{
    fixture_create(6);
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
static void await_read_ahead(uint64_t bytes)
{
    for (int tries = 0; host.read_ahead < bytes && tries < 30000; tries++)
        usleep(1000);
    EXPECT(host.read_ahead >= bytes);
}

static void keeps_rivals_apart(void)
{
    enum { RIVALS = 4, SIZE = FILE_SIZE / 2 };
    uint64_t files[RIVALS];

    set_up();
    for (size_t i = 0; i < RIVALS; i++)
        files[i] = fixture_make(FS_ROOT, (char[]){(char)('a' + i), '\0'}, S_IFREG);
    for (size_t turn = 0; turn < (size_t)SIZE / PIECE * RIVALS; turn++)
        fixture_fill(files[turn % RIVALS], turn / RIVALS * PIECE, PIECE, (int)turn);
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

    set_up();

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
    set_up();

    const uint64_t empty = fixture_usage();
    fixture_fill(fixture_make(FS_ROOT, "file", S_IFREG), 0, FILE_SIZE, 'a');
    EXPECT(fixture_usage() > empty + (uint64_t)10 * FILE_SIZE);
    fixture.seconds += 60;
    while (fs_maintain(fs) > 0)
        continue;
    EXPECT(fixture_usage() < empty + (uint64_t)2 * FILE_SIZE);
    fixture_close();
}

static uint64_t set_up_cold_file(void)
{
    set_up();

    const uint64_t file = fixture_make(FS_ROOT, "file", S_IFREG);
    fixture_fill(file, 0, FILE_SIZE, 'a');
    fixture_reopen();
    host.read_ahead = 0;
    return file;
}

static void reads_ahead_of_a_stream(void)
{
    const uint64_t file = set_up_cold_file();

    for (uint64_t offset = 0; offset < FILE_SIZE / 8; offset += PIECE)
        expect_piece(file, offset, PIECE, 'a');
    await_read_ahead(FILE_SIZE / 3);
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
    await_read_ahead(FILE_SIZE);
    host.slow = false;
    fixture_close();
}

int main(void)
{
    static const struct tap_test tests[] = {
        {"files written by turns lie apart, and go out in long writes", keeps_rivals_apart},
        {"a file written in shuffled pieces lies in order", puts_shuffled_pieces_in_order},
        {"a segment is taken whole, and the rest given back", takes_segments_whole_for_a_while},
        {"the hosts read ahead of a stream", reads_ahead_of_a_stream},
        {"a tract is fetched whole once it has cost enough jumps",
         fetches_a_tract_that_costs_jumps},
    };

    return TAP_RUN(tests);
}
