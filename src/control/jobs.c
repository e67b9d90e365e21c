#include "control/jobs.h"

#include <errno.h>
#include <stdlib.h>

#include "control/job_failure.h"
#include "control/thread.h"
#include "repair/resize.h"
#include "repair/scrub_record.h"
#include "util/clock.h"
#include "util/minmax.h"

enum {
    WATCH_MS = 200,
    RATE_AFTER_MS = 100,
    LONGEST_REST_MS = 2000,
    FIRST_RETRY_MS = 5000,
    LAST_RETRY_MS = 3600 * 1000,
};

/*
 * Set until a scrub is complete or cancelled. Like the scrub's own notes it waits until the
 * database has been scrubbed (R13), or else until the daemon stops.
 */
static const char scrub_wanted[] = "scrub_wanted";

struct slot {
    struct job_report latest;
    struct job_report previous; /* for a watcher that has not yet seen it end */
    uint64_t retry_at;
    uint64_t retry_delay;
};

/* Where a job stood when it last started or changed its limit. */
struct pace {
    uint64_t since;
    uint64_t limit;
    struct repair_progress progress;
    uint64_t rest_until;
};

struct jobs {
    struct volume *volume;
    struct jobs_settings settings;
    pthread_t thread;
    pthread_mutex_t membership; /* held to change the members; taken before the lock */
    pthread_mutex_t lock;       /* guards all below; never held during I/O */
    pthread_cond_t changed;
    bool stopping;
    bool held;    /* the thread is to leave the volume alone */
    bool working; /* it has not yet done so */
    struct slot slots[SLOT_COUNT];
};

static void want_scrub(const struct jobs *jobs, bool wanted)
{
    /* If this cannot be noted, the scrub is still worth having: it just will not resume. */
    if (fs_get_property(jobs->volume->fs, scrub_wanted) != wanted)
        fs_set_property(jobs->volume->fs, scrub_wanted, wanted);
}

static uint64_t find_members(const struct jobs *jobs, enum member_state state)
{
    struct array_status *const array = memory_allocate(sizeof *array);

    array_status(jobs->volume->array, array);
    const uint64_t members = status_members_in(array, state);
    free(array);
    return members;
}

/* Called with the lock. */
static struct job_report *enqueue(struct jobs *jobs, enum job_kind kind, uint64_t targets,
                                  uint64_t limit)
{
    struct slot *const slot = &jobs->slots[job_slot_of(kind)];
    struct job_report *const job = &slot->latest;

    if (!job_is_active(job)) {
        slot->previous = *job;
        *job = (struct job_report){
            .state = JOB_WAITING,
            .serial = max_u64(slot->previous.serial, jobs->settings.first_serial) + 1};
    }
    if (kind > job->kind || job_slot_of(kind) == SLOT_MOVE)
        job->kind = kind;
    job->targets = targets;
    job->limit = limit;
    pthread_cond_broadcast(&jobs->changed);
    return job;
}

/* Called with the lock. */
static struct job_report *choose(struct jobs *jobs)
{
    static const enum job_slot order[SLOT_COUNT] = {SLOT_FILL, SLOT_MOVE, SLOT_SCRUB};

    for (size_t i = 0; i < SLOT_COUNT && !jobs->held && !jobs->stopping; i++) {
        if (job_is_active(&jobs->slots[order[i]].latest))
            return &jobs->slots[order[i]].latest;
    }
    return NULL;
}

