#include "control/monitor.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "control/drive.h"
#include "util/clock.h"
#include "util/memory.h"

/* Listing damaged files may take one part in REST_FACTOR of a processor. */
enum { REST_FACTOR = 20, ROT_NEWS_EVERY_MS = 600 * 1000 };

struct member_memory {
    bool absent;
    uint64_t checksum_errors;
    uint64_t quiet_until; /* a rotting disk must not send a mail a second */
};

struct monitor {
    struct volume *volume;
    struct events *events;

    /* Guards the next three. Held during I/O, and taken before the lock. */
    pthread_mutex_t learning;
    uint64_t rest_until;
    struct status_facts *fresh;
    uint64_t identified[MAX_MEMBERS]; /* the device that each member's drive was looked up by */

    pthread_mutex_t lock; /* guards all below */
    bool has_facts;
    struct status_facts *facts;
    struct member_memory members[MAX_MEMBERS];
    char devices[MAX_MEMBERS][DEVICE_NAME_SIZE];
};

struct monitor *monitor_new(struct volume *volume, struct events *events)
{
    struct monitor *const monitor = memory_zeroed(1, sizeof *monitor);
    struct array_status *const array = memory_allocate(sizeof *array);

    monitor->volume = volume;
    monitor->events = events;
    monitor->fresh = memory_zeroed(1, sizeof *monitor->fresh);
    monitor->facts = memory_zeroed(1, sizeof *monitor->facts);
    pthread_mutex_init(&monitor->learning, NULL);
    pthread_mutex_init(&monitor->lock, NULL);
    array_status(volume->array, array);
    for (unsigned i = 0; i < array->member_count; i++)
        monitor->members[i].checksum_errors = array->members[i].errors[ERROR_CHECKSUM];
    free(array);
    return monitor;
}

void monitor_free(struct monitor *monitor)
{
    pthread_mutex_destroy(&monitor->learning);
    pthread_mutex_destroy(&monitor->lock);
    free(monitor->fresh);
    free(monitor->facts);
    free(monitor);
}

static const char *describe_redundancy(int redundancy)
{
    if (redundancy < 0)
        return "the volume is suspended until disks return";
    return redundancy == 0 ? "the volume survives no more failures"
                           : "the volume survives 1 more failure";
}

static void check_member(struct monitor *monitor, const struct array_status *array, unsigned index)
{
    const struct member_status *const member = &array->members[index];
    struct member_memory *const memory = &monitor->members[index];
    const bool absent = status_is_absent(member->state);
    const uint64_t errors = member->errors[ERROR_CHECKSUM];

    if (member->state == MEMBER_NONE) {
        *memory = (struct member_memory){0};
        return;
    }
    if (absent && !memory->absent)
        events_post(monitor->events, EVENT_BACKEND_FAILED, member->path, "backend %u (%s) %s; %s",
                    index, member->path,
                    member->offline                   ? "is offline"
                    : member->state == MEMBER_MISSING ? "is missing"
                                                      : "has failed",
                    describe_redundancy(array->redundancy));
    else if (!absent && memory->absent)
        events_post(monitor->events, EVENT_BACKEND_RETURNED, member->path,
                    "backend %u is back, at %s, and %s", index, member->path,
                    status_member_name(member->state));
    memory->absent = absent;

    if (errors > memory->checksum_errors) {
        if (clock_milliseconds() < memory->quiet_until)
            return;
        events_post(monitor->events, EVENT_DAMAGE_FOUND, member->path,
                    "backend %u (%s) held wrong bytes; new checksum errors: %" PRIu64, index,
                    member->path, errors - memory->checksum_errors);
        memory->quiet_until = clock_milliseconds() + ROT_NEWS_EVERY_MS;
    }
    memory->checksum_errors = errors;
}

void monitor_check_members(struct monitor *monitor, struct array_status *array)
{
    pthread_mutex_lock(&monitor->lock);
    array_status(monitor->volume->array, array);
    for (unsigned i = 0; i < array->member_count; i++)
        check_member(monitor, array, i);
    pthread_mutex_unlock(&monitor->lock);
}

