/*
 * Root at work on the volume of another user, its owner. Whatever root makes in a backend is then
 * the owner's, and root follows no link there, since the owner could have it lead anywhere.
 *
 * Like its user ID, this holds for the whole process, which has one volume open at a time (R11).
 */
#ifndef CCODEFS_BACKEND_OWNER_H
#define CCODEFS_BACKEND_OWNER_H

#include <stdbool.h>
#include <stddef.h>
#include <sys/types.h>

/* Learns whose the volume with these backends is: the user who owns most of their labels. */
void owner_learn(const char *const backends[], size_t count);

/* The user that root is working for; zero if we are not root, or the volume is root's own. */
uid_t owner_user(void);

/* Whether a directory is the owner's, and whether the owner could get to one at this path. */
bool owner_has(const char *path);
bool owner_can_reach(const char *path);

/* As openat(2) and mkdirat(2). A backend's directory that is closed to the owner is handed over. */
int owner_openat(int directory, const char *name, int flags, mode_t mode);
int owner_mkdirat(int directory, const char *name, mode_t mode);

#endif
