/* Inside a batch: what batch.c builds and backend.c runs. */
#ifndef CCODEFS_BACKEND_QUEUE_H
#define CCODEFS_BACKEND_QUEUE_H

#include <pthread.h>

#include "backend/op.h"

/* An op is cut off at these, so that each ends well within a timeout. */
enum { OP_MAX_VECTORS = 1024, OP_MAX_LENGTH = 1 << 20 };

struct op {
    enum op_kind kind;
    struct file_id file;
    uint64_t offset;
    uint64_t length;
    size_t first_vector;
    size_t vector_count;
};

struct queue {
    struct op *ops;
    size_t op_count;
    size_t op_capacity;
    struct iovec *vectors;
    size_t vector_count;
    size_t vector_capacity;
    struct batch *batch;
    unsigned limit; /* see batch_limit(); zero for none */

    /* The backend's lock guards these while the queue is with its workers. */
    size_t next; /* the first op not yet done */
    struct batch_outcome outcome;
    bool handed_over;
    struct queue *link;
};

struct batch {
    pthread_mutex_t lock; /* guards outstanding; taken inside a backend's lock */
    pthread_cond_t finished;
    size_t outstanding;
    size_t slots;
    struct queue queues[];
};

#endif
