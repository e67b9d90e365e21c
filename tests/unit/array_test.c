/* The array alone, on real directories: no file system above it and no FUSE. */
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdatomic.h>
#include <string.h>

#include "array/array.h"
#include "backend/backend.h"
#include "ccode.h"
#include "scratch.h"

enum { LENGTH = 6, WIDTH = 12, STRIPES = 20, CELLS = STRIPES * WIDTH, REGION = 2 };

static const char *const all[] = {"d0", "d1", "d2", "d3", "d4", "d5"};
static uint8_t model[CELLS][CELL_SIZE];
static struct array *array;
static struct array_status status;
static struct failure failure;

/* The real I/O table, but for reads of one byte range of every file, which can be made to fail. */
static struct io io;
static atomic_uint unreadable_reads;
static _Atomic uint64_t unreadable_offset = UINT64_MAX;

static ssize_t read_or_fail(void *context, int handle, const struct iovec *vectors, size_t count,
                            uint64_t offset, bool cached_only)
{
    uint64_t end = offset;

    for (size_t i = 0; i < count; i++)
        end += vectors[i].iov_len;
    if (offset <= unreadable_offset && unreadable_offset < end) {
        unreadable_reads++;
        return -EIO;
    }
    return io_posix.read(context, handle, vectors, count, offset, cached_only);
}

static void scramble(size_t cell, size_t from, size_t length, unsigned seed)
{
    for (size_t i = from; i < from + length; i++)
        model[cell][i] = (uint8_t)((cell * 131 + i * 7 + seed) * 2654435761U >> 13);
}

static int open_array(const char *const paths[], size_t count, bool read_only)
{
    const struct array_options options = {.io = &io, .read_only = read_only, .backend_timeout = 30};

    return array_open(paths, count, &options, &array, &failure);
}

/* Leaves an open array whose first stripes are live, equal to the model, and home. */
static void start(void)
{
    const struct array_options options = {0};
    struct array_shape shape = {
        .journal_size = 1 << 20, .region_stripes = REGION, .segment_regions = 4};
    struct ccode *code;

    scratch_enter();
    io = io_posix;
    io.read = read_or_fail;
    EXPECT(ccode_new(LENGTH, "auto", &code, NULL) == 0);
    shape.code = code;
    EXPECT(array_create(all, LENGTH, &shape, &options, &array, &failure) == 0);
    ccode_free(code);
    for (size_t cell = 0; cell < CELLS; cell++)
        scramble(cell, 0, CELL_SIZE, 0);
    EXPECT(stripes_write_fresh(array->stripes, ZONE_DATA, 0, STRIPES, model) == 0);
    EXPECT(array_close(array) == 0);
    EXPECT(open_array(all, LENGTH, false) == 0);
}

static void overwrite(size_t cell, size_t from, size_t length, unsigned seed)
{
    scramble(cell, from, length, seed);
    EXPECT(stripes_write(array->stripes, ZONE_DATA, cell, 1, model[cell]) == 0);
}

static void commit(void)
{
    EXPECT(journal_close_group(array->journal) == 0 && journal_commit(array->journal) == 0);
}

static void expect_model(void)
{
    static uint8_t found[CELLS][CELL_SIZE];

    EXPECT(stripes_read(array->stripes, ZONE_DATA, 0, CELLS, found) == 0);
    EXPECT(memcmp(found, model, sizeof model) == 0);
}

static void expect_model_without_any_pair(void)
{
    for (size_t first = 0; first < LENGTH; first++) {
        for (size_t second = first + 1; second < LENGTH; second++) {
            const char *rest[LENGTH];
            size_t count = 0;

            for (size_t i = 0; i < LENGTH; i++) {
                if (i != first && i != second)
                    rest[count++] = all[i];
            }
            EXPECT(open_array(rest, count, true) == 0);
            expect_model();
            EXPECT(array_close(array) == 0);
        }
    }
}

static struct resync_counts mend_all(enum resync_mode mode)
{
    const bool live[REGION] = {true, true};
    const bool dead[REGION] = {false};
    bool lost[REGION * WIDTH];
    struct resync_counts counts = {0};

    EXPECT(segments_regions_lag(array->segments, ZONE_DATA, 0, 1) >= 0);
    for (uint64_t region = 0; region < 4 * members_zone_segments(array->members, ZONE_DATA);
         region++) {
        EXPECT(segments_regions_lag(array->segments, ZONE_DATA, region, 1) >= 0);
        EXPECT(stripes_resync(array->stripes, mode, members_lag_epoch(array->members), ZONE_DATA,
                              region, region < STRIPES / REGION ? live : dead, lost, &counts) == 0);
        EXPECT(!memchr(lost, true, sizeof lost));
    }
    return counts;
}

static void small_write_reads_three_cells(void)
{
    start();
    expect_model();
    array_status(array, &status);
    const uint64_t before = status.bytes_read;
    overwrite(17, 0, CELL_SIZE, 1);
    array_status(array, &status);
    EXPECT((status.bytes_read - before) / CELL_SIZE == 3);
    EXPECT(status.counts.small_writes == 1 && status.counts.parity_updates == 2);
    EXPECT(array_close(array) == 0);
    expect_model_without_any_pair();
}

