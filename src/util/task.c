#include "util/task.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Fields of /proc/PID/stat, as proc(5) numbers them, and the kernel's flag PF_EXITING. */
enum { FIELD_NAME = 2, FIELD_FLAGS = 9, FIELD_PENDING = 31, FLAG_EXITING = 4 };

/* The name may hold anything, so the fields are counted from its end. Zero if there is none. */
static unsigned long field_after(const char *name_end, unsigned number)
{
    const char *at = name_end;

    for (unsigned field = FIELD_NAME; at && field < number; field++)
        at = strchr(at + 1, ' ');
    return at ? strtoul(at, NULL, 10) : 0;
}

static bool thread_is_dead(DIR *threads, const char *thread, task_visitor *visit, void *argument)
{
    char line[1024];

    (void)snprintf(line, sizeof line, "%s/stat", thread);
    const int handle = openat(dirfd(threads), line, O_RDONLY | O_CLOEXEC);
    const ssize_t size = handle < 0 ? -1 : read(handle, line, sizeof line - 1);
    const int error = errno;
    if (handle >= 0)
        close(handle);
    if (size < 0)
        return error == ENOENT || error == ESRCH;
    line[size] = '\0';

    const char *const name = strchr(line, '(');
    char *const name_end = strrchr(line, ')');
    if (!name || !name_end)
        return false;
    if (field_after(name_end, FIELD_FLAGS) & FLAG_EXITING)
        return true;
    /* The end of a process, by a signal or by exit(), leaves SIGKILL pending on every thread. */
    if (!(field_after(name_end, FIELD_PENDING) & 1UL << (SIGKILL - 1)))
        return false;
    *name_end = '\0';
    if (visit)
        visit(argument, name + 1);
    return true;
}

bool task_is_dead(pid_t process, task_visitor *visit, void *argument)
{
    char path[32];
    bool dead = true;

    if (process <= 0)
        return false;
    (void)snprintf(path, sizeof path, "/proc/%d/task", process);
    DIR *const threads = opendir(path);
    if (!threads)
        return kill(process, 0) != 0 && errno == ESRCH;
    for (const struct dirent *entry; dead && (entry = readdir(threads));)
        dead = entry->d_name[0] == '.' || thread_is_dead(threads, entry->d_name, visit, argument);
    closedir(threads);
    return dead;
}
