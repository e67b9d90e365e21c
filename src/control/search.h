/* Looking for labels on disks, any of which may hang. It forks, so start no thread first. */
#ifndef CCODEFS_CONTROL_SEARCH_H
#define CCODEFS_CONTROL_SEARCH_H

#include <sys/types.h>

#include "backend/label.h"

/* A directory with a label. */
struct sighting {
    char *path;
    dev_t device;
    ino_t inode;
    uid_t owner; /* of the label */
    struct label *label;
};

struct sightings {
    struct sighting *items; /* by path; a directory that has several comes once */
    size_t count;
    size_t capacity;
};

/*
 * Looks at resolved directories and two levels below them; given none, at each local file system.
 * Logs those that do not answer.
 */
void search_labels(const char *const directories[], size_t count, struct sightings *found);
void search_free(struct sightings *found);

/* Whether it lies where its label says. */
bool search_is_at_home(const struct sighting *sighting);

#endif
