#include "cli/progress.h"

#include "cli/print.h"
#include "util/clock.h"

enum { BAR_WIDTH = 20, BAR_EVERY_MS = 100, LINE_EVERY_MS = 2000 };

static const char erase_line[] = "\r\033[K";

static unsigned percent_of(const struct job_report *job)
{
    return (unsigned)(100 * job_fraction(job));
}

void progress_describe(FILE *out, const struct job_report *job)
{
    uint64_t seconds;

    if (job->state != JOB_RUNNING)
        (void)fprintf(out, "%s, ", job_state_name(job->state));
    (void)fprintf(out, "%u%%", percent_of(job));
    if (job->progress.total > 0)
        (void)fprintf(out, " of %s", phrase_size(job->progress.total).text);
    if (job_seconds_left(job, &seconds))
        (void)fprintf(out, ", %s/s, %s left", phrase_size(job->rate).text,
                      phrase_duration(seconds).text);
}

static void draw_bar(const struct progress_display *display)
{
    (void)fprintf(stderr, "%s%s [", erase_line, display->title);
    for (unsigned i = 0; i < BAR_WIDTH; i++)
        (void)fputc(i < display->percent * BAR_WIDTH / 100 ? '#' : '.', stderr);
    (void)fputs("] ", stderr);
}

void progress_show(struct progress_display *display, const struct job_report *job)
{
    const bool terminal = print_is_terminal(stderr);
    const bool moved = display->next_at == 0 || percent_of(job) != display->percent;
    const uint64_t now = clock_milliseconds();

    if (now < display->next_at || (!terminal && (display->terminal_only || !moved)))
        return;
    display->next_at = now + (terminal ? BAR_EVERY_MS : LINE_EVERY_MS);
    display->percent = percent_of(job);
    display->has_bar = terminal;
    if (terminal)
        draw_bar(display);
    else
        (void)fprintf(stderr, "%s: ", display->title);
    progress_describe(stderr, job);
    if (!terminal)
        (void)fputc('\n', stderr);
}

void progress_end(struct progress_display *display)
{
    if (display->has_bar)
        (void)fputs(erase_line, stderr);
    display->has_bar = false;
}
