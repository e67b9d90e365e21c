/* The I/O table over Linux system calls. */
#include "backend/io.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/btrfs.h>
#include <linux/fs.h>
#include <linux/magic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/random.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "backend/owner.h"
#include "util/claim.h"
#include "util/minmax.h"

static int outcome(int result)
{
    if (result >= 0)
        return result;
    return errno == EDQUOT ? -ENOSPC : -errno;
}

static int base_of(int directory)
{
    return directory == IO_NO_DIRECTORY ? AT_FDCWD : directory;
}

static int posix_resolve(void *context, const char *path, char resolved[PATH_MAX])
{
    (void)context;
    return realpath(path, resolved) ? 0 : -errno;
}

/*
 * On btrfs an overwrite needs new space, unless the file is marked while still empty. We bring
 * our own checksums and crash safety, so nothing is given up. Elsewhere this fails, harmlessly.
 */
static void ask_for_overwrites_in_place(int handle)
{
    struct statfs host;
    int flags = 0;

    if (fstatfs(handle, &host) != 0 || (uint32_t)host.f_type != BTRFS_SUPER_MAGIC ||
        ioctl(handle, FS_IOC_GETFLAGS, &flags) != 0)
        return;
    flags |= FS_NOCOW_FL;
    (void)ioctl(handle, FS_IOC_SETFLAGS, &flags);
}

static int posix_open(void *context, int directory, const char *name, enum io_open_mode mode)
{
    static const int access[] = {
        [IO_OPEN_READ] = O_RDONLY, [IO_OPEN_WRITE] = O_RDWR, [IO_OPEN_CREATE] = O_RDWR | O_CREAT};
    struct stat status;

    (void)context;
    if (mode == IO_OPEN_DIRECTORY)
        return outcome(
            owner_openat(base_of(directory), name, O_RDONLY | O_DIRECTORY | O_CLOEXEC, 0));

    /* A disk can come from anywhere: follow no link, and wait on no FIFO. */
    const int flags = access[mode] | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY;
    int handle = owner_openat(base_of(directory), name, flags | O_NOATIME, 0600);
    if (handle < 0 && errno == EPERM)
        handle = owner_openat(base_of(directory), name, flags, 0600);
    if (handle < 0)
        return outcome(handle);
    const int error = outcome(fstat(handle, &status));
    if (error != 0 || !S_ISREG(status.st_mode)) {
        close(handle);
        return error != 0 ? error : -EIO;
    }
    if (mode == IO_OPEN_CREATE && status.st_size == 0)
        ask_for_overwrites_in_place(handle);
    return handle;
}

static void posix_close(void *context, int handle)
{
    (void)context;
    close(handle);
}

static int posix_make_directory(void *context, int directory, const char *name)
{
    (void)context;
    return outcome(owner_mkdirat(base_of(directory), name, 0700));
}

static int posix_make_subvolume(void *context, int directory, const char *name)
{
    struct btrfs_ioctl_vol_args arguments = {0};
    char above[PATH_MAX];
    const char *const last = strrchr(name, '/');

    (void)snprintf(above, sizeof above, "%.*s", last ? (int)(last - name) : 1, last ? name : ".");
    (void)snprintf(arguments.name, sizeof arguments.name, "%s", last ? last + 1 : name);

    const int parent = posix_open(context, directory, above, IO_OPEN_DIRECTORY);
    if (parent < 0)
        return parent;
    const int result = ioctl(parent, BTRFS_IOC_SUBVOL_CREATE, &arguments);
    close(parent);
    return result == 0 ? 0 : posix_make_directory(context, directory, name);
}

static int posix_remove(void *context, int directory, const char *name)
{
    const int result = outcome(unlinkat(base_of(directory), name, 0));

    (void)context;
    return result == -EISDIR ? outcome(unlinkat(base_of(directory), name, AT_REMOVEDIR)) : result;
}

