/*
 * Running batches. A call into a hung disk cannot be interrupted, so such calls are made by worker
 * threads that the caller can walk away from. A worker therefore touches its caller's queue only
 * under the backend's lock, and reads into a buffer of its own.
 */
#include "backend/backend.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "backend/adviser.h"
#include "backend/executor.h"
#include "util/awake.h"
#include "util/claim.h"
#include "util/clock.h"
#include "util/memory.h"
#include "util/minmax.h"
#include "util/shortage.h"
#include "util/spin.h"

enum { MAX_WORKERS = 8, WORKER_STACK = 256 << 10, KEPT_BUFFER = 256 << 10 };
enum { SMALL_READ = 2 * CELL_SIZE, SMALL_READS = 4 };
enum { SHED_PATIENCE_MS = 200, CLOSE_PATIENCE_MS = 2000 };

struct worker {
    struct backend *backend;
    struct queue *queue; /* NULL once its caller has walked away */
    bool running;
    enum op_kind kind; /* of the running op */
    uint64_t started;  /* in awake_milliseconds() */
    /* The worker's alone. */
    struct iovec *vectors;
    size_t vector_capacity;
    void *buffer;
    size_t buffer_size;
};

struct backend {
    struct executor executor;
    unsigned timeout;     /* as in backend_options */
    struct spin spin;     /* for small reads */
    pthread_mutex_t lock; /* guards what follows, and the queues handed over */
    pthread_cond_t work;
    unsigned references;
    struct queue *waiting;
    size_t waiting_count;
    unsigned worker_count;
    unsigned idle_count;
    struct worker workers[MAX_WORKERS];
    struct adviser adviser;
    struct backend *next_stray; /* under the lock of the strays */
};

/* Backends that have been released, but whose workers are still waiting for the disk. */
static pthread_mutex_t strays_lock = PTHREAD_MUTEX_INITIALIZER; /* taken before a backend's */
static struct backend *strays;

struct backend *backend_new(const char *path, const struct backend_options *options)
{
    struct backend *const backend = memory_zeroed(1, sizeof *backend);

    executor_init(&backend->executor, path, options);
    backend->timeout = options->timeout;
    pthread_mutex_init(&backend->lock, NULL);
    pthread_cond_init(&backend->work, NULL);
    backend->references = 1;
    return backend;
}

static void destroy(struct backend *backend)
{
    pthread_mutex_lock(&strays_lock);
    for (struct backend **link = &strays; *link; link = &(*link)->next_stray) {
        if (*link == backend) {
            *link = backend->next_stray;
            break;
        }
    }
    pthread_mutex_unlock(&strays_lock);
    executor_destroy(&backend->executor);
    pthread_cond_destroy(&backend->work);
    pthread_mutex_destroy(&backend->lock);
    free(backend);
}

/* Copies between a flat buffer and vectors. */
static void copy_flat(char *flat, const struct iovec *vectors, size_t count, bool to_vectors)
{
    for (size_t i = 0; i < count; flat += vectors[i++].iov_len) {
        if (to_vectors)
            memcpy(vectors[i].iov_base, flat, vectors[i].iov_len);
        else
            memcpy(flat, vectors[i].iov_base, vectors[i].iov_len);
    }
}

/*
 * Gives the worker its own vectors for an op. Most writes keep the caller's bytes: if one is
 * abandoned and lands late, it lands on a failed backend, where checksums and stamps expose it.
 * A label could land as a valid one of another member, so that is copied.
 */
static void take_vectors(struct worker *worker, struct op *op, const struct iovec *theirs)
{
    worker->vectors = memory_grow(worker->vectors, &worker->vector_capacity, op->vector_count,
                                  sizeof *worker->vectors);
    if (op->kind == OP_WRITE && op->file.kind != FILE_LABEL) {
        memcpy(worker->vectors, theirs, op->vector_count * sizeof *theirs);
        return;
    }
    if (worker->buffer_size < op->length) {
        free(worker->buffer);
        worker->buffer_size = (size_t)op->length;
        worker->buffer = memory_allocate(worker->buffer_size);
    }
    if (op->kind == OP_WRITE)
        copy_flat(worker->buffer, theirs, op->vector_count, false);
    worker->vectors[0] = (struct iovec){worker->buffer, (size_t)op->length};
    op->vector_count = 1;
}

