#include "util/log.h"

#include <pthread.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <syslog.h>

#include "util/clock.h"

enum { LINE_SIZE = 2048, LIMITERS = 128, BURST = 64, WINDOW_MS = 30000 };

struct limiter {
    const char *format;
    uint64_t window_start;
    unsigned count;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER; /* guards the two below */
static enum log_target current_target = LOG_TO_STDERR;
static struct limiter limiters[LIMITERS];

void log_set_target(enum log_target target)
{
    pthread_mutex_lock(&lock);
    /* Connected now, or a shortage of descriptors could not be told. */
    if (target == LOG_TO_SYSLOG)
        openlog("ccodefs", LOG_PID | LOG_NDELAY, LOG_DAEMON);
    current_target = target;
    pthread_mutex_unlock(&lock);
}

/* Returns how many messages of this format the present window has seen, this one included. */
static unsigned count_message(const char *format)
{
    const uint64_t now = clock_milliseconds();
    struct limiter *limiter = limiters;

    while (limiter < &limiters[LIMITERS - 1] && limiter->format && limiter->format != format)
        limiter++;
    if (!limiter->format || now - limiter->window_start >= WINDOW_MS)
        *limiter = (struct limiter){.format = format, .window_start = now};
    if (limiter->count <= BURST)
        limiter->count++;
    return limiter->count;
}

static void escape(const char *text, char *escaped)
{
    for (const unsigned char *c = (const unsigned char *)text; *c; c++) {
        if (*c < 0x20 || *c == 0x7f)
            escaped += sprintf(escaped, "\\x%02x", *c);
        else
            *escaped++ = (char)*c;
    }
    *escaped = '\0';
}

void log_message(enum log_level level, const char *format, ...)
{
    static const int priorities[] = {LOG_ERR, LOG_WARNING, LOG_INFO};
    char text[LINE_SIZE];
    char line[4 * LINE_SIZE];
    va_list arguments;

    pthread_mutex_lock(&lock);
    const enum log_target target = current_target;
    const unsigned count = count_message(format);
    pthread_mutex_unlock(&lock);
    if (target == LOG_TO_NOWHERE || count > BURST)
        return;

    va_start(arguments, format);
    (void)vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    escape(text, line);

    const char *const note = count == BURST ? " (more like this are left out for a while)" : "";
    if (target == LOG_TO_SYSLOG)
        syslog(priorities[level], "%s%s", line, note);
    else
        (void)fprintf(stderr, "ccodefs: %s%s\n", line, note);
}
