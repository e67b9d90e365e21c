#include "repair/extract_node.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "util/minmax.h"

/* Bytes of a file that could not be read. */
struct loss {
    uint64_t bytes;
    uint64_t first;
};

void extract_report(struct extractor *extractor, const char *what, int error)
{
    char problem[FAILURE_TEXT_SIZE];

    (void)snprintf(problem, sizeof problem, "%s%s%s", what, error ? ": " : "",
                   error ? strerror(-error) : "");
    extractor->totals->problems++;
    extractor->order->report(extractor->path[0] ? extractor->path : "/", problem);
}

static int write_all(int file, const uint8_t *bytes, size_t size, uint64_t offset)
{
    for (size_t done = 0; done < size;) {
        const ssize_t written = pwrite(file, bytes + done, size - done, (off_t)(offset + done));

        if (written < 0)
            return -errno;
        done += (size_t)written;
    }
    return 0;
}

/* Fills the buffer, block by block if need be, with zeros for what is lost. */
static void read_or_salvage(struct extractor *extractor, uint64_t inode, uint64_t offset,
                            size_t size, struct loss *loss)
{
    if (fs_read(extractor->fs, inode, offset, size, extractor->buffer) == (ssize_t)size)
        return;
    for (size_t done = 0, step; done < size; done += step) {
        uint8_t *const block = extractor->buffer + done;

        step = (size_t)min_u64(CELL_SIZE - (offset + done) % CELL_SIZE, size - done);
        if (fs_read(extractor->fs, inode, offset + done, step, block) == (ssize_t)step)
            continue;
        memset(block, 0, step);
        if (loss->bytes == 0)
            loss->first = offset + done;
        loss->bytes += step;
    }
}

/*
 * Moves offset on to data, and returns where that data ends. If the file's map cannot be read
 * there, one buffer's worth is taken for data.
 */
static uint64_t find_data(struct fs *fs, uint64_t inode, uint64_t size, uint64_t *offset)
{
    uint64_t start = *offset;
    const int result = fs_seek(fs, inode, SEEK_DATA, &start);

    if (result == 0 || result == -ENXIO)
        *offset = result == 0 ? min_u64(max_u64(start, *offset), size) : size;
    uint64_t end = *offset;
    if (result < 0 || fs_seek(fs, inode, SEEK_HOLE, &end) < 0 || end <= *offset)
        end = *offset + EXTRACT_BUFFER_SIZE;
    return min_u64(end, size);
}

static int copy_contents(struct extractor *extractor, const struct stat *attributes, int file,
                         struct loss *loss)
{
    const uint64_t size = (uint64_t)attributes->st_size;
    int result = ftruncate(file, attributes->st_size) < 0 ? -errno : 0;

    for (uint64_t offset = 0, end = 0; result == 0 && offset < size;) {
        if (offset == end)
            end = find_data(extractor->fs, attributes->st_ino, size, &offset);
        const size_t step = (size_t)min_u64(end - offset, EXTRACT_BUFFER_SIZE);
        const uint64_t lost_before = loss->bytes;

        read_or_salvage(extractor, attributes->st_ino, offset, step, loss);
        const uint64_t saved = step - (loss->bytes - lost_before);
        if (saved > 0)
            result = write_all(file, extractor->buffer, step, offset);
        extractor->totals->bytes += saved;
        offset += step;
    }
    return result;
}

static int make_file(struct extractor *extractor, const struct extract_target *target)
{
    const int file = openat(target->directory, target->name,
                            O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR);
    struct loss loss = {0};
    char problem[128];

    if (file < 0)
        return -errno;
    int result = copy_contents(extractor, &target->attributes, file, &loss);
    if (close(file) < 0 && result == 0)
        result = -errno;
    if (result < 0)
        extract_report(extractor, "incomplete: cannot write it", result);
    if (loss.bytes > 0) {
        (void)snprintf(problem, sizeof problem,
                       "damaged: %" PRIu64 " lost bytes are zeros, the first at offset %" PRIu64,
                       loss.bytes, loss.first);
        extract_report(extractor, problem, 0);
    }
    return 0;
}

