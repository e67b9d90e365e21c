/*
 * Shows an image as the file MOUNTPOINT/disk, at the pace of a small hard disk with no write cache.
 * A loop device goes on that file, and any file system on the device.
 *
 *   transfer   100 MB/s
 *   a jump     1 to 15 ms by the root of the distance, plus half a turn at 7,200 rpm;
 *              a short gap ahead only costs passing over it
 *   a flush    half a turn, if anything was written since the last
 *
 * MOUNTPOINT/counts reads as the fields of struct counts. TRACE gains a line for each request: when
 * it began in seconds, NAME, its kind, offset and length, its milliseconds, and whether it jumped.
 */
#define FUSE_USE_VERSION 31

#include <errno.h>
#include <fcntl.h>
#include <fuse.h>
#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

static const double RATE = 100e6;
static const double HALF_TURN = 30.0 / 7200;
static const double SHORTEST_SEEK = 1e-3;
static const double LONGEST_SEEK = 15e-3;
/* So much of this program's own delay is forgiven, as a disk's buffer would hide it. */
static const double SLACK = 1e-3;

struct counts {
    long long jumps, flushes, reads, writes, bytes_read, bytes_written;
    double busy; /* seconds */
};

/* One thread serves all requests. */
static struct {
    int image, trace;
    const char *name;
    off_t capacity, head;
    bool unflushed;
    double free_at;
    struct counts counts;
} disk = {.trace = -1};

static void serve(const char *kind, off_t offset, size_t size, double seconds, bool jumped)
{
    struct timespec time;

    clock_gettime(CLOCK_MONOTONIC, &time);
    const double start =
        fmax(disk.free_at, (double)time.tv_sec + (double)time.tv_nsec / 1e9 - SLACK);
    if (disk.trace >= 0)
        (void)dprintf(disk.trace, "%.6f\t%s\t%s\t%lld\t%zu\t%.2f\t%s\n", start, disk.name, kind,
                      (long long)offset, size, seconds * 1e3, jumped ? "jump" : "-");
    disk.free_at = start + seconds;
    disk.counts.busy += seconds;
    disk.counts.jumps += jumped;
    time.tv_sec = (time_t)disk.free_at;
    time.tv_nsec = (long)(fmod(disk.free_at, 1) * 1e9);
    clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &time, NULL);
}

static void transfer(const char *kind, off_t offset, size_t size)
{
    const double gap = (double)(offset - disk.head);
    const double reach = sqrt(fabs(gap) / (double)disk.capacity);
    const double jump = SHORTEST_SEEK + (LONGEST_SEEK - SHORTEST_SEEK) * reach + HALF_TURN;
    const bool jumps = gap < 0 || gap / RATE >= jump;

    disk.head = offset + (off_t)size;
    serve(kind, offset, size, (jumps ? jump : gap / RATE) + (double)size / RATE, jumps);
}

static bool is_disk(const char *path)
{
    return strcmp(path, "/disk") == 0;
}

static int on_getattr(const char *path, struct stat *status, struct fuse_file_info *file)
{
    (void)file;
    *status = (struct stat){
        .st_mode = path[1] ? S_IFREG | 0600 : S_IFDIR | 0700,
        .st_nlink = 1,
        .st_size = is_disk(path) ? disk.capacity : 0,
    };
    return 0;
}

static int on_open(const char *path, struct fuse_file_info *file)
{
    (void)path;
    file->direct_io = 1;
    return 0;
}

static int on_read(const char *path, char *to, size_t size, off_t at, struct fuse_file_info *file)
{
    struct counts *counts = &disk.counts;

    (void)file;
    if (!is_disk(path)) {
        const int length = snprintf(to, size, "%lld %lld %lld %lld %lld %lld %f\n", counts->jumps,
                                    counts->flushes, counts->reads, counts->writes,
                                    counts->bytes_read, counts->bytes_written, counts->busy);
        return at > 0 ? 0 : (size_t)length < size ? length : -EINVAL;
    }

    const ssize_t done = pread(disk.image, to, size, at);
    if (done < 0)
        return -errno;
    counts->reads++;
    counts->bytes_read += done;
    transfer("read", at, (size_t)done);
    return (int)done;
}

static int on_write(const char *path, const char *from, size_t size, off_t at,
                    struct fuse_file_info *file)
{
    (void)file;
    if (!is_disk(path))
        return -EACCES;

    const ssize_t done = pwrite(disk.image, from, size, at);
    if (done < 0)
        return -errno;
    disk.counts.writes++;
    disk.counts.bytes_written += done;
    disk.unflushed = true;
    transfer("write", at, (size_t)done);
    return (int)done;
}

static int on_fsync(const char *path, int data_only, struct fuse_file_info *file)
{
    (void)path;
    (void)data_only;
    (void)file;
    if (disk.unflushed) {
        disk.counts.flushes++;
        serve("flush", disk.head, 0, HALF_TURN, false);
    }
    disk.unflushed = false;
    return 0;
}

int main(int count, char **words)
{
    static const struct fuse_operations operations = {
        .getattr = on_getattr,
        .open = on_open,
        .read = on_read,
        .write = on_write,
        .fsync = on_fsync,
    };

    if (count != 3 && count != 5) {
        (void)fputs("Usage: spindle IMAGE MOUNTPOINT [TRACE NAME]\n", stderr);
        return 64;
    }
    disk.image = open(words[1], O_RDWR | O_CLOEXEC);
    if (disk.image < 0) {
        perror(words[1]);
        return 1;
    }
    disk.capacity = lseek(disk.image, 0, SEEK_END);
    if (count == 5) {
        disk.name = words[4];
        disk.trace = open(words[3], O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0666);
        if (disk.trace < 0) {
            perror(words[3]);
            return 1;
        }
    }

    char foreground[] = "-f";
    char one_thread[] = "-s";
    char *arguments[] = {words[0], foreground, one_thread, words[2], NULL};
    return fuse_main(4, arguments, &operations, NULL);
}
