#include "cli/process.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "cli/print.h"
#include "util/log.h"

typedef void stop_function(void *argument);

static int parent_pipe = -1;

static atomic_bool stopping;
static atomic_int running_handlers;
static _Atomic(stop_function *) on_stop;
static _Atomic(void *) on_stop_argument;

static int wait_for_child(int child_pipe, pid_t child)
{
    int status = 0;
    char byte;

    if (TEMP_FAILURE_RETRY(read(child_pipe, &byte, 1)) == 1)
        return EXIT_SUCCESS;
    if (waitpid(child, &status, 0) != child)
        return EXIT_FAILURE;
    if (WIFEXITED(status))
        return WEXITSTATUS(status);
    print_error("the daemon: ended by a signal (%s)", strsignal(WTERMSIG(status)));
    return EXIT_FAILURE;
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

int process_detach(struct failure *failure)
{
    int ends[2];

    (void)fflush(NULL);
    const pid_t child = pipe2(ends, O_CLOEXEC) < 0 ? -1 : fork();
    if (child < 0)
        return failure_set(failure, -errno, "starting the daemon: %s", strerror(errno));
    if (child > 0) {
        close(ends[1]);
        _exit(wait_for_child(ends[0], child));
    }
    parent_pipe = ends[1];
    close_inherited();
    setsid();
    return 0;
}

void process_release(void)
{
    if (parent_pipe < 0)
        return;
    const int nowhere = open("/dev/null", O_RDWR | O_CLOEXEC);

    log_set_target(LOG_TO_SYSLOG);
    (void)fflush(stdout);
    for (int stream = STDIN_FILENO; nowhere >= 0 && stream <= STDERR_FILENO; stream++)
        dup2(nowhere, stream);
    if (nowhere >= 0)
        close(nowhere);
    if (write(parent_pipe, "", 1) != 1)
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
