/* The process's limits, going into the background, and being asked to stop. */
#ifndef CCODEFS_CLI_PROCESS_H
#define CCODEFS_CLI_PROCESS_H

#include <stdbool.h>
#include <stddef.h>

#include "util/failure.h"

/* Call first: fits the process to its limits, and lets a lasting shortage end it (R14). */
void process_prepare(void);

/*
 * Fails, saying why, unless there are threads and memory for a daemon with a cache of this size,
 * or of the default for zero. If there are, shortages are waited out from now on.
 */
int process_become_daemon(size_t cache_size, struct failure *failure);

/*
 * Forks, so call it before any thread starts. Only the child returns, and keeps the terminal's
 * streams for now. The parent exits with 0 at process_release(), or else as the child does.
 */
int process_detach(struct failure *failure);

/*
 * A process cannot end while one of its threads is in a hung disk. So this forks too, and the
 * parent exits as the child does, or as soon as the child has tried to. Neither outlives the other
 * otherwise. For commands that write to no backend, and catch no signal.
 */
void process_escort(void);

/* In a detached process: lets the parent go, and sends the log to syslog. Otherwise nothing. */
void process_release(void);

/*
 * From now on SIGINT, SIGTERM and SIGHUP only ask the process to stop. Unless it is NULL, stop is
 * called for each from the handler, and at once if one has come already. Once this returns, the
 * function given before is neither running nor called again.
 */
void process_catch_signals(void (*stop)(void *argument), void *argument);

bool process_is_stopping(void);

#endif
