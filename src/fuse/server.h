/* What the files of this folder share. */
#ifndef CCODEFS_FUSE_SERVER_H
#define CCODEFS_FUSE_SERVER_H

#define FUSE_USE_VERSION 312

#include <fuse_lowlevel.h>
#include <pthread.h>
#include <semaphore.h>
#include <sys/queue.h>

#include "fs/operations.h"
#include "fuse/serve.h"

/* The largest request, in bytes of data. */
enum { REQUEST_SIZE = 1 << 20 };

/* An open file that can have been mapped for writing. */
struct mappable {
    LIST_ENTRY(mappable) link;
    uint64_t inode;
};

struct server {
    struct fs *fs;
    struct fuse_session *session;
    char *mountpoint;
    void (*ready)(void *argument);
    void *argument;
    bool skip_opendir; /* the kernel can do without opening directories */

    sem_t events;
    _Atomic bool initialised; /* the kernel has made its first request */
    _Atomic bool stopping;
    _Atomic bool ended; /* the loop has returned, */
    int result;         /* with this */

    pthread_key_t buffer; /* each thread's REQUEST_SIZE bytes for replies */

    pthread_mutex_t lock; /* guards the list */
    LIST_HEAD(, mappable) mappables;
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

/* Prepares the kernel's handle on a file that is being opened, or undoes that. */
void handle_open(struct server *server, uint64_t inode, struct fuse_file_info *file);
void handle_close(struct server *server, const struct fuse_file_info *file);

#endif
