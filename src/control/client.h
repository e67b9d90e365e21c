/*
 * A command's end of the control sockets. It believes only a daemon that runs as root, as the
 * caller, or as the owner of what was asked about.
 */
#ifndef CCODEFS_CONTROL_CLIENT_H
#define CCODEFS_CONTROL_CLIENT_H

#include "control/mount_table.h"
#include "control/protocol.h"

struct client;

/*
 * Connects to the daemon of a mount point or of a backend's directory, without waiting for either.
 * A daemon that is leaving is waited for. -ESRCH: there is none. -ENOTCONN: the path is one of our
 * mounts, but its daemon has died.
 */
int client_find(const char *path, struct client **client, struct failure *failure);

/* The same, and also for a path below a mount point, unless that is a backend. */
int client_find_volume(const char *path, struct client **client, struct failure *failure);

/* The same for an entry of the mount table. */
int client_find_mount(const struct mount_entry *mount, struct client **client,
                      struct failure *failure);

/* Accepts NULL. */
void client_close(struct client *client);

const struct greeting *client_greeting(const struct client *client);

/* Says that the volume of this name is taken, and what the daemon does with it. Gives -EBUSY. */
int client_explain_busy(const struct client *client, const char *name, struct failure *failure);

/* Returns the reply's error. -ESHUTDOWN: the daemon closed its volume instead of answering. */
int client_call(struct client *client, struct request *request, struct reply *reply);

/*
 * After an unmount: waits until the daemon has gone, and returns how closing its volume went.
 * -EBUSY if it stays, because the kernel still has the mount somewhere else.
 */
int client_await_unmount(struct client *client, struct failure *failure);

#endif
