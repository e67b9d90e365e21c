/*
 * A reader is held up before and after each read of a segment's mark, until another thread has
 * created and fsynced files in that segment. However often it loses that race, nothing is damaged.
 * All files are whole stripes, so the writer reads none and need not wait for the reader.
 */
#include <ccode.h>
#include <stdio.h>
#include <stdlib.h>

#include "backend/geometry.h"
#include "fs/operations.h"
#include "race_rig.h"
#include "repair/repair.h"
#include "report.h"
#include "util/clock.h"

enum {
    LENGTH = 6,
    STRIPE_BYTES = LENGTH * (LENGTH / 2 - 1) * CELL_SIZE,
    OLD_FILES = 100,
    ALL_FILES = 600,
    FILES_PER_HOLD = 2,
    LONGEST_HOLD_MS = 50,
};

static struct volume volume;
static _Thread_local bool is_reader;

static struct {
    pthread_mutex_t lock; /* guards what follows */
    pthread_cond_t changed;
    unsigned wanted;
    unsigned made;
    unsigned stuck_at; /* how many were made when a hold last ran out of time */
    unsigned races_lost;
} files = {.lock = PTHREAD_MUTEX_INITIALIZER};

struct sample {
    char name[16];
    uint8_t bytes[STRIPE_BYTES];
};

static void describe(unsigned number, struct sample *sample)
{
    (void)snprintf(sample->name, sizeof sample->name, "%u", number);
    random_fill(&(struct random){random_mix(number, 0)}, sample->bytes, STRIPE_BYTES);
}

static void make_file(unsigned number)
{
    const struct fs_new_inode what = {.mode = S_IFREG | 0644};
    struct sample sample;
    struct stat made;

    describe(number, &sample);
    report_if_error(fs_create(volume.fs, FS_ROOT, sample.name, &what, &made), "create");
    report_if_error(fs_write(volume.fs, made.st_ino, 0, STRIPE_BYTES, sample.bytes), "write");
    report_if_error(fs_sync(volume.fs), "fsync");
}

static void check_file(unsigned number)
{
    uint8_t bytes[STRIPE_BYTES];
    struct sample sample;
    struct stat found;

    describe(number, &sample);
    report_if_error(fs_lookup(volume.fs, FS_ROOT, sample.name, &found), "lookup");
    report_if_error(fs_read(volume.fs, found.st_ino, 0, STRIPE_BYTES, bytes), "read");
    if (found.st_size != STRIPE_BYTES || memcmp(bytes, sample.bytes, STRIPE_BYTES) != 0)
        report_failure("file %u has wrong bytes (R1)", number);
}

static void *make_wanted_files(void *argument)
{
    pthread_mutex_lock(&files.lock);
    while (files.made < ALL_FILES) {
        const unsigned number = files.made;

        if (number >= files.wanted) {
            pthread_cond_wait(&files.changed, &files.lock);
            continue;
        }
        pthread_mutex_unlock(&files.lock);
        make_file(number);
        pthread_mutex_lock(&files.lock);
        files.made++;
        pthread_cond_broadcast(&files.changed);
    }
    pthread_mutex_unlock(&files.lock);
    return argument;
}

/* The reader may have a lock that the writer needs; it then goes free until the writer moves. */
static void hold_up(uint64_t offset)
{
    const uint64_t deadline = clock_milliseconds() + LONGEST_HOLD_MS;

    if (!is_reader || offset != MARK_OFFSET)
        return;
    pthread_mutex_lock(&files.lock);
    if (files.made != files.stuck_at) {
        files.wanted = files.made + FILES_PER_HOLD;
        pthread_cond_broadcast(&files.changed);
        while (files.made < files.wanted && clock_milliseconds() < deadline)
            clock_wait_until(&files.changed, &files.lock, deadline);
        if (files.made < files.wanted)
            files.stuck_at = files.made;
        else
            files.races_lost++;
    }
    pthread_mutex_unlock(&files.lock);
}

static void read_amid_commits(void)
{
    pthread_t writer;

    clock_init_condition(&files.changed);
    files.made = OLD_FILES;
    report_if_error(-pthread_create(&writer, NULL, make_wanted_files, NULL), "starting a thread");
    is_reader = true;
    for (unsigned number = 0; number < OLD_FILES; number++)
        check_file(number);
    is_reader = false;

    pthread_mutex_lock(&files.lock);
    files.wanted = ALL_FILES;
    pthread_cond_broadcast(&files.changed);
    pthread_mutex_unlock(&files.lock);
    pthread_join(writer, NULL);
    if (files.races_lost == 0)
        report_failure("no commit came between the reads of a mark, so nothing was tested");
}

static void check_volume(void)
{
    rig_expect_spotless(volume.array);
    for (unsigned number = 0; number < ALL_FILES; number++)
        check_file(number);
    rig_expect_spotless(volume.array);
    report_if_error(volume_close(&volume), "close");
}

int main(void)
{
    struct rig *const rig = rig_new(machine_new(LENGTH, 1), (struct rig_odds){0}, 1);
    const struct volume_options options = {.array.io = &rig->io};
    const char *paths[LENGTH];
    struct failure failure;
    struct ccode *code;

    rig->around_read = hold_up;
    for (unsigned i = 0; i < LENGTH; i++)
        paths[i] = rig->machine->bays[i].path;
    report_if_error(ccode_new(LENGTH, NULL, &code, NULL), "making the code");

    const struct array_shape shape = {.code = code, .journal_size = 4 << 20};
    report_if_error(volume_create(paths, LENGTH, &shape, &options, &failure), failure.text);
    report_if_error(volume_open(paths, LENGTH, &options, &volume, &failure), failure.text);
    for (unsigned number = 0; number < OLD_FILES; number++)
        make_file(number);
    read_amid_commits();
    check_volume();
    report_if_error(volume_open(paths, LENGTH, &options, &volume, &failure), failure.text);
    check_volume();
    rig_free(rig);
    ccode_free(code);
    printf("the reader was overtaken %u times\n", files.races_lost);
    return EXIT_SUCCESS;
}
