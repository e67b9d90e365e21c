/*
 * Other processes that have died, but not gone. A thread inside a hung disk cannot end, and until
 * it does the kernel closes none of its process's files: locks stay held, and sockets unanswered.
 */
#ifndef CCODEFS_UTIL_TASK_H
#define CCODEFS_UTIL_TASK_H

#include <stdbool.h>
#include <sys/types.h>

/* Is given the name of a thread that has yet to come back from its last system call. */
typedef void task_visitor(void *argument, const char *name);

/* Whether the process is certain never to make another system call. visit may be NULL. */
bool task_is_dead(pid_t process, task_visitor *visit, void *argument);

#endif
