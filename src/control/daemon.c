#include "control/daemon.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "control/channel.h"
#include "control/listener.h"
#include "control/monitor.h"
#include "control/mount_table.h"
#include "control/reopen.h"
#include "control/thread.h"
#include "control/ticker.h"
#include "fs/operations.h"
#include "fs/zones.h"
#include "util/path.h"
#include "util/shortage.h"

/* How long status waits for fresh facts before it answers with the last ones. */
enum { FACTS_WAIT_MS = 250 };

struct daemon {
    struct volume volume;
    struct daemon_settings settings;
    dev_t device; /* of the mount; zero if there is none */
    struct events *events;
    struct monitor *monitor;
    struct jobs *jobs;
    struct listener *listener;
    pthread_t committer;
    struct ticker *prober; /* never waits long, so that a loss is seen in time (R7) */
    struct ticker *keeper; /* the chores that can wait for a disk */
    struct spares *spares;
    uint64_t remounts;

    pthread_mutex_t looking; /* guards the next, and keeps advertisements in order */
    struct array_status seen;

    pthread_mutex_t lock; /* guards all below */
    pthread_cond_t changed;
    bool ready;
    bool leaving;
    unsigned visitors;             /* clients' threads that are using the volume */
    const struct request *remount; /* that is to be done, with its reply */
    struct reply *remount_reply;
};

static int look_at_members(struct daemon *daemon)
{
    const struct array_status *const array = &daemon->seen;
    uint64_t keys[LISTENER_MAX_KEYS];
    size_t count = 0;

    if (daemon->settings.mountpoint) {
        keys[count++] = channel_device_key(daemon->device);
        keys[count++] = channel_path_key(daemon->settings.mountpoint);
    }
    pthread_mutex_lock(&daemon->looking);
    monitor_check_members(daemon->monitor, &daemon->seen);
    for (unsigned i = 0; i < array->member_count; i++) {
        if (array->members[i].state != MEMBER_MISSING && array->members[i].state != MEMBER_NONE)
            keys[count++] = channel_path_key(array->members[i].path);
    }
    const int result = listener_advertise(daemon->listener, keys, count);
    pthread_mutex_unlock(&daemon->looking);
    return result;
}

static void probe(void *argument)
{
    struct daemon *const daemon = argument;

    members_probe(daemon->volume.array->members);
    look_at_members(daemon);
}

static void keep(void *argument)
{
    struct daemon *const daemon = argument;

    jobs_readmit(daemon->jobs);
    look_at_members(daemon);
    monitor_check_facts(daemon->monitor);
    spares_check(daemon->spares, daemon->jobs);
}

static void *commit(void *fs)
{
    while (fs_wait_for_work(fs))
        fs_maintain(fs);
    return NULL;
}

static void note_job(void *argument, const struct job_report *job)
{
    struct daemon *const daemon = argument;

    look_at_members(daemon);
    monitor_note_job(daemon->monitor, job);
}

int daemon_check_layout(const char *path, const char *mountpoint, struct failure *failure)
{
    if (path_is_within(path, mountpoint))
        return failure_set(failure, -EDEADLK, "%s: a backend cannot lie under the mount point %s",
                           path, mountpoint);
    if (path_is_within(mountpoint, path))
        return failure_set(failure, -EDEADLK, "%s: a backend cannot hold the mount point %s", path,
                           mountpoint);
    return 0;
}

static int check_target(const struct daemon *daemon, const char *path, struct failure *failure)
{
    struct mount_entry mount;

    if (!daemon->settings.mountpoint)
        return 0;
    const bool bound = mount_table_find(path, &mount) && mount.device == daemon->device;
    return daemon_check_layout(path, bound ? mount.path : daemon->settings.mountpoint, failure);
}

static int answer_submit(struct daemon *daemon, const struct request *request, struct reply *reply)
{
    int result = 0;

    if (request->verb != VERB_SCRUB && members_are_read_only(daemon->volume.array->members))
        return failure_set(&reply->failure, -EROFS,
                           "%s: mounted read-only; unmount it, or remount it rw, first",
                           daemon->settings.name);
    for (size_t i = 0; result == 0 && i < request->path_count; i++)
        result = check_target(daemon, request->paths[i], &reply->failure);
    if (result == 0)
        result = jobs_submit(daemon->jobs, request, &reply->job, &reply->failure);
    look_at_members(daemon);
    return result;
}

static void answer_status(struct daemon *daemon, struct status *status)
{
    const char *const mountpoint = daemon->settings.mountpoint;

    ticker_hurry(daemon->keeper, FACTS_WAIT_MS);
    status->pid = (unsigned)getpid();
    (void)snprintf(status->mountpoint, sizeof status->mountpoint, "%s",
                   mountpoint ? mountpoint : "");
    status->read_only = members_are_read_only(daemon->volume.array->members);
    status_set_code(status, array_code(daemon->volume.array));
    /* Jobs first: one that ends in between must not leave its members looking abandoned. */
    for (enum job_slot slot = SLOT_FILL; slot < SLOT_COUNT; slot++)
        jobs_watch(daemon->jobs, slot, 0, &status->jobs[slot]);
    array_status(daemon->volume.array, &status->array);
    monitor_complete_status(daemon->monitor, status);
    spares_complete_status(daemon->spares, status);
}

