/*
 * A FUSE passthrough that counts the bytes read and written through it. It bypasses the page cache,
 * so that they are those that a program asked for. The file COUNT holds their sum as a uint64_t.
 */
#define FUSE_USE_VERSION 312

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <fuse.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

static struct {
    int root;
    int count_file;
    pthread_mutex_t lock; /* guards bytes and count_file */
    uint64_t bytes;
} disk = {.lock = PTHREAD_MUTEX_INITIALIZER};

static int outcome(ssize_t result)
{
    return result < 0 ? -errno : (int)result;
}

static const char *relative(const char *path)
{
    return path[1] ? path + 1 : ".";
}

/* Counts an I/O that returned result, and passes that on. */
static int serve(int result)
{
    pthread_mutex_lock(&disk.lock);
    disk.bytes += result > 0 ? (uint64_t)result : 0;
    if (pwrite(disk.count_file, &disk.bytes, sizeof disk.bytes, 0) < 0)
        result = -errno;
    pthread_mutex_unlock(&disk.lock);
    return result;
}

static void *disk_init(struct fuse_conn_info *connection, struct fuse_config *config)
{
    config->use_ino = config->hard_remove = config->kernel_cache = 1;
    config->entry_timeout = config->attr_timeout = 3600;
    config->direct_io = 1;
    connection->want &= ~(unsigned)FUSE_CAP_AUTO_INVAL_DATA;
    return NULL;
}

static int disk_getattr(const char *path, struct stat *status, struct fuse_file_info *file)
{
    return outcome(file ? fstat((int)file->fh, status)
                        : fstatat(disk.root, relative(path), status, AT_SYMLINK_NOFOLLOW));
}

static int disk_readdir(const char *path, void *buffer, fuse_fill_dir_t fill, off_t offset,
                        struct fuse_file_info *file, enum fuse_readdir_flags flags)
{
    struct dirent **entries;
    const int count = outcome(scandirat(disk.root, relative(path), &entries, NULL, NULL));

    (void)offset, (void)file, (void)flags;
    if (count < 0)
        return count;
    for (int i = 0; i < count; i++) {
        fill(buffer, entries[i]->d_name, NULL, 0, 0);
        free(entries[i]);
    }
    free(entries);
    return 0;
}

static int disk_mkdir(const char *path, mode_t mode)
{
    return outcome(mkdirat(disk.root, relative(path), mode));
}

static int disk_unlink(const char *path)
{
    return outcome(unlinkat(disk.root, relative(path), 0));
}

static int disk_rmdir(const char *path)
{
    return outcome(unlinkat(disk.root, relative(path), AT_REMOVEDIR));
}

static int disk_create(const char *path, mode_t mode, struct fuse_file_info *file)
{
    const int flags = O_RDWR | (file->flags & (O_CREAT | O_EXCL | O_TRUNC));
    const int handle = outcome(openat(disk.root, relative(path), flags, mode));

    if (handle < 0)
        return handle;
    file->fh = (uint64_t)handle;
    return 0;
}

static int disk_open(const char *path, struct fuse_file_info *file)
{
    return disk_create(path, 0, file);
}

static int disk_release(const char *path, struct fuse_file_info *file)
{
    (void)path;
    return outcome(close((int)file->fh));
}

static int disk_read(const char *path, char *bytes, size_t size, off_t offset,
                     struct fuse_file_info *file)
{
    (void)path;
    return serve(outcome(pread((int)file->fh, bytes, size, offset)));
}

static int disk_write(const char *path, const char *bytes, size_t size, off_t offset,
                      struct fuse_file_info *file)
{
    (void)path;
    return serve(outcome(pwrite((int)file->fh, bytes, size, offset)));
}

/* The store is in memory, so there is nothing to sync. */
static int disk_sync(const char *path, int data_only, struct fuse_file_info *file)
{
    (void)path, (void)data_only, (void)file;
    return 0;
}

static int disk_truncate(const char *path, off_t size, struct fuse_file_info *file)
{
    (void)path;
    return file ? outcome(ftruncate((int)file->fh, size)) : -EOPNOTSUPP;
}

static int disk_fallocate(const char *path, int mode, off_t offset, off_t length,
                          struct fuse_file_info *file)
{
    (void)path;
    return outcome(fallocate((int)file->fh, mode, offset, length));
}

static int disk_utimens(const char *path, const struct timespec times[2],
                        struct fuse_file_info *file)
{
    return outcome(file ? futimens((int)file->fh, times)
                        : utimensat(disk.root, relative(path), times, AT_SYMLINK_NOFOLLOW));
}

static int disk_statfs(const char *path, struct statvfs *space)
{
    (void)path;
    return outcome(fstatvfs(disk.root, space));
}

static const struct fuse_operations operations = {
    .init = disk_init,
    .getattr = disk_getattr,
    .readdir = disk_readdir,
    .mkdir = disk_mkdir,
    .unlink = disk_unlink,
    .rmdir = disk_rmdir,
    .create = disk_create,
    .open = disk_open,
    .release = disk_release,
    .read = disk_read,
    .write = disk_write,
    .fsync = disk_sync,
    .fsyncdir = disk_sync,
    .truncate = disk_truncate,
    .fallocate = disk_fallocate,
    .utimens = disk_utimens,
    .statfs = disk_statfs,
};

int main(int argc, char *argv[])
{
    char foreground[] = "-f";

    if (argc != 4) {
        (void)fputs("Usage: counting_disk COUNT STORE MOUNTPOINT\n", stderr);
        return EXIT_FAILURE;
    }
    disk.count_file = open(argv[1], O_WRONLY | O_CREAT | O_TRUNC, 0600);
    if (disk.count_file < 0 || ftruncate(disk.count_file, sizeof disk.bytes) != 0) {
        perror(argv[1]);
        return EXIT_FAILURE;
    }
    disk.root = open(argv[2], O_RDONLY | O_DIRECTORY);
    if (disk.root < 0) {
        perror(argv[2]);
        return EXIT_FAILURE;
    }
    char *arguments[] = {argv[0], foreground, argv[3], NULL};
    return fuse_main(3, arguments, &operations, NULL);
}
