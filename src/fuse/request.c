#include <errno.h>

#include "fuse/server.h"
#include "util/memory.h"

void *request_buffer(fuse_req_t request)
{
    const pthread_key_t key = request_server(request)->buffer;
    void *buffer = pthread_getspecific(key);

    if (!buffer) {
        buffer = memory_aligned(CELL_SIZE, REQUEST_SIZE);
        pthread_setspecific(key, buffer);
    }
    return buffer;
}

void request_reply(fuse_req_t request, ssize_t error)
{
    /* After ENOSYS the kernel would never ask again, and would take fsync to have succeeded. */
    fuse_reply_err(request, error == -ENOSYS ? EIO : (int)-error);
}
