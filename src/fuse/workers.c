#include "fuse/workers.h"

#include <errno.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "util/clock.h"
#include "util/memory.h"

enum {
    THREAD_LIMIT = 16,
    DRAIN_MILLISECONDS = 3000, /* for programs that never let the queue run empty */
};

struct workers {
    struct server *server;
    _Atomic unsigned idle;
    _Atomic unsigned running;
    _Atomic uint64_t deadline; /* zero until they are to stop */
    _Atomic int result;

    pthread_mutex_t lock; /* guards what follows, and the setting of the deadline */
    size_t count;
    pthread_t threads[THREAD_LIMIT];
};

static void *work(void *argument);

static int add_thread(struct workers *workers)
{
    int error = 0;

    pthread_mutex_lock(&workers->lock);
    if (workers->count < THREAD_LIMIT && workers->deadline == 0) {
        workers->idle++;
        workers->running++;
        error = -pthread_create(&workers->threads[workers->count], NULL, work, workers);
        if (error) {
            workers->idle--;
            workers->running--;
        } else {
            workers->count++;
        }
    }
    pthread_mutex_unlock(&workers->lock);
    return error;
}

/* The signal gets in only here, where it cannot interrupt a call to a backend. */
static int receive(struct fuse_session *session, struct fuse_buf *request)
{
    sigset_t blocked;

    sigfillset(&blocked);
    sigdelset(&blocked, SIGUSR2);
    pthread_sigmask(SIG_SETMASK, &blocked, NULL);

    const int size = fuse_session_receive_buf(session, request);

    sigaddset(&blocked, SIGUSR2);
    pthread_sigmask(SIG_SETMASK, &blocked, NULL);
    return size;
}

static void *work(void *argument)
{
    struct workers *const workers = argument;
    struct server *const server = workers->server;
    struct fuse_buf request = {0};

    while (workers->deadline == 0 || clock_milliseconds() < workers->deadline) {
        const int size = receive(server->session, &request);

        if (size == -EINTR)
            continue;
        if (size <= 0) {
            if (size < 0 && size != -EAGAIN)
                workers->result = size;
            break;
        }
        if (--workers->idle == 0)
            add_thread(workers);
        fuse_session_process_buf(server->session, &request);
        workers->idle++;
    }
    free(request.mem);
    server->ended = true;
    sem_post(&server->events);
    workers->running--;
    return NULL;
}

static void on_interruption(int signal)
{
    (void)signal;
}

int workers_start(struct server *server, struct workers **result)
{
    const struct sigaction action = {.sa_handler = on_interruption};
    struct workers *const workers = memory_zeroed(1, sizeof *workers);

    workers->server = server;
    pthread_mutex_init(&workers->lock, NULL);
    sigaction(SIGUSR2, &action, NULL);

    const int error = add_thread(workers);

    if (error)
        workers_stop(workers);
    else
        *result = workers;
    return error;
}

int workers_stop(struct workers *workers)
{
    static const struct timespec pause = {.tv_nsec = 1000000};
    const int device = fuse_session_fd(workers->server->session);

    pthread_mutex_lock(&workers->lock);
    workers->deadline = clock_milliseconds() + DRAIN_MILLISECONDS;
    pthread_mutex_unlock(&workers->lock);

    /* A thread now ends when it finds the queue empty. Those that are asleep must look again. */
    fcntl(device, F_SETFL, fcntl(device, F_GETFL) | O_NONBLOCK);
    while (workers->running > 0) {
        for (size_t i = 0; i < workers->count; i++)
            pthread_kill(workers->threads[i], SIGUSR2);
        nanosleep(&pause, NULL);
    }
    for (size_t i = 0; i < workers->count; i++)
        pthread_join(workers->threads[i], NULL);

    const int result = workers->result;

    pthread_mutex_destroy(&workers->lock);
    free(workers);
    return result;
}
