/* Building batches. */
#include "backend/backend.h"

#include <stdlib.h>

#include "backend/queue.h"
#include "util/clock.h"
#include "util/memory.h"
#include "util/minmax.h"

struct batch *batch_new(size_t slots)
{
    struct batch *const batch = memory_zeroed(1, sizeof *batch + slots * sizeof batch->queues[0]);

    pthread_mutex_init(&batch->lock, NULL);
    clock_init_condition(&batch->finished);
    batch->slots = slots;
    for (size_t slot = 0; slot < slots; slot++)
        batch->queues[slot].batch = batch;
    return batch;
}

void batch_free(struct batch *batch)
{
    for (size_t slot = 0; slot < batch->slots; slot++) {
        free(batch->queues[slot].ops);
        free(batch->queues[slot].vectors);
    }
    pthread_cond_destroy(&batch->finished);
    pthread_mutex_destroy(&batch->lock);
    free(batch);
}

void batch_clear(struct batch *batch)
{
    for (size_t slot = 0; slot < batch->slots; slot++) {
        struct queue *const queue = &batch->queues[slot];

        queue->op_count = queue->vector_count = queue->next = 0;
        queue->limit = 0;
        queue->outcome = (struct batch_outcome){0};
    }
}

void batch_add(struct batch *batch, size_t slot, enum op_kind kind, struct file_id file,
               uint64_t offset, uint64_t length)
{
    struct queue *const queue = &batch->queues[slot];

    queue->ops =
        memory_grow(queue->ops, &queue->op_capacity, queue->op_count + 1, sizeof *queue->ops);
    queue->ops[queue->op_count++] = (struct op){kind, file, offset, length, queue->vector_count, 0};
    queue->outcome.used = true;
}

void batch_ask(struct batch *batch, size_t slot, enum op_kind kind)
{
    batch_add(batch, slot, kind, (struct file_id){0}, 0, 0);
}

static bool continues(const struct queue *queue, enum op_kind kind, struct file_id file,
                      uint64_t offset)
{
    if (queue->op_count == 0)
        return false;

    const struct op *const last = &queue->ops[queue->op_count - 1];
    return last->offset + last->length == offset && last->kind == kind &&
           file_is_same(last->file, file) && last->length < OP_MAX_LENGTH &&
           last->vector_count < OP_MAX_VECTORS;
}

static void append_vector(struct queue *queue, struct op *op, struct iovec vector)
{
    op->length += vector.iov_len;
    if (op->vector_count > 0) {
        struct iovec *const last = &queue->vectors[queue->vector_count - 1];

        if ((char *)last->iov_base + last->iov_len == vector.iov_base) {
            last->iov_len += vector.iov_len;
            return;
        }
    }
    queue->vectors = memory_grow(queue->vectors, &queue->vector_capacity, queue->vector_count + 1,
                                 sizeof *queue->vectors);
    queue->vectors[queue->vector_count++] = vector;
    op->vector_count++;
}

static void add_transfer(struct batch *batch, size_t slot, enum op_kind kind, struct file_id file,
                         uint64_t offset, struct iovec rest)
{
    struct queue *const queue = &batch->queues[slot];

    while (rest.iov_len > 0) {
        if (!continues(queue, kind, file, offset))
            batch_add(batch, slot, kind, file, offset, 0);

        struct op *const op = &queue->ops[queue->op_count - 1];
        const size_t length = (size_t)min_u64(rest.iov_len, OP_MAX_LENGTH - op->length);
        append_vector(queue, op, (struct iovec){rest.iov_base, length});
        rest = (struct iovec){(char *)rest.iov_base + length, rest.iov_len - length};
        offset += length;
    }
}

void batch_read(struct batch *batch, size_t slot, struct file_id file, uint64_t offset,
                void *buffer, size_t length)
{
    add_transfer(batch, slot, OP_READ, file, offset, (struct iovec){buffer, length});
}

void batch_write(struct batch *batch, size_t slot, struct file_id file, uint64_t offset,
                 const void *buffer, size_t length)
{
    add_transfer(batch, slot, OP_WRITE, file, offset, (struct iovec){(void *)buffer, length});
}

void batch_limit(struct batch *batch, size_t slot, unsigned milliseconds)
{
    batch->queues[slot].limit = milliseconds;
}

const struct batch_outcome *batch_outcome(const struct batch *batch, size_t slot)
{
    return &batch->queues[slot].outcome;
}
