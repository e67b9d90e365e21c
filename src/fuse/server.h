/* What the files of this folder share. */
#ifndef CCODEFS_FUSE_SERVER_H
#define CCODEFS_FUSE_SERVER_H

#define FUSE_USE_VERSION 312

#include <fuse_lowlevel.h>
#include <pthread.h>
#include <semaphore.h>

#include "fs/operations.h"
#include "fuse/serve.h"

/* The largest request, in bytes of data. */
enum { REQUEST_SIZE = 1 << 20 };

struct server {
    struct fs *fs;
    struct fuse_session *session;
    char *mountpoint;
    void (*ready)(void *argument);
    void *argument;
    bool skip_opendir; /* the kernel can do without opening directories */

    dev_t device; /* of the mount */

    sem_t events;             /* posted when one of these is set */
    _Atomic bool initialised; /* the kernel has made its first request */
    _Atomic bool stopping;
    _Atomic bool ended; /* the kernel has let go */

    pthread_key_t buffer; /* each thread's REQUEST_SIZE bytes for replies */
};

/* Each fills in the handlers of one file. */
void handle_names(struct fuse_lowlevel_ops *handlers);
void handle_attributes(struct fuse_lowlevel_ops *handlers);
void handle_contents(struct fuse_lowlevel_ops *handlers);

/* Nobody else changes the volume, so the kernel may remember what it is told for a year. */
#define CACHE_SECONDS (365.0 * 24 * 60 * 60)

static inline struct server *request_server(fuse_req_t request)
{
    return fuse_req_userdata(request);
}

static inline struct fs *request_fs(fuse_req_t request)
{
    return request_server(request)->fs;
}

/* The calling thread's buffer. */
void *request_buffer(fuse_req_t request);

/* Replies with 0 or a negative errno value. */
void request_reply(fuse_req_t request, ssize_t error);

#endif
