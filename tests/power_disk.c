/*
 * Serves the disk images in a directory through FUSE, as disks with volatile caches. A write stays
 * in this process until the image is synced, which is what the loop driver makes of a flush; only
 * some sectors, chosen at random, reach the image sooner. Killing it cuts the power of them all.
 */
#define FUSE_USE_VERSION 312

#include <errno.h>
#include <fcntl.h>
#include <fuse.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "sim/random.h"
#include "util/minmax.h"

enum { SECTOR = 512, MAX_DISKS = 64 };

struct disk {
    ino_t inode;
    size_t size;
    uint8_t *medium; /* the image */
    uint8_t *cache;  /* a private copy of it */
    bool *dirty;     /* by sector */
};

/* There is one thread. */
static int images;
static struct disk disks[MAX_DISKS];
static struct random dice;

static int disk_getattr(const char *path, struct stat *status, struct fuse_file_info *file)
{
    (void)file;
    return fstatat(images, path + 1, status, AT_EMPTY_PATH) == 0 ? 0 : -errno;
}

static int map_image(struct disk *disk, int handle, const struct stat *status)
{
    disk->size = (size_t)status->st_size / SECTOR * SECTOR;
    disk->medium = mmap(NULL, disk->size, PROT_READ | PROT_WRITE, MAP_SHARED, handle, 0);
    disk->cache = mmap(NULL, disk->size, PROT_READ | PROT_WRITE, MAP_PRIVATE, handle, 0);
    if (disk->medium == MAP_FAILED || disk->cache == MAP_FAILED)
        return -errno;
    disk->dirty = calloc(disk->size / SECTOR, sizeof *disk->dirty);
    if (!disk->dirty)
        return -ENOMEM;
    disk->inode = status->st_ino;
    return 0;
}

/* A disk keeps its cache when it is closed. */
static int find_disk(int handle, uint64_t *number)
{
    struct stat status;

    if (fstat(handle, &status) != 0)
        return -errno;
    for (*number = 0; *number < MAX_DISKS; ++*number) {
        if (disks[*number].inode == 0)
            return map_image(&disks[*number], handle, &status);
        if (disks[*number].inode == status.st_ino)
            return 0;
    }
    return -ENFILE;
}

static int disk_open(const char *path, struct fuse_file_info *file)
{
    const int handle = openat(images, path + 1, O_RDWR);
    if (handle < 0)
        return -errno;

    const int result = find_disk(handle, &file->fh);
    close(handle);
    return result;
}

static int disk_read(const char *path, char *bytes, size_t size, off_t offset,
                     struct fuse_file_info *file)
{
    const struct disk *const disk = &disks[file->fh];

    (void)path;
    size = (size_t)min_u64(size, excess_u64(disk->size, (uint64_t)offset));
    if (size > 0)
        memcpy(bytes, disk->cache + offset, size);
    return (int)size;
}

static void write_back(struct disk *disk, size_t sector)
{
    memcpy(disk->medium + sector * SECTOR, disk->cache + sector * SECTOR, SECTOR);
    disk->dirty[sector] = false;
}

/* A write reaches the medium at once, or is torn, or stays in the cache whole. */
static int disk_write(const char *path, const char *bytes, size_t size, off_t offset,
                      struct fuse_file_info *file)
{
    struct disk *const disk = &disks[file->fh];
    const size_t end = (size_t)offset + size;
    const unsigned halves_early = random_below(&dice, 3);

    (void)path;
    if (end > disk->size)
        return -ENOSPC;
    memcpy(disk->cache + offset, bytes, size);
    for (size_t sector = (size_t)offset / SECTOR; sector * SECTOR < end; sector++) {
        disk->dirty[sector] = true;
        if (random_below(&dice, 2) < halves_early)
            write_back(disk, sector);
    }
    return (int)size;
}

static int disk_flush_cache(const char *path, int data_only, struct fuse_file_info *file)
{
    struct disk *const disk = &disks[file->fh];
    const bool *const end = disk->dirty + disk->size / SECTOR;

    (void)path, (void)data_only;
    for (const bool *at = disk->dirty; (at = memchr(at, true, (size_t)(end - at)));)
        write_back(disk, (size_t)(at - disk->dirty));
    return 0;
}

static const struct fuse_operations operations = {
    .getattr = disk_getattr,
    .open = disk_open,
    .read = disk_read,
    .write = disk_write,
    .fsync = disk_flush_cache,
};

int main(int argc, char *argv[])
{
    char foreground[] = "-f";
    char one_thread[] = "-s";

    if (argc != 3) {
        (void)fputs("Usage: power_disk IMAGES MOUNTPOINT\n", stderr);
        return EXIT_FAILURE;
    }
    images = open(argv[1], O_RDONLY | O_DIRECTORY);
    if (images < 0) {
        perror(argv[1]);
        return EXIT_FAILURE;
    }
    dice.state = (uint64_t)getpid();

    char *arguments[] = {argv[0], foreground, one_thread, argv[2], NULL};
    return fuse_main(4, arguments, &operations, NULL);
}
