/* Only a disk's own fault fails it (R14): shortages at every call, stops, and slow disks. */
#include <errno.h>
#include <signal.h>
#include <stdatomic.h>
#include <string.h>

#include "array/array.h"
#include "backend/io.h"
#include "ccode.h"
#include "scratch.h"
#include "util/shortage.h"

enum { LENGTH = 4, STRIPES = 8, CELLS = STRIPES * LENGTH, NO_TIMEOUT = 600 };

enum call { CALL_OPEN, CALL_READ, CALL_WRITE, CALL_SYNC, CALL_OTHER };

static char paths[LENGTH][sizeof scratch_path + sizeof "/d0"];
static const char *const all[] = {paths[0], paths[1], paths[2], paths[3]};
static struct io io;
static struct array_options options = {.io = &io};
static struct array *array;
static struct array_status status;
static struct failure failure;

/* Each test's trouble: given the call and its file, it may wait, and returns an error or 0. */
typedef int trouble_maker(enum call call, const char *file);
static _Atomic(trouble_maker *) trouble;
static atomic_bool awake;

static int ask(enum call call, int handle, const char *name)
{
    trouble_maker *const maker = trouble;
    char link[64];
    char file[PATH_MAX] = "";

    if (!maker || handle == IO_NO_DIRECTORY)
        return maker ? maker(call, name) : 0;
    (void)snprintf(link, sizeof link, "/proc/self/fd/%d", handle);
    EXPECT(readlink(link, file, sizeof file - 1) > 0);
    return maker(call, file);
}

static int troubled_open(void *context, int directory, const char *name, enum io_open_mode mode)
{
    const int error = ask(CALL_OPEN, directory, name);

    return error ? error : io_posix.open(context, directory, name, mode);
}

static int troubled_list(void *context, int directory, io_visitor *visit, void *argument)
{
    const int error = ask(CALL_OTHER, directory, "");

    return error ? error : io_posix.list(context, directory, visit, argument);
}

static ssize_t troubled_read(void *context, int handle, const struct iovec *vectors, size_t count,
                             uint64_t offset, bool cached_only)
{
    const int error = cached_only ? -EAGAIN : ask(CALL_READ, handle, "");

    return error ? error : io_posix.read(context, handle, vectors, count, offset, false);
}

static int troubled_write(void *context, int handle, const struct iovec *vectors, size_t count,
                          uint64_t offset)
{
    const int error = ask(CALL_WRITE, handle, "");

    return error ? error : io_posix.write(context, handle, vectors, count, offset);
}

/* Nothing here loses power. */
static int troubled_sync(void *context, int handle)
{
    (void)context;
    return ask(CALL_SYNC, handle, "");
}

/* Even on tmpfs, calls are to run on the backends' threads. */
static int space_of_a_disk(void *context, int handle, struct io_space *space)
{
    const int result = io_posix.space(context, handle, space);

    space->in_memory = false;
    return result;
}

static int open_some(size_t first, size_t count)
{
    return array_open(all + first, count, &options, &array, &failure);
}

static void start(unsigned timeout)
{
    static const uint8_t cells[CELLS][CELL_SIZE] = {{1}};
    struct array_shape shape = {.journal_size = 1 << 20, .region_stripes = STRIPES};
    struct ccode *code;

    scratch_enter();
    for (unsigned i = 0; i < LENGTH; i++)
        (void)snprintf(paths[i], sizeof paths[i], "%s/d%u", scratch_path, i);
    io = io_posix;
    io.open = troubled_open;
    io.list = troubled_list;
    io.read = troubled_read;
    io.write = troubled_write;
    io.sync = troubled_sync;
    io.space = space_of_a_disk;
    options.backend_timeout = timeout;
    EXPECT(ccode_new(LENGTH, "auto", &code, NULL) == 0);
    shape.code = code;
    EXPECT(array_create(all, LENGTH, &shape, &options, &array, &failure) == 0);
    ccode_free(code);
    EXPECT(stripes_write_fresh(array->stripes, ZONE_DATA, 0, STRIPES, cells) == 0);
    EXPECT(array_close(array) == 0);
}

static void commit_byte(uint8_t value)
{
    const uint8_t bytes[CELL_SIZE] = {value};

    EXPECT(stripes_write(array->stripes, ZONE_DATA, 0, 1, bytes) == 0);
    EXPECT(journal_close_group(array->journal) == 0 && journal_commit(array->journal) == 0);
}

static uint8_t first_byte(void)
{
    uint8_t bytes[CELL_SIZE];

    EXPECT(stripes_read(array->stripes, ZONE_DATA, 0, 1, bytes) == 0);
    return bytes[0];
}

static int mend(enum resync_mode mode, struct resync_counts *counts)
{
    bool live[STRIPES];
    bool lost[CELLS];

    memset(live, true, sizeof live);
    const int result = stripes_resync(array->stripes, mode, members_lag_epoch(array->members),
                                      ZONE_DATA, 0, live, lost, counts);
    EXPECT(!memchr(lost, true, sizeof lost));
    return result;
}

/* Goes on as the daemon would, for as long as anything is being filled. */
static void catch_up(void)
{
    struct resync_counts counts = {0};

    for (assembly_readmit(array->assembly); members_want_catch_up(array->members);
         assembly_readmit(array->assembly)) {
        if (members_await_paused(array->members)) {
            usleep(10000);
            continue;
        }
        int result = mend(RESYNC_CATCH_UP, &counts);
        if (result == 0)
            result =
                assembly_finish_catch_up(array->assembly, members_lag_epoch(array->members), false);
        EXPECT(result == 0 || result == -EAGAIN);
    }
}