static int posix_list(void *context, int directory, io_visitor *visit, void *argument)
{
    const int handle = posix_open(context, directory, ".", IO_OPEN_DIRECTORY);
    if (handle < 0)
        return handle;

    DIR *const stream = fdopendir(handle);
    int result = 0;
    if (!stream) {
        close(handle);
        return -ENOMEM;
    }
    while (result == 0) {
        errno = 0;
        const struct dirent *const entry = readdir(stream);
        if (!entry) {
            result = -errno;
            break;
        }
        if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0)
            result = visit(argument, entry->d_name);
    }
    closedir(stream);
    return result;
}

static int posix_identify(void *context, int handle, const char *name, struct io_identity *identity)
{
    struct stat status;

    (void)context;
    if (fstatat(base_of(handle), name, &status, AT_EMPTY_PATH) != 0)
        return -errno;
    *identity = (struct io_identity){.device = status.st_dev, .inode = status.st_ino};
    return 0;
}

static int posix_lock(void *context, int handle, bool exclusive)
{
    struct stat status;

    (void)context;
    if (fstat(handle, &status) == 0 && S_ISDIR(status.st_mode))
        return claim_directory(handle, exclusive);

    const int result = outcome(flock(handle, (exclusive ? LOCK_EX : LOCK_SH) | LOCK_NB));
    return result == -EWOULDBLOCK ? -EBUSY : result;
}

/* Moves every byte, going on after short transfers. Returns how many there were. */
static ssize_t transfer(int handle, const struct iovec *vectors, size_t count, uint64_t offset,
                        ssize_t (*call)(int, const struct iovec *, int, off_t, int))
{
    size_t total = 0;
    size_t skip = 0;

    while (count > 0) {
        const struct iovec rest = {(char *)vectors->iov_base + skip, vectors->iov_len - skip};
        const ssize_t moved =
            call(handle, skip ? &rest : vectors, skip ? 1 : (int)count, (off_t)(offset + total), 0);

        if (moved < 0 && errno == EINTR)
            continue;
        if (moved < 0)
            return outcome(-1);
        if (moved == 0)
            break;
        total += (size_t)moved;
        for (skip += (size_t)moved; count > 0 && skip >= vectors->iov_len; count--)
            skip -= (vectors++)->iov_len;
    }
    return (ssize_t)total;
}

static ssize_t posix_read(void *context, int handle, const struct iovec *vectors, size_t count,
                          uint64_t offset, bool cached_only)
{
    (void)context;
    if (!cached_only)
        return transfer(handle, vectors, count, offset, preadv2);

    const ssize_t got = preadv2(handle, vectors, (int)count, (off_t)offset, RWF_NOWAIT);
    return got < 0 ? -errno : got;
}

static int posix_write(void *context, int handle, const struct iovec *vectors, size_t count,
                       uint64_t offset)
{
    const ssize_t written = transfer(handle, vectors, count, offset, pwritev2);
    size_t length = 0;

    (void)context;
    for (size_t i = 0; i < count; i++)
        length += vectors[i].iov_len;
    if (written < 0)
        return (int)written;
    return (size_t)written == length ? 0 : -EIO;
}

static int posix_sync(void *context, int handle)
{
    (void)context;
    return outcome(fdatasync(handle));
}

static int change_space(int handle, int mode, uint64_t offset, uint64_t length)
{
    int result;

    do
        result = outcome(fallocate(handle, mode, (off_t)offset, (off_t)length));
    while (result == -EINTR);
    return result == -ENOSYS ? -EOPNOTSUPP : result;
}

static int posix_allocate(void *context, int handle, uint64_t offset, uint64_t length)
{
    (void)context;
    return change_space(handle, 0, offset, length);
}

static int posix_punch(void *context, int handle, uint64_t offset, uint64_t length)
{
    (void)context;
    return change_space(handle, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, length);
}

static int posix_truncate(void *context, int handle, uint64_t size)
{
    (void)context;
    return outcome(ftruncate(handle, (off_t)size));
}

/* Commits the transaction. Unlike syncfs(2), that does not wait for other people's data. */
static void settle(int handle)
{
    uint64_t transaction = 0;

    if (ioctl(handle, BTRFS_IOC_START_SYNC, &transaction) == 0)
        (void)ioctl(handle, BTRFS_IOC_WAIT_SYNC, &transaction);
}

