/*
 * One backend directory, and batches of ops to several at once.
 *
 * A batch has a queue for each of its slots. The ops in a queue run in order, and the queues
 * run side by side on their backends' own threads, so that no disk waits for another and a hung
 * one holds up nobody for longer than its timeout.
 *
 * batch.c builds the queues, and backend.c decides which thread waits. From there calls go down
 * through executor, files, file_writer, reserve, capacity and directory.
 */
#ifndef CCODEFS_BACKEND_BACKEND_H
#define CCODEFS_BACKEND_BACKEND_H

#include "backend/host.h"
#include "backend/label.h"
#include "backend/op.h"

struct backend;

/* Does no I/O: start with OP_OPEN. The caller holds the one reference. */
struct backend *backend_new(const char *path, const struct backend_options *options);
struct backend *backend_retain(struct backend *backend);

/* Accepts NULL. The last release closes the files; on a hung backend, once it answers. */
void backend_release(struct backend *backend);

/* Valid after OP_OPEN or OP_MAKE has succeeded. */
const struct backend_facts *backend_facts(const struct backend *backend);

/* Never waits for I/O. */
struct host backend_host(struct backend *backend);

/*
 * Makes an idle backend a member: a probe wants to find this identity in a label, and so many of
 * its files may stay open.
 */
void backend_enlist(struct backend *backend, const uint8_t volume_id[ID_SIZE],
                    const uint8_t member_id[ID_SIZE], size_t open_files);

/*
 * Why the backend cannot be trusted any more, or 0: -ENOENT if a probe found it gone, -ETIMEDOUT
 * if an op has outlasted the timeout, or the error of a sync or a probe. It never clears.
 */
int backend_fault(struct backend *backend);

/* Whether any op is running, even one that nobody waits for. */
bool backend_is_busy(struct backend *backend);

/*
 * For how many milliseconds the directory has kept an op waiting, even one of an earlier
 * backend at the same path. Like every time here, it counts only while the process runs.
 */
uint64_t backend_silence(struct backend *backend);

/* Whether a probe has been running for at least so many milliseconds. */
bool backend_is_stuck_probing(struct backend *backend, unsigned milliseconds);

/* Gives advice that nobody waits for. It is followed in order, or dropped. */
void backend_advise(struct backend *backend, enum op_kind kind, struct file_id file,
                    uint64_t offset, uint64_t length);

/* A batch belongs to one thread at a time. */
struct batch;

struct batch *batch_new(size_t slots);
void batch_free(struct batch *batch);
void batch_clear(struct batch *batch);

/*
 * A transfer that continues the queue's last one joins it in one vectored call. Buffers must last
 * until batch_run() returns. Bytes that cannot be read, or do not exist, come back as zeros.
 */
void batch_read(struct batch *batch, size_t slot, struct file_id file, uint64_t offset,
                void *buffer, size_t length);
void batch_write(struct batch *batch, size_t slot, struct file_id file, uint64_t offset,
                 const void *buffer, size_t length);
void batch_add(struct batch *batch, size_t slot, enum op_kind kind, struct file_id file,
               uint64_t offset, uint64_t length);

/* Adds an op that needs no file and no range. */
void batch_ask(struct batch *batch, size_t slot, enum op_kind kind);

/* Leaves a queue with -EINPROGRESS once any op on its backend has taken this long. */
void batch_limit(struct batch *batch, size_t slot, unsigned milliseconds);

/*
 * Runs each queue on the backend in its slot, up to its first error but for unreadable bytes. With
 * a patience, in milliseconds, queues still running after that long are left with -EINPROGRESS.
 * Without one, a shortage is waited out, as far as util/shortage.h allows.
 */
void batch_run(struct batch *batch, struct backend *const backends[], unsigned patience);

/*
 * For several batches at once: starts one, and tells whether it has come back, waiting a moment if
 * asked. Then batch_run() must follow, after batch_give_up() if it is not to wait.
 */
void batch_start(struct batch *batch, struct backend *const backends[]);
bool batch_is_back(struct batch *batch, struct backend *const backends[], bool wait);
void batch_give_up(struct batch *batch, struct backend *const backends[], int error);

const struct batch_outcome *batch_outcome(const struct batch *batch, size_t slot);

#endif
