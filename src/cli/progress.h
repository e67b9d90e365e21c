/* Showing how far a job has come. */
#ifndef CCODEFS_CLI_PROGRESS_H
#define CCODEFS_CLI_PROGRESS_H

#include <stdio.h>

#include "control/status.h"

/* Start with zeros, but for the first two. */
struct progress_display {
    const char *title;
    bool terminal_only; /* show nothing rather than lines */
    bool has_bar;       /* one is on the screen */
    uint64_t next_at;
    unsigned percent;
};

/* As in "40% of 1.0 GiB, 100.0 MiB/s, 6 s left", with no newline. */
void progress_describe(FILE *out, const struct job_report *job);

/* On standard error: a bar on a terminal, and otherwise a line now and then. */
void progress_show(struct progress_display *display, const struct job_report *job);

/* Takes the bar away. */
void progress_end(struct progress_display *display);

#endif
