/*
 * The session: mounting, what is agreed with the kernel, and stopping. No thread may wait on the
 * mount itself: if the process were killed meanwhile, that thread could never end.
 */
#include "fuse/serve.h"

#include <errno.h>
#include <linux/fuse.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>
#include <sys/uio.h>
#include <unistd.h>

#include "fuse/attributes.h"
#include "fuse/contents.h"
#include "fuse/names.h"
#include "fuse/workers.h"
#include "util/log.h"
#include "util/memory.h"

enum {
    BACKGROUND_CALLS = 32,
    READ_AHEAD_KIB = 4096,
};

bool serve_takes_option(const char *option)
{
    static const char *const names[] = {
        "suid", "nosuid", "dev",         "nodev",      "exec",         "noexec",
        "sync", "async",  "allow_other", "allow_root", "auto_unmount", "default_permissions"};
    static const char *const prefixes[] = {"context=", "fscontext=", "defcontext=", "rootcontext="};

    for (size_t i = 0; i < sizeof names / sizeof names[0]; i++)
        if (strcmp(option, names[i]) == 0)
            return true;
    for (size_t i = 0; i < sizeof prefixes / sizeof prefixes[0]; i++)
        if (strncmp(option, prefixes[i], strlen(prefixes[i])) == 0)
            return true;
    return false;
}

/*
 * With FUSE_HANDLE_KILLPRIV_V2 the kernel does not ask for a file's capabilities before each
 * write; see privileges.h. libfuse passes it on from 3.17. From 3.13 it lets us add it to the
 * first reply, and a kernel that does not know it ignores it.
 */
#if !defined FUSE_CAP_HANDLE_KILLPRIV_V2 && defined FUSE_HANDLE_KILLPRIV_V2 &&                     \
    defined HAVE_FUSE_SESSION_CUSTOM_IO
static ssize_t read_call(int device, void *buffer, size_t size, void *argument)
{
    (void)argument;
    return read(device, buffer, size);
}

static ssize_t write_reply(int device, struct iovec *parts, int count, void *argument)
{
    struct server *const server = argument;

    /* The kernel makes no other call until it has this reply. */
    if (!server->greeted && count == 2 && parts[1].iov_len == sizeof(struct fuse_init_out)) {
        ((struct fuse_init_out *)parts[1].iov_base)->flags |= FUSE_HANDLE_KILLPRIV_V2;
        server->greeted = true;
    }
    return writev(device, parts, count);
}

static void amend_first_reply(struct fuse_session *session)
{
    static const struct fuse_custom_io calls = {.read = read_call, .writev = write_reply};

    (void)fuse_session_custom_io(session, &calls, fuse_session_fd(session));
}
#else
static void amend_first_reply(struct fuse_session *session)
{
    (void)session;
}
#endif

#ifndef FUSE_CAP_HANDLE_KILLPRIV_V2
#define FUSE_CAP_HANDLE_KILLPRIV_V2 0
#endif

/*
 * The writeback cache stays off: with it, write(2) would accept data that a full volume could
 * not take (R9). The kernel truncates through setattr, and as nobody else
 * writes, a new modification time is no reason to drop its cache. It would drop the cached pages
 * under an asynchronous direct write before that is done, and others could read the old bytes in.
 */
static void on_init(void *argument, struct fuse_conn_info *connection)
{
    const unsigned wanted = FUSE_CAP_EXPORT_SUPPORT | FUSE_CAP_POSIX_ACL | FUSE_CAP_DONT_MASK |
                            FUSE_CAP_CACHE_SYMLINKS | FUSE_CAP_HANDLE_KILLPRIV_V2;
    const unsigned unwanted = FUSE_CAP_WRITEBACK_CACHE | FUSE_CAP_HANDLE_KILLPRIV |
                              FUSE_CAP_ATOMIC_O_TRUNC | FUSE_CAP_AUTO_INVAL_DATA |
                              FUSE_CAP_ASYNC_DIO;
    struct server *const server = argument;

    connection->want = (connection->want | (connection->capable & wanted)) & ~unwanted;
    connection->max_write = CALL_SIZE;
    connection->max_readahead = READ_AHEAD_KIB * 1024;
    connection->max_background = BACKGROUND_CALLS;
    connection->time_gran = 1;
    server->skip_opendir = connection->capable & FUSE_CAP_NO_OPENDIR_SUPPORT;
    server->initialised = true;
    sem_post(&server->events);
}

__attribute__((format(printf, 2, 0))) static void on_log(enum fuse_log_level level,
                                                         const char *format, va_list arguments)
{
    char text[512];

    (void)vsnprintf(text, sizeof text, format, arguments);
    text[strcspn(text, "\n")] = '\0';
    log_message(level <= FUSE_LOG_ERR ? LOG_LEVEL_ERROR : LOG_LEVEL_INFO, "%s", text);
}

static struct fuse_session *new_session(struct server *server, const struct serve_options *options)
{
    struct fuse_lowlevel_ops handlers = {.init = on_init};
    struct fuse_args arguments = FUSE_ARGS_INIT(0, NULL);
    struct fuse_session *session = NULL;
    char *const source = memory_format("fsname=%s", options->source);
    char *list = NULL;

