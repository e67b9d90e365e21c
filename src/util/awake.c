#include "util/awake.h"

#include <stdatomic.h>

#include "util/clock.h"
#include "util/minmax.h"

enum { WANTED_MS = 2000 };

static _Atomic uint64_t counted = 1;
/* In clock_milliseconds(). */
static _Atomic uint64_t last_read;
static _Atomic uint64_t held_until;
static _Atomic uint64_t wanted_until;

/* A stop falls halfway through a tick on average, so even a stuttering process keeps fair time. */
uint64_t awake_milliseconds(void)
{
    uint64_t before = last_read;
    const uint64_t now = clock_milliseconds();

    if (now > before && atomic_compare_exchange_strong(&last_read, &before, now) &&
        now >= held_until)
        counted += now - before <= 2 * AWAKE_TICK_MS ? now - before : AWAKE_TICK_MS / 2;
    return counted;
}

uint64_t awake_since(uint64_t start)
{
    wanted_until = clock_milliseconds() + WANTED_MS;
    return excess_u64(awake_milliseconds(), start);
}

bool awake_is_wanted(void)
{
    return clock_milliseconds() < wanted_until;
}

void awake_hold(unsigned milliseconds)
{
    held_until = clock_milliseconds() + milliseconds;
}
