#include "schedule.h"

#include <time.h>

#include "backend/backend.h"
#include "backend/queue.h"

typedef void batch_runner(struct batch *batch, struct backend *const backends[], unsigned patience);

batch_runner schedule_run_batch __asm__("__wrap_batch_run");
batch_runner real_batch_run __asm__("__real_batch_run");
int schedule_get_time(clockid_t clock, struct timespec *now) __asm__("__wrap_clock_gettime");

static struct machine *running;

struct machine *schedule_switch(struct machine *machine)
{
    struct machine *const before = running;

    running = machine;
    return before;
}

int schedule_get_time(clockid_t clock, struct timespec *now)
{
    const uint64_t milliseconds = running ? running->milliseconds : 0;

    (void)clock;
    *now = (struct timespec){.tv_sec = (time_t)(milliseconds / 1000),
                             .tv_nsec = (long)(milliseconds % 1000) * 1000000};
    return 0;
}

static bool has_work(const struct queue *queue)
{
    return queue->next < queue->op_count && queue->outcome.error == 0;
}

/* The copy in the batch of one borrows the queue's ops. */
static void run_one_op(struct batch *alone, struct queue *queue, struct backend *backend)
{
    alone->queues[0] = *queue;
    alone->queues[0].op_count = queue->next + 1;
    real_batch_run(alone, &backend, 0);
    queue->next = alone->queues[0].next;
    queue->outcome = alone->queues[0].outcome;
    alone->queues[0] = (struct queue){0};
}

/* NULL once all are done. */
static struct queue *choose_queue(struct batch *batch)
{
    const size_t first = random_below(&running->random, batch->slots);

    for (size_t i = 0; i < batch->slots; i++) {
        struct queue *const queue = &batch->queues[(first + i) % batch->slots];

        if (has_work(queue))
            return queue;
    }
    return NULL;
}

void schedule_run_batch(struct batch *batch, struct backend *const backends[], unsigned patience)
{
    /* Disks keep in step in some batches, and race far ahead of each other in others. */
    const unsigned stride = 1 + random_magnitude(&running->random, 4);
    struct batch *const alone = batch_new(1);

    (void)patience;
    for (struct queue *queue; (queue = choose_queue(batch));) {
        do
            run_one_op(alone, queue, backends[queue - batch->queues]);
        while (has_work(queue) && !random_one_in(&running->random, stride));
    }
    batch_free(alone);
}
