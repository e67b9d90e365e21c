/* Messages for the administrator. Safe from any thread. */
#ifndef CCODEFS_UTIL_LOG_H
#define CCODEFS_UTIL_LOG_H

enum log_level { LOG_LEVEL_ERROR, LOG_LEVEL_WARNING, LOG_LEVEL_INFO };

enum log_target { LOG_TO_STDERR, LOG_TO_SYSLOG, LOG_TO_NOWHERE };

/* Messages go to standard error until this is called. */
void log_set_target(enum log_target target);

/*
 * Logs one line, "WHAT: WHY". Control characters are escaped, so names cannot forge lines. Each
 * format has its own rate limit, so that a flood of one message does not hide another.
 */
__attribute__((format(printf, 2, 3))) void log_message(enum log_level level, const char *format,
                                                       ...);

#endif