static uint64_t processor_microseconds(void)
{
    struct timespec used;

    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &used);
    return (uint64_t)used.tv_sec * 1000000 + (uint64_t)used.tv_nsec / 1000;
}

/* Called with the learning lock. */
static void learn_facts(struct monitor *monitor)
{
    struct status_facts *const fresh = monitor->fresh;
    const uint64_t before = processor_microseconds();

    if (status_learn_facts(monitor->volume, fresh) < 0)
        return;
    const uint64_t whole_milliseconds = (processor_microseconds() - before) / 1000;
    monitor->rest_until = clock_milliseconds() + REST_FACTOR * whole_milliseconds;

    pthread_mutex_lock(&monitor->lock);
    if (fresh->damaged_count > monitor->facts->damaged_count)
        events_post(monitor->events, EVENT_DAMAGE_FOUND, NULL,
                    "files with lost data: %" PRIu64 "; 'ccodefs status' names them",
                    fresh->damaged_count);
    monitor->fresh = monitor->facts;
    monitor->facts = fresh;
    monitor->has_facts = true;
    pthread_mutex_unlock(&monitor->lock);
}

/* Called with the learning lock. Only a newcomer is looked up, as that may wake its disk. */
static void learn_drives(struct monitor *monitor)
{
    struct array_status *const array = memory_allocate(sizeof *array);
    char device[DEVICE_NAME_SIZE];

    array_status(monitor->volume->array, array);
    for (unsigned i = 0; i < array->member_count; i++) {
        struct member_status *const member = &array->members[i];

        if (member->device != 0 && member->device != monitor->identified[i]) {
            drive_identify(member, device);
            member_note_drive(monitor->volume->array->members, i, &member->drive);
            pthread_mutex_lock(&monitor->lock);
            memcpy(monitor->devices[i], device, sizeof device);
            pthread_mutex_unlock(&monitor->lock);
        }
        monitor->identified[i] = member->device;
    }
    free(array);
}

void monitor_check_facts(struct monitor *monitor)
{
    pthread_mutex_lock(&monitor->learning);
    learn_drives(monitor);
    if (clock_milliseconds() >= monitor->rest_until)
        learn_facts(monitor);
    pthread_mutex_unlock(&monitor->learning);
}

void monitor_note_job(struct monitor *monitor, const struct job_report *job)
{
    pthread_mutex_lock(&monitor->learning);
    learn_drives(monitor);
    learn_facts(monitor);
    pthread_mutex_unlock(&monitor->learning);

    if (job->state == JOB_FAILED)
        events_post(monitor->events, EVENT_JOB_ENDED, NULL, "failed: %s", job->failure.text);
    else if (job_slot_of(job->kind) == SLOT_MOVE)
        events_post(monitor->events, EVENT_JOB_ENDED, NULL,
                    "%s %s: %" PRIu64 " blocks moved, %" PRIu64 " unreadable",
                    job_kind_word(job->kind), job_state_name(job->state),
                    job->progress.done / CELL_SIZE, job->progress.unrecoverable);
    else if (job_is_news(job))
        events_post(monitor->events, EVENT_JOB_ENDED, NULL,
                    "%s %s: %" PRIu64 " blocks rewritten, %" PRIu64 " unrecoverable",
                    job_kind_word(job->kind), job_state_name(job->state), job->progress.repaired,
                    job->progress.unrecoverable);
}

/* The name of a missing disk may have gone to another by now. */
void monitor_complete_status(struct monitor *monitor, struct status *status)
{
    pthread_mutex_lock(&monitor->lock);
    status->has_facts = monitor->has_facts;
    status->facts = *monitor->facts;
    for (unsigned i = 0; i < status->array.member_count; i++) {
        if (status->array.members[i].state != MEMBER_MISSING)
            memcpy(status->devices[i], monitor->devices[i], DEVICE_NAME_SIZE);
    }
    pthread_mutex_unlock(&monitor->lock);
}
