/*
 * Deciding whether to spin for something that is due in microseconds. Sleeping and being woken can
 * cost more than the wait, but a spin that fails is pure waste, so each failure doubles a pause.
 */
#ifndef CCODEFS_UTIL_SPIN_H
#define CCODEFS_UTIL_SPIN_H

#include <stdatomic.h>
#include <stdbool.h>

enum { SPIN_MICROSECONDS = 150, SPIN_LONGEST_PAUSE = 256 };

/* All zeros to start. Threads may share one: a lost update only changes the guess. */
struct spin {
    atomic_uint pause; /* chances to let pass after the next failure */
    atomic_int left;   /* of the present pause */
};

static inline bool spin_is_worth_trying(struct spin *spin)
{
    if (spin->left <= 0)
        return true;
    spin->left--;
    return false;
}

static inline void spin_note(struct spin *spin, bool paid)
{
    const unsigned pause = spin->pause;

    if (paid && pause > 0)
        spin->pause = pause / 2;
    if (!paid) {
        spin->left = (int)pause;
        spin->pause = pause < SPIN_LONGEST_PAUSE ? 2 * pause + 1 : pause;
    }
}

#endif
