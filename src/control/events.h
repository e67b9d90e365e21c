/*
 * Tells the log, and a program if there is one, what happens to a volume. The program runs with
 * no shell, as PROGRAM EVENT VOLUME MESSAGE. Its environment has the same three as CCODEFS_EVENT,
 * CCODEFS_VOLUME and CCODEFS_MESSAGE, and CCODEFS_BACKEND, which is empty unless one is concerned.
 */
#ifndef CCODEFS_CONTROL_EVENTS_H
#define CCODEFS_CONTROL_EVENTS_H

enum event_kind {
    EVENT_BACKEND_FAILED,
    EVENT_BACKEND_RETURNED,
    EVENT_JOB_ENDED,
    EVENT_DAMAGE_FOUND,
    EVENT_SPARE_FAILED,
};

struct events;

/* The program may be NULL; with a NULL volume nobody is told. Both must outlive the result. */
struct events *events_start(const char *program, const char *volume);

/* Starts the program for what is still queued, waits for none, and frees events. */
void events_stop(struct events *events);

/* Never waits for the program. The backend may be NULL. Safe from any thread. */
__attribute__((format(printf, 4, 5))) void events_post(struct events *events, enum event_kind kind,
                                                       const char *backend, const char *format,
                                                       ...);

#endif
