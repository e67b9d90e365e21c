#include "control/listener.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/resource.h>
#include <unistd.h>

#include "backend/owner.h"
#include "control/channel.h"
#include "control/thread.h"
#include "util/minmax.h"
#include "util/shortage.h"

enum { MAX_CONNECTIONS = 64, STOP_EVENT = LISTENER_MAX_KEYS, ACCEPT_PAUSE_US = 100000 };

/* Clients may have one in so many of the descriptors; the disks need the rest. */
enum { DESCRIPTOR_SHARE = 16, MIN_CONNECTIONS = 2 };

struct door {
    uint64_t key; /* zero if unused */
    int socket;
};

/* A connection's thread stays for the next, so that one is there when no more can be started. */
enum connection_state { CONNECTION_FREE, CONNECTION_IDLE, CONNECTION_OPEN };

struct connection {
    struct listener *listener;
    enum connection_state state;
    uint64_t key;
    int socket;
    bool is_guest; /* the owner of a volume that root has open */
    pthread_t thread;
};

/* Room for one conversation. */
struct desk {
    struct request request;
    struct reply reply;
    uint8_t bytes[PROTOCOL_MAX_SIZE];
};

struct listener {
    struct listener_handlers handlers;
    int poller;
    int stop_event;
    pthread_t thread;
    pthread_mutex_t lock; /* guards all below; never held while calling a handler */
    pthread_cond_t changed;
    bool stopping;
    int last_error;
    struct failure last_failure;
    struct door doors[LISTENER_MAX_KEYS];
    struct connection connections[MAX_CONNECTIONS];
};

static struct door *find_door(struct listener *listener, uint64_t key)
{
    for (size_t i = 0; i < LISTENER_MAX_KEYS; i++) {
        if (listener->doors[i].key == key)
            return &listener->doors[i];
    }
    return NULL;
}

static int send_reply(int socket, struct desk *desk)
{
    const size_t size = protocol_encode_reply(&desk->reply, desk->bytes);

    memset(&desk->reply, 0, sizeof desk->reply);
    return channel_send(socket, desk->bytes, size);
}

static int greet(struct connection *connection, struct desk *desk)
{
    struct listener *const listener = connection->listener;
    struct reply *const reply = &desk->reply;

    listener->handlers.greet(listener->handlers.argument, reply);
    pthread_mutex_lock(&listener->lock);
    if (!find_door(listener, connection->key))
        reply->error = failure_set(&reply->failure, -ESRCH, "no longer part of this volume");
    pthread_mutex_unlock(&listener->lock);
    return send_reply(connection->socket, desk);
}

/* Root would write wherever the guest said. */
static bool is_refused(const struct connection *connection, struct desk *desk)
{
    static const bool guarded[VERB_COUNT] = {[VERB_REBUILD] = true,
                                             [VERB_REPLACE] = true,
                                             [VERB_ADD] = true,
                                             [VERB_REMOVE] = true,
                                             [VERB_OFFLINE] = true,
                                             [VERB_ONLINE] = true,
                                             [VERB_REMOUNT_READ_ONLY] = true,
                                             [VERB_REMOUNT_WRITABLE] = true};

    if (!connection->is_guest || !guarded[desk->request.verb])
        return false;
    desk->reply.kind = REPLY_JOB;
    desk->reply.error =
        failure_set(&desk->reply.failure, -EACCES,
                    "permission denied; while root has the volume, only root may move backends");
    return true;
}

static int answer_next(struct connection *connection, struct desk *desk)
{
    const struct listener_handlers *const handlers = &connection->listener->handlers;
    const ssize_t size =
        channel_receive(connection->socket, desk->bytes, sizeof desk->bytes, CHANNEL_NO_TIMEOUT);

    if (size < 0)
        return (int)size;
    const int result = protocol_decode_request(desk->bytes, (size_t)size, &desk->request);
    if (result == 0 && is_refused(connection, desk))
        return send_reply(connection->socket, desk);
    if (result < 0 || !handlers->answer(handlers->argument, &desk->request, &desk->reply))
        return result;
    return send_reply(connection->socket, desk);
}