static int answer_locate(struct daemon *daemon, const struct request *request, struct reply *reply)
{
    const struct volume *const volume = &daemon->volume;
    uint64_t cell;
    int result = members_are_read_only(volume->array->members) ? 0 : fs_checkpoint(volume->fs);

    if (result == 0)
        result = fs_locate(volume->fs, request->inode, request->offset, &cell);
    if (result == 0)
        result = zone_locate(volume->array, cell, reply->locations);
    if (result == -ENXIO)
        return failure_set(&reply->failure, result, "the offset is past the end of the file");
    if (result == -ENODATA)
        return failure_set(&reply->failure, result, "the offset is in a hole, which has no block");
    return result < 0 ? failure_set(&reply->failure, result, "%s", strerror(-result)) : 0;
}

int daemon_answer(struct daemon *daemon, const struct request *request, struct reply *reply)
{
    memset(reply, 0, sizeof *reply);
    reply->kind = REPLY_JOB;
    if (request->verb == VERB_STATUS) {
        reply->kind = REPLY_STATUS;
        answer_status(daemon, &reply->status);
    } else if (request->verb == VERB_LOCATE) {
        reply->kind = REPLY_LOCATIONS;
        reply->error = answer_locate(daemon, request, reply);
    } else if (request->verb == VERB_WATCH) {
        jobs_watch(daemon->jobs, request->slot, request->serial, &reply->job);
    } else if (request->verb == VERB_CANCEL) {
        reply->error = jobs_cancel(daemon->jobs, request->slot, &reply->job, &reply->failure);
    } else {
        reply->error = answer_submit(daemon, request, reply);
    }
    return reply->error;
}

/* Returns false once the daemon is leaving; otherwise keeps it from doing so until end_visit(). */
static bool begin_visit(struct daemon *daemon)
{
    const struct daemon_settings *const settings = &daemon->settings;

    pthread_mutex_lock(&daemon->lock);
    while (!daemon->ready && !daemon->leaving)
        pthread_cond_wait(&daemon->changed, &daemon->lock);
    const bool staying =
        !daemon->leaving && (!settings->mountpoint || settings->is_mounted(settings->argument));
    daemon->visitors += staying;
    pthread_mutex_unlock(&daemon->lock);
    return staying;
}

static void end_visit(struct daemon *daemon)
{
    pthread_mutex_lock(&daemon->lock);
    daemon->visitors--;
    pthread_cond_broadcast(&daemon->changed);
    pthread_mutex_unlock(&daemon->lock);
}

static void greet_client(void *argument, struct reply *reply)
{
    struct daemon *const daemon = argument;
    const char *const mountpoint = daemon->settings.mountpoint;
    struct greeting *const greeting = &reply->greeting;

    greeting->phase = PHASE_LEAVING;
    if (!begin_visit(daemon))
        return;
    greeting->phase = mountpoint ? PHASE_MOUNTED : PHASE_OFFLINE;
    if (mountpoint)
        (void)snprintf(greeting->mountpoint, sizeof greeting->mountpoint, "%s", mountpoint);
    probe(daemon);
    end_visit(daemon);
}

/* Hands the request to daemon_remount(), and keeps visitors out until that is done. */
static bool await_remount(struct daemon *daemon, const struct request *request, struct reply *reply)
{
    pthread_mutex_lock(&daemon->lock);
    while (!daemon->ready && !daemon->leaving)
        pthread_cond_wait(&daemon->changed, &daemon->lock);
    if (!daemon->leaving) {
        daemon->ready = false;
        daemon->remount = request;
        daemon->remount_reply = reply;
        daemon->settings.wake_owner(daemon->settings.argument);
    }
    while (daemon->remount == request && !daemon->leaving)
        pthread_cond_wait(&daemon->changed, &daemon->lock);
    pthread_mutex_unlock(&daemon->lock);
    return reply->kind == REPLY_JOB;
}

static bool answer_client(void *argument, const struct request *request, struct reply *reply)
{
    struct daemon *const daemon = argument;

    if (request->verb == VERB_REMOUNT_READ_ONLY || request->verb == VERB_REMOUNT_WRITABLE)
        return daemon->settings.mountpoint && await_remount(daemon, request, reply);
    if (!begin_visit(argument))
        return false;
    daemon_answer(argument, request, reply);
    end_visit(argument);
    return true;
}

static void set_flag(struct daemon *daemon, bool *flag)
{
    pthread_mutex_lock(&daemon->lock);
    *flag = true;
    pthread_cond_broadcast(&daemon->changed);
    pthread_mutex_unlock(&daemon->lock);
}