/* Returns whether some is still being followed. */
static bool drop_advice(struct backend *backend)
{
    pthread_mutex_lock(&backend->lock);
    const bool running = adviser_drop(&backend->adviser);
    pthread_mutex_unlock(&backend->lock);
    return running;
}

/* Holds the lock, but not during the I/O. */
static void run_op(struct worker *worker, const struct op *op, struct batch_outcome *outcome)
{
    struct backend *const backend = worker->backend;

    worker->running = true;
    worker->kind = op->kind;
    worker->started = awake_milliseconds();
    pthread_mutex_unlock(&backend->lock);
    if (op->kind > OP_MAKE)
        claim_name_thread(backend->executor.directory.facts.identity.device,
                          backend->executor.directory.facts.identity.inode);
    /* Advice would keep a deleted file open, which would then get the writes for its successor. */
    while (op->kind == OP_PRUNE && drop_advice(backend) && !backend->executor.directory.fault)
        usleep(1000);
    outcome->error = executor_run_op(&backend->executor, op, worker->vectors, outcome);
    pthread_mutex_lock(&backend->lock);
    worker->running = false;
}

/* Runs the next op of the worker's queue. */
static void serve_op(struct worker *worker)
{
    struct queue *const queue = worker->queue;
    const struct op *const theirs = &queue->ops[queue->next];
    struct op op = *theirs;
    struct batch_outcome outcome = queue->outcome;

    if (op.vector_count > 0)
        take_vectors(worker, &op, &queue->vectors[op.first_vector]);
    run_op(worker, &op, &outcome);
    if (!worker->queue)
        return;
    if (op.kind == OP_READ && outcome.error == 0)
        copy_flat(worker->buffer, &queue->vectors[theirs->first_vector], theirs->vector_count,
                  true);
    queue->outcome = outcome;
    queue->next++;
}

static bool is_finished(const struct queue *queue)
{
    return queue->next == queue->op_count || queue->outcome.error != 0;
}

/* Needs the backend's lock. The queue may be gone as soon as this returns. */
static void hand_back(struct queue *queue)
{
    struct batch *const batch = queue->batch;

    queue->handed_over = false;
    pthread_mutex_lock(&batch->lock);
    if (--batch->outstanding == 0)
        pthread_cond_signal(&batch->finished);
    pthread_mutex_unlock(&batch->lock);
}

static void serve_queue(struct worker *worker)
{
    struct backend *const backend = worker->backend;

    worker->queue = backend->waiting;
    backend->waiting = worker->queue->link;
    backend->waiting_count--;
    while (worker->queue && !is_finished(worker->queue))
        serve_op(worker);
    if (worker->queue)
        hand_back(worker->queue);
    worker->queue = NULL;
    if (worker->buffer_size > KEPT_BUFFER) {
        free(worker->buffer);
        worker->buffer = NULL;
        worker->buffer_size = 0;
    }
}

static void run_advice(void *worker, const struct op *op)
{
    run_op(worker, op, &(struct batch_outcome){0});
}

static void *work(void *argument)
{
    struct worker *const worker = argument;
    struct backend *const backend = worker->backend;

    claim_name_thread(0, 0);
    pthread_mutex_lock(&backend->lock);
    while (backend->references > 0) {
        if (backend->waiting || adviser_wants_worker(&backend->adviser)) {
            backend->idle_count--;
            if (backend->waiting)
                serve_queue(worker);
            else
                adviser_follow(&backend->adviser, run_advice, worker);
            backend->idle_count++;
        } else {
            pthread_cond_wait(&backend->work, &backend->lock);
        }
    }
    free(worker->vectors);
    free(worker->buffer);
    const bool last = --backend->worker_count == 0;
    pthread_mutex_unlock(&backend->lock);
    if (last)
        destroy(backend);
    return NULL;
}

/* Needs the lock. Workers take no signals, which belong to the program's own threads. */
static void start_worker(struct backend *backend)
{
    struct worker *const worker = &backend->workers[backend->worker_count];
    pthread_attr_t attributes;
    pthread_t thread;
    sigset_t all;
    sigset_t before;

    worker->backend = backend;
    pthread_attr_init(&attributes);
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    pthread_attr_setstacksize(&attributes, WORKER_STACK);
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    if (pthread_create(&thread, &attributes, work, worker) == 0) {
        backend->worker_count++;
        backend->idle_count++;
    }
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    pthread_attr_destroy(&attributes);
}

