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

#include <errno.h>

#include "backend/host.h"
#include "backend/io.h"
#include "backend/label.h"

enum file_kind { FILE_LABEL, FILE_JOURNAL, FILE_SEGMENT };

struct file_id {
    enum file_kind kind;
    enum zone zone;
    uint64_t number; /* of the segment, or of the label's copy */
};

enum { FILE_NAME_SIZE = 32 };

/* The file's name, relative to the backend. */
void file_name(struct file_id file, char name[FILE_NAME_SIZE]);

enum op_kind {
    /* On the directory. */
    OP_OPEN,    /* learns the facts; a directory that does not exist is no error */
    OP_MAKE,    /* makes the directory, if need be, and opens it */
    OP_LOCK,    /* R11; -EBUSY */
    OP_PREPARE, /* makes what is missing; offset: a label's size, length: the journal's */
    OP_ERASE,   /* removes what a creation wrote */
    OP_PROBE,   /* R7; see backend_fault() */
    OP_MEASURE, /* brings backend_space() up to date */
    OP_RESERVE, /* see host.h; offset: the journal's size, length: the reserve's, if any */
    OP_SHED,    /* closes the files that nobody is using */
    OP_CLOSE,
    /* On a file. Only writing and allocating make a segment file. */
    OP_READ,
    OP_WRITE,
    OP_SYNC,
    OP_ALLOCATE, /* these two succeed where the host cannot do them */
    OP_PUNCH,
    OP_FILL,      /* allocates, with zeros where there is no other way; changes no byte */
    OP_TRUNCATE,  /* to offset */
    OP_REFRESH,   /* lets go of a descriptor that the file's name no longer leads to */
    OP_WRITE_OUT, /* the two kinds of advice; a length of zero runs to the end */
    OP_FORGET,
};

enum backend_contents {
    CONTENTS_ABSENT,   /* there is no such directory */
    CONTENTS_EMPTY,    /* but for lost+found */
    CONTENTS_BARE,     /* nothing but a backend's files, and no segment among them */
    CONTENTS_SEGMENTS, /* nothing but a backend's files */
    CONTENTS_OTHER,
};

struct backend_facts {
    char path[PATH_MAX];         /* absolute and free of links, as far as it exists */
    struct io_identity identity; /* of the nearest ancestor, if absent */
    uint64_t file_system;        /* equal for backends that draw on the same space */
    bool on_root;
    enum backend_contents contents;
};

/* The real thing. */
extern const struct io io_posix;

struct backend_options {
    const struct io *io;
    bool read_only;
    unsigned timeout;  /* seconds; zero runs everything on the caller's thread */
    size_t open_files; /* segment files to keep open */
    bool hurried;      /* as in array_options */
};

struct backend;

/*
 * These say nothing about a disk (R14). An op that meets one must pass it on, having done
 * nothing that it cannot do again: batch_run() tries it again.
 */
static inline bool backend_is_shortage(int error)
{
    return error == -EMFILE || error == -ENFILE || error == -ENOMEM || error == -ENOBUFS ||
           error == -EFBIG || error == -EINTR || error == -EAGAIN;
}

/* Does no I/O: start with OP_OPEN. The caller holds the one reference. */
struct backend *backend_new(const char *path, const struct backend_options *options);
struct backend *backend_retain(struct backend *backend);

/* Accepts NULL. The last release closes the files; on a hung backend, once it answers. */
void backend_release(struct backend *backend);

/* Valid after OP_OPEN or OP_MAKE has succeeded. */
const struct backend_facts *backend_facts(const struct backend *backend);
struct io_space backend_space(struct backend *backend);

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

struct batch_outcome {
    bool used;      /* the queue was not empty */
    int error;      /* what stopped it */
    int read_error; /* the first that a read met */
    uint64_t bytes_read;
    uint64_t bytes_written;
};
const struct batch_outcome *batch_outcome(const struct batch *batch, size_t slot);

#endif