static int make_link(struct extractor *extractor, const struct extract_target *target)
{
    char *const text = (char *)extractor->buffer;
    const int result = fs_readlink(extractor->fs, target->attributes.st_ino, text);

    if (result < 0)
        return result;
    return symlinkat(text, target->directory, target->name) < 0 ? -errno : 0;
}

bool extract_node(struct extractor *extractor, const struct extract_target *target)
{
    const mode_t type = target->attributes.st_mode & S_IFMT;
    int result = 0;

    if (type == S_IFREG)
        result = make_file(extractor, target);
    else if (type == S_IFLNK)
        result = make_link(extractor, target);
    else if (mknodat(target->directory, target->name, type | S_IRUSR | S_IWUSR,
                     target->attributes.st_rdev) < 0)
        result = -errno;
    if (result < 0)
        extract_report(extractor, "left out", result);
    else
        extract_attributes(extractor, target);
    return result == 0;
}

static void copy_xattr(struct extractor *extractor, const struct extract_target *target,
                       const char *name)
{
    uint8_t *const value = extractor->buffer + FS_XATTR_VALUE_MAX + 1;
    ssize_t result =
        fs_getxattr(extractor->fs, target->attributes.st_ino, name, value, FS_XATTR_VALUE_MAX);
    char text[FS_NAME_MAX + 64];

    /* There is no call that takes a directory's handle, and links cannot be opened. */
    (void)snprintf(text, sizeof text, "/proc/self/fd/%d/%s", target->directory, target->name);
    if (result >= 0 && lsetxattr(text, name, value, (size_t)result, 0) < 0)
        result = -errno;
    if (result < 0) {
        (void)snprintf(text, sizeof text, "its attribute %.255s is left out", name);
        extract_report(extractor, text, (int)result);
    }
}

/* Access lists go in a pass of their own, the last, since they can take our own access away. */
static void copy_xattrs(struct extractor *extractor, const struct extract_target *target,
                        bool lists)
{
    char *const names = (char *)extractor->buffer;
    const ssize_t size =
        fs_listxattr(extractor->fs, target->attributes.st_ino, names, FS_XATTR_VALUE_MAX);

    if (size < 0) {
        if (!lists)
            extract_report(extractor, "its extended attributes are left out", (int)size);
        return;
    }
    names[size] = '\0';
    for (const char *name = names; name < names + size; name += strlen(name) + 1) {
        if ((strcmp(name, "system.posix_acl_access") == 0) == lists)
            copy_xattr(extractor, target, name);
    }
}

void extract_attributes(struct extractor *extractor, const struct extract_target *target)
{
    const struct stat *const attributes = &target->attributes;
    const struct timespec times[2] = {attributes->st_atim, attributes->st_mtim};
    mode_t mode = attributes->st_mode & ALLPERMS;

    /* As with cp -a, an ordinary user gets to own it all, but not with another's privileges. */
    if (fchownat(target->directory, target->name, attributes->st_uid, attributes->st_gid,
                 AT_SYMLINK_NOFOLLOW) < 0) {
        if (geteuid() == 0)
            extract_report(extractor, "cannot set its owner", -errno);
        mode &= ~(mode_t)(S_ISUID | S_ISGID);
    }
    copy_xattrs(extractor, target, false);
    if (utimensat(target->directory, target->name, times, AT_SYMLINK_NOFOLLOW) < 0)
        extract_report(extractor, "cannot set its times", -errno);
    copy_xattrs(extractor, target, true);
    if (!S_ISLNK(attributes->st_mode) && fchmodat(target->directory, target->name, mode, 0) < 0)
        extract_report(extractor, "cannot set its mode", -errno);
}