/* Needs the lock. */
static void find_worker(struct backend *backend)
{
    if (backend->idle_count <= backend->waiting_count && backend->worker_count < MAX_WORKERS)
        start_worker(backend);
}

/* Returns false if there is no thread to take the queue. */
static bool hand_over(struct backend *backend, struct queue *queue)
{
    pthread_mutex_lock(&backend->lock);
    find_worker(backend);

    const bool taken = backend->worker_count > 0;
    if (taken) {
        struct queue **link = &backend->waiting;

        while (*link)
            link = &(*link)->link;
        *link = queue;
        queue->link = NULL;
        queue->handed_over = true;
        backend->waiting_count++;
        pthread_mutex_lock(&queue->batch->lock);
        queue->batch->outstanding++;
        pthread_mutex_unlock(&queue->batch->lock);
    }
    pthread_mutex_unlock(&backend->lock);
    pthread_cond_signal(&backend->work);
    return taken;
}

/* Takes a queue back unfinished, if it is still with the workers. */
static void walk_away(struct backend *backend, struct queue *queue, int error)
{
    pthread_mutex_lock(&backend->lock);
    if (queue->handed_over) {
        for (struct queue **link = &backend->waiting; *link; link = &(*link)->link) {
            if (*link == queue) {
                *link = queue->link;
                backend->waiting_count--;
                break;
            }
        }
        for (unsigned i = 0; i < MAX_WORKERS; i++) {
            if (backend->workers[i].queue == queue)
                backend->workers[i].queue = NULL;
        }
        queue->outcome.error = error;
        hand_back(queue);
    }
    pthread_mutex_unlock(&backend->lock);
}

/*
 * Does the queue's leading reads that the host has cached, which saves two thread switches. Trying
 * those after the first miss too gives the disk all of them at once.
 */
static void read_what_is_cached(struct files *files, struct queue *queue, bool try_all)
{
    for (size_t i = queue->next; i < queue->op_count && (try_all || i == queue->next); i++) {
        const struct op *const op = &queue->ops[i];

        if (op->kind != OP_READ)
            break;
        if (files_read_cached(files, op, &queue->vectors[op->first_vector]) && queue->next == i) {
            queue->outcome.bytes_read += op->length;
            queue->next++;
        }
    }
}

static void run_here(struct executor *executor, struct queue *queue)
{
    for (; !is_finished(queue); queue->next++) {
        const struct op *const op = &queue->ops[queue->next];
        const struct iovec *const vectors =
            op->vector_count ? &queue->vectors[op->first_vector] : NULL;

        queue->outcome.error = executor_run_op(executor, op, vectors, &queue->outcome);
    }
}

static bool uses_workers(const struct backend *backend)
{
    return backend->timeout > 0 && !capacity_is_in_memory(backend->executor.capacity);
}

void backend_advise(struct backend *backend, enum op_kind kind, struct file_id file,
                    uint64_t offset, uint64_t length)
{
    if (!uses_workers(backend))
        return;
    pthread_mutex_lock(&backend->lock);
    adviser_add(&backend->adviser,
                (struct op){.kind = kind, .file = file, .offset = offset, .length = length});

    const bool unattended = adviser_wants_worker(&backend->adviser);
    if (unattended)
        find_worker(backend);
    pthread_mutex_unlock(&backend->lock);
    if (unattended)
        pthread_cond_signal(&backend->work);
}

/* Even in memory, so much is worth another processor. */
static bool is_long_work(const struct backend *backend, const struct queue *queue)
{
    enum { LONG_WORK = 512 << 10 };
    uint64_t bytes = 0;

    for (size_t i = queue->next; i < queue->op_count; i++) {
        const enum op_kind kind = queue->ops[i].kind;

        if (kind == OP_WRITE || kind == OP_ALLOCATE || kind == OP_PUNCH)
            bytes += queue->ops[i].length;
    }
    return backend->timeout > 0 && bytes >= LONG_WORK;
}

static bool has_only_small_reads(const struct queue *queue)
{
    for (size_t i = queue->next; i < queue->op_count; i++) {
        if (queue->ops[i].kind != OP_READ || queue->ops[i].length > SMALL_READ)
            return false;
    }
    return queue->op_count - queue->next <= SMALL_READS;
}

