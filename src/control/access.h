/* Getting at a volume that another process may hold (R11). */
#ifndef CCODEFS_CONTROL_ACCESS_H
#define CCODEFS_CONTROL_ACCESS_H

#include "control/client.h"

#define DEFAULT_BACKEND_TIMEOUT 30 /* seconds */

/*
 * As volume_open(), but waits for a daemon that is leaving, and a few seconds for any holder
 * that is no daemon. One that is staying gives -EBUSY at once; if holder is not NULL, it then
 * gets a connection to that daemon, and otherwise NULL.
 */
int access_open(const char *const paths[], size_t count, const struct volume_options *options,
                struct volume *volume, struct client **holder, struct failure *failure);

/* Connects to the daemon that holds any of these members. -ESRCH if there is none. */
int access_find_holder(const struct array_status *array, struct client **holder,
                       struct failure *failure);

/* Whether an error from opening says that the volume is unusable, not merely out of reach. */
bool access_means_unusable(int error);

/* Asks for the status, and closes the connection. */
int access_ask_status(struct client *client, struct status *status, struct failure *failure);

/* Adds to a status as much as the labels tell, without waiting long for a disk. */
int access_glance(const char *const paths[], size_t count, struct status *status,
                  struct failure *failure);

/*
 * Gets the status of the volume with these backends, or at this mount point, from its daemon if it
 * has one. Changes nothing. Succeeds for an unusable volume too, as long as a label can be read.
 */
int access_get_status(const char *const paths[], size_t count, struct status *status,
                      struct failure *failure);

#endif