/* Called without the lock, by whoever has the volume: the thread, or one that holds it off. */
static void conclude(struct jobs *jobs, struct job_report *job, int result)
{
    pthread_mutex_lock(&jobs->lock);
    struct job_report outcome = *job;
    pthread_mutex_unlock(&jobs->lock);

    if (outcome.kind != JOB_REMOVE) {
        if (result == 0 && (outcome.targets & ~find_members(jobs, MEMBER_ONLINE)) != 0)
            result = -ENODEV;
    } else if (result < 0 && (outcome.targets & ~find_members(jobs, MEMBER_NONE)) == 0) {
        /* They have left; what has gone wrong is the rebalance that was waiting for that. */
        outcome.kind = JOB_REBALANCE;
    }
    outcome.state = result == 0 ? JOB_DONE : result == -ECANCELED ? JOB_CANCELLED : JOB_FAILED;
    if (outcome.state == JOB_FAILED)
        job_failure_explain(&outcome, result);
    if (outcome.kind == JOB_REPLACE && outcome.state == JOB_FAILED)
        assembly_cancel_replace(jobs->volume->array->assembly);
    if (outcome.kind == JOB_SCRUB && outcome.state == JOB_DONE)
        want_scrub(jobs, false);
    jobs->settings.ended(jobs->settings.argument, &outcome);

    struct slot *const slot = &jobs->slots[job_slot_of(outcome.kind)];
    pthread_mutex_lock(&jobs->lock);
    const uint64_t longer = max_u64(2 * slot->retry_delay, FIRST_RETRY_MS);
    *job = outcome;
    slot->retry_delay = outcome.state == JOB_FAILED ? min_u64(longer, LAST_RETRY_MS) : 0;
    slot->retry_at = clock_milliseconds() + slot->retry_delay;
    pthread_cond_broadcast(&jobs->changed);
    pthread_mutex_unlock(&jobs->lock);
}

static uint64_t scale(uint64_t value, uint64_t times, uint64_t over)
{
    return (uint64_t)((double)value * (double)times / (double)over);
}

/* Called with the lock. Waits until the limit allows another step; false if the job must yield. */
static bool keep_pace(struct jobs *jobs, struct job_report *job, struct pace *pace)
{
    while (choose(jobs) == job) {
        const uint64_t now = clock_milliseconds();

        if (pace->limit != job->limit)
            *pace = (struct pace){.since = now, .limit = job->limit, .progress = job->progress};
        const uint64_t worked = excess_u64(job->progress.worked, pace->progress.worked);
        const uint64_t done = excess_u64(job->progress.done, pace->progress.done);
        const uint64_t due = max_u64(
            pace->rest_until, pace->since + (pace->limit ? scale(worked, 1000, pace->limit) : 0));
        const uint64_t taken = max_u64(now, due) - pace->since;

        if (taken >= RATE_AFTER_MS)
            job->rate = scale(done, 1000, taken);
        if (now >= due)
            return true;
        clock_wait_until(&jobs->changed, &jobs->lock, due);
    }
    return false;
}

/* As repair_step(). If programs have read or written meanwhile, a rest as long follows. */
static int step(struct jobs *jobs, struct repair *repair, struct pace *pace)
{
    const uint64_t transfers = fs_transfers(jobs->volume->fs);
    const uint64_t began = clock_microseconds();
    const int result = repair_step(repair);
    const uint64_t rest = divide_up(clock_microseconds() - began, 1000);

    if (fs_transfers(jobs->volume->fs) != transfers)
        pace->rest_until = clock_milliseconds() + min_u64(rest, LONGEST_REST_MS);
    return result;
}

/* A move that has had to yield counts from zero again, so what it moved before is added. */
static void measure(const struct repair *repair, uint64_t moved, struct repair_progress *progress)
{
    repair_progress(repair, progress);
    progress->done += moved;
    progress->total += moved;
    progress->worked += moved;
}

/* Returns as repair_step() does: 1 if the job had to yield. */
static int walk(struct jobs *jobs, struct job_report *job, struct repair *repair)
{
    struct pace pace = {.since = clock_milliseconds()};
    struct repair_progress progress;
    int result = 1;

    pthread_mutex_lock(&jobs->lock);
    const uint64_t moved = job_slot_of(job->kind) == SLOT_MOVE ? job->progress.done : 0;
    measure(repair, moved, &pace.progress);
    pace.limit = job->limit;
    job->progress = pace.progress;
    job->state = JOB_RUNNING;
    while (result > 0 && keep_pace(jobs, job, &pace)) {
        pthread_mutex_unlock(&jobs->lock);
        result = step(jobs, repair, &pace);
        if (job == &jobs->slots[SLOT_SCRUB].latest && scrub_record_is_open(jobs->volume->fs))
            want_scrub(jobs, true);
        measure(repair, moved, &progress);
        pthread_mutex_lock(&jobs->lock);
        job->progress = progress;
    }
    if (result > 0)
        job->state = JOB_WAITING;
    pthread_mutex_unlock(&jobs->lock);
    return result;
}

