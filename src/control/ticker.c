#include "control/ticker.h"

#include <stdbool.h>
#include <stdlib.h>

#include "control/thread.h"
#include "util/awake.h"
#include "util/clock.h"
#include "util/minmax.h"

enum { PERIOD_MS = 1000 };

struct ticker {
    void (*chore)(void *argument);
    void *argument;
    pthread_t thread;
    pthread_mutex_t lock; /* guards all below; not held during the chore */
    pthread_cond_t changed;
    bool stopping;
    uint64_t due;
    uint64_t rounds_begun;
    uint64_t rounds_done;
};

/* Keeps the clock of running time going, for those who look at it only once in a period. */
static void rest(struct ticker *ticker)
{
    const uint64_t soon = awake_is_wanted() ? clock_milliseconds() + AWAKE_TICK_MS : UINT64_MAX;

    clock_wait_until(&ticker->changed, &ticker->lock, min_u64(ticker->due, soon));
    (void)awake_milliseconds();
}

static void *tick(void *argument)
{
    struct ticker *const ticker = argument;

    pthread_mutex_lock(&ticker->lock);
    while (!ticker->stopping) {
        if (clock_milliseconds() < ticker->due) {
            rest(ticker);
            continue;
        }
        ticker->due = clock_milliseconds() + PERIOD_MS;
        ticker->rounds_begun++;
        pthread_mutex_unlock(&ticker->lock);
        ticker->chore(ticker->argument);
        pthread_mutex_lock(&ticker->lock);
        ticker->rounds_done++;
        pthread_cond_broadcast(&ticker->changed);
    }
    pthread_mutex_unlock(&ticker->lock);
    return NULL;
}

struct ticker *ticker_start(const char *name, void (*chore)(void *argument), void *argument)
{
    struct ticker *const ticker = memory_zeroed(1, sizeof *ticker);

    ticker->chore = chore;
    ticker->argument = argument;
    pthread_mutex_init(&ticker->lock, NULL);
    clock_init_condition(&ticker->changed);
    ticker->thread = thread_start(name, tick, ticker);
    return ticker;
}

void ticker_stop(struct ticker *ticker)
{
    pthread_mutex_lock(&ticker->lock);
    ticker->stopping = true;
    pthread_cond_broadcast(&ticker->changed);
    pthread_mutex_unlock(&ticker->lock);
    pthread_join(ticker->thread, NULL);
    pthread_cond_destroy(&ticker->changed);
    pthread_mutex_destroy(&ticker->lock);
    free(ticker);
}

void ticker_hurry(struct ticker *ticker, unsigned milliseconds)
{
    const uint64_t deadline = clock_milliseconds() + milliseconds;

    pthread_mutex_lock(&ticker->lock);
    const uint64_t round = ticker->rounds_begun + 1;
    ticker->due = 0;
    pthread_cond_broadcast(&ticker->changed);
    while (ticker->rounds_done < round && clock_milliseconds() < deadline)
        clock_wait_until(&ticker->changed, &ticker->lock, deadline);
    pthread_mutex_unlock(&ticker->lock);
}
