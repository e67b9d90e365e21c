/* One call from the kernel, which libfuse names a request: whom it is for, and replying. */
#ifndef CCODEFS_FUSE_CALL_H
#define CCODEFS_FUSE_CALL_H

#include "fuse/server.h"

/* Nobody else changes the volume, so the kernel may remember what it is told for a year. */
#define CACHE_SECONDS (365.0 * 24 * 60 * 60)

static inline struct server *call_server(fuse_req_t call)
{
    return fuse_req_userdata(call);
}

static inline struct fs *call_fs(fuse_req_t call)
{
    return call_server(call)->fs;
}

/* The calling thread's buffer. */
void *call_buffer(fuse_req_t call);

/* Tells the kernel of a change to attributes that it does not expect of this call. */
static inline void call_expire_attributes(fuse_req_t call, fuse_ino_t inode)
{
    (void)fuse_lowlevel_notify_inval_inode(call_server(call)->session, inode, -1, 0);
}

/* Replies with 0 or a negative errno value. */
void call_reply(fuse_req_t call, ssize_t error);

#endif
