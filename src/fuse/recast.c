#include "fuse/recast.h"

#include <linux/fuse.h>
#include <sys/sysmacros.h>

#include "fuse/call.h"

/* As in the headers of Linux 6.6. */
enum { OPCODE_TMPFILE = 51, OPCODE_STATX = 52 };

struct statx_reply {
    uint64_t valid_seconds;
    uint64_t unused[3];
    struct statx attributes;
};

void recast_call(struct fuse_buf *call)
{
    struct {
        struct fuse_in_header header;
        struct fuse_getattr_in getattr;
    } *const start = call->mem;

    if ((call->flags & FUSE_BUF_IS_FD) || call->size < sizeof *start)
        return;
    if (start->header.opcode == OPCODE_TMPFILE) {
        start->header.opcode = FUSE_CREATE;
    } else if (start->header.opcode == OPCODE_STATX) {
        start->header.opcode = FUSE_GETATTR;
        start->getattr.getattr_flags = FUSE_GETATTR_FH;
        start->getattr.fh = HANDLE_OF_STATX;
    }
}

static struct statx_timestamp convert_time(struct timespec time)
{
    return (struct statx_timestamp){.tv_sec = time.tv_sec, .tv_nsec = (uint32_t)time.tv_nsec};
}

void recast_reply_statx(fuse_req_t call, const struct stat *attributes, struct timespec birth)
{
    const struct statx converted = {
        .stx_mask = STATX_BASIC_STATS | STATX_BTIME,
        .stx_ino = attributes->st_ino,
        .stx_mode = (uint16_t)attributes->st_mode,
        .stx_nlink = (uint32_t)attributes->st_nlink,
        .stx_uid = attributes->st_uid,
        .stx_gid = attributes->st_gid,
        .stx_rdev_major = major(attributes->st_rdev),
        .stx_rdev_minor = minor(attributes->st_rdev),
        .stx_size = (uint64_t)attributes->st_size,
        .stx_blksize = (uint32_t)attributes->st_blksize,
        .stx_blocks = (uint64_t)attributes->st_blocks,
        .stx_atime = convert_time(attributes->st_atim),
        .stx_mtime = convert_time(attributes->st_mtim),
        .stx_ctime = convert_time(attributes->st_ctim),
        .stx_btime = convert_time(birth),
    };
    const struct statx_reply reply = {.valid_seconds = (uint64_t)CACHE_SECONDS,
                                      .attributes = converted};

    fuse_reply_buf(call, (const char *)&reply, sizeof reply);
}
