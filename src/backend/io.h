/*
 * The one table through which all storage I/O passes. Tests put simulated disks here.
 *
 * Handles are non-negative ints, and every function returns a negative errno value on failure.
 * Names are relative to a directory handle and may hold slashes. Any thread may call.
 */
#ifndef CCODEFS_BACKEND_IO_H
#define CCODEFS_BACKEND_IO_H

#include <errno.h>
#include <limits.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>
#include <sys/uio.h>

/* Stands for the directory when the name is a whole path. */
enum { IO_NO_DIRECTORY = -1 };

enum io_open_mode { IO_OPEN_DIRECTORY, IO_OPEN_READ, IO_OPEN_WRITE, IO_OPEN_CREATE };

enum io_advice {
    IO_ADVICE_WRITE_OUT,    /* start writing the range to the disk; promises nothing */
    IO_ADVICE_AWAIT,        /* wait for what has been started there */
    IO_ADVICE_FORGET,       /* drop the range from the host's cache */
    IO_ADVICE_READ_AHEAD,   /* start reading the range into it */
    IO_ADVICE_READ_THROUGH, /* read it into it, in short requests */
    IO_ADVICE_SETTLE,       /* have IO_HOST_SNAPSHOTS count what has been freed */
};

struct io_identity {
    uint64_t device;
    uint64_t inode;
};

/* When a write to space that a file already has may need more. */
enum io_host_kind {
    IO_HOST_IN_PLACE,  /* never: ext4, tmpfs */
    IO_HOST_REFLINKS,  /* after the file was cloned: XFS */
    IO_HOST_SNAPSHOTS, /* after a snapshot; and an allocation is freed whole or not at all: btrfs */
    IO_HOST_UNKNOWN,   /* at any time, and the write may seem to succeed */
};

struct io_space {
    uint64_t total;
    uint64_t available;
    uint64_t inodes; /* that are free, if it counts them */
    bool counts_inodes;
    enum io_host_kind kind;
    bool in_memory; /* the file system has no device that could hang */
};

/* A result other than 0 stops the listing and is returned from it. */
typedef int io_visitor(void *argument, const char *name);

struct io {
    void *context;

    /* Gives the absolute path, free of links, of something that exists. */
    int (*resolve)(void *context, const char *path, char resolved[PATH_MAX]);
    int (*open)(void *context, int directory, const char *name, enum io_open_mode mode);
    void (*close)(void *context, int handle);
    int (*make_directory)(void *context, int directory, const char *name);
    /* The same, but snapshots leave it out if that can be had. Only on IO_HOST_SNAPSHOTS. */
    int (*make_subvolume)(void *context, int directory, const char *name);
    /* Removes a file or an empty directory. */
    int (*remove)(void *context, int directory, const char *name);
    /* Visits every name but "." and "..". */
    int (*list)(void *context, int directory, io_visitor *visit, void *argument);
    /* An empty name asks about the handle itself. */
    int (*identify)(void *context, int handle, const char *name, struct io_identity *identity);
    /*
     * Holds until the handle is closed. -EBUSY if another handle's lock is in the way. A directory
     * may give the other results of claim_directory() too.
     */
    int (*lock)(void *context, int handle, bool exclusive);

    /*
     * Returns the bytes read: fewer than asked only at the end of the file. With cached_only it
     * never waits for a device, and may give fewer or -EAGAIN for that reason too.
     */
    ssize_t (*read)(void *context, int handle, const struct iovec *vectors, size_t count,
                    uint64_t offset, bool cached_only);
    /* Writes everything or fails. */
    int (*write)(void *context, int handle, const struct iovec *vectors, size_t count,
                 uint64_t offset);
    /* Makes a file's bytes and size, or a directory's names, durable. */
    int (*sync)(void *context, int handle);
    /* These two may give -EOPNOTSUPP. Allocating extends the file; punching does not. */
    int (*allocate)(void *context, int handle, uint64_t offset, uint64_t length);
    int (*punch)(void *context, int handle, uint64_t offset, uint64_t length);
    int (*truncate)(void *context, int handle, uint64_t size);
    /* Only awaiting can fail, with the error that a later sync would have given. */
    int (*advise)(void *context, int handle, uint64_t offset, uint64_t length,
                  enum io_advice advice);
    int (*space)(void *context, int handle, struct io_space *space);

    /* The source of identities; here so that a simulation repeats exactly. */
    void (*random)(void *context, void *bytes, size_t size);
};

static inline bool io_has_byte(const struct io *io, int handle, uint64_t offset)
{
    uint8_t byte;
    const struct iovec vector = {&byte, 1};
    const ssize_t got = io->read(io->context, handle, &vector, 1, offset, false);

    /* A bad sector there shows that the file is long enough. */
    return got == 1 || got == -EIO;
}

/* The real thing. */
extern const struct io io_posix;

#endif
