/*
 * Waking a sleeping processor costs more than answering most calls. So only one thread at a
 * time listens to the kernel. While one program asks and waits, that thread answers by itself and
 * spins briefly for the next call. Another takes over the listening as soon as calls may
 * overlap, or when one has taken a millisecond.
 */
#include "fuse/workers.h"

#include <errno.h>
#include <linux/fuse.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "fuse/recast.h"
#include "util/awake.h"
#include "util/clock.h"
#include "util/memory.h"
#include "util/spin.h"

enum {
    THREAD_LIMIT = 16,
    DRAIN_MILLISECONDS = 3000, /* for programs that never let the queue run empty */
    STALL_MILLISECONDS = 1,
    LONE_STREAK = 8,      /* calls in a row that show a program to be alone */
    SMALL_READ = 16 << 10 /* larger ones are read-ahead, which nobody waits for */
};

struct workers {
    struct server *server;
    int device;
    int stop_event;
    _Atomic uint64_t deadline; /* zero until they are to stop */
    _Atomic unsigned busy;     /* threads that are answering */
    _Atomic bool dozing;       /* the listener is asleep */

    /* The listener's own. */
    uint32_t caller;
    unsigned streak;
    struct spin spin;

    pthread_mutex_t lock; /* guards what follows */
    pthread_cond_t vacancy;
    bool listening;
    bool relief_wanted;
    bool standing_by; /* a waiting thread is watching for a stall */
    bool finished;
    int result;
    uint64_t calls;
    size_t waiting;
    size_t count;
    pthread_t threads[THREAD_LIMIT];
};

static void *work(void *argument);

/* Needs the lock. Signals belong to the program's own threads. */
static int add_thread(struct workers *workers)
{
    sigset_t all;
    sigset_t before;

    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    const int error = -pthread_create(&workers->threads[workers->count], NULL, work, workers);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    workers->count += !error;
    workers->waiting += !error;
    return error;
}

/* Waits, under the lock, until this thread should listen or all is finished. */
static void await_vacancy(struct workers *workers)
{
    bool stalled = false;

    while (!workers->finished && (workers->listening || !(workers->relief_wanted || stalled))) {
        const uint64_t calls = workers->calls;

        stalled = false;
        if (workers->standing_by || workers->dozing) {
            pthread_cond_wait(&workers->vacancy, &workers->lock);
            continue;
        }
        workers->standing_by = true;
        clock_wait_until(&workers->vacancy, &workers->lock,
                         clock_milliseconds() + 1 + STALL_MILLISECONDS);
        workers->standing_by = false;
        stalled = workers->calls == calls;
    }
    workers->waiting--;
}

/* Returns false when the threads are to end. */
static bool start_listening(struct workers *workers, bool newcomer)
{
    pthread_mutex_lock(&workers->lock);
    if (newcomer || workers->listening) {
        workers->waiting += !newcomer;
        await_vacancy(workers);
    }
    workers->listening = true;
    workers->relief_wanted = false;

    const bool going_on = !workers->finished;
    pthread_mutex_unlock(&workers->lock);
    return going_on;
}

static void stop_listening(struct workers *workers, bool relief_wanted)
{
    pthread_mutex_lock(&workers->lock);
    workers->listening = false;
    workers->relief_wanted = relief_wanted;
    workers->calls++;
    workers->busy++;
    if (workers->waiting == 0 && workers->count < THREAD_LIMIT)
        (void)add_thread(workers);

    const bool wake = relief_wanted || !workers->standing_by;
    pthread_mutex_unlock(&workers->lock);
    if (wake)
        pthread_cond_signal(&workers->vacancy);
}

static void finish(struct workers *workers, int result)
{
    pthread_mutex_lock(&workers->lock);
    workers->finished = true;
    workers->result = result;
    pthread_cond_broadcast(&workers->vacancy);
    pthread_mutex_unlock(&workers->lock);
    workers->server->ended = true;
    sem_post(&workers->server->events);
}

static void doze(struct workers *workers)
{
    struct pollfd sources[] = {{.fd = workers->device, .events = POLLIN},
                               {.fd = workers->stop_event, .events = POLLIN}};

    workers->dozing = true;
    (void)poll(sources, sizeof sources / sizeof sources[0], -1);
    workers->dozing = false;
}

