/* Going into the background, and being asked to stop. */
#ifndef CCODEFS_CLI_PROCESS_H
#define CCODEFS_CLI_PROCESS_H

#include <stdbool.h>

#include "util/failure.h"

/*
 * Forks, so call it before any thread starts. Only the child returns, and keeps the terminal's
 * streams for now. The parent exits with 0 at process_release(), or else as the child does.
 */
int process_detach(struct failure *failure);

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