/* A fast disk answers a small read sooner than a worker would wake. */
static void spin_for_reads(struct backend *backend, struct queue *queue, uint64_t end)
{
    if (files_lack_cached_reads(backend->executor.files) || !has_only_small_reads(queue) ||
        !spin_is_worth_trying(&backend->spin))
        return;
    do
        read_what_is_cached(backend->executor.files, queue, false);
    while (!is_finished(queue) && clock_microseconds() < end);
    spin_note(&backend->spin, is_finished(queue));
}

/* Does what it can without waiting on a disk. */
void batch_start(struct batch *batch, struct backend *const backends[])
{
    uint64_t spin_end = 0;

    for (size_t slot = 0; slot < batch->slots; slot++) {
        if (!is_finished(&batch->queues[slot]) && uses_workers(backends[slot]) &&
            !backends[slot]->executor.directory.fault)
            read_what_is_cached(backends[slot]->executor.files, &batch->queues[slot], true);
    }
    for (size_t slot = 0; slot < batch->slots; slot++) {
        struct queue *const queue = &batch->queues[slot];

        if (is_finished(queue))
            continue;
        if (uses_workers(backends[slot]) && !backends[slot]->executor.directory.fault) {
            spin_end = spin_end ? spin_end : clock_microseconds() + SPIN_MICROSECONDS;
            spin_for_reads(backends[slot], queue, spin_end);
        }
        if (is_finished(queue) ||
            !(uses_workers(backends[slot]) || is_long_work(backends[slot], queue)) ||
            !hand_over(backends[slot], queue))
            run_here(&backends[slot]->executor, queue);
    }
}

/* When the oldest running op began, counting only probes if asked; UINT64_MAX if none. */
static uint64_t oldest_start(struct backend *backend, bool only_probes)
{
    uint64_t oldest = UINT64_MAX;

    pthread_mutex_lock(&backend->lock);
    for (unsigned i = 0; i < MAX_WORKERS; i++) {
        const struct worker *const worker = &backend->workers[i];

        if (worker->running && (!only_probes || worker->kind == OP_PROBE))
            oldest = min_u64(oldest, worker->started);
    }
    pthread_mutex_unlock(&backend->lock);
    return oldest;
}

static uint64_t longest_wait(struct backend *backend, bool only_probes)
{
    const uint64_t start = oldest_start(backend, only_probes);

    return start == UINT64_MAX ? 0 : awake_since(start);
}

static bool wait_a_tick(struct batch *batch, bool wait)
{
    pthread_mutex_lock(&batch->lock);
    if (wait && batch->outstanding > 0)
        clock_wait_until(&batch->finished, &batch->lock, clock_milliseconds() + AWAKE_TICK_MS);
    const bool finished = batch->outstanding == 0;
    pthread_mutex_unlock(&batch->lock);
    return finished;
}

bool batch_is_back(struct batch *batch, struct backend *const backends[], bool wait)
{
    if (wait_a_tick(batch, wait))
        return true;
    for (size_t slot = 0; slot < batch->slots; slot++) {
        struct queue *const queue = &batch->queues[slot];
        const int fault = queue->op_count > 0 ? backend_fault(backends[slot]) : 0;

        if (fault)
            walk_away(backends[slot], queue, fault);
        else if (queue->limit > 0 && queue->op_count > 0 &&
                 longest_wait(backends[slot], false) >= queue->limit)
            walk_away(backends[slot], queue, -EINPROGRESS);
    }
    return wait_a_tick(batch, false);
}

void batch_give_up(struct batch *batch, struct backend *const backends[], int error)
{
    for (size_t slot = 0; slot < batch->slots; slot++) {
        if (batch->queues[slot].op_count > 0)
            walk_away(backends[slot], &batch->queues[slot], error);
    }
}

static void run_once(struct batch *batch, struct backend *const backends[], unsigned patience)
{
    const uint64_t began = patience ? awake_milliseconds() : 0;

    batch_start(batch, backends);
    while (!batch_is_back(batch, backends, true)) {
        if (patience && awake_since(began) >= patience)
            batch_give_up(batch, backends, -EINPROGRESS);
    }
}

/* Each on its own threads, since closing a file can hang too. Probes see to other backends. */
static void shed_descriptors(struct backend *const backends[], size_t count)
{
    struct batch *const batch = batch_new(count);

    shortage_call_for_descriptors();
    for (size_t slot = 0; slot < count; slot++) {
        if (backends[slot] && longest_wait(backends[slot], false) < SHED_PATIENCE_MS)
            batch_ask(batch, slot, OP_SHED);
    }
    run_once(batch, backends, SHED_PATIENCE_MS);
    batch_free(batch);
}

