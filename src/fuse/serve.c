/* The session: mounting, what is agreed with the kernel, the loop, and stopping. */
#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "fuse/server.h"
#include "util/log.h"
#include "util/memory.h"

enum {
    THREADS = 16,
    BACKGROUND_REQUESTS = 32,
    READ_AHEAD_KIB = 4096,
};

bool serve_takes_option(const char *option)
{
    static const char *const names[] = {
        "ro",      "rw",          "suid",       "nosuid",       "dev",
        "nodev",   "exec",        "noexec",     "sync",         "async",
        "dirsync", "allow_other", "allow_root", "auto_unmount", "default_permissions"};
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
 * The writeback cache stays off: with it, write(2) would accept data that a full volume could
 * not take (R9). The kernel clears setuid bits and truncates through setattr, and as nobody else
 * writes, a new modification time is no reason to drop its cache.
 */
static void on_init(void *argument, struct fuse_conn_info *connection)
{
    const unsigned wanted =
        FUSE_CAP_EXPORT_SUPPORT | FUSE_CAP_POSIX_ACL | FUSE_CAP_DONT_MASK | FUSE_CAP_CACHE_SYMLINKS;
    const unsigned unwanted = FUSE_CAP_WRITEBACK_CACHE | FUSE_CAP_HANDLE_KILLPRIV |
                              FUSE_CAP_ATOMIC_O_TRUNC | FUSE_CAP_AUTO_INVAL_DATA;
    struct server *const server = argument;

    connection->want = (connection->want | (connection->capable & wanted)) & ~unwanted;
    connection->max_write = REQUEST_SIZE;
    connection->max_background = BACKGROUND_REQUESTS;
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
    char *source = NULL;
    char *list = NULL;

    handle_names(&handlers);
    handle_attributes(&handlers);
    handle_contents(&handlers);
    if (asprintf(&source, "fsname=%s", options->source) < 0)
        return NULL;
    if (fuse_opt_add_opt(&list, "subtype=ccodefs,default_permissions") == 0 &&
        fuse_opt_add_opt_escaped(&list, source) == 0 &&
        (!options->kernel_options || options->kernel_options[0] == '\0' ||
         fuse_opt_add_opt(&list, options->kernel_options) == 0) &&
        (!fs_is_read_only(server->fs) || fuse_opt_add_opt(&list, "ro") == 0) &&
        fuse_opt_add_arg(&arguments, "ccodefs") == 0 && fuse_opt_add_arg(&arguments, "-o") == 0 &&
        fuse_opt_add_arg(&arguments, list) == 0)
        session = fuse_session_new(&arguments, &handlers, sizeof handlers, server);
    fuse_opt_free_args(&arguments);
    free(list);
    free(source);
    return session;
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
    pthread_mutex_init(&server->lock, NULL);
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
    if (error)
        serve_close(server);
    else
        *result = server;
    return error;
}

static void *run_loop(void *argument)
{
    struct server *const server = argument;
    struct fuse_loop_config *const config = memory_require(fuse_loop_cfg_create());
    sigset_t interruption;

    sigemptyset(&interruption);
    sigaddset(&interruption, SIGUSR2);
    pthread_sigmask(SIG_UNBLOCK, &interruption, NULL);
    fuse_loop_cfg_set_max_threads(config, THREADS);
    server->result = fuse_session_loop_mt(server->session, config);
    fuse_loop_cfg_destroy(config);
    server->ended = true;
    sem_post(&server->events);
    return NULL;
}

/* Only root may do this, and only once the kernel has had the reply to its first request. */
static void widen_read_ahead(const struct server *server)
{
    struct statx root;
    char path[64];

    /* A request of our own waits for that reply, and tells the device's number. */
    if (statx(AT_FDCWD, server->mountpoint, AT_STATX_FORCE_SYNC, STATX_INO, &root) != 0 ||
        root.stx_ino != FS_ROOT)
        return;
    (void)snprintf(path, sizeof path, "/sys/class/bdi/%u:%u/read_ahead_kb", root.stx_dev_major,
                   root.stx_dev_minor);

    FILE *const setting = fopen(path, "we");

    if (setting) {
        (void)fprintf(setting, "%d\n", READ_AHEAD_KIB);
        (void)fclose(setting);
    }
}

/* Invalidating a file makes the kernel write its dirty mapped pages, and wait for them. */
static void collect_mapped_pages(struct server *server)
{
    const struct mappable *mappable;
    uint64_t *inodes = NULL;
    size_t capacity = 0;
    size_t count = 0;

    pthread_mutex_lock(&server->lock);
    for (mappable = LIST_FIRST(&server->mappables); mappable;
         mappable = LIST_NEXT(mappable, link)) {
        inodes = memory_grow(inodes, &capacity, count + 1, sizeof *inodes);
        inodes[count++] = mappable->inode;
    }
    pthread_mutex_unlock(&server->lock);
    for (size_t i = 0; i < count; i++)
        fuse_lowlevel_notify_inval_inode(server->session, inodes[i], 0, 0);
    free(inodes);
}

static void on_interruption(int signal)
{
    (void)signal;
}

/* libfuse's loop sleeps until a signal comes, and can miss one. */
static void end_loop(struct server *server, pthread_t loop)
{
    static const struct timespec pause = {.tv_nsec = 2000000};

    while (!server->ended) {
        fuse_session_exit(server->session);
        pthread_kill(loop, SIGUSR2);
        nanosleep(&pause, NULL);
    }
    pthread_join(loop, NULL);
}

int serve_run(struct server *server)
{
    const struct sigaction action = {.sa_handler = on_interruption};
    bool announced = false;
    pthread_t loop;

    sigaction(SIGUSR2, &action, NULL);

    const int error = pthread_create(&loop, NULL, run_loop, server);

    if (error)
        return -error;
    while (!server->ended && !server->stopping) {
        sem_wait(&server->events);
        if (server->initialised && !announced && !server->ended) {
            announced = true;
            widen_read_ahead(server);
            if (server->ready)
                server->ready(server->argument);
        }
    }
    if (!server->ended)
        collect_mapped_pages(server);
    end_loop(server, loop);
    return server->result < 0 ? server->result : 0;
}

void serve_stop(struct server *server)
{
    server->stopping = true;
    sem_post(&server->events);
}

bool serve_is_connected(const struct server *server)
{
    struct pollfd device = {.fd = fuse_session_fd(server->session)};

    return poll(&device, 1, 0) <= 0;
}

void serve_close(struct server *server)
{
    if (server->session) {
        fuse_session_unmount(server->session);
        fuse_session_destroy(server->session);
    }
    for (struct mappable *mappable = LIST_FIRST(&server->mappables), *next; mappable;
         mappable = next) {
        next = LIST_NEXT(mappable, link);
        free(mappable);
    }
    pthread_mutex_destroy(&server->lock);
    pthread_key_delete(server->buffer);
    sem_destroy(&server->events);
    free(server->mountpoint);
    free(server);
}