static void journal_replays_without_any_pair(void)
{
    start();
    for (unsigned i = 1; i < 40; i++) {
        overwrite(i * 37 % CELLS, i * 50, i % 3 ? 100 : 2000, i);
        if (i % 4 == 3)
            commit();
    }
    EXPECT(segments_checkpointed(array->segments) < journal_committed(array->journal));
    EXPECT(stripes_write(array->stripes, ZONE_DATA, 5, 1, model[6]) == 0);
    array_abandon(array);
    expect_model_without_any_pair();
}

static void scattered_changes_go_together(void)
{
    enum { COUNT = 7 };
    static const size_t cells[COUNT] = {0, 1, WIDTH + 5, 2 * WIDTH - 1, 2 * WIDTH, 100, CELLS - 1};
    struct cell_change changes[COUNT];
    struct cell_location homes[3];

    start();
    for (size_t i = 0; i < COUNT; i++) {
        scramble(cells[i], 0, CELL_SIZE, 1);
        changes[i] = (struct cell_change){cells[i], model[cells[i]], NULL};
    }
    EXPECT(stripes_locate(array->stripes, ZONE_DATA, cells[2], homes) == 0);
    unreadable_offset = homes[0].offset;
    EXPECT(stripes_write_changes(array->stripes, ZONE_DATA, changes, 3) == -EIO);
    unreadable_offset = UINT64_MAX;
    EXPECT(stripes_write_changes(array->stripes, ZONE_DATA, changes, COUNT) == 0);
    EXPECT(array_close(array) == 0);
    expect_model_without_any_pair();
}

static void short_read_keeps_what_lies_before_a_bad_block(void)
{
    static const char text[] = "sixteen letters";
    const struct backend_options options = {.io = &io, .open_files = 1};
    const struct file_id file = {FILE_SEGMENT, ZONE_DATA, 99};
    struct batch *const batch = batch_new(1);
    char found[sizeof text];

    start();
    EXPECT(array_close(array) == 0);

    struct backend *const backend = backend_new(all[0], &options);
    batch_ask(batch, 0, OP_OPEN);
    batch_write(batch, 0, file, CELL_SIZE - 8, text, sizeof text);
    batch_read(batch, 0, file, CELL_SIZE - 8, found, sizeof found);
    unreadable_offset = CELL_SIZE;
    batch_run(batch, &backend, 0);
    unreadable_offset = UINT64_MAX;
    EXPECT(batch_outcome(batch, 0)->error == 0 && batch_outcome(batch, 0)->read_error == -EIO);
    EXPECT(memcmp(found, "sixteen \0\0\0\0\0\0\0", sizeof found) == 0);
    batch_free(batch);
    backend_release(backend);
}

static void bad_sector_spares_its_neighbours(void)
{
    struct cell_location homes[3];

    start();
    EXPECT(stripes_locate(array->stripes, ZONE_DATA, 0, homes) == 0);
    unreadable_offset = homes[0].offset;
    EXPECT(stripes_read(array->stripes, ZONE_DATA, 1, 2 * WIDTH - 1,
                        (uint8_t[2 * WIDTH][CELL_SIZE]){{0}}) == -EIO);

    uint8_t found[WIDTH][CELL_SIZE];
    const unsigned failed = unreadable_reads;
    EXPECT(failed > 0);
    EXPECT(stripes_read(array->stripes, ZONE_DATA, WIDTH, WIDTH, found) == 0);
    EXPECT(memcmp(found, model[WIDTH], sizeof found) == 0);
    unreadable_offset = UINT64_MAX;
    expect_model();
    array_status(array, &status);
    EXPECT(status.redundancy == 2 && status.members[0].errors[ERROR_READ] > 0);
    EXPECT(array_close(array) == 0);
}

/* Copies bytes of a file to memory, or back. */
static void move_bytes(const char *file, uint64_t offset, void *bytes, size_t size, bool back)
{
    const int handle = open(file, O_RDWR | O_CLOEXEC);

    EXPECT(handle >= 0);
    EXPECT((back ? pwrite(handle, bytes, size, (off_t)offset)
                 : pread(handle, bytes, size, (off_t)offset)) == (ssize_t)size);
    close(handle);
}

static void scrub_finds_a_lost_write(void)
{
    enum { TABLE = 3 * CELL_SIZE };
    struct cell_location homes[3];
    uint8_t cell[CELL_SIZE];
    uint8_t sums[CELL_SIZE];

    start();
    EXPECT(stripes_locate(array->stripes, ZONE_DATA, 7, homes) == 0);
    move_bytes(homes[0].file, homes[0].offset, cell, sizeof cell, false);
    move_bytes(homes[0].file, TABLE, sums, sizeof sums, false);
    overwrite(7, 0, CELL_SIZE, 1);
    commit();
    EXPECT(journal_checkpoint(array->journal) == 0);
    move_bytes(homes[0].file, homes[0].offset, cell, sizeof cell, true);
    move_bytes(homes[0].file, TABLE, sums, sizeof sums, true);

    EXPECT(mend_all(RESYNC_VERIFY).repairable == 1);
    EXPECT(mend_all(RESYNC_SCRUB).repaired == 1);
    EXPECT(mend_all(RESYNC_VERIFY).repairable == 0);
    expect_model();
    EXPECT(array_close(array) == 0);
}

