#include "fs/parts.h"

#include "util/clock.h"

void fs_now(const struct fs *fs, struct timespec *now)
{
    if (fs->options.clock)
        fs->options.clock(now);
    else
        clock_gettime(CLOCK_REALTIME, now);
}

bool fs_is_read_only(const struct fs *fs)
{
    return fs->read_only;
}

uint64_t fs_milliseconds(const struct fs *fs)
{
    struct timespec now;

    if (!fs->options.clock)
        return clock_milliseconds();
    fs_now(fs, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}
