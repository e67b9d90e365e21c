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

struct search_scope {
    const char *const *directories; /* resolved; if there are none, each local file system */
    size_t count;
    const char *const *shunned; /* are not so much as looked at */
    size_t shunned_count;
};

/* Looks at the directories and two levels below them. Logs those that do not answer. */
void search_labels(const struct search_scope *scope, struct sightings *found);
void search_free(struct sightings *found);

/* Whether it lies where its label says. */
bool search_is_at_home(const struct sighting *sighting);

#endif
