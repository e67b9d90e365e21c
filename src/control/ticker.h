/* A thread that does one chore every second, and sooner when asked. */
#ifndef CCODEFS_CONTROL_TICKER_H
#define CCODEFS_CONTROL_TICKER_H

struct ticker;

struct ticker *ticker_start(const char *name, void (*chore)(void *argument), void *argument);

/* Waits for the round under way, and frees the ticker. */
void ticker_stop(struct ticker *ticker);

/* Has a whole round done now, but waits no longer than this for it. Safe from any thread. */
void ticker_hurry(struct ticker *ticker, unsigned milliseconds);

#endif