/* If a shortage has stopped any queue, waits and steps back to the op that met it. */
static bool prepare_retry(struct batch *batch, struct backend *const backends[], unsigned *tries)
{
    size_t slot = 0;

    while (slot < batch->slots && !backend_is_shortage(batch->queues[slot].outcome.error))
        slot++;
    if (slot == batch->slots)
        return false;

    const int error = batch->queues[slot].outcome.error;
    if (!shortage_wait(tries, backends[slot]->executor.directory.given_path, error))
        return false;
    if (error == -EMFILE || error == -ENFILE)
        shed_descriptors(backends, batch->slots);
    for (struct queue *queue = batch->queues; queue < batch->queues + batch->slots; queue++) {
        if (backend_is_shortage(queue->outcome.error)) {
            queue->outcome.error = 0;
            queue->next--;
        }
    }
    return true;
}

void batch_run(struct batch *batch, struct backend *const backends[], unsigned patience)
{
    unsigned tries = 0;

    do
        run_once(batch, backends, patience);
    while (!patience && prepare_retry(batch, backends, &tries));
}

bool backend_is_busy(struct backend *backend)
{
    return oldest_start(backend, false) != UINT64_MAX;
}

bool backend_is_stuck_probing(struct backend *backend, unsigned milliseconds)
{
    return longest_wait(backend, true) >= milliseconds;
}

uint64_t backend_silence(struct backend *backend)
{
    uint64_t silence = longest_wait(backend, false);

    pthread_mutex_lock(&strays_lock);
    for (struct backend *stray = strays; stray; stray = stray->next_stray) {
        if (strcmp(stray->executor.directory.given_path, backend->executor.directory.given_path) ==
            0)
            silence = max_u64(silence, longest_wait(stray, false));
    }
    pthread_mutex_unlock(&strays_lock);
    return silence;
}

int backend_fault(struct backend *backend)
{
    if (longest_wait(backend, false) > (uint64_t)backend->timeout * 1000)
        directory_set_fault(&backend->executor.directory, -ETIMEDOUT);
    return backend->executor.directory.fault;
}

struct backend *backend_retain(struct backend *backend)
{
    pthread_mutex_lock(&backend->lock);
    backend->references++;
    pthread_mutex_unlock(&backend->lock);
    return backend;
}

/* Closes the files before returning, so that the locks are free, unless the disk is hung. */
static void close_if_answering(struct backend *backend)
{
    while (drop_advice(backend) && longest_wait(backend, false) < CLOSE_PATIENCE_MS)
        usleep(1000);
    if (backend_is_busy(backend))
        return;

    struct batch *const batch = batch_new(1);
    batch_ask(batch, 0, OP_CLOSE);
    batch_run(batch, &backend, CLOSE_PATIENCE_MS);
    batch_free(batch);
}

void backend_release(struct backend *backend)
{
    if (!backend)
        return;
    pthread_mutex_lock(&backend->lock);
    const bool last = backend->references == 1;
    backend->references -= !last;
    pthread_mutex_unlock(&backend->lock);
    if (!last)
        return;

    close_if_answering(backend);
    pthread_mutex_lock(&strays_lock);
    backend->next_stray = strays;
    strays = backend;
    pthread_mutex_unlock(&strays_lock);
    pthread_mutex_lock(&backend->lock);
    backend->references = 0;
    const bool deserted = backend->worker_count == 0;
    pthread_cond_broadcast(&backend->work);
    pthread_mutex_unlock(&backend->lock);
    if (deserted)
        destroy(backend);
}

const struct backend_facts *backend_facts(const struct backend *backend)
{
    return &backend->executor.directory.facts;
}

struct host backend_host(struct backend *backend)
{
    return capacity_host(backend->executor.capacity);
}

void backend_enlist(struct backend *backend, const uint8_t volume_id[ID_SIZE],
                    const uint8_t member_id[ID_SIZE], size_t open_files)
{
    files_set_limit(backend->executor.files, open_files);
    memcpy(backend->executor.identity, volume_id, ID_SIZE);
    memcpy(backend->executor.identity + ID_SIZE, member_id, ID_SIZE);
}
