/* A volume in a temporary folder, for the file system's tests. Each test is its own process. */
#ifndef CCODEFS_TESTS_FS_FIXTURE_H
#define CCODEFS_TESTS_FS_FIXTURE_H

#include <ccode.h>
#include <errno.h>
#include <ftw.h>
#include <string.h>

#include "fs/operations.h"
#include "repair/volume.h"
#include "tap.h"
#include "util/log.h"

static struct {
    char folder[PATH_MAX];
    char names[MAX_MEMBERS][PATH_MAX + 16];
    const char *paths[MAX_MEMBERS];
    unsigned length;
    struct io io;
    struct volume_options options;
    struct volume volume;
    struct failure failure;
    time_t seconds;
    uint64_t usage;
    char text[1 << 14]; /* what visitors were told, a line each */
} fixture;

static struct fs *fs;

static inline void fixture_clock(struct timespec *now)
{
    *now = (struct timespec){.tv_sec = fixture.seconds};
}

/* No power is cut here, so waiting for the disk would only take time. */
static inline int fixture_skip_sync(void *context, int handle)
{
    (void)context;
    (void)handle;
    return 0;
}

static inline int fixture_remove_one(const char *path, const struct stat *attributes, int kind,
                                     struct FTW *walk)
{
    (void)attributes;
    (void)kind;
    (void)walk;
    return remove(path);
}

static inline void fixture_remove(void)
{
    nftw(fixture.folder, fixture_remove_one, 8, FTW_DEPTH | FTW_PHYS);
}

static inline int fixture_try_open(void)
{
    const int error = volume_open(fixture.paths, fixture.length, &fixture.options, &fixture.volume,
                                  &fixture.failure);

    fs = fixture.volume.fs;
    return error;
}

static inline void fixture_create(unsigned length)
{
    const char *const temporary = getenv("TMPDIR");
    struct ccode *code = NULL;

    log_set_target(LOG_TO_NOWHERE);
    (void)snprintf(fixture.folder, sizeof fixture.folder, "%s/ccodefs-unit.XXXXXX",
                   temporary ? temporary : "/tmp");
    EXPECT(mkdtemp(fixture.folder) != NULL && atexit(fixture_remove) == 0);
    for (unsigned i = 0; i < MAX_MEMBERS; i++) {
        (void)snprintf(fixture.names[i], sizeof fixture.names[i], "%s/d%u", fixture.folder, i);
        fixture.paths[i] = fixture.names[i];
    }
    fixture.length = length;
    fixture.seconds = 1000000;
    fixture.io = io_posix;
    fixture.io.sync = fixture_skip_sync;
    fixture.options.array.io = &fixture.io;
    fixture.options.fs.clock = fixture_clock;
    EXPECT(ccode_new(length, "auto", &code, NULL) == 0);

    const struct array_shape shape = {.code = code, .journal_size = 8 << 20};

    EXPECT(volume_create(fixture.paths, length, &shape, &fixture.options, &fixture.failure) == 0);
    ccode_free(code);
    EXPECT(fixture_try_open() == 0);
}

static inline void fixture_close(void)
{
    EXPECT(volume_close(&fixture.volume) == 0);
}

static inline void fixture_reopen(void)
{
    fixture_close();
    EXPECT(fixture_try_open() == 0);
}

/* Keeps only what was committed. */
static inline void fixture_crash(void)
{
    fs_abandon(fs);
    array_abandon(fixture.volume.array);
    EXPECT(fixture_try_open() == 0);
}

static inline void fixture_collect(void *argument, const char *text)
{
    const size_t used = strlen(fixture.text);

    (void)argument;
    (void)snprintf(fixture.text + used, sizeof fixture.text - used, "%s\n", text);
}

static inline int fixture_check(void)
{
    fixture.text[0] = '\0';
    return fs_check(fs, fixture_collect, NULL);
}

static inline void fixture_expect_consistent(void)
{
    const int faults = fixture_check();

    if (faults != 0)
        printf("# %s", fixture.text);
    EXPECT(faults == 0);
}

static inline uint64_t fixture_make(uint64_t directory, const char *name, mode_t mode)
{
    const struct fs_new_inode what = {.mode = mode, .target = "target"};
    struct stat attributes;

    EXPECT(fs_create(fs, directory, name, &what, &attributes) == 0);
    return attributes.st_ino;
}

static inline struct stat fixture_stat(uint64_t inode)
{
    struct stat attributes;

    EXPECT(fs_getattr(fs, inode, &attributes) == 0);
    return attributes;
}

static inline void fixture_fill(uint64_t inode, uint64_t offset, size_t size, int byte)
{
    void *const bytes = malloc(size);

    EXPECT(bytes != NULL);
    memset(bytes, byte, size);
    EXPECT(fs_write(fs, inode, offset, size, bytes) == (ssize_t)size);
    free(bytes);
}

static inline int fixture_add_blocks(const char *path, const struct stat *attributes, int kind)
{
    (void)path;
    (void)kind;
    fixture.usage += (uint64_t)attributes->st_blocks * 512;
    return 0;
}

/* The bytes that all backends take of their host. */
static inline uint64_t fixture_usage(void)
{
    fixture.usage = 0;
    EXPECT(ftw(fixture.folder, fixture_add_blocks, 8) == 0);
    return fixture.usage;
}

static inline void fixture_truncate(uint64_t inode, uint64_t size)
{
    struct stat attributes = {.st_size = (off_t)size};

    EXPECT(fs_setattr(fs, inode, FS_SET_SIZE, &attributes) == 0);
}

#endif
