#include "util/claim.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "util/task.h"

#define THREAD_PREFIX "backend-"

/* A signature's offset, from the top: the pid namespace, the pid, and whether it is exclusive. */
enum { PID_BITS = 23, NAME_SIZE = 16, NAME_BITS = 28 };

struct survey {
    int handle;
    bool exclusive;
    off_t signature;
    char thread_name[NAME_SIZE]; /* of those that work here */
    bool living;                 /* the signers that are in our way */
    bool dead;
    bool stuck;
};

static uint32_t name_number(uint64_t device, uint64_t inode)
{
    const uint64_t odd = UINT64_C(0x9e3779b97f4a7c15);

    return (uint32_t)((device * odd + inode) * odd >> (64 - NAME_BITS));
}

static void spell_name(uint32_t number, char name[NAME_SIZE])
{
    (void)snprintf(name, NAME_SIZE, THREAD_PREFIX "%07x", number % (1U << NAME_BITS));
}

void claim_name_thread(uint64_t device, uint64_t inode)
{
    static _Thread_local uint32_t named = UINT32_MAX;
    char name[NAME_SIZE];

    if (named == name_number(device, inode))
        return;
    named = name_number(device, inode);
    spell_name(named, name);
    (void)prctl(PR_SET_NAME, name);
}

static off_t namespace_of(off_t signature)
{
    return signature >> (PID_BITS + 1);
}

static off_t own_signature(bool exclusive)
{
    struct stat namespace;
    const off_t number =
        stat("/proc/self/ns/pid", &namespace) == 0 ? (uint32_t) namespace.st_ino : 0;

    return (number << PID_BITS | getpid()) << 1 | exclusive;
}

/* A thread with another kind of name could be anywhere. */
static void note_thread(void *argument, const char *name)
{
    struct survey *const survey = argument;

    survey->stuck |= strcmp(name, survey->thread_name) == 0;
    survey->living |= strncmp(name, THREAD_PREFIX, strlen(THREAD_PREFIX)) != 0;
}

static void note_signer(struct survey *survey, off_t signature)
{
    const pid_t process = (pid_t)(signature >> 1 & ((1 << PID_BITS) - 1));

    if (!survey->exclusive && !(signature & 1))
        return;
    if (namespace_of(signature) != 0 &&
        namespace_of(signature) == namespace_of(survey->signature) &&
        task_is_dead(process, note_thread, survey))
        survey->dead = true;
    else
        survey->living = true;
}

/* The kernel names any one lock of a range, so the range is narrowed until that is the first. */
static bool find_signature(int handle, off_t from, off_t *found)
{
    bool any = false;

    for (off_t length = 0; !any || length > 0; length = *found - from) {
        struct flock lock = {.l_type = F_WRLCK, .l_start = from, .l_len = length};

        if (fcntl(handle, F_OFD_GETLK, &lock) != 0 || lock.l_type == F_UNLCK || lock.l_len != 1)
            break;
        *found = lock.l_start;
        any = true;
    }
    return any;
}

static int look_at_signers(struct survey *survey, bool has_flock)
{
    for (off_t at = 0; !survey->living && find_signature(survey->handle, at, &at); at++)
        note_signer(survey, at);
    if (survey->living || (!has_flock && !survey->dead))
        return -EBUSY;
    if (survey->stuck)
        return -EAGAIN;
    return has_flock ? 0 : CLAIM_INHERITED;
}

int claim_directory(int handle, bool exclusive)
{
    struct survey survey = {handle, exclusive, .signature = own_signature(exclusive)};
    struct flock signature = {.l_type = F_RDLCK, .l_start = survey.signature, .l_len = 1};
    const bool has_flock = flock(handle, (exclusive ? LOCK_EX : LOCK_SH) | LOCK_NB) == 0;
    struct stat status;

    if ((!has_flock && errno != EWOULDBLOCK) || fstat(handle, &status) != 0)
        return -errno;
    spell_name(name_number(status.st_dev, status.st_ino), survey.thread_name);

    const int result = look_at_signers(&survey, has_flock);
    if (result < 0)
        return result;
    if (fcntl(handle, F_OFD_SETLK, &signature) != 0)
        return has_flock ? 0 : -EBUSY;
    /* Of two that sign at the same moment, at least one sees the other now. */
    return look_at_signers(&survey, has_flock);
}
