/* Carries out a backend's ops, with calls that block. backend.c decides who waits. */
#ifndef CCODEFS_BACKEND_EXECUTOR_H
#define CCODEFS_BACKEND_EXECUTOR_H

#include "backend/files.h"
#include "backend/label.h"

/* Each part calls only those before it. */
struct executor {
    struct directory directory;
    struct capacity *capacity;
    struct reserve *reserve;
    struct file_writer *writer;
    struct files *files;
    uint8_t identity[LABEL_IDENTITY_SIZE]; /* what a probe wants to find */
};

/* Starts from zeros, and does no I/O. */
void executor_init(struct executor *executor, const char *path,
                   const struct backend_options *options);

/* Closes what is still open. */
void executor_destroy(struct executor *executor);

/* Runs an op, adding to the outcome's counts. Returns what stops a queue, or 0. */
int executor_run_op(struct executor *executor, const struct op *op, const struct iovec *vectors,
                    struct batch_outcome *outcome);

#endif
