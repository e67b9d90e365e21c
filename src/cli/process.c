#include "cli/process.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <malloc.h>
#include <poll.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "array/array.h"
#include "cli/print.h"
#include "util/log.h"
#include "util/minmax.h"
#include "util/shortage.h"

enum {
    WANTED_DESCRIPTORS = 4096,
    SMALL_STACK = 1 << 20,
    DAEMON_THREADS = 10,      /* besides the backends' own: its fixed ones, and three for FUSE */
    DAEMON_MEMORY = 64 << 20, /* besides the cache, which can take twice its size in addresses */
};

enum { RELEASED = 255, EXIT_PATIENCE_MS = 1000 };

typedef void stop_function(void *argument);

static int parent_pipe = -1;

static atomic_bool stopping;
static atomic_int running_handlers;
static _Atomic(stop_function *) on_stop;
static _Atomic(void *) on_stop_argument;

/* By default each thread takes 72 MiB of addresses, for its stack and an arena of malloc's. */
static void spare_addresses(void)
{
    pthread_attr_t attributes;

    (void)mallopt(M_ARENA_MAX, 1);
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, SMALL_STACK);
    (void)pthread_setattr_default_np(&attributes);
    pthread_attr_destroy(&attributes);
}

void process_prepare(void)
{
    struct rlimit files;

    if (getrlimit(RLIMIT_NOFILE, &files) == 0 && files.rlim_cur < WANTED_DESCRIPTORS) {
        files.rlim_cur = min_u64(files.rlim_max, WANTED_DESCRIPTORS);
        (void)setrlimit(RLIMIT_NOFILE, &files);
    }
    if (min_u64(shortage_limit(RLIMIT_AS), shortage_limit(RLIMIT_DATA)) != UINT64_MAX)
        spare_addresses();
    (void)signal(SIGXFSZ, SIG_IGN);
    (void)signal(SIGCHLD, SIG_DFL); /* were it ignored, no child's status could be had */
    shortage_ends_process(EXIT_FAILURE);
}

static void *pass_gate(void *gate)
{
    pthread_mutex_lock(gate);
    pthread_mutex_unlock(gate);
    return NULL;
}

/* Limits on threads come from many places, and only trying tells of them all. */
static bool has_threads(void)
{
    pthread_mutex_t gate = PTHREAD_MUTEX_INITIALIZER;
    pthread_t threads[DAEMON_THREADS];
    size_t count = 0;

    pthread_mutex_lock(&gate);
    while (count < DAEMON_THREADS && pthread_create(&threads[count], NULL, pass_gate, &gate) == 0)
        count++;
    pthread_mutex_unlock(&gate);
    for (size_t i = 0; i < count; i++)
        pthread_join(threads[i], NULL);
    return count == DAEMON_THREADS;
}

