#include "util/shortage.h"

#include <errno.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "util/awake.h"
#include "util/clock.h"
#include "util/log.h"

/* Pauses double from a millisecond, so a command's tries take three seconds. */
enum { DOUBLINGS = 7, COMMAND_TRIES = 30, QUIET_MS = 10000, CALL_MS = 2000 };
enum { NEVER_WAIT = -1, WAIT_FOR_EVER = -2 };

static atomic_int policy = NEVER_WAIT; /* or an exit status */
static _Atomic uint64_t quiet_until;
static _Atomic uint64_t call_ends;

void shortage_ends_process(int exit_status)
{
    policy = exit_status;
}

void shortage_waits_for_ever(void)
{
    policy = WAIT_FOR_EVER;
}

static const char *explain(int error)
{
    switch (error) {
    case -EMFILE:
        return "too many open files (see ulimit -n)";
    case -ENFILE:
        return "too many open files in the system (see fs.file-max)";
    case -ENOMEM:
        return "out of memory (see ulimit -v, and the option cache_size)";
    case -EFBIG:
        return "the limit on the size of files is too low (see ulimit -f)";
    case -EAGAIN:
        return "out of threads or memory (see ulimit -u and -v, and the cgroup's pids.max)";
    default:
        return strerror(-error);
    }
}

static void end_process(const char *what, int error, int status)
{
    static atomic_flag ending = ATOMIC_FLAG_INIT;

    while (atomic_flag_test_and_set(&ending))
        pause();
    log_set_target(LOG_TO_STDERR);
    log_message(LOG_LEVEL_ERROR, "%s: %s; no disk is at fault", what, explain(error));
    _exit(status);
}

static bool is_time_to_tell(void)
{
    uint64_t before = quiet_until;
    const uint64_t now = clock_milliseconds();

    return now >= before && atomic_compare_exchange_strong(&quiet_until, &before, now + QUIET_MS);
}

bool shortage_wait(unsigned *tries, const char *what, int error)
{
    const int chosen = policy;
    const unsigned milliseconds = 1U << (*tries < DOUBLINGS ? *tries : DOUBLINGS);

    if (chosen == NEVER_WAIT)
        return false;
    if (chosen >= 0 && *tries == COMMAND_TRIES)
        end_process(what, error, chosen);
    if (chosen == WAIT_FOR_EVER && *tries >= DOUBLINGS && is_time_to_tell())
        log_message(LOG_LEVEL_WARNING, "%s: %s; waiting", what, explain(error));
    /* Memory is also waited for in the middle of an op on a disk. */
    if (error == -ENOMEM)
        awake_hold(2 * milliseconds);
    usleep(milliseconds * 1000);
    *tries += *tries < COMMAND_TRIES;
    return true;
}

void shortage_call_for_descriptors(void)
{
    call_ends = clock_milliseconds() + CALL_MS;
}

bool shortage_wants_descriptors(void)
{
    return clock_milliseconds() < call_ends;
}

uint64_t shortage_limit(unsigned resource)
{
    struct rlimit limit;

    if (getrlimit(resource, &limit) != 0 || limit.rlim_cur == RLIM_INFINITY)
        return UINT64_MAX;
    return limit.rlim_cur;
}
