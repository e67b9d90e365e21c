#include "util/resolve.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "util/awake.h"

/* Writes the path, or ends with the error. Whoever reads our output must not wait for this. */
static void answer(const char *path, int out)
{
    char resolved[PATH_MAX] = "";

    (void)prctl(PR_SET_PDEATHSIG, SIGKILL);
    close(STDOUT_FILENO);
    close(STDERR_FILENO);
    if (!realpath(path, resolved) || write(out, resolved, PATH_MAX) < 0)
        _exit(errno);
    _exit(0);
}

static int await_answer(int in, pid_t child, char resolved[PATH_MAX], unsigned patience)
{
    const uint64_t began = awake_milliseconds();
    struct pollfd source = {.fd = in, .events = POLLIN};
    int status = 0;

    while (poll(&source, 1, AWAKE_TICK_MS) <= 0) {
        if (awake_since(began) >= patience) {
            (void)kill(child, SIGKILL);
            return -ETIMEDOUT;
        }
    }
    const ssize_t size = read(in, resolved, PATH_MAX);
    (void)TEMP_FAILURE_RETRY(waitpid(child, &status, 0));
    if (size == PATH_MAX)
        return 0;
    return WIFEXITED(status) && status != 0 ? -WEXITSTATUS(status) : -EIO;
}

int resolve_patiently(const char *path, char resolved[PATH_MAX], unsigned patience)
{
    int ends[2];

    if (pipe2(ends, O_CLOEXEC) != 0)
        return realpath(path, resolved) ? 0 : -errno;

    const pid_t child = fork();
    if (child == 0)
        answer(path, ends[1]);
    close(ends[1]);

    int result = 0;
    if (child > 0)
        result = await_answer(ends[0], child, resolved, patience);
    else if (!realpath(path, resolved))
        result = -errno;
    close(ends[0]);
    return result;
}
