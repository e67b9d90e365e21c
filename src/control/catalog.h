/*
 * The volumes on this machine, and what the words that name one stand for. There is no record of
 * them: they are in the mount table, or their labels are searched for. Start no thread first.
 */
#ifndef CCODEFS_CONTROL_CATALOG_H
#define CCODEFS_CONTROL_CATALOG_H

#include "control/status.h"

/* Where a volume is. */
struct place {
    char *mountpoint; /* NULL unless it was found by its mount */
    bool is_served;   /* by a daemon, which has told the rest */
    char **paths;     /* of its backends, or whatever was typed */
    size_t count;
    size_t capacity;
    char name[VOLUME_NAME_SIZE]; /* these two as far as they are known */
    uint8_t id[ID_SIZE];
    uid_t owner;
    struct failure conflict; /* why it must not be used as it was found; otherwise empty */
};

struct catalog {
    struct place *places;
    size_t count;
    size_t capacity;
};

/* Start with zeros. Given a source, it adds only the mounts that show that in the mount table. */
void catalog_add_mounted(struct catalog *catalog, const char *source);
void catalog_free(struct catalog *catalog);

/* Adds those that search_labels() finds, unless they are there. */
void catalog_add_unmounted(struct catalog *catalog, const char *const directories[], size_t count);

enum place_manner {
    PLACE_TYPED,   /* a lone word may be name=NAME, or paths with colons between them */
    PLACE_QUIETLY, /* the same, but a name that is mounted is not searched for on any disk */
    PLACE_SOURCE,  /* as in fstab, where a colon always separates */
};

bool place_is_name(const char *word); /* it starts with name= */

/* Free the place whatever the result. */
int place_find(const char *const words[], size_t count, enum place_manner manner,
               struct place *place, struct failure *failure);
void place_free(struct place *place);

static inline const char *const *place_paths(const struct place *place)
{
    return (const char *const *)place->paths;
}

/* As access_get_status(); but a mount whose daemon has died is a failed volume. */
int place_get_status(const struct place *place, struct status *status, struct failure *failure);

#endif
