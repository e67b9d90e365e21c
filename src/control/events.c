#include "control/events.h"

#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "control/thread.h"
#include "util/clock.h"
#include "util/failure.h"
#include "util/log.h"
#include "util/shortage.h"

/* A program gets TURN_MS to finish before the next one starts beside it. */
enum { QUEUE_SIZE = 128, MAX_RUNNING = 16, TURN_MS = 1000, REAP_MS = 20, IDLE_REAP_MS = 1000 };

enum field { FIELD_EVENT, FIELD_VOLUME, FIELD_MESSAGE, FIELD_BACKEND, FIELD_COUNT };

/* Each field as a line of the environment. */
struct event {
    char *variables[FIELD_COUNT];
};

struct events {
    const char *program;
    const char *volume;
    pthread_t thread;
    pid_t running[MAX_RUNNING]; /* the thread's own, as are the next two */
    size_t running_count;
    uint64_t turn_ends;
    pthread_mutex_t lock; /* guards all below */
    pthread_cond_t changed;
    bool stopping;
    size_t first;
    size_t count;
    struct event queue[QUEUE_SIZE];
};

static void free_event(struct event *event)
{
    for (size_t i = 0; i < FIELD_COUNT; i++)
        free(event->variables[i]);
}

/* Ours come last and replace any of the same name. The caller frees the list alone. */
static char **make_environment(const struct event *event)
{
    size_t count = 0;
    size_t used = 0;

    while (environ[count])
        count++;
    char **const environment = memory_zeroed(count + FIELD_COUNT + 1, sizeof *environment);
    for (size_t i = 0; i < count; i++) {
        const size_t length = strcspn(environ[i], "=") + 1;
        bool replaced = false;

        for (size_t j = 0; j < FIELD_COUNT; j++)
            replaced |= strncmp(environ[i], event->variables[j], length) == 0;
        if (!replaced)
            environment[used++] = environ[i];
    }
    memcpy(environment + used, event->variables, sizeof event->variables);
    return environment;
}

static int spawn(pid_t *child, char *const arguments[], char *const environment[])
{
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    sigset_t signals;

    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
    posix_spawnattr_init(&attributes);
    sigemptyset(&signals);
    posix_spawnattr_setsigmask(&attributes, &signals);
    sigaddset(&signals, SIGPIPE);
    sigaddset(&signals, SIGXFSZ);
    posix_spawnattr_setsigdefault(&attributes, &signals);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF);
    const int error =
        posix_spawn(child, arguments[0], &actions, &attributes, arguments, environment);
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&actions);
    return error;
}

static void reap(struct events *events)
{
    for (size_t i = events->running_count; i-- > 0;) {
        int status = 0;

        if (waitpid(events->running[i], &status, WNOHANG) == 0)
            continue;
        if (status != 0)
            log_message(LOG_LEVEL_WARNING, "%s: it failed", events->program);
        events->running[i] = events->running[--events->running_count];
    }
}

/* The news of a failed disk must not be lost to a shortage. Called without the lock. */
static bool is_worth_retrying(struct events *events, int error, unsigned *tries)
{
    pthread_mutex_lock(&events->lock);
    const bool stopping = events->stopping;
    pthread_mutex_unlock(&events->lock);
    reap(events);
    return !stopping &&
           (error == EAGAIN || error == ENOMEM || error == EMFILE || error == ENFILE) &&
           shortage_wait(tries, events->program, -error);
}

static void launch(struct events *events, struct event *event)
{
    char *arguments[FIELD_BACKEND + 2] = {memory_copy_text(events->program)};
    char **const environment = make_environment(event);
    unsigned tries = 0;
    int error;

    for (size_t i = 0; i < FIELD_BACKEND; i++)
        arguments[i + 1] = strchr(event->variables[i], '=') + 1;
    do
        error = spawn(&events->running[events->running_count], arguments, environment);
    while (error != 0 && is_worth_retrying(events, error, &tries));
    if (error != 0) {
        log_message(LOG_LEVEL_ERROR, "%s: cannot run it: %s", events->program, strerror(error));
    } else {
        events->running_count++;
        events->turn_ends = clock_milliseconds() + TURN_MS;
    }
    free(environment);
    free(arguments[0]);
    free_event(event);
}