static void run(struct jobs *jobs, struct job_report *job)
{
    enum repair_kind kind = REPAIR_CATCH_UP;
    struct repair *repair;

    if (job == &jobs->slots[SLOT_SCRUB].latest)
        kind = members_are_read_only(jobs->volume->array->members) ? REPAIR_VERIFY : REPAIR_SCRUB;
    else if (job == &jobs->slots[SLOT_MOVE].latest)
        kind = REPAIR_MOVE;
    int result = repair_start(jobs->volume, kind, &repair);
    if (result == 0) {
        result = walk(jobs, job, repair);
        repair_end(repair);
    }
    if (result <= 0)
        conclude(jobs, job, result);
}

static void *work(void *argument)
{
    struct jobs *const jobs = argument;

    pthread_mutex_lock(&jobs->lock);
    while (!jobs->stopping) {
        struct job_report *const job = choose(jobs);

        if (!job) {
            pthread_cond_wait(&jobs->changed, &jobs->lock);
            continue;
        }
        jobs->working = true;
        pthread_mutex_unlock(&jobs->lock);
        run(jobs, job);
        pthread_mutex_lock(&jobs->lock);
        jobs->working = false;
        pthread_cond_broadcast(&jobs->changed);
    }
    pthread_mutex_unlock(&jobs->lock);
    return NULL;
}

/* Makes the running job yield, so that no walk is under way while the members change. */
static void hold(struct jobs *jobs)
{
    pthread_mutex_lock(&jobs->membership);
    pthread_mutex_lock(&jobs->lock);
    jobs->held = true;
    pthread_cond_broadcast(&jobs->changed);
    while (jobs->working)
        pthread_cond_wait(&jobs->changed, &jobs->lock);
    pthread_mutex_unlock(&jobs->lock);
}

static void release(struct jobs *jobs)
{
    pthread_mutex_lock(&jobs->lock);
    jobs->held = false;
    pthread_cond_broadcast(&jobs->changed);
    pthread_mutex_unlock(&jobs->lock);
    pthread_mutex_unlock(&jobs->membership);
}

static struct job_report add_job(struct jobs *jobs, enum job_kind kind, uint64_t limit)
{
    uint64_t targets = 0;

    if (job_slot_of(kind) == SLOT_FILL)
        targets = find_members(jobs, MEMBER_REBUILDING);
    else if (kind == JOB_REMOVE)
        targets = members_moves(jobs->volume->array->members).leaving;
    pthread_mutex_lock(&jobs->lock);
    const struct job_report report = *enqueue(jobs, kind, targets, limit);
    pthread_mutex_unlock(&jobs->lock);
    return report;
}

static enum job_kind kind_of_move(const struct jobs *jobs)
{
    return members_moves(jobs->volume->array->members).leaving != 0 ? JOB_REMOVE : JOB_REBALANCE;
}

/* Called with the membership lock, or before the thread starts. */
static void resume_move(struct jobs *jobs)
{
    const struct slot *const slot = &jobs->slots[SLOT_MOVE];

    pthread_mutex_lock(&jobs->lock);
    const bool idle = !job_is_active(&slot->latest) && clock_milliseconds() >= slot->retry_at;
    pthread_mutex_unlock(&jobs->lock);
    if (idle && jobs->settings.resumes && resize_is_due(jobs->volume))
        add_job(jobs, kind_of_move(jobs), jobs->settings.limit);
}

struct jobs *jobs_start(struct volume *volume, const struct jobs_settings *settings)
{
    struct jobs *const jobs = memory_zeroed(1, sizeof *jobs);

    jobs->volume = volume;
    jobs->settings = *settings;
    pthread_mutex_init(&jobs->membership, NULL);
    pthread_mutex_init(&jobs->lock, NULL);
    clock_init_condition(&jobs->changed);
    if (!members_are_read_only(volume->array->members)) {
        add_job(jobs, assembly_resume_replace(volume->array->assembly) ? JOB_REPLACE : JOB_CATCH_UP,
                settings->limit);
        resume_move(jobs);
        if (settings->resumes && fs_get_property(volume->fs, scrub_wanted))
            add_job(jobs, JOB_SCRUB, settings->limit);
    }
    jobs->thread = thread_start("jobs", work, jobs);
    return jobs;
}

