/*
 * The threads that answer calls, started as they are needed. libfuse's own loop can be stopped
 * only in a way that drops calls, and those may be writes.
 */
#ifndef CCODEFS_FUSE_WORKERS_H
#define CCODEFS_FUSE_WORKERS_H

#include "fuse/server.h"

struct workers;

/* When the kernel lets go of the mount, they set the server's ended and post its events. */
int workers_start(struct server *server, struct workers **result);

/* Answers the calls that are queued, ends the threads and frees them. Returns their outcome. */
int workers_stop(struct workers *workers);

#endif
