#include "fuse/call.h"

#include <errno.h>

#include "util/memory.h"

void *call_buffer(fuse_req_t call)
{
    const pthread_key_t key = call_server(call)->buffer;
    void *buffer = pthread_getspecific(key);

    if (!buffer) {
        buffer = memory_aligned(CELL_SIZE, CALL_SIZE);
        pthread_setspecific(key, buffer);
    }
    return buffer;
}

void call_reply(fuse_req_t call, ssize_t error)
{
    /* After ENOSYS the kernel would never ask again, and would take fsync to have succeeded. */
    fuse_reply_err(call, error == -ENOSYS ? EIO : (int)-error);
}