/* Called with the lock, and lets go of it meanwhile. */
static void converse(struct connection *connection)
{
    struct listener *const listener = connection->listener;

    pthread_mutex_unlock(&listener->lock);
    struct desk *const desk = memory_zeroed(1, sizeof *desk);
    for (int result = greet(connection, desk); result == 0;)
        result = answer_next(connection, desk);

    pthread_mutex_lock(&listener->lock);
    const bool stopping = listener->stopping;
    desk->reply.kind = REPLY_FAREWELL;
    desk->reply.error = listener->last_error;
    desk->reply.failure = listener->last_failure;
    pthread_mutex_unlock(&listener->lock);
    if (stopping)
        send_reply(connection->socket, desk);
    free(desk);
    pthread_mutex_lock(&listener->lock);
    close(connection->socket);
    connection->state = CONNECTION_IDLE;
}

static void *attend(void *argument)
{
    struct connection *const connection = argument;
    struct listener *const listener = connection->listener;

    (void)pthread_setname_np(pthread_self(), "control");
    pthread_mutex_lock(&listener->lock);
    while (connection->state == CONNECTION_OPEN || !listener->stopping) {
        if (connection->state == CONNECTION_OPEN)
            converse(connection);
        else
            pthread_cond_wait(&listener->changed, &listener->lock);
    }
    pthread_mutex_unlock(&listener->lock);
    return NULL;
}

static void turn_away(int socket, int error, const char *reason)
{
    struct desk *const desk = memory_zeroed(1, sizeof *desk);

    desk->reply.error = failure_set(&desk->reply.failure, error, "%s", reason);
    send_reply(socket, desk);
    close(socket);
    free(desk);
}

static struct connection *find_free_connection(struct listener *listener)
{
    const uint64_t share =
        max_u64(shortage_limit(RLIMIT_NOFILE) / DESCRIPTOR_SHARE, MIN_CONNECTIONS);

    for (size_t i = 0; i < min_u64(share, MAX_CONNECTIONS); i++) {
        struct connection *const connection = &listener->connections[i];

        if (connection->state != CONNECTION_OPEN)
            return connection;
    }
    return NULL;
}

static void admit(struct listener *listener, int socket, uint64_t key)
{
    struct ucred peer;

    if (channel_peer(socket, &peer) < 0 ||
        (peer.uid != 0 && peer.uid != geteuid() && peer.uid != owner_user())) {
        turn_away(socket, -EACCES, "permission denied; only root and the mount's owner may ask");
        return;
    }
    struct connection *const connection = find_free_connection(listener);
    if (!connection) {
        turn_away(socket, -EAGAIN, "the daemon has too many commands waiting; try again");
        return;
    }
    if (connection->state == CONNECTION_FREE &&
        pthread_create(&connection->thread, NULL, attend, connection) != 0) {
        turn_away(socket, -EAGAIN,
                  "the daemon is busy with another command, and can start no more threads; "
                  "try again");
        return;
    }
    connection->state = CONNECTION_OPEN;
    connection->key = key;
    connection->socket = socket;
    connection->is_guest = peer.uid != 0 && peer.uid != geteuid();
    pthread_cond_broadcast(&listener->changed);
}

/* Returns an error if the process is short of descriptors or memory. */
static int accept_at(struct listener *listener, const struct door *door)
{
    int result = 0;

    pthread_mutex_lock(&listener->lock);
    if (door->key != 0) {
        const int socket = accept4(door->socket, NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK);

        if (socket >= 0)
            admit(listener, socket, door->key);
        else if (errno != EAGAIN && errno != ECONNABORTED)
            result = -errno;
    }
    pthread_mutex_unlock(&listener->lock);
    return result;
}

static void *accept_clients(void *argument)
{
    struct listener *const listener = argument;
    struct epoll_event event;

    for (unsigned tries = 0;;) {
        if (epoll_wait(listener->poller, &event, 1, -1) != 1)
            continue;
        if (event.data.u32 == STOP_EVENT)
            return NULL;

        const int error = accept_at(listener, &listener->doors[event.data.u32]);
        if (error == 0) {
            tries = 0;
            continue;
        }
        shortage_call_for_descriptors();
        if (!shortage_wait(&tries, "taking a command", error))
            usleep(ACCEPT_PAUSE_US);
    }
}