static bool may_launch(const struct events *events)
{
    if (events->count == 0 || events->running_count == MAX_RUNNING)
        return false;
    return events->stopping || events->running_count == 0 ||
           clock_milliseconds() >= events->turn_ends;
}

static void *deliver(void *argument)
{
    struct events *const events = argument;

    pthread_mutex_lock(&events->lock);
    for (reap(events); !events->stopping || may_launch(events); reap(events)) {
        if (may_launch(events)) {
            struct event event = events->queue[events->first];

            events->first = (events->first + 1) % QUEUE_SIZE;
            events->count--;
            pthread_mutex_unlock(&events->lock);
            launch(events, &event);
            pthread_mutex_lock(&events->lock);
        } else if (events->running_count > 0) {
            clock_wait_until(&events->changed, &events->lock,
                             clock_milliseconds() + (events->count > 0 ? REAP_MS : IDLE_REAP_MS));
        } else {
            pthread_cond_wait(&events->changed, &events->lock);
        }
    }
    pthread_mutex_unlock(&events->lock);
    return NULL;
}

struct events *events_start(const char *program, const char *volume)
{
    struct events *const events = memory_zeroed(1, sizeof *events);

    events->program = program;
    events->volume = volume;
    pthread_mutex_init(&events->lock, NULL);
    clock_init_condition(&events->changed);
    if (program)
        events->thread = thread_start("events", deliver, events);
    return events;
}

void events_stop(struct events *events)
{
    pthread_mutex_lock(&events->lock);
    events->stopping = true;
    pthread_cond_signal(&events->changed);
    pthread_mutex_unlock(&events->lock);
    if (events->program)
        pthread_join(events->thread, NULL);
    for (size_t i = 0; i < events->count; i++)
        free_event(&events->queue[(events->first + i) % QUEUE_SIZE]);
    pthread_cond_destroy(&events->changed);
    pthread_mutex_destroy(&events->lock);
    free(events);
}

static void enqueue(struct events *events, struct event *event)
{
    pthread_mutex_lock(&events->lock);
    const bool fits = events->count < QUEUE_SIZE;
    if (fits)
        events->queue[(events->first + events->count++) % QUEUE_SIZE] = *event;
    pthread_cond_signal(&events->changed);
    pthread_mutex_unlock(&events->lock);
    if (!fits) {
        log_message(LOG_LEVEL_ERROR, "%s: too many are running; dropped an event", events->program);
        free_event(event);
    }
}

void events_post(struct events *events, enum event_kind kind, const char *backend,
                 const char *format, ...)
{
    static const char *const names[] = {
        [EVENT_BACKEND_FAILED] = "backend-failed", [EVENT_BACKEND_RETURNED] = "backend-returned",
        [EVENT_JOB_ENDED] = "job-ended",           [EVENT_DAMAGE_FOUND] = "damage-found",
        [EVENT_SPARE_FAILED] = "spare-failed",
    };
    char message[FAILURE_TEXT_SIZE];
    va_list arguments;

    if (!events->volume)
        return;
    va_start(arguments, format);
    (void)vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    if (kind == EVENT_BACKEND_RETURNED || kind == EVENT_JOB_ENDED)
        log_message(LOG_LEVEL_INFO, "%s: %s", events->volume, message);
    else
        log_message(LOG_LEVEL_WARNING, "%s: warning: %s", events->volume, message);
    if (!events->program)
        return;

    struct event event = {{
        [FIELD_EVENT] = memory_format("CCODEFS_EVENT=%s", names[kind]),
        [FIELD_VOLUME] = memory_format("CCODEFS_VOLUME=%s", events->volume),
        [FIELD_MESSAGE] = memory_format("CCODEFS_MESSAGE=%s", message),
        [FIELD_BACKEND] = memory_format("CCODEFS_BACKEND=%s", backend ? backend : ""),
    }};
    enqueue(events, &event);
}