/* Returns the call's size; 0 when there will be no more, or an error. */
static int receive(struct workers *workers, struct fuse_buf *call)
{
    const uint64_t spin_end = clock_microseconds() + SPIN_MICROSECONDS;
    bool spinning = workers->busy == 0 && workers->streak == LONE_STREAK &&
                    spin_is_worth_trying(&workers->spin);

    for (unsigned tries = 0;;) {
        const uint64_t deadline = workers->deadline;
        if (deadline != 0 && awake_milliseconds() >= deadline)
            return 0;

        const int size = fuse_session_receive_buf(workers->server->session, call);
        if (size == -ENOMEM) {
            memory_wait(&tries);
            continue;
        }

        const bool empty = size == -EAGAIN || size == -EINTR;
        if (spinning && empty && clock_microseconds() < spin_end)
            continue;
        if (spinning)
            spin_note(&workers->spin, !empty);
        spinning = false;
        if (!empty || deadline != 0)
            return empty ? 0 : size;
        doze(workers);
    }
}

/* Whether another call is likely to come while this one is being answered. */
static bool may_overlap(struct workers *workers, const struct fuse_buf *call)
{
    struct fuse_in_header header;
    struct fuse_read_in read = {0};

    if (call->flags & FUSE_BUF_IS_FD)
        return true;
    memcpy(&header, call->mem, sizeof header);
    /* Nobody waits for these, and they are quick. */
    if (header.opcode == FUSE_RELEASE || header.opcode == FUSE_RELEASEDIR ||
        header.opcode == FUSE_FORGET || header.opcode == FUSE_BATCH_FORGET)
        return false;
    if (header.opcode == FUSE_READ && call->size >= sizeof header + sizeof read)
        memcpy(&read, (const char *)call->mem + sizeof header, sizeof read);

    struct pollfd device = {.fd = workers->device, .events = POLLIN};
    const bool transfer = header.opcode == FUSE_READ || header.opcode == FUSE_WRITE;
    if (header.pid != workers->caller || header.pid == 0 || read.size > SMALL_READ ||
        (transfer && poll(&device, 1, 0) > 0))
        workers->streak = 0;
    workers->caller = header.pid;
    workers->streak += workers->streak < LONE_STREAK;
    return workers->streak < LONE_STREAK;
}

static void *work(void *argument)
{
    struct workers *const workers = argument;
    struct fuse_buf call = {0};

    for (bool newcomer = true; start_listening(workers, newcomer); newcomer = false) {
        const int size = receive(workers, &call);

        if (size <= 0) {
            finish(workers, size);
            break;
        }
        stop_listening(workers, may_overlap(workers, &call));
        recast_call(&call);
        fuse_session_process_buf(workers->server->session, &call);
        workers->busy--;
    }
    free(call.mem);
    return NULL;
}

static void free_workers(struct workers *workers)
{
    if (workers->stop_event >= 0)
        close(workers->stop_event);
    pthread_cond_destroy(&workers->vacancy);
    pthread_mutex_destroy(&workers->lock);
    free(workers);
}

int workers_start(struct server *server, struct workers **result)
{
    struct workers *const workers = memory_zeroed(1, sizeof *workers);
    int error = 0;

    workers->server = server;
    workers->device = fuse_session_fd(server->session);
    workers->relief_wanted = true;
    pthread_mutex_init(&workers->lock, NULL);
    clock_init_condition(&workers->vacancy);
    workers->stop_event = eventfd(0, EFD_CLOEXEC);
    if (workers->stop_event < 0 ||
        fcntl(workers->device, F_SETFL, fcntl(workers->device, F_GETFL) | O_NONBLOCK) != 0)
        error = -errno;

    pthread_mutex_lock(&workers->lock);
    if (!error)
        error = add_thread(workers);
    pthread_mutex_unlock(&workers->lock);
    if (error)
        free_workers(workers);
    else
        *result = workers;
    return error;
}

int workers_stop(struct workers *workers)
{
    /* The listener now ends when it finds the queue empty. No thread is added after that. */
    workers->deadline = awake_milliseconds() + DRAIN_MILLISECONDS;
    (void)eventfd_write(workers->stop_event, 1);
    while (!workers->server->ended)
        sem_wait(&workers->server->events);
    for (size_t i = 0; i < workers->count; i++)
        pthread_join(workers->threads[i], NULL);

    const int result = workers->result;
    free_workers(workers);
    return result;
}
