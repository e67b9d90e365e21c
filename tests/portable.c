/*
 * Writes a volume, or verifies one, without FUSE, so that the two can run on unlike processors.
 * Usage: portable write|verify DIRECTORY...
 * The volume is left as by a crash, so that its journals have to be understood too.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "ccode.h"
#include "fs/operations.h"
#include "repair/repair.h"

enum { FILE_SIZE = 3000001, PATCH_OFFSET = 70001, PATCH_SIZE = 9000, FILE_COUNT = 40 };

static const uint64_t far_offset = UINT64_C(0x0102030405);
static const struct timespec when = {.tv_sec = 0x0102030405, .tv_nsec = 0x01020304};
static const struct fs_new_inode plain = {.mode = S_IFREG | 0641, .uid = 0x010203, .gid = 0x040506};
/* An ACL is the one attribute whose value the file system reads; it is little-endian anywhere. */
static const char acl_name[] = "system.posix_acl_access";
static const char acl[] = "\2\0\0\0"
                          "\1\0\6\0\377\377\377\377"
                          "\2\0\4\0\1\2\3\0"
                          "\4\0\4\0\377\377\377\377"
                          "\20\0\4\0\377\377\377\377"
                          "\40\0\1\0\377\377\377\377";

static uint8_t contents[FILE_SIZE];
static uint8_t buffer[FILE_SIZE];
static struct failure failure;

#define REQUIRE(condition) require(condition, #condition)

static void require(bool holds, const char *what)
{
    if (holds)
        return;
    (void)fprintf(stderr, "portable: not so: %s %s\n", what, failure.text);
    exit(EXIT_FAILURE);
}

static const char *small_name(size_t number)
{
    static char name[32];

    (void)snprintf(name, sizeof name, "small%zu", number);
    return name;
}

static uint64_t add_file(struct fs *fs, const char *name, const void *bytes, size_t size)
{
    struct stat found;

    REQUIRE(fs_create(fs, FS_ROOT, name, &plain, &found) == 0);
    REQUIRE(fs_write(fs, found.st_ino, 0, size, bytes) == (ssize_t)size);
    return found.st_ino;
}

static void write_files(struct fs *fs)
{
    struct stat times = {.st_mtim = when};

    memcpy(buffer, contents, FILE_SIZE);
    memset(buffer + PATCH_OFFSET, 0, PATCH_SIZE);
    const uint64_t large = add_file(fs, "large", buffer, FILE_SIZE);
    REQUIRE(fs_checkpoint(fs) == 0);

    for (size_t i = 0; i < FILE_COUNT; i++)
        add_file(fs, small_name(i), contents + i, i * 300);
    REQUIRE(fs_write(fs, large, PATCH_OFFSET, PATCH_SIZE, contents + PATCH_OFFSET) == PATCH_SIZE);
    REQUIRE(fs_write(fs, large, far_offset, PATCH_SIZE, contents) == PATCH_SIZE);
    REQUIRE(fs_setxattr(fs, large, acl_name, acl, sizeof acl - 1, 0) == 0);
    REQUIRE(fs_setattr(fs, large, FS_SET_MTIME, &times) == 0);
    REQUIRE(fs_commit(fs) == 0);
}

static bool holds_bytes(struct fs *fs, uint64_t inode, uint64_t offset, const void *bytes,
                        size_t size)
{
    return fs_read(fs, inode, offset, size, buffer) == (ssize_t)size &&
           memcmp(buffer, bytes, size) == 0;
}

static void verify_files(struct fs *fs)
{
    struct stat found;

    for (size_t i = 0; i < FILE_COUNT; i++) {
        REQUIRE(fs_lookup(fs, FS_ROOT, small_name(i), &found) == 0);
        REQUIRE(holds_bytes(fs, found.st_ino, 0, contents + i, i * 300));
    }
    REQUIRE(fs_lookup(fs, FS_ROOT, "large", &found) == 0);
    REQUIRE(found.st_mode == plain.mode && found.st_uid == plain.uid && found.st_gid == plain.gid);
    REQUIRE(found.st_mtim.tv_sec == when.tv_sec && found.st_mtim.tv_nsec == when.tv_nsec);
    REQUIRE((uint64_t)found.st_size == far_offset + PATCH_SIZE);
    REQUIRE(holds_bytes(fs, found.st_ino, 0, contents, FILE_SIZE));
    REQUIRE(holds_bytes(fs, found.st_ino, far_offset, contents, PATCH_SIZE));
    REQUIRE(fs_getxattr(fs, found.st_ino, acl_name, buffer, sizeof acl) == sizeof acl - 1);
    REQUIRE(memcmp(buffer, acl, sizeof acl - 1) == 0);
}

static void print_fault(void *argument, const char *text)
{
    (void)argument;
    (void)fprintf(stderr, "portable: %s\n", text);
}

/* Parity would hide a structure that is misread, so nothing may need repair. */
static void verify_structures(struct volume *volume, size_t backends)
{
    static struct array_status status;
    struct repair_progress progress;
    struct repair *repair;
    int result;

    REQUIRE(fs_check(volume->fs, print_fault, NULL) == 0);
    REQUIRE(repair_start(volume, REPAIR_VERIFY, &repair) == 0);
    while ((result = repair_step(repair)) > 0)
        continue;
    repair_progress(repair, &progress);
    repair_end(repair);
    REQUIRE(result == 0 && progress.checked > FILE_SIZE / CELL_SIZE);
    REQUIRE(progress.repairable == 0 && progress.unrecoverable == 0);
    array_status(volume->array, &status);
    REQUIRE(status.redundancy == 2 - (int)(status.member_count - backends));
}

static void create(const char *const paths[], size_t count, const struct volume_options *options)
{
    struct ccode *code;

    REQUIRE(ccode_new((unsigned)count, "auto", &code, NULL) == 0);
    const struct array_shape shape = {.code = code, .name = "portable"};
    REQUIRE(volume_create(paths, count, &shape, options, &failure) == 0);
    ccode_free(code);
}

int main(int argc, char *argv[])
{
    REQUIRE(argc > 2);

    const bool writing = strcmp(argv[1], "write") == 0;
    const struct volume_options options = {.array = {.read_only = !writing}};
    const char *const *const paths = (const char *const *)argv + 2;
    const size_t count = (size_t)argc - 2;
    struct volume volume;

    for (uint32_t i = 0; i < FILE_SIZE; i++)
        contents[i] = (uint8_t)(i * 2654435761U >> 24);
    if (writing)
        create(paths, count, &options);
    REQUIRE(volume_open(paths, count, &options, &volume, &failure) == 0);
    if (writing) {
        write_files(volume.fs);
    } else {
        verify_files(volume.fs);
        verify_structures(&volume, count);
    }
    fs_abandon(volume.fs);
    array_abandon(volume.array);
    return EXIT_SUCCESS;
}