static struct daemon *new_daemon(const struct volume *volume,
                                 const struct daemon_settings *settings)
{
    struct daemon *const daemon = memory_zeroed(1, sizeof *daemon);
    struct mount_entry mount;

    daemon->volume = *volume;
    daemon->settings = *settings;
    if (settings->mountpoint && mount_table_is_ours(settings->mountpoint, &mount))
        daemon->device = mount.device;
    pthread_mutex_init(&daemon->looking, NULL);
    pthread_mutex_init(&daemon->lock, NULL);
    pthread_cond_init(&daemon->changed, NULL);
    daemon->events = events_start(settings->event_program, settings->mountpoint);
    daemon->monitor = monitor_new(&daemon->volume, daemon->events);
    daemon->spares = spares_new(settings->spares, &daemon->volume, daemon->events);
    return daemon;
}

static void free_daemon(struct daemon *daemon, int result, const struct failure *failure)
{
    monitor_free(daemon->monitor);
    spares_free(daemon->spares);
    events_stop(daemon->events);
    if (daemon->listener)
        listener_stop(daemon->listener, result, failure);
    pthread_cond_destroy(&daemon->changed);
    pthread_mutex_destroy(&daemon->lock);
    pthread_mutex_destroy(&daemon->looking);
    free(daemon);
}

static void start_threads(struct daemon *daemon)
{
    const struct jobs_settings settings = {
        .limit = daemon->settings.repair_limit,
        .resumes = daemon->settings.mountpoint != NULL,
        .first_serial = daemon->remounts << 32,
        .ended = note_job,
        .argument = daemon,
    };

    monitor_check_facts(daemon->monitor);
    spares_inspect(daemon->spares);
    daemon->committer = thread_start("committer", commit, daemon->volume.fs);
    daemon->jobs = jobs_start(&daemon->volume, &settings);
    daemon->prober = ticker_start("prober", probe, daemon);
    daemon->keeper = ticker_start("keeper", keep, daemon);
}

static void stop_threads(struct daemon *daemon)
{
    pthread_mutex_lock(&daemon->lock);
    while (daemon->visitors > 0)
        pthread_cond_wait(&daemon->changed, &daemon->lock);
    pthread_mutex_unlock(&daemon->lock);

    ticker_stop(daemon->keeper);
    jobs_stop(daemon->jobs);
    fs_stop_waiting(daemon->volume.fs);
    pthread_join(daemon->committer, NULL);
    ticker_stop(daemon->prober);
}

int daemon_start(const struct volume *volume, const struct daemon_settings *settings,
                 struct daemon **started, struct failure *failure)
{
    struct daemon *const daemon = new_daemon(volume, settings);
    const struct listener_handlers handlers = {greet_client, answer_client, daemon};
    int result = listener_start(&handlers, &daemon->listener);

    if (result == 0)
        result = look_at_members(daemon);
    if (result < 0) {
        failure_set(failure, result, "the control socket: %s", strerror(-result));
        daemon_leave(daemon);
        free_daemon(daemon, result, failure);
        return result;
    }
    start_threads(daemon);
    set_flag(daemon, &daemon->ready);
    shortage_waits_for_ever();
    *started = daemon;
    return 0;
}

static int remount(struct daemon *daemon, const struct request *request, struct failure *failure)
{
    struct volume_options options = *daemon->settings.options;

    options.array.read_only = request->verb == VERB_REMOUNT_READ_ONLY;
    options.array.degraded |= request->force;
    if (options.array.read_only == members_are_read_only(daemon->volume.array->members))
        return 0;

    int result = reopen_prepare(&daemon->volume, failure);
    if (result != 0)
        return result;
    stop_threads(daemon);
    result = reopen_volume(&daemon->volume, options, failure);
    log_message(result == 0 ? LOG_LEVEL_INFO : LOG_LEVEL_ERROR, "%s: remounting %s: %s",
                daemon->settings.name, options.array.read_only ? "read-only" : "for writing",
                result == 0 ? "done" : failure->text);
    daemon->remounts++;
    if (daemon->volume.fs)
        start_threads(daemon);
    return result;
}

struct fs *daemon_remount(struct daemon *daemon)
{
    pthread_mutex_lock(&daemon->lock);
    const struct request *const request = daemon->remount;
    struct reply *const reply = daemon->remount_reply;
    pthread_mutex_unlock(&daemon->lock);

    if (!request)
        return NULL;
    reply->error = remount(daemon, request, &reply->failure);
    reply->kind = REPLY_JOB;
    reply->job.serial = daemon->settings.digest;

    pthread_mutex_lock(&daemon->lock);
    daemon->remount = NULL;
    daemon->ready = true;
    daemon->leaving = !daemon->volume.fs;
    pthread_cond_broadcast(&daemon->changed);
    pthread_mutex_unlock(&daemon->lock);
    return daemon->volume.fs;
}

void daemon_leave(struct daemon *daemon)
{
    set_flag(daemon, &daemon->leaving);
}

int daemon_stop(struct daemon *daemon, struct failure *failure)
{
    int result = 0;

    daemon_leave(daemon);
    if (daemon->volume.fs) {
        stop_threads(daemon);
        result = volume_close(&daemon->volume);
    }
    if (result < 0)
        failure_set(failure, result, "%s: changes since the last fsync may not be on the disks: %s",
                    daemon->settings.name, strerror(-result));
    free_daemon(daemon, result, failure);
    return result;
}
