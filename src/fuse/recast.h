/*
 * Two calls that libfuse learned late are passed through it as older ones with the same arguments,
 * so that they work with any version. Its own statx is no choice either: some builds of 3.18 never
 * answer that call.
 */
#ifndef CCODEFS_FUSE_RECAST_H
#define CCODEFS_FUSE_RECAST_H

#include "fuse/server.h"

/* No open file has this handle. */
enum { HANDLE_OF_STATX = 1 };

/* Makes a tmpfile into a create, whose flags tell it, and a statx into a getattr on that handle. */
void recast_call(struct fuse_buf *call);

void recast_reply_statx(fuse_req_t call, const struct stat *attributes, struct timespec birth);

#endif
