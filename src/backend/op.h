/* What a backend can be asked to do, and what comes of it. */
#ifndef CCODEFS_BACKEND_OP_H
#define CCODEFS_BACKEND_OP_H

#include <errno.h>

#include "backend/file_id.h"
#include "backend/io.h"

enum op_kind {
    /* On the directory. */
    OP_OPEN,    /* learns the facts; a directory that does not exist is no error */
    OP_MAKE,    /* makes the directory, if need be, and opens it */
    OP_LOCK,    /* R11; -EBUSY */
    OP_PREPARE, /* makes what is missing; offset: a label's size, length: the journal's */
    OP_ERASE,   /* removes what a creation wrote */
    OP_PRUNE,   /* see prune.h; offset and length: a bit for each zone to keep */
    OP_PROBE,   /* R7; see backend_fault() */
    OP_MEASURE, /* brings backend_host() up to date */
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
    OP_AWAIT,     /* what OP_WRITE_OUT has started; makes nothing durable */
    OP_WRITE_OUT, /* the rest is advice; for these two, a length of zero runs to the end */
    OP_FORGET,
    OP_READ_AHEAD,
    OP_READ_THROUGH, /* what that becomes on a disk without a head */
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

struct backend_options {
    const struct io *io;
    bool read_only;
    unsigned timeout;  /* seconds; zero runs everything on the caller's thread */
    size_t open_files; /* segment files to keep open */
    bool hurried;      /* as in array_options */
};

/*
 * These say nothing about a disk (R14). An op that meets one must pass it on, having done
 * nothing that it cannot do again: batch_run() tries it again.
 */
static inline bool backend_is_shortage(int error)
{
    return error == -EMFILE || error == -ENFILE || error == -ENOMEM || error == -ENOBUFS ||
           error == -EFBIG || error == -EINTR || error == -EAGAIN;
}

struct batch_outcome {
    bool used;      /* the queue was not empty */
    int error;      /* what stopped it */
    int read_error; /* the first that a read met */
    uint64_t bytes_read;
    uint64_t bytes_written;
    bool pruned; /* something was removed, and there may be more */
};

#endif