void jobs_stop(struct jobs *jobs)
{
    pthread_mutex_lock(&jobs->lock);
    jobs->stopping = true;
    pthread_cond_broadcast(&jobs->changed);
    pthread_mutex_unlock(&jobs->lock);
    pthread_join(jobs->thread, NULL);
    if (job_is_active(&jobs->slots[SLOT_SCRUB].latest))
        want_scrub(jobs, true);
    pthread_cond_destroy(&jobs->changed);
    pthread_mutex_destroy(&jobs->lock);
    pthread_mutex_destroy(&jobs->membership);
    free(jobs);
}

static int change_members(struct volume *volume, const struct request *request,
                          struct failure *failure)
{
    struct assembly *const assembly = volume->array->assembly;
    const char *paths[MAX_MEMBERS];

    members_probe(volume->array->members);
    volume_readmit(volume);
    for (size_t i = 0; i < request->path_count; i++)
        paths[i] = request->paths[i];
    switch (request->verb) {
    case VERB_REPLACE:
        return assembly_replace(assembly, request->paths[0], request->paths[1], request->force,
                                failure);
    case VERB_ADD:
        return assembly_add(assembly, paths, request->path_count, request->force, failure);
    case VERB_REMOVE:
        return resize_remove(volume, paths, request->path_count, failure);
    case VERB_OFFLINE:
        (void)fs_checkpoint(volume->fs);
        return assembly_offline(assembly, request->paths[0], failure);
    case VERB_ONLINE:
        return assembly_online(assembly, request->paths[0], failure);
    case VERB_CLEAR:
        return assembly_clear(assembly, request->path_count ? request->paths[0] : NULL, failure);
    case VERB_REBALANCE:
        return resize_rebalance(volume, failure);
    default:
        return assembly_rebuild(assembly, paths, request->path_count, request->force, failure);
    }
}

static int upgrade(struct jobs *jobs, struct job_report *report, struct failure *failure)
{
    struct array *const array = jobs->volume->array;

    if (members_format(array->members) == FORMAT_VERSION) {
        *report = (struct job_report){.state = JOB_NONE};
        return 0;
    }
    *report = (struct job_report){.state = JOB_DONE};
    hold(jobs);
    const int result = assembly_upgrade(array->assembly, failure);
    release(jobs);
    return result;
}

/* There is a job to wait for only if a member has come back, or nobody else would fill it. */
static int change_state(struct jobs *jobs, const struct request *request, struct job_report *report,
                        struct failure *failure)
{
    const bool joins = request->verb == VERB_ONLINE || !jobs->settings.resumes;

    hold(jobs);
    const uint64_t known = joins ? 0 : find_members(jobs, MEMBER_REBUILDING);
    const int result = change_members(jobs->volume, request, failure);
    volume_readmit(jobs->volume);

    const uint64_t filling = find_members(jobs, MEMBER_REBUILDING);
    *report = (struct job_report){.state = JOB_DONE};
    if (result == 0 && request->verb == VERB_OFFLINE) {
        pthread_mutex_lock(&jobs->lock);
        jobs->slots[SLOT_FILL].latest.targets &= filling;
        pthread_mutex_unlock(&jobs->lock);
    } else if (result == 0 && (filling & ~known) != 0) {
        *report =
            add_job(jobs, JOB_CATCH_UP, request->limit ? request->limit : jobs->settings.limit);
    }
    release(jobs);
    return result;
}

static enum job_kind kind_started_by(const struct jobs *jobs, enum verb verb)
{
    if (verb == VERB_REBUILD)
        return JOB_REBUILD;
    return verb == VERB_REPLACE ? JOB_REPLACE : kind_of_move(jobs);
}

int jobs_submit(struct jobs *jobs, const struct request *request, struct job_report *report,
                struct failure *failure)
{
    if (request->verb == VERB_SCRUB) {
        *report = add_job(jobs, JOB_SCRUB, request->limit);
        return 0;
    }
    if (request->verb == VERB_UPGRADE)
        return upgrade(jobs, report, failure);
    if (request->verb == VERB_OFFLINE || request->verb == VERB_ONLINE ||
        request->verb == VERB_CLEAR)
        return change_state(jobs, request, report, failure);
    hold(jobs);
    const int result = change_members(jobs->volume, request, failure);
    if (result == 0)
        *report = add_job(jobs, kind_started_by(jobs, request->verb), request->limit);
    release(jobs);
    return result;
}

