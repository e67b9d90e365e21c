#include "control/spares.h"

#include <fcntl.h>
#include <linux/openat2.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "backend/checksum.h"
#include "util/awake.h"
#include "util/clock.h"
#include "util/log.h"
#include "util/memory.h"

enum { RETRY_MS = 600 * 1000, ONLY_CACHED = 0x20 /* RESOLVE_CACHED, from Linux 5.12 */ };

struct spares {
    const struct spare_settings *settings;
    size_t count;
    struct volume *volume;
    struct events *events;
    struct array_status array;
    uint64_t absent_since[MAX_MEMBERS]; /* zero while a member is here */
    uint64_t unusable_until[MAX_SPARES];
    uint64_t glimpses[MAX_SPARES];

    pthread_mutex_t lock; /* guards changes to what follows */
    struct spare_status statuses[MAX_SPARES];
};

struct spares *spares_new(const struct spare_settings *settings, struct volume *volume,
                          struct events *events)
{
    struct spares *const spares = memory_zeroed(1, sizeof *spares);

    spares->settings = settings;
    spares->count = settings ? settings->count : 0;
    spares->volume = volume;
    spares->events = events;
    for (size_t i = 0; i < spares->count; i++)
        memcpy(spares->statuses[i].path, settings->paths[i], PATH_MAX);
    pthread_mutex_init(&spares->lock, NULL);
    return spares;
}

void spares_free(struct spares *spares)
{
    pthread_mutex_destroy(&spares->lock);
    free(spares);
}

/* Changes when a directory does. Comes from the kernel's cache, so the disk may sleep or hang. */
static uint64_t glimpse(const char *path)
{
    const struct open_how how = {.flags = O_PATH | O_CLOEXEC, .resolve = ONLY_CACHED};
    const int handle = (int)syscall(SYS_openat2, AT_FDCWD, path, &how, sizeof how);
    struct statx seen = {0};

    if (handle < 0)
        return (uint64_t)errno;
    (void)statx(handle, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_INO | STATX_CTIME, &seen);
    close(handle);

    const uint64_t marks[] = {seen.stx_dev_major, seen.stx_dev_minor, seen.stx_ino,
                              (uint64_t)seen.stx_ctime.tv_sec, seen.stx_ctime.tv_nsec};
    return checksum_bytes(marks, sizeof marks, 0);
}

static void note_state(struct spares *spares, size_t i, enum spare_state state,
                       const struct failure *problem)
{
    pthread_mutex_lock(&spares->lock);
    spares->statuses[i].state = state;
    spares->statuses[i].problem = state == SPARE_UNFIT ? *problem : (struct failure){0};
    pthread_mutex_unlock(&spares->lock);
}

static void inspect(struct spares *spares, size_t i)
{
    const char *const path = spares->statuses[i].path;
    const enum spare_state before = spares->statuses[i].state;
    const uint64_t now = glimpse(path);
    struct failure failure;

    if (before != SPARE_UNCHECKED && now == spares->glimpses[i])
        return;
    spares->glimpses[i] = now;

    const bool fit = assembly_check_spare(spares->volume->array->assembly, path, &failure) == 0;
    note_state(spares, i, fit ? SPARE_READY : SPARE_UNFIT, &failure);
    if (fit)
        spares->unusable_until[i] = 0;
    else if (before == SPARE_READY)
        events_post(spares->events, EVENT_SPARE_FAILED, path, "the spare is unfit: %s",
                    failure.text);
    else if (before != SPARE_UNFIT)
        log_message(LOG_LEVEL_WARNING, "the spare is unfit: %s", failure.text);
}

static bool can_act(const struct spares *spares)
{
    return spares->count > 0 && !members_are_read_only(spares->volume->array->members);
}

void spares_inspect(struct spares *spares)
{
    if (!can_act(spares))
        return;
    array_status(spares->volume->array, &spares->array);
    for (size_t i = 0; i < spares->count && !spares->array.suspended; i++) {
        if (status_members_at(&spares->array, spares->statuses[i].path) != 0)
            note_state(spares, i, SPARE_IN_USE, NULL);
        else if (spares->statuses[i].state != SPARE_IN_USE)
            inspect(spares, i);
    }
}

static void rebuild_member(struct spares *spares, unsigned member, struct jobs *jobs)
{
    for (size_t i = 0; i < spares->count; i++) {
        const char *const path = spares->statuses[i].path;
        struct failure failure;

        if (clock_milliseconds() < spares->unusable_until[i] ||
            spares->statuses[i].state == SPARE_IN_USE)
            continue;
        if (jobs_use_spare(jobs, member, path, &failure) == 0) {
            log_message(LOG_LEVEL_INFO, "%s: the spare takes over from %s", path,
                        spares->array.members[member].path);
            note_state(spares, i, SPARE_IN_USE, NULL);
            spares->absent_since[member] = 0;
            return;
        }
        note_state(spares, i, SPARE_UNFIT, &failure);
        events_post(spares->events, EVENT_SPARE_FAILED, path, "cannot use the spare: %s",
                    failure.text);
        spares->unusable_until[i] = clock_milliseconds() + RETRY_MS;
    }
}

void spares_check(struct spares *spares, struct jobs *jobs)
{
    const struct array_status *const array = &spares->array;

    spares_inspect(spares);
    for (unsigned i = 0; can_act(spares) && i < array->member_count; i++) {
        const struct member_status *const member = &array->members[i];

        /* Backends that come back after a suspension seldom all come at the same moment. */
        if (array->suspended || member->leaving || member->offline ||
            !status_is_absent(member->state))
            spares->absent_since[i] = 0;
        else if (spares->absent_since[i] == 0)
            spares->absent_since[i] = awake_milliseconds();
        else if (awake_since(spares->absent_since[i]) >= (uint64_t)spares->settings->delay * 1000)
            rebuild_member(spares, i, jobs);
    }
}

void spares_complete_status(struct spares *spares, struct status *status)
{
    pthread_mutex_lock(&spares->lock);
    status->spare_count = spares->count;
    memcpy(status->spares, spares->statuses, spares->count * sizeof *status->spares);
    pthread_mutex_unlock(&spares->lock);
}