static void expect_no_blame(void)
{
    struct resync_counts counts = {0};

    members_probe(array->members);
    EXPECT(assembly_resync_labels(array->assembly, RESYNC_VERIFY, &counts) == 0);
    EXPECT(mend(RESYNC_VERIFY, &counts) == 0 && counts.checked > 0 && counts.repairable == 0);
    array_status(array, &status);
    EXPECT(status.redundancy == 2);
    for (size_t i = 0; i < (size_t)LENGTH * ERROR_KINDS; i++)
        EXPECT(status.members[i / ERROR_KINDS].errors[i % ERROR_KINDS] == 0);
}

static atomic_uint calls;
static unsigned shortage_phase;
enum { SHORTAGE_PERIOD = 41 }; /* more calls than any one request makes */

/* Any error but EINTR may be the news of a lost write when it comes from a sync. */
static int run_short_now_and_then(enum call call, const char *file)
{
    static const int errors[] = {-EMFILE, -ENFILE, -ENOMEM, -EINTR, -EAGAIN};
    const unsigned count = calls++;

    (void)file;
    if (count % SHORTAGE_PERIOD != shortage_phase)
        return 0;
    return call == CALL_SYNC ? -EINTR : errors[count % (sizeof errors / sizeof errors[0])];
}

/* Without threads the calls come in the same order, so over all phases most take their turn. */
static void shortages_are_waited_out(void)
{
    const char *const path = all[0];

    shortage_waits_for_ever();
    start(0);
    for (unsigned phase = 0; phase < SHORTAGE_PERIOD; phase++) {
        shortage_phase = phase;
        calls = 0;
        trouble = run_short_now_and_then;
        EXPECT(open_some(0, LENGTH) == 0);
        commit_byte((uint8_t)phase);
        array_abandon(array);
        EXPECT(open_some(0, LENGTH) == 0 && first_byte() == phase);
        expect_no_blame();
        EXPECT(array_close(array) == 0 && open_some(1, LENGTH - 1) == 0);
        commit_byte(UINT8_MAX);
        EXPECT(assembly_rebuild(array->assembly, &path, 1, false, &failure) == 0);
        catch_up();
        expect_no_blame();
        EXPECT(array_close(array) == 0);
    }
}

static void sleep_until_woken(void)
{
    while (!awake)
        usleep(1000);
}

static int hang_d0(enum call call, const char *file)
{
    if (call == CALL_SYNC && strstr(file, "/d0/"))
        sleep_until_woken();
    return 0;
}

/* Stops its parent for half of the time, until the parent ends. */
static void stutter_parent(pid_t parent)
{
    while (getppid() == parent && kill(parent, SIGSTOP) == 0) {
        usleep(60000);
        kill(parent, SIGCONT);
        usleep(60000);
    }
    _exit(EXIT_SUCCESS);
}

static void hung_disk_fails_despite_stops(void)
{
    const pid_t self = getpid();

    if (fork() == 0)
        stutter_parent(self);
    start(1);
    EXPECT(open_some(0, LENGTH) == 0);
    trouble = hang_d0;
    commit_byte(2);
    array_status(array, &status);
    EXPECT(status.members[0].state == MEMBER_FAILED && status.redundancy == 1);
    awake = true;
    EXPECT(array_close(array) == 0);
}

static int sync_data_slowly(enum call call, const char *file)
{
    if (call == CALL_SYNC && strstr(file, "/new/data/000/"))
        usleep(1200000);
    return 0;
}

static void slow_target_gets_through(void)
{
    const char *const path = "new";

    start(NO_TIMEOUT);
    EXPECT(open_some(1, LENGTH - 1) == 0);
    trouble = sync_data_slowly;
    EXPECT(assembly_rebuild(array->assembly, &path, 1, true, &failure) == 0);
    catch_up();
    trouble = NULL;
    expect_no_blame();
    EXPECT(array_close(array) == 0);
}

static int spin_up_d0(enum call call, const char *file)
{
    if (call == CALL_READ && strstr(file, "/d0/"))
        sleep_until_woken();
    return 0;
}

static void wake(int number)
{
    (void)number;
    awake = true;
}

static void sleeping_disk_is_left_out_only_in_a_hurry(void)
{
    start(NO_TIMEOUT);
    trouble = spin_up_d0;
    options.read_only = options.hurried = true;
    EXPECT(open_some(0, LENGTH) == 0);
    struct array *const hurried = array;
    array_status(hurried, &status);
    EXPECT(status.members[0].state == MEMBER_MISSING && status.redundancy == 1);

    options.hurried = false;
    EXPECT(signal(SIGALRM, wake) != SIG_ERR && alarm(1) == 0);
    EXPECT(open_some(0, LENGTH) == 0);
    expect_no_blame();
    EXPECT(array_close(array) == 0);

    array = hurried;
    assembly_readmit(array->assembly);
    expect_no_blame();
    EXPECT(array_close(array) == 0);
}

int main(void)
{
    static const struct tap_test tests[] = {
        {"a shortage at any call of a commit, a recovery or a catch-up blames no disk",
         shortages_are_waited_out},
        {"a disk that hangs is failed, however often the process is stopped",
         hung_disk_fails_despite_stops},
        {"a disk that is slow enough to be paused is still rebuilt", slow_target_gets_through},
        {"a disk that is spinning up is waited for, or by a mount taken in when it answers",
         sleeping_disk_is_left_out_only_in_a_hurry},
    };

    return TAP_RUN(tests);
}
