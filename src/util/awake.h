/*
 * A clock that counts only the time in which this process ran, so that a stop, a frozen cgroup, a
 * laptop's sleep or a paused machine is charged to no disk (R14).
 *
 * No clock of the kernel's leaves all of those out. This one moves when it is read, and takes a
 * long gap between two readings for a stop. Whoever waits for it to move must therefore read it
 * every AWAKE_TICK_MS; the daemon's tickers do so for everybody else.
 */
#ifndef CCODEFS_UTIL_AWAKE_H
#define CCODEFS_UTIL_AWAKE_H

#include <stdbool.h>
#include <stdint.h>

enum { AWAKE_TICK_MS = 20 };

/* Never zero. */
uint64_t awake_milliseconds(void);

/* How far the clock has moved since a reading. Makes it wanted for two seconds. */
uint64_t awake_since(uint64_t start);
bool awake_is_wanted(void);

/* Holds the clock for the next so many milliseconds. */
void awake_hold(unsigned milliseconds);

#endif
