/* Both jobs are split into numbered tasks, which the workers take in order. */
#include "cli/code_search.h"
#include "cli/print.h"
#include "code/backtrack.h"
#include "util/clock.h"

#include <errno.h>
#include <inttypes.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

enum {
    MAX_WORKERS = 256,
    STEPS_PER_TURN = 50000,
    TICK_MILLISECONDS = 100,
    TICKS_PER_LOG_LINE = 100,
};

struct job {
    struct code_search goal;
    unsigned order; /* of the starters' group: the length, rounded down to an even number */
    void (*run_task)(struct job *job, struct backtrack *search, uint64_t task);
    bool logs_progress; /* even where standard error is no terminal */
    _Atomic uint64_t next_task;
    _Atomic uint64_t task_limit; /* lowered to end the job */
    _Atomic uint64_t steps;
    _Atomic uint64_t codes;
    _Atomic uint64_t ruled_out; /* bit r: no cyclic code leaves out r */
    pthread_mutex_t lock;       /* guards what follows, and the lowering of task_limit */
    bool found;
    uint8_t starter[BACKTRACK_MAX_ELEMENTS];
};

struct worker {
    pthread_t thread;
    struct job *job;
    struct backtrack *search;
};

static void end_job(struct job *job)
{
    pthread_mutex_lock(&job->lock);
    job->task_limit = 0;
    pthread_mutex_unlock(&job->lock);
}

static bool all_ruled_out(const struct job *job)
{
    return __builtin_popcountll(job->ruled_out) == (int)job->order - 1;
}

static enum backtrack_result take_turn(struct job *job, struct backtrack *search)
{
    uint64_t budget = STEPS_PER_TURN;
    const enum backtrack_result result = backtrack_next(search, &budget);

    job->steps += STEPS_PER_TURN - budget;
    return result;
}

/* No two columns of a code leave out the same element, so these differ modulo kappa. */
static void draw_unused(const struct job *job, uint64_t *random, uint8_t unused[])
{
    const struct code_search *const goal = &job->goal;

    for (unsigned list = 0; list < goal->kappa; list++) {
        const unsigned place = backtrack_random(random, list + 1);
        const unsigned shift = backtrack_random(random, job->order / goal->kappa);

        unused[list] = unused[place];
        unused[place] = (uint8_t)(list + goal->kappa * shift);
    }
}

static int make_code(const struct job *job, const uint8_t starter[], struct ccode **code,
                     struct ccode_error *error)
{
    return ccode_from_starter(job->goal.length, job->goal.kappa, starter,
                              job->goal.kappa * (job->order - 2), code, error);
}

/* The search knows nothing of an odd length's last column, which rules out some starters. */
static bool suits_length(const struct job *job, const struct backtrack *search)
{
    uint8_t starter[BACKTRACK_MAX_ELEMENTS];
    struct ccode *code;

    backtrack_starter(search, starter);
    const int result = make_code(job, starter, &code, NULL);

    ccode_free(code);
    return result != -EINVAL;
}

/* Many short attempts do better than one long one, which an early wrong choice can doom. */
static void attempt(struct job *job, struct backtrack *search, uint64_t task)
{
    const struct code_search *const goal = &job->goal;
    uint64_t random = goal->seed * 0xd1342543de82ef95U + (task << 20);
    uint8_t unused[BACKTRACK_MAX_LENGTH] = {0};

    draw_unused(job, &random, unused);
    for (unsigned list = 0; list < goal->kappa; list++) {
        if (unused[list] == list)
            return;
    }
    backtrack_start(search, unused, random);
    const enum backtrack_result result = take_turn(job, search);

    if (result == BACKTRACK_EXHAUSTED && goal->kappa == 1) {
        job->ruled_out |= UINT64_C(1) << unused[0];
        if (all_ruled_out(job))
            end_job(job);
    }
    if (result != BACKTRACK_FOUND || !suits_length(job, search))
        return;
    /* The earliest attempt wins, not the first to finish. */
    pthread_mutex_lock(&job->lock);
    if (!job->found || task < job->task_limit) {
        job->found = true;
        job->task_limit = task < job->task_limit ? task : job->task_limit;
        backtrack_starter(search, job->starter);
    }
    pthread_mutex_unlock(&job->lock);
}

static unsigned greatest_common_divisor(unsigned a, unsigned b)
{
    while (b != 0) {
        const unsigned rest = a % b;

        a = b;
        b = rest;
    }
    return a;
}

/*
 * How many cases the codes that leave out r and have the pair {x, x + 1} stand for. Multiplying by
 * a unit keeps a code a code, and takes a divisor r of the length to every element that has this
 * divisor in common with the length. Negating the twin keeps r, and takes x to r - x - 1.
 */
static unsigned cases_covered(unsigned length, unsigned r, unsigned x)
{
    const unsigned mirrored = (length + r - x - 1) % length;
    unsigned alike = 0;

    for (unsigned element = 1; element < length; element++)
        alike += greatest_common_divisor(element, length) == r;
    return x > mirrored ? 0 : x == mirrored ? alike : 2 * alike;
}

static void count_case(struct job *job, struct backtrack *search, uint64_t task)
{
    const unsigned length = job->order;
    const uint8_t unused = (uint8_t)(task / length);
    const unsigned x = (unsigned)(task % length);
    const unsigned weight = cases_covered(length, unused, x);

    if (weight == 0)
        return;
    backtrack_start(search, &unused, 0);
    backtrack_require(search, x);
    for (enum backtrack_result result; (result = take_turn(job, search)) != BACKTRACK_EXHAUSTED;) {
        if (result == BACKTRACK_FOUND)
            job->codes += weight;
    }
}

