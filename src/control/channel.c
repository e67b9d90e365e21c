#include "control/channel.h"

#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/random.h>
#include <sys/un.h>
#include <unistd.h>
#include <xxhash.h>

#include "util/bytes.h"

#define NAME_FORMAT "ccodefs/%016" PRIx64 "/"

enum { SEND_TIMEOUT = 5, BACKLOG = 128, MAX_HOLDERS = 16, SPEAK_MS = 3000 };

uint64_t channel_path_key(const char *path)
{
    return XXH3_64bits(path, strlen(path)) | UINT64_C(1) << 63;
}

uint64_t channel_device_key(dev_t device)
{
    return (uint64_t)device + 1;
}

static socklen_t address_size(const struct sockaddr_un *address)
{
    return (socklen_t)(offsetof(struct sockaddr_un, sun_path) + 1 + strlen(address->sun_path + 1));
}

static int open_socket(void)
{
    const int handle = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);

    return handle < 0 ? -errno : handle;
}

int channel_listen(uint64_t key)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    uint64_t nonce;

    if (getrandom(&nonce, sizeof nonce, 0) != sizeof nonce)
        return -errno;
    (void)snprintf(address.sun_path + 1, sizeof address.sun_path - 1, NAME_FORMAT "%016" PRIx64,
                   key, nonce);

    const int handle = open_socket();
    if (handle < 0 || (bind(handle, (struct sockaddr *)&address, address_size(&address)) == 0 &&
                       listen(handle, BACKLOG) == 0))
        return handle;
    const int error = errno;
    close(handle);
    return -error;
}

/* Connections to the holders of one key. */
struct holders {
    struct pollfd sockets[MAX_HOLDERS];
    size_t count;
};

/* Returns -ESRCH, to go on with, unless there is no socket to be had. */
static int add_holder(struct holders *holders, const char *name)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    const int handle = open_socket();

    if (handle < 0)
        return handle;
    (void)snprintf(address.sun_path + 1, sizeof address.sun_path - 1, "%.*s",
                   (int)strcspn(name, "\n"), name);
    if (connect(handle, (struct sockaddr *)&address, address_size(&address)) == 0)
        holders->sockets[holders->count++] = (struct pollfd){.fd = handle, .events = POLLIN};
    else
        close(handle);
    return -ESRCH;
}

/*
 * The kernel gives a device's number to the next mount at once, though the last one's daemon be
 * stopped or stuck. So whoever speaks comes first. Closes them all if the search has its result.
 */
static int visit_holders(struct holders *holders, int result, channel_visitor *visit,
                         void *argument)
{
    for (int patience = SPEAK_MS; holders->count > 0;) {
        struct pollfd *next = holders->sockets;

        if (result == -ESRCH && holders->count > 1 &&
            poll(holders->sockets, holders->count, patience) > 0) {
            while (next->revents == 0)
                next++;
        } else {
            patience = 0;
        }
        if (result == -ESRCH)
            result = visit(argument, next->fd);
        else
            close(next->fd);
        *next = holders->sockets[--holders->count];
    }
    return result;
}

int channel_visit(uint64_t key, channel_visitor *visit, void *argument)
{
    /* The flags, type and state of a listening stream; its connections bear its name too. */
    static const char listening[] = " 00010000 0001 01 ";
    FILE *const table = fopen("/proc/net/unix", "re");
    struct holders holders = {.count = 0};
    char wanted[64];
    char line[256];
    int result = -ESRCH;

    if (!table)
        return errno == EMFILE || errno == ENFILE || errno == ENOMEM ? -errno : -ESRCH;
    (void)snprintf(wanted, sizeof wanted, " @" NAME_FORMAT, key);
    while (result == -ESRCH && fgets(line, sizeof line, table)) {
        const char *const name = strstr(line, wanted);

        if (name && strstr(line, listening))
            result = add_holder(&holders, name + 2);
        if (holders.count == MAX_HOLDERS)
            result = visit_holders(&holders, result, visit, argument);
    }
    (void)fclose(table);
    return visit_holders(&holders, result, visit, argument);
}

int channel_peer(int connection, struct ucred *peer)
{
    socklen_t size = sizeof *peer;

    return getsockopt(connection, SOL_SOCKET, SO_PEERCRED, peer, &size) < 0 ? -errno : 0;
}

/* After a transfer that moved nothing: returns 0 once it is worth trying again. */
static int wait_for(int connection, short event, unsigned timeout)
{
    struct pollfd poller = {.fd = connection, .events = event};

    if (errno != EAGAIN && errno != EINTR)
        return errno == EPIPE ? -ECONNRESET : -errno;
    const int ready = poll(&poller, 1, timeout == CHANNEL_NO_TIMEOUT ? -1 : (int)timeout * 1000);
    return ready == 0 ? -ETIMEDOUT : 0;
}

static int send_all(int connection, const uint8_t *bytes, size_t size)
{
    int result = 0;

    for (size_t done = 0; result == 0 && done < size;) {
        const ssize_t sent = send(connection, bytes + done, size - done, MSG_NOSIGNAL);

        if (sent < 0)
            result = wait_for(connection, POLLOUT, SEND_TIMEOUT);
        else
            done += (size_t)sent;
    }
    return result;
}

static int receive_all(int connection, uint8_t *bytes, size_t size, unsigned timeout)
{
    int result = 0;

    for (size_t done = 0; result == 0 && done < size;) {
        const ssize_t got = recv(connection, bytes + done, size - done, 0);

        if (got > 0)
            done += (size_t)got;
        else
            result = got == 0 ? -ECONNRESET : wait_for(connection, POLLIN, timeout);
    }
    return result;
}

int channel_send(int connection, const uint8_t *bytes, size_t size)
{
    uint8_t header[sizeof(uint64_t)];

    bytes_store64(header, size);
    const int result = send_all(connection, header, sizeof header);
    return result < 0 ? result : send_all(connection, bytes, size);
}

ssize_t channel_receive(int connection, uint8_t *bytes, size_t capacity, unsigned timeout)
{
    uint8_t header[sizeof(uint64_t)];
    int result = receive_all(connection, header, sizeof header, timeout);

    if (result < 0)
        return result;
    const uint64_t size = bytes_load64(header);
    if (size > capacity)
        return -EBADMSG;
    result = receive_all(connection, bytes, (size_t)size, timeout);
    return result < 0 ? result : (ssize_t)size;
}
