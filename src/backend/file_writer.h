/* Changing files on a host that may be full (R9). Safe from any thread. */
#ifndef CCODEFS_BACKEND_FILE_WRITER_H
#define CCODEFS_BACKEND_FILE_WRITER_H

#include "backend/queue.h"
#include "backend/reserve.h"

struct file_writer;

struct file_writer *file_writer_new(const struct io *io, struct capacity *capacity,
                                    struct reserve *reserve);
void file_writer_free(struct file_writer *writer);

/* These three draw on the reserve before they give -ENOSPC. Filling writes zeros into holes. */
int file_writer_write(struct file_writer *writer, int handle, const struct op *op,
                      const struct iovec *vectors);
int file_writer_allocate(struct file_writer *writer, int handle, uint64_t offset, uint64_t length);
int file_writer_fill(struct file_writer *writer, int handle, uint64_t offset, uint64_t length);

#endif