/* One call reads no more than the disk takes in one request, which is at least a step. */
static void read_ahead(int handle, uint64_t offset, uint64_t length)
{
    enum { STEP = 128 << 10, REQUEST = 8 * STEP };

    for (uint64_t done = 0; done < length; done += STEP)
        (void)posix_fadvise(handle, (off_t)(offset + done),
                            (off_t)min_u64(length - done, REQUEST - done % REQUEST),
                            POSIX_FADV_WILLNEED);
}

/* As a reader would, for whom the host takes large pages, at far less cost to the processor. */
static void read_through(int handle, uint64_t offset, uint64_t length)
{
    const int nowhere = open("/dev/null", O_WRONLY | O_CLOEXEC);

    if (nowhere < 0)
        return;
    (void)sendfile(nowhere, handle, &(off_t){(off_t)offset}, (size_t)length);
    (void)close(nowhere);
}

static int posix_advise(void *context, int handle, uint64_t offset, uint64_t length,
                        enum io_advice advice)
{
    (void)context;
    if (advice == IO_ADVICE_AWAIT) {
        const int result = outcome(
            sync_file_range(handle, (off_t)offset, (off_t)length, SYNC_FILE_RANGE_WAIT_BEFORE));

        return result == -ENOSYS || result == -EPERM || result == -EINTR ? 0 : result;
    }
    if (advice == IO_ADVICE_SETTLE)
        settle(handle);
    else if (advice == IO_ADVICE_READ_AHEAD)
        read_ahead(handle, offset, length);
    else if (advice == IO_ADVICE_READ_THROUGH)
        read_through(handle, offset, length);
    else if (advice == IO_ADVICE_WRITE_OUT)
        (void)sync_file_range(handle, (off_t)offset, (off_t)length, SYNC_FILE_RANGE_WRITE);
    else
        (void)posix_fadvise(handle, (off_t)offset, (off_t)length, POSIX_FADV_DONTNEED);
    return 0;
}

static enum io_host_kind kind_of(const struct statfs *host)
{
    switch ((uint32_t)host->f_type) {
    case EXT4_SUPER_MAGIC:
    case TMPFS_MAGIC:
        return IO_HOST_IN_PLACE;
    case XFS_SUPER_MAGIC:
        return IO_HOST_REFLINKS;
    case BTRFS_SUPER_MAGIC:
        return IO_HOST_SNAPSHOTS;
    default:
        return IO_HOST_UNKNOWN;
    }
}

static int posix_space(void *context, int handle, struct io_space *space)
{
    struct statfs host;

    (void)context;
    if (fstatfs(handle, &host) != 0)
        return -errno;

    const uint64_t unit = (uint64_t)(host.f_frsize ? host.f_frsize : host.f_bsize);
    *space = (struct io_space){.total = host.f_blocks * unit,
                               .available = host.f_bavail * unit,
                               .inodes = host.f_ffree,
                               .counts_inodes = host.f_files != 0,
                               .kind = kind_of(&host),
                               .in_memory = host.f_type == TMPFS_MAGIC};
    /* Some file systems set no limit, or do not tell theirs. */
    if (host.f_blocks == 0)
        space->total = space->available = UINT64_C(1) << 50;
    return 0;
}

static void posix_random(void *context, void *bytes, size_t size)
{
    (void)context;
    if (getentropy(bytes, size) != 0) {
        perror("ccodefs: no random numbers");
        abort();
    }
}

const struct io io_posix = {
    .resolve = posix_resolve,
    .open = posix_open,
    .close = posix_close,
    .make_directory = posix_make_directory,
    .make_subvolume = posix_make_subvolume,
    .remove = posix_remove,
    .list = posix_list,
    .identify = posix_identify,
    .lock = posix_lock,
    .read = posix_read,
    .write = posix_write,
    .sync = posix_sync,
    .allocate = posix_allocate,
    .punch = posix_punch,
    .truncate = posix_truncate,
    .advise = posix_advise,
    .space = posix_space,
    .random = posix_random,
};
