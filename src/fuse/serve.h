/*
 * Serves a file system to the kernel through FUSE. Inode numbers in stat(2) are those of
 * fs/operations.h. Functions return 0 or a negative errno value.
 */
#ifndef CCODEFS_FUSE_SERVE_H
#define CCODEFS_FUSE_SERVE_H

#include "fs/fs.h"

struct server;

struct serve_options {
    const char *mountpoint; /* absolute */
    const char *source;     /* what findmnt and df show; any text. The type is fuse.ccodefs. */
    /* Separated by commas, each accepted by serve_takes_option(); may be NULL. */
    const char *kernel_options;
    /* Called once, by serve_run(), when the file system answers. */
    void (*ready)(void *argument);
    void *argument;
};

/*
 * Whether a mount option is one for the kernel. Access times are not among them: see struct
 * fs_options. Nor is dirsync, which the kernel would take and ignore. A read-only file system is
 * mounted ro in any case.
 */
bool serve_takes_option(const char *option);

/* Mounts. Whoever uses the mount waits until serve_run(). Starts no thread, handles no signal. */
int serve_mount(struct fs *fs, const struct serve_options *options, struct server **result,
                struct failure *failure);

/*
 * Answers calls on threads of its own until the mount is gone or serve_stop() is called. No
 * operation is under way when it returns.
 */
int serve_run(struct server *server);

/*
 * Makes serve_run() return soon, even if files are open, after the kernel has handed over what it
 * had cached for writing. Safe from any thread and from a signal handler, before or during
 * serve_run().
 */
void serve_stop(struct server *server);

/*
 * Makes serve_run() return soon, from any thread, and leaves the kernel's calls waiting. It may be
 * run again after serve_resume(), which takes the same volume, opened anew and with the same pins.
 */
void serve_pause(struct server *server);
void serve_resume(struct server *server, struct fs *fs);

/* False once the kernel has let go of the mount. Safe from any thread until serve_close(). */
bool serve_is_connected(const struct server *server);

/* Unmounts, lazily, if that has not happened yet, and frees the server, but not its fs. */
void serve_close(struct server *server);

#endif