static void *work(void *argument)
{
    const struct worker *const worker = argument;
    struct job *const job = worker->job;

    for (uint64_t task; (task = job->next_task++) < job->task_limit;)
        job->run_task(job, worker->search, task);
    return NULL;
}

static unsigned start_workers(struct job *job, struct worker workers[MAX_WORKERS])
{
    cpu_set_t usable;
    const long cores = sched_getaffinity(0, sizeof usable, &usable) == 0
                           ? CPU_COUNT(&usable)
                           : sysconf(_SC_NPROCESSORS_ONLN);
    unsigned count = 0;

    for (; count < cores && count < MAX_WORKERS; count++) {
        struct worker *const worker = &workers[count];

        worker->job = job;
        worker->search = backtrack_new(job->order, job->goal.kappa);
        if (worker->search == NULL || pthread_create(&worker->thread, NULL, work, worker) != 0) {
            backtrack_free(worker->search);
            break;
        }
    }
    return count;
}

static bool ends_within_a_tick(const struct worker *worker)
{
    const long second = 1000000000;
    struct timespec deadline;

    clock_gettime(CLOCK_REALTIME, &deadline);
    deadline.tv_nsec += TICK_MILLISECONDS * (second / 1000);
    deadline.tv_sec += deadline.tv_nsec / second;
    deadline.tv_nsec %= second;
    return pthread_timedjoin_np(worker->thread, NULL, &deadline) == 0;
}

static void show_progress(const struct job *job, double seconds, const char *line_end)
{
    (void)fprintf(stderr, "length %u: %.0f s, %.1f million pairs tried", job->goal.length, seconds,
                  (double)job->steps / 1e6);
    if (job->codes > 0)
        (void)fprintf(stderr, ", %" PRIu64 " codes so far", job->codes);
    (void)fputs(line_end, stderr);
}

static int run_job(struct job *job, struct failure *failure)
{
    struct worker workers[MAX_WORKERS];
    const unsigned count = start_workers(job, workers);
    const bool terminal = print_is_terminal(stderr);
    const uint64_t start = clock_milliseconds();
    unsigned ticks = 0;

    if (count == 0)
        return failure_set(failure, -ENOMEM, "length %u: no memory or thread to search with",
                           job->goal.length);
    for (unsigned i = 0; i < count; i++) {
        while (!ends_within_a_tick(&workers[i])) {
            const double seconds = (double)(clock_milliseconds() - start) / 1000;

            ticks++;
            if (terminal || (job->logs_progress && ticks % TICKS_PER_LOG_LINE == 0))
                show_progress(job, seconds, terminal ? "\r" : "\n");
            if (job->goal.timeout > 0 && seconds >= job->goal.timeout)
                end_job(job);
        }
        backtrack_free(workers[i].search);
    }
    if (terminal && ticks > 0)
        (void)fputs("\033[K", stderr);
    return 0;
}

static int check_goal(const struct job *job, struct failure *failure)
{
    const unsigned length = job->goal.length;
    const unsigned kappa = job->goal.kappa;

    if (length < CCODE_MIN_ODD_LENGTH || job->order > BACKTRACK_MAX_LENGTH)
        return failure_set(failure, -ERANGE,
                           "length %u: searching and counting take a number from %d to %d", length,
                           CCODE_MIN_ODD_LENGTH, BACKTRACK_MAX_LENGTH + 1);
    if (kappa == 0 || job->order % kappa != 0)
        return failure_set(failure, -EINVAL, "kappa %u: it must divide the length%s, %u", kappa,
                           length == job->order ? "" : " less one", job->order);
    if (kappa * job->order > BACKTRACK_MAX_ELEMENTS)
        return failure_set(failure, -ERANGE, "kappa %u: at length %u the search takes at most %u",
                           kappa, length, BACKTRACK_MAX_ELEMENTS / job->order);
    return 0;
}

static int take_result(const struct job *job, struct ccode **code, struct failure *failure)
{
    const struct code_search *const goal = &job->goal;
    struct ccode_error error;

    if (job->found) {
        const int result = make_code(job, job->starter, code, &error);

        return result == 0 ? 0 : failure_set(failure, result, "search: %s", error.text);
    }
    if (all_ruled_out(job))
        return failure_set(failure, -ENOENT,
                           "length %u: no cyclic code exists (the search tried every starter); "
                           "try --kappa 2",
                           goal->length);
    return failure_set(failure, -ETIMEDOUT,
                       "length %u: timed out after %g s and %.1f million pairs tried; "
                       "allow a longer --timeout, or try another --seed",
                       goal->length, goal->timeout, (double)job->steps / 1e6);
}

int code_search(const struct code_search *goal, struct ccode **code, struct failure *failure)
{
    struct job job = {
        .goal = *goal,
        .order = goal->length - goal->length % 2,
        .run_task = attempt,
        .logs_progress = true,
        .task_limit = UINT64_MAX,
        .lock = PTHREAD_MUTEX_INITIALIZER,
    };
    int result = check_goal(&job, failure);

    *code = NULL;
    if (goal->length == CCODE_MIN_ODD_LENGTH)
        job.found = true; /* the empty starter */
    else if (result == 0)
        result = run_job(&job, failure);
    return result == 0 ? take_result(&job, code, failure) : result;
}

int code_count(unsigned length, uint64_t *count, struct failure *failure)
{
    const unsigned order = length - length % 2;
    struct job job = {
        .goal = {.length = length, .kappa = 1},
        .order = order,
        .run_task = count_case,
        .task_limit = (uint64_t)order * order,
        .lock = PTHREAD_MUTEX_INITIALIZER,
    };
    int result = check_goal(&job, failure);

    if (length == CCODE_MIN_ODD_LENGTH)
        job.codes = 1; /* the empty starter */
    else if (result == 0)
        result = run_job(&job, failure);
    *count = job.codes;
    return result;
}