    names_add_handlers(&handlers);
    attributes_add_handlers(&handlers);
    contents_add_handlers(&handlers);
    if (fuse_opt_add_opt(&list, "subtype=ccodefs,default_permissions") == 0 &&
        fuse_opt_add_opt_escaped(&list, source) == 0 &&
        (!options->kernel_options || fuse_opt_add_opt(&list, options->kernel_options) == 0) &&
        (!fs_is_read_only(server->fs) || fuse_opt_add_opt(&list, "ro") == 0) &&
        fuse_opt_add_arg(&arguments, "ccodefs") == 0 && fuse_opt_add_arg(&arguments, "-o") == 0 &&
        fuse_opt_add_arg(&arguments, list) == 0)
        session = fuse_session_new(&arguments, &handlers, sizeof handlers, server);
    fuse_opt_free_args(&arguments);
    free(list);
    free(source);
    return session;
}

/* The device that a path is on, or zero. Asks nothing of its file system. */
static dev_t find_device(const char *path)
{
    struct statx root;

    if (statx(AT_FDCWD, path, AT_STATX_DONT_SYNC, 0, &root) != 0)
        return 0;
    return makedev(root.stx_dev_major, root.stx_dev_minor);
}

/* Only root may do this. The reply to the kernel's first call can lower it, but not raise it. */
static void widen_read_ahead(dev_t device)
{
    char path[64];

    (void)snprintf(path, sizeof path, "/sys/class/bdi/%u:%u/read_ahead_kb", major(device),
                   minor(device));

    FILE *const setting = fopen(path, "we");

    if (setting) {
        (void)fprintf(setting, "%d\n", READ_AHEAD_KIB);
        (void)fclose(setting);
    }
}

int serve_mount(struct fs *fs, const struct serve_options *options, struct server **result,
                struct failure *failure)
{
    struct server *const server = memory_zeroed(1, sizeof *server);
    int error = 0;

    server->fs = fs;
    server->mountpoint = memory_copy_text(options->mountpoint);
    server->ready = options->ready;
    server->argument = options->argument;
    sem_init(&server->events, 0, 0);
    pthread_key_create(&server->buffer, free);
    fuse_set_log_func(on_log);

    server->session = new_session(server, options);
    if (!server->session)
        error = failure_set(failure, -EINVAL, "%s: the mount options were refused",
                            options->mountpoint);
    else if (fuse_session_mount(server->session, options->mountpoint) != 0)
        error = failure_set(failure, -EPERM,
                            "%s: FUSE could not mount here; you need access to /dev/fuse and to "
                            "the mount point, and allow_other needs user_allow_other in "
                            "/etc/fuse.conf",
                            options->mountpoint);
    if (error) {
        serve_close(server);
        return error;
    }
    amend_first_reply(server->session);
    server->device = find_device(server->mountpoint);
    widen_read_ahead(server->device);
    *result = server;
    return 0;
}

/* Has the kernel queue a write for each dirty page that a program still has mapped. */
static void collect_mapped_pages(const struct server *server)
{
    int done[2];
    char byte = 0;

    if (pipe2(done, O_CLOEXEC) != 0)
        return;
    /* Closing its copy of a file on a hung backend hangs too, so the child's end is not awaited. */
    if (fork() == 0) {
        close(fuse_session_fd(server->session));
        if (find_device(server->mountpoint) == server->device)
            syncfs(open(server->mountpoint, O_RDONLY | O_DIRECTORY));
        _exit(write(done[1], &byte, 1) == 1 ? EXIT_SUCCESS : EXIT_FAILURE);
    }
    close(done[1]);
    (void)TEMP_FAILURE_RETRY(read(done[0], &byte, 1));
    close(done[0]);
}

int serve_run(struct server *server)
{
    struct workers *workers = NULL;
    const int error = workers_start(server, &workers);

    if (error)
        return error;
    while (!server->ended && !server->stopping && !server->pausing) {
        sem_wait(&server->events);
        if (server->initialised && server->ready) {
            server->ready(server->argument);
            server->ready = NULL;
        }
    }
    if (!server->ended && server->stopping)
        collect_mapped_pages(server);
    return workers_stop(workers);
}

void serve_stop(struct server *server)
{
    server->stopping = true;
    sem_post(&server->events);
}

void serve_pause(struct server *server)
{
    server->pausing = true;
    sem_post(&server->events);
}

void serve_resume(struct server *server, struct fs *fs)
{
    server->fs = fs;
    server->pausing = false;
    server->ended = false;
}

bool serve_is_connected(const struct server *server)
{
    struct pollfd device = {.fd = fuse_session_fd(server->session)};

    return poll(&device, 1, 0) <= 0;
}

void serve_close(struct server *server)
{
    if (server->session) {
        /* After a lazy unmount, something else may have been mounted there. */
        if (server->device == 0 || !serve_is_connected(server) ||
            find_device(server->mountpoint) == server->device)
            fuse_session_unmount(server->session);
        fuse_session_destroy(server->session);
    }
    pthread_key_delete(server->buffer);
    sem_destroy(&server->events);
    free(server->mountpoint);
    free(server);
}