/* Takes the result of opening something; returns it, or an error with the thing closed. */
static int watch(const struct listener *listener, int handle, uint32_t index)
{
    struct epoll_event event = {.events = EPOLLIN, .data.u32 = index};

    if (handle < 0 || epoll_ctl(listener->poller, EPOLL_CTL_ADD, handle, &event) == 0)
        return handle;
    const int error = errno;
    close(handle);
    return -error;
}

int listener_start(const struct listener_handlers *handlers, struct listener **started)
{
    const int poller = epoll_create1(EPOLL_CLOEXEC);

    if (poller < 0)
        return -errno;
    struct listener *const listener = memory_zeroed(1, sizeof *listener);
    const int event = eventfd(0, EFD_CLOEXEC);

    listener->poller = poller;
    listener->stop_event = watch(listener, event < 0 ? -errno : event, STOP_EVENT);
    if (listener->stop_event < 0) {
        const int error = listener->stop_event;

        close(poller);
        free(listener);
        return error;
    }
    listener->handlers = *handlers;
    pthread_mutex_init(&listener->lock, NULL);
    pthread_cond_init(&listener->changed, NULL);
    for (size_t i = 0; i < MAX_CONNECTIONS; i++)
        listener->connections[i].listener = listener;
    listener->connections[0].state = CONNECTION_IDLE;
    listener->connections[0].thread = thread_start("control", attend, &listener->connections[0]);
    listener->thread = thread_start("listener", accept_clients, listener);
    *started = listener;
    return 0;
}

static int open_door(struct listener *listener, uint64_t key)
{
    struct door *const door = find_door(listener, 0);
    const int socket = watch(listener, channel_listen(key), (uint32_t)(door - listener->doors));

    if (socket < 0)
        return socket;
    *door = (struct door){.key = key, .socket = socket};
    return 0;
}

static void close_other_doors(struct listener *listener, const uint64_t keys[], size_t count)
{
    for (struct door *door = listener->doors; door < listener->doors + LISTENER_MAX_KEYS; door++) {
        size_t i = 0;

        while (i < count && keys[i] != door->key)
            i++;
        if (door->key != 0 && i == count) {
            epoll_ctl(listener->poller, EPOLL_CTL_DEL, door->socket, NULL);
            close(door->socket);
            door->key = 0;
        }
    }
}

int listener_advertise(struct listener *listener, const uint64_t keys[], size_t count)
{
    int result = 0;

    pthread_mutex_lock(&listener->lock);
    close_other_doors(listener, keys, count);
    for (size_t i = 0; result == 0 && i < count; i++) {
        if (!find_door(listener, keys[i]))
            result = open_door(listener, keys[i]);
    }
    pthread_mutex_unlock(&listener->lock);
    return result;
}

void listener_stop(struct listener *listener, int error, const struct failure *failure)
{
    bool started[MAX_CONNECTIONS];

    eventfd_write(listener->stop_event, 1);
    pthread_join(listener->thread, NULL);

    pthread_mutex_lock(&listener->lock);
    listener->stopping = true;
    pthread_cond_broadcast(&listener->changed);
    listener->last_error = error;
    if (error < 0)
        listener->last_failure = *failure;
    close_other_doors(listener, NULL, 0);
    for (size_t i = 0; i < MAX_CONNECTIONS; i++) {
        started[i] = listener->connections[i].state != CONNECTION_FREE;
        if (listener->connections[i].state == CONNECTION_OPEN)
            shutdown(listener->connections[i].socket, SHUT_RD);
    }
    pthread_mutex_unlock(&listener->lock);

    for (size_t i = 0; i < MAX_CONNECTIONS; i++) {
        if (started[i])
            pthread_join(listener->connections[i].thread, NULL);
    }
    close(listener->stop_event);
    close(listener->poller);
    pthread_cond_destroy(&listener->changed);
    pthread_mutex_destroy(&listener->lock);
    free(listener);
}
