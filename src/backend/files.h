/* Ops on a backend's files, through a bounded set of open descriptors (R12). */
#ifndef CCODEFS_BACKEND_FILES_H
#define CCODEFS_BACKEND_FILES_H

#include "backend/file_writer.h"

struct files;

/* The limit is the number of files that stay open. It may be changed only while no op runs. */
struct files *files_new(struct directory *directory, struct capacity *capacity,
                        struct file_writer *writer, size_t limit);
void files_set_limit(struct files *files, size_t limit);

/* They must have been closed. */
void files_free(struct files *files);

/* Runs an op on a file, adding to the outcome's counts. Returns what stops a queue, or 0. */
int files_run_op(struct files *files, const struct op *op, const struct iovec *vectors,
                 struct batch_outcome *outcome);

/* Does a read if that needs no waiting, and otherwise sets the disk going. */
bool files_read_cached(struct files *files, const struct op *op, const struct iovec *vectors);

/* Whether the host has turned out to know no such reads. */
bool files_lack_cached_reads(const struct files *files);

/* Closes idle files until no more than so many are open. */
void files_close_surplus(struct files *files, size_t keep);

/* Closes all without a sync, but for the journal, whose handle is the directory's. */
void files_close(struct files *files);

#endif
