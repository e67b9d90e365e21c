/* The state that the files of this folder share. */
#ifndef CCODEFS_FUSE_SERVER_H
#define CCODEFS_FUSE_SERVER_H

#define FUSE_USE_VERSION 35

#include <fuse_lowlevel.h>
#include <pthread.h>
#include <semaphore.h>

#include "fs/operations.h"

/* The largest call, in bytes of data. */
enum { CALL_SIZE = 1 << 20 };

struct server {
    struct fs *fs;
    struct fuse_session *session;
    char *mountpoint;
    void (*ready)(void *argument);
    void *argument;
    _Atomic bool greeted; /* the first call has been answered */
    bool skip_opendir;    /* the kernel can do without opening directories */

    _Atomic fuse_ino_t disarmed; /* the file that last had its capabilities removed */

    dev_t device; /* of the mount */

    sem_t events;             /* posted when one of these is set */
    _Atomic bool initialised; /* the kernel has made its first call */
    _Atomic bool stopping;
    _Atomic bool pausing;
    _Atomic bool ended; /* the kernel has let go */

    pthread_key_t buffer; /* each thread's CALL_SIZE bytes for replies */
};

#endif
