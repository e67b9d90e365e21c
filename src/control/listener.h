/* The daemon's end of the control sockets. Only root and the daemon's own user are served. */
#ifndef CCODEFS_CONTROL_LISTENER_H
#define CCODEFS_CONTROL_LISTENER_H

#include "control/protocol.h"

/* The members, the mount point and the mount's device. */
enum { LISTENER_MAX_KEYS = MAX_MEMBERS + 2 };

struct listener;

/* Both are called on a thread for each connection, with a reply of zeros to fill in. */
struct listener_handlers {
    void (*greet)(void *argument, struct reply *reply);
    /* Returns false to leave the request to the farewell. */
    bool (*answer)(void *argument, const struct request *request, struct reply *reply);
    void *argument;
};

int listener_start(const struct listener_handlers *handlers, struct listener **started);

/*
 * Listens under exactly these keys from now on. A client whose key is withdrawn by the end of its
 * greeting is told -ESRCH. Safe from any thread.
 */
int listener_advertise(struct listener *listener, const uint64_t keys[], size_t count);

/* Sends each client a farewell with this result, and frees the listener. */
void listener_stop(struct listener *listener, int error, const struct failure *failure);

#endif