int jobs_use_spare(struct jobs *jobs, unsigned member, const char *path, struct failure *failure)
{
    hold(jobs);
    const int result = assembly_use_spare(jobs->volume->array->assembly, member, path, failure);
    if (result == 0)
        add_job(jobs, JOB_REBUILD, jobs->settings.limit);
    release(jobs);
    return result;
}

/* The job must not join a catch-up that is about to end. */
static void add_resumed_replace(struct jobs *jobs)
{
    hold(jobs);
    add_job(jobs, JOB_REPLACE, jobs->settings.limit);
    release(jobs);
}

void jobs_readmit(struct jobs *jobs)
{
    const struct job_report *const job = &jobs->slots[SLOT_FILL].latest;
    struct job_report before;

    pthread_mutex_lock(&jobs->membership);
    /* What is learned while a job still runs may be out of date by the time that it has ended. */
    jobs_watch(jobs, SLOT_FILL, 0, &before);
    if (volume_readmit(jobs->volume) && !job_is_active(&before) &&
        !members_are_read_only(jobs->volume->array->members)) {
        const uint64_t targets = find_members(jobs, MEMBER_REBUILDING);

        pthread_mutex_lock(&jobs->lock);
        if ((targets & ~job->targets) != 0 ||
            (job->state != JOB_CANCELLED &&
             clock_milliseconds() >= jobs->slots[SLOT_FILL].retry_at))
            enqueue(jobs, JOB_CATCH_UP, targets, jobs->settings.limit);
        pthread_mutex_unlock(&jobs->lock);
    }
    resume_move(jobs);
    const bool resumed = assembly_resume_replace(jobs->volume->array->assembly);
    pthread_mutex_unlock(&jobs->membership);
    if (resumed)
        add_resumed_replace(jobs);
}

/* A move can be wanted with no job at work on it; it then gets one, to end as cancelled. */
static int cancel_move(struct jobs *jobs, struct failure *failure)
{
    const struct moves moves = members_moves(jobs->volume->array->members);
    const enum job_kind kind = kind_of_move(jobs);
    const int result = resize_cancel(jobs->volume);

    if (result < 0)
        return failure_set(failure, result, "%s: cannot be cancelled while the volume is %s",
                           job_kind_name(kind), result == -EROFS ? "read-only" : "suspended");
    pthread_mutex_lock(&jobs->lock);
    if (moves.leaving != 0 || moves.rebalancing)
        enqueue(jobs, kind, moves.leaving, 0);
    pthread_mutex_unlock(&jobs->lock);
    return 0;
}

int jobs_cancel(struct jobs *jobs, enum job_slot slot, struct job_report *report,
                struct failure *failure)
{
    int result = 0;

    hold(jobs);
    if (slot == SLOT_SCRUB)
        want_scrub(jobs, false);
    else if (slot == SLOT_MOVE)
        result = cancel_move(jobs, failure);
    else if (!members_are_read_only(jobs->volume->array->members))
        assembly_cancel_replace(jobs->volume->array->assembly);
    jobs_watch(jobs, slot, 0, report);
    if (result == 0 && job_is_active(report)) {
        conclude(jobs, &jobs->slots[slot].latest, -ECANCELED);
        jobs_watch(jobs, slot, 0, report);
    } else {
        *report = (struct job_report){.state = JOB_NONE};
    }
    release(jobs);
    return result;
}

void jobs_watch(struct jobs *jobs, enum job_slot slot, uint64_t serial, struct job_report *report)
{
    const uint64_t deadline = clock_milliseconds() + WATCH_MS;
    const struct slot *const watched = &jobs->slots[slot];

    pthread_mutex_lock(&jobs->lock);
    while (watched->latest.serial == serial && job_is_active(&watched->latest) &&
           clock_milliseconds() < deadline)
        clock_wait_until(&jobs->changed, &jobs->lock, deadline);
    const bool superseded = serial != 0 && watched->previous.serial == serial;
    *report = superseded ? watched->previous : watched->latest;
    if (serial != 0 && serial <= jobs->settings.first_serial)
        *report = (struct job_report){
            .state = JOB_FAILED, .failure = {"the job: was stopped by a remount; run it again"}};
    pthread_mutex_unlock(&jobs->lock);
}