static void rebuild_ignores_uncommitted_writes(void)
{
    start();
    EXPECT(rename("d2", "pulled") == 0);
    overwrite(4, 0, CELL_SIZE, 1);
    commit();
    EXPECT(assembly_rebuild(array->assembly, (const char *const[]){"d2"}, 1, false, &failure) == 0);
    for (size_t cell = 0; cell < CELLS; cell += 5)
        EXPECT(stripes_write(array->stripes, ZONE_DATA, cell, 1, model[cell + 1]) == 0);
    EXPECT(mend_all(RESYNC_CATCH_UP).repaired > 0);
    EXPECT(assembly_finish_catch_up(array->assembly, members_lag_epoch(array->members), false) ==
           0);
    array_abandon(array);
    expect_model_without_any_pair();
}

static void suspension_keeps_the_open_group(void)
{
    static const char *const away[] = {"a0", "a1", "a2"};

    start();
    overwrite(9, 0, CELL_SIZE, 1);
    EXPECT(stripes_write_fresh(array->stripes, ZONE_DATA, STRIPES, 1, model) == 0);
    for (size_t i = 0; i < 3; i++)
        EXPECT(rename(all[i], away[i]) == 0);
    while (!members_are_suspended(array->members))
        members_probe(array->members);
    EXPECT(journal_close_group(array->journal) == -EIO);
    EXPECT(stripes_read(array->stripes, ZONE_DATA, 0, 1, (uint8_t[CELL_SIZE]){0}) == -EIO);
    for (size_t i = 0; i < 3; i++)
        EXPECT(rename(away[i], all[i]) == 0);
    assembly_readmit(array->assembly);
    array_status(array, &status);
    EXPECT(status.redundancy == 2);
    EXPECT(array_close(array) == 0);
    expect_model_without_any_pair();
}

static void stripe_with_journaled_cells_is_not_fresh(void)
{
    start();
    overwrite(WIDTH + 1, 0, 10, 1);
    commit();
    EXPECT(stripes_write_fresh(array->stripes, ZONE_DATA, 1, 1, model) == -EUCLEAN);
    EXPECT(stripes_make_blank(array->stripes, ZONE_DATA, 1) == -EUCLEAN);
    expect_model();
    EXPECT(array_close(array) == 0);
}

enum { WRITERS = 4 };
static atomic_uint writers_done;

static void *write_own_cells(void *argument)
{
    const size_t writer = *(const size_t *)argument;

    for (unsigned round = 1; round < 6; round++) {
        for (size_t cell = writer; cell < CELLS; cell += WRITERS)
            overwrite(cell, round * 100, 1000, round);
    }
    writers_done++;
    return NULL;
}

static void writers_share_parities_while_groups_commit(void)
{
    pthread_t threads[WRITERS];
    size_t numbers[WRITERS];

    start();
    for (size_t i = 0; i < WRITERS; i++) {
        numbers[i] = i;
        EXPECT(pthread_create(&threads[i], NULL, write_own_cells, &numbers[i]) == 0);
    }
    while (writers_done < WRITERS) {
        commit();
        EXPECT(mend_all(RESYNC_VERIFY).repairable == 0);
    }
    for (size_t i = 0; i < WRITERS; i++)
        pthread_join(threads[i], NULL);
    commit();
    array_abandon(array);
    expect_model_without_any_pair();
}

int main(void)
{
    static const struct tap_test tests[] = {
        {"a small write reads its cell and two parities, and no more",
         small_write_reads_three_cells},
        {"committed groups replay without any two backends, and the open one is dropped",
         journal_replays_without_any_pair},
        {"scattered changes keep parity right, and one that cannot be made is refused",
         scattered_changes_go_together},
        {"a short read keeps the bytes that lie before an unreadable block",
         short_read_keeps_what_lies_before_a_bad_block},
        {"unreadable sectors cost only their own stripe, and fail no backend",
         bad_sector_spares_its_neighbours},
        {"a cell and checksum that both missed a write are found by the equations",
         scrub_finds_a_lost_write},
        {"a rebuild takes nothing from a group that never commits",
         rebuild_ignores_uncommitted_writes},
        {"the open group outlives three backends being away", suspension_keeps_the_open_group},
        {"a stripe with journaled cells cannot be reused",
         stripe_with_journaled_cells_is_not_fresh},
        {"concurrent writers keep parity right while groups commit",
         writers_share_parities_while_groups_commit},
    };

    return TAP_RUN(tests);
}
