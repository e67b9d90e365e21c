/* Faults that strike the array at one exact moment, which neither chance nor a mount would hit. */
#include <errno.h>
#include <string.h>

#include "array/array.h"
#include "ccode.h"
#include "scratch.h"

enum { STRIPES = 8, FIRST_CELL_AT = 4 * CELL_SIZE };

static const char *const all[] = {"d0", "d1", "d2", "d3", "d4", "d5"};
static struct io io;
static struct array_options options = {.io = &io};
static struct array *array;
static struct array_status status;
static struct failure failure;

/* Each test's fault: given the file and the place, it returns an error or 0. */
static int (*fault)(const char *file, bool writing, uint64_t offset);

static int ask_fault(int handle, bool writing, uint64_t offset)
{
    char link[64];
    char file[PATH_MAX] = "";

    if (!fault)
        return 0;
    (void)snprintf(link, sizeof link, "/proc/self/fd/%d", handle);
    EXPECT(readlink(link, file, sizeof file - 1) > 0);
    return fault(file + sizeof scratch_path, writing, offset);
}

static ssize_t faulty_read(void *context, int handle, const struct iovec *vectors, size_t count,
                           uint64_t offset, bool cached_only)
{
    const int error = ask_fault(handle, false, offset);

    return error ? error : io_posix.read(context, handle, vectors, count, offset, cached_only);
}

static int faulty_write(void *context, int handle, const struct iovec *vectors, size_t count,
                        uint64_t offset)
{
    const int error = ask_fault(handle, true, offset);

    return error ? error : io_posix.write(context, handle, vectors, count, offset);
}

/* Nothing here loses power. */
static int skip_sync(void *context, int handle)
{
    (void)context;
    (void)handle;
    return 0;
}

static int open_some(size_t first, size_t count)
{
    return array_open(all + first, count, &options, &array, &failure);
}

static void reopen(size_t first, size_t count)
{
    EXPECT(array_close(array) == 0 && open_some(first, count) == 0);
}

static void start(unsigned length, uint64_t stripes, uint32_t region_stripes)
{
    static uint8_t cells[STRIPES * 12][CELL_SIZE];
    struct array_shape shape = {.journal_size = 1 << 20, .region_stripes = region_stripes};
    struct ccode *code;

    for (size_t cell = 0; cell < STRIPES * 12; cell++)
        cells[cell][1] = (uint8_t)(cell + 1);
    scratch_enter();
    io = io_posix;
    io.read = faulty_read;
    io.write = faulty_write;
    io.sync = skip_sync;
    EXPECT(ccode_new(length, "auto", &code, NULL) == 0);
    shape.code = code;
    EXPECT(array_create(all, length, &shape, &options, &array, &failure) == 0);
    ccode_free(code);
    for (uint64_t stripe = 0; stripe < stripes; stripe += STRIPES)
        EXPECT(stripes_write_fresh(array->stripes, ZONE_DATA, stripe, STRIPES, cells) == 0);
    reopen(0, length);
}

static void commit_byte(uint64_t cell, uint8_t value)
{
    const uint8_t bytes[CELL_SIZE] = {value};

    EXPECT(stripes_write(array->stripes, ZONE_DATA, cell, 1, bytes) == 0);
    EXPECT(journal_close_group(array->journal) == 0 && journal_commit(array->journal) == 0);
}

static uint8_t first_byte(uint64_t cell)
{
    uint8_t bytes[CELL_SIZE];

    EXPECT(stripes_read(array->stripes, ZONE_DATA, cell, 1, bytes) == 0);
    return bytes[0];
}

/* Returns the first error. Nothing may turn out lost. */
static int catch_up(void)
{
    bool live[STRIPES];
    bool lost[STRIPES * 12] = {false};
    struct resync_counts counts = {0};

    memset(live, true, sizeof live);
    EXPECT(segments_regions_lag(array->segments, ZONE_DATA, 0, 1) == 1);
    const uint64_t epoch = members_lag_epoch(array->members);
    const int result =
        stripes_resync(array->stripes, RESYNC_CATCH_UP, epoch, ZONE_DATA, 0, live, lost, &counts);
    EXPECT(!memchr(lost, true, sizeof lost));
    return result != 0 ? result : assembly_finish_catch_up(array->assembly, epoch, false);
}

static int adopt(const char *path)
{
    return assembly_rebuild(array->assembly, &path, 1, false, &failure);
}

static int lose_d0_at_its_second_record(const char *file, bool writing, uint64_t offset)
{
    return !writing && strcmp(file, "d0/journal") == 0 && offset == CELL_SIZE ? -ENOTCONN : 0;
}

static void failure_during_replay(void)
{
    start(6, STRIPES, STRIPES);
    for (uint8_t value = 1; value <= 4; value++)
        commit_byte(value % 2 ? 0 : 12, value);
    array_abandon(array);
    fault = lose_d0_at_its_second_record;
    options.read_only = true;
    EXPECT(open_some(0, 6) == 0);
    array_status(array, &status);
    EXPECT(status.members[0].state == MEMBER_FAILED);
    EXPECT(first_byte(0) == 3);
    EXPECT(array_close(array) == 0);
}