int process_become_daemon(size_t cache_size, struct failure *failure)
{
    const uint64_t cache = cache_size ? cache_size : DEFAULT_CACHE_SIZE;
    const size_t size = (size_t)min_u64(2 * cache + DAEMON_MEMORY, SIZE_MAX);
    void *const room = mmap(NULL, size, PROT_READ | PROT_WRITE,
                            MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

    if (room == MAP_FAILED)
        return failure_set(failure, -ENOMEM,
                           "starting the daemon: not enough memory: it needs %zu MiB more; "
                           "raise ulimit -v, or lower the option cache_size",
                           size >> 20);
    const bool able = has_threads();
    (void)munmap(room, size);
    if (!able)
        return failure_set(failure, -EAGAIN,
                           "starting the daemon: cannot start %d more threads; "
                           "see ulimit -u and -v, and the cgroup's pids.max",
                           DAEMON_THREADS);
    shortage_waits_for_ever();
    return 0;
}

/* Returns as waitpid() tells it. The child sends RELEASED, or the status that it is ending with. */
static int wait_for_child(int child_pipe, pid_t child)
{
    struct pollfd end = {.fd = child_pipe};
    unsigned char byte;
    int status = 0;

    if (TEMP_FAILURE_RETRY(read(child_pipe, &byte, 1)) == 1) {
        if (byte == RELEASED)
            return W_EXITCODE(EXIT_SUCCESS, 0);
        if (poll(&end, 1, EXIT_PATIENCE_MS) <= 0)
            return W_EXITCODE(byte, 0);
    }
    return waitpid(child, &status, 0) == child ? status : W_EXITCODE(EXIT_FAILURE, 0);
}

/* Whoever started us may be waiting for the last writer of a pipe, or holder of a lock, to go. */
static void close_inherited(void)
{
    DIR *const open_files = opendir("/proc/self/fd");

    if (!open_files)
        return;
    for (const struct dirent *entry; (entry = readdir(open_files));) {
        const int handle = (int)strtol(entry->d_name, NULL, 10);

        if (handle > STDERR_FILENO && handle != parent_pipe && handle != dirfd(open_files))
            close(handle);
    }
    closedir(open_files);
}

static void leave_streams(void)
{
    const int nowhere = open("/dev/null", O_RDWR | O_CLOEXEC);

    (void)fflush(stdout);
    for (int stream = STDIN_FILENO; nowhere >= 0 && stream <= STDERR_FILENO; stream++)
        dup2(nowhere, stream);
    if (nowhere >= 0)
        close(nowhere);
}

static bool tell_parent(int news)
{
    return write(parent_pipe, &(unsigned char){(unsigned char)news}, 1) == 1;
}

static void announce_end(int status, void *argument)
{
    (void)argument;
    if (parent_pipe >= 0) {
        leave_streams();
        (void)tell_parent(status);
    }
}

/* Returns as fork() does, but in the parent only once there is a status to end with. */
static pid_t fork_and_wait(int *status)
{
    int ends[2];

    (void)fflush(NULL);
    if (pipe2(ends, O_CLOEXEC) < 0)
        return -1;

    const pid_t child = fork();
    if (child == 0) {
        parent_pipe = ends[1];
        close_inherited();
        (void)on_exit(announce_end, NULL);
        return 0;
    }
    close(ends[1]);
    if (child > 0)
        *status = wait_for_child(ends[0], child);
    close(ends[0]);
    return child;
}

int process_detach(struct failure *failure)
{
    int status = 0;
    const pid_t child = fork_and_wait(&status);

    if (child < 0)
        return failure_set(failure, -errno, "starting the daemon: %s", strerror(errno));
    if (child > 0 && !WIFEXITED(status))
        print_error("the daemon: ended by a signal (%s)", strsignal(WTERMSIG(status)));
    if (child > 0)
        _exit(WIFEXITED(status) ? WEXITSTATUS(status) : EXIT_FAILURE);
    setsid();
    return 0;
}

void process_escort(void)
{
    int status = 0;
    const pid_t child = fork_and_wait(&status);

    if (child == 0)
        (void)prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (child > 0 && !WIFEXITED(status))
        (void)raise(WTERMSIG(status));
    if (child > 0)
        _exit(WIFEXITED(status) ? WEXITSTATUS(status) : EXIT_FAILURE);
}

void process_release(void)
{
    if (parent_pipe < 0)
        return;
    log_set_target(LOG_TO_SYSLOG);
    leave_streams();
    if (!tell_parent(RELEASED))
        log_message(LOG_LEVEL_INFO, "the command that started us: no longer waiting");
    close(parent_pipe);
    parent_pipe = -1;
}

static void handle_signal(int number)
{
    const int saved_errno = errno;

    (void)number;
    running_handlers++;
    stopping = true;
    stop_function *const stop = on_stop;
    if (stop)
        stop(on_stop_argument);
    running_handlers--;
    errno = saved_errno;
}

void process_catch_signals(void (*stop)(void *argument), void *argument)
{
    const struct sigaction action = {.sa_handler = handle_signal, .sa_flags = SA_RESTART};
    struct sigaction hangup;

    on_stop = (stop_function *)NULL;
    while (running_handlers > 0)
        sched_yield();
    on_stop_argument = argument;
    on_stop = stop;
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    if (sigaction(SIGHUP, NULL, &hangup) == 0 && hangup.sa_handler != SIG_IGN) /* nohup */
        sigaction(SIGHUP, &action, NULL);
    (void)signal(SIGPIPE, SIG_IGN);
    if (stopping && stop)
        stop(argument);
}

bool process_is_stopping(void)
{
    return stopping;
}
