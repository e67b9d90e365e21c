/*
 * The sockets on which daemons are found. They are in the abstract namespace, so they need no
 * directory and vanish with their process. Each is named after a key, for a path or a mounted
 * device that the daemon holds, and a random number, so that nobody can take the name first.
 * Anyone can make such a socket or connect to one: both ends must look at their peer.
 */
#ifndef CCODEFS_CONTROL_CHANNEL_H
#define CCODEFS_CONTROL_CHANNEL_H

#include <stddef.h>
#include <stdint.h>
#include <sys/socket.h>
#include <sys/types.h>

enum { CHANNEL_NO_TIMEOUT = 0 };

/* Keys are never zero. */
uint64_t channel_path_key(const char *path);
uint64_t channel_device_key(dev_t device);

/* Returns a listening socket that does not block, or a negative errno value. */
int channel_listen(uint64_t key);

/*
 * Connects to each socket with this key and hands the connection over, until the visitor returns
 * something other than -ESRCH; returns that, or -ESRCH.
 */
typedef int channel_visitor(void *argument, int connection);
int channel_visit(uint64_t key, channel_visitor *visit, void *argument);

int channel_peer(int connection, struct ucred *peer);

/* Sends one message; gives up if the peer takes nothing for some seconds. */
int channel_send(int connection, const uint8_t *bytes, size_t size);

/*
 * Receives one message and returns its size. -ECONNRESET: the peer has gone. -ETIMEDOUT: it sent
 * nothing for that many seconds. -EBADMSG: the message does not fit.
 */
ssize_t channel_receive(int connection, uint8_t *bytes, size_t capacity, unsigned timeout);

#endif