static void large_cache_recovers(void)
{
    enum { MANY = 9600 };
    const uint8_t bytes[CELL_SIZE] = {1};

    options.cache_size = (size_t)1 << 30;
    start(4, MANY, 0);
    for (uint64_t cell = 0; cell < 4 * MANY; cell++) {
        EXPECT(stripes_write(array->stripes, ZONE_DATA, cell, 1, bytes) == 0);
        if (cell % 400 == 399)
            EXPECT(journal_close_group(array->journal) == 0 && journal_commit(array->journal) == 0);
    }
    array_abandon(array);
    EXPECT(open_some(0, 4) == 0);
    EXPECT(first_byte(4 * MANY - 1) == 1);
    EXPECT(array_close(array) == 0);
}

static int unplug_d1_and_d2(const char *file, bool writing, uint64_t offset)
{
    return (file[1] == '1' || file[1] == '2') && (writing || offset >= FIRST_CELL_AT) ? -EIO : 0;
}

static void read_errors_during_rebuild(void)
{
    start(6, STRIPES, STRIPES);
    reopen(1, 5);
    EXPECT(adopt("new") == 0);
    fault = unplug_d1_and_d2;
    EXPECT(catch_up() == -EIO && members_are_suspended(array->members));
    fault = NULL;
    assembly_readmit(array->assembly);
    EXPECT(catch_up() == 0);
    array_status(array, &status);
    EXPECT(status.redundancy == 2);
    EXPECT(array_close(array) == 0);
}

static int probe_before_the_first_label(const char *file, bool writing, uint64_t offset)
{
    (void)offset;
    if (writing && strcmp(file, "new/label.0") == 0) {
        fault = NULL;
        members_probe(array->members);
    }
    return 0;
}

static void probe_during_adoption(void)
{
    start(6, STRIPES, STRIPES);
    reopen(1, 5);
    fault = probe_before_the_first_label;
    EXPECT(adopt("new") == 0 && !fault);
    EXPECT(array_close(array) == 0);
}

static void old_divergence_is_not_merged(void)
{
    start(4, STRIPES, STRIPES);
    EXPECT(rename("d2", "e2") == 0 && rename("d3", "e3") == 0);
    members_probe(array->members);
    commit_byte(0, 1);
    EXPECT(rename("e2", "d2") == 0 && rename("e3", "d3") == 0);
    options.degraded = true;
    for (uint8_t mount = 1; mount <= 70; mount++) {
        reopen(2, 2);
        commit_byte(20, mount);
    }
    EXPECT(array_close(array) == 0);
    EXPECT(open_some(0, 4) == -EUCLEAN && strstr(failure.text, "diverged"));
}

static int fail_d2_and_d3_once_d0_is_online(const char *file, bool writing, uint64_t offset)
{
    (void)offset;
    if (!writing || file[1] < '2')
        return 0;
    array_status(array, &status);
    return status.members[0].state == MEMBER_ONLINE ? -EIO : 0;
}

static void overtaken_pair_needs_leave(void)
{
    start(4, STRIPES, STRIPES);
    options.degraded = true;
    reopen(2, 2);
    commit_byte(0, 1);
    options.degraded = false;
    reopen(0, 4);
    fault = fail_d2_and_d3_once_d0_is_online;
    EXPECT(catch_up() == 0);
    fault = NULL;
    commit_byte(0, 2);
    EXPECT(array_close(array) == 0);
    EXPECT(open_some(2, 2) == -ENXIO);
    EXPECT(open_some(0, 2) == 0 && first_byte(0) == 2);
    EXPECT(array_close(array) == 0);
}

static int run_short(const char *file, bool writing, uint64_t offset)
{
    (void)file;
    (void)writing;
    (void)offset;
    return -ENOMEM;
}

static void shortage_blames_no_disk(void)
{
    uint8_t bytes[CELL_SIZE] = {0};

    start(6, STRIPES, STRIPES);
    EXPECT(first_byte(0) == 0);
    fault = run_short;
    EXPECT(stripes_read(array->stripes, ZONE_DATA, 0, 1, bytes) == -ENOMEM);
    members_probe(array->members);
    fault = NULL;
    commit_byte(0, 1);
    array_status(array, &status);
    EXPECT(status.redundancy == 2 && status.members[0].errors[ERROR_READ] == 0);
    EXPECT(array_close(array) == 0);
}

int main(void)
{
    static const struct tap_test tests[] = {
        {"a backend that fails halfway through replay leaves no old cell behind",
         failure_during_replay},
        {"a crash is recovered from however large the cache was", large_cache_recovers},
        {"sources that are unplugged during a rebuild suspend it, and nothing is lost",
         read_errors_during_rebuild},
        {"a probe does not fail a new backend for having no label yet", probe_during_adoption},
        {"pairs that diverged more mounts ago than labels remember are still refused",
         old_divergence_is_not_merged},
        {"a pair that last saw the others rebuilding does not open by itself",
         overtaken_pair_needs_leave},
        {"the host running short of memory is no disk's fault", shortage_blames_no_disk},
    };

    return TAP_RUN(tests);
}
