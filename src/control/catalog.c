#include "control/catalog.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "control/access.h"
#include "control/search.h"
#include "util/bytes.h"
#include "util/memory.h"
#include "util/path.h"
#include "util/resolve.h"

static const char name_prefix[] = "name=";

bool place_is_name(const char *word)
{
    return strncmp(word, name_prefix, sizeof name_prefix - 1) == 0;
}

static bool has_path(const struct place *place, const char *path)
{
    for (size_t i = 0; i < place->count; i++) {
        if (strcmp(place->paths[i], path) == 0)
            return true;
    }
    return false;
}

static void add_path(struct place *place, const char *path)
{
    place->paths =
        memory_grow(place->paths, &place->capacity, place->count + 1, sizeof *place->paths);
    place->paths[place->count++] = memory_copy_text(path);
}

/* Splits at each colon that has no backslash before it. */
static void add_source(struct place *place, const char *source)
{
    char *const path = memory_copy_text(source);

    for (const char *in = source + strspn(source, ":"); *in; in += strspn(in, ":")) {
        size_t used = 0;

        for (; *in && *in != ':'; in++)
            path[used++] = *(in += in[0] == '\\' && in[1] == ':');
        path[used] = '\0';
        add_path(place, path);
    }
    free(path);
}

void place_free(struct place *place)
{
    for (size_t i = 0; i < place->count; i++)
        free(place->paths[i]);
    free(place->paths);
    free(place->mountpoint);
    *place = (struct place){0};
}

static struct place *add_place(struct catalog *catalog)
{
    catalog->places = memory_grow(catalog->places, &catalog->capacity, catalog->count + 1,
                                  sizeof *catalog->places);
    catalog->places[catalog->count] = (struct place){0};
    return &catalog->places[catalog->count++];
}

void catalog_free(struct catalog *catalog)
{
    for (size_t i = 0; i < catalog->count; i++)
        place_free(&catalog->places[i]);
    free(catalog->places);
    *catalog = (struct catalog){0};
}

/* Our mounts, each file system once. They are gathered first, as asking a daemon takes time. */
struct mounts {
    struct mount_entry *items;
    size_t count;
    size_t capacity;
};

static void keep_ours(void *argument, const struct mount_entry *mount)
{
    struct mounts *const mounts = argument;

    if (!mount->is_ours)
        return;
    for (size_t i = 0; i < mounts->count; i++) {
        if (mounts->items[i].device == mount->device)
            return;
    }
    mounts->items =
        memory_grow(mounts->items, &mounts->capacity, mounts->count + 1, sizeof *mounts->items);
    mounts->items[mounts->count++] = *mount;
}

/* A mount's source is its volume's name, if that has one, or else its paths. */
static bool has_paths_as_source(const struct mount_entry *mount)
{
    return mount->source[0] == '/' || strstr(mount->source, ":/") != NULL;
}

static void add_mount(struct catalog *catalog, const struct mount_entry *mount)
{
    struct status *const status = memory_zeroed(1, sizeof *status);
    struct place *const place = add_place(catalog);
    struct failure ignored;
    struct client *client;

    place->mountpoint = memory_copy_text(mount->path);
    place->owner = mount->owner;
    if (client_find_mount(mount, &client, &ignored) == 0 &&
        access_ask_status(client, status, &ignored) == 0) {
        place->is_served = true;
        memcpy(place->name, status->array.name, sizeof place->name);
        memcpy(place->id, status->array.volume_id, ID_SIZE);
        for (unsigned i = 0; i < status->array.member_count; i++) {
            const struct member_status *const member = &status->array.members[i];

            /* Anything may lie at a missing one's path by now. */
            if (member->state != MEMBER_NONE &&
                (member->state != MEMBER_MISSING || member->offline))
                add_path(place, member->path);
        }
    } else if (has_paths_as_source(mount)) {
        add_source(place, mount->source);
    } else {
        (void)snprintf(place->name, sizeof place->name, "%.*s", VOLUME_NAME_SIZE - 1,
                       mount->source);
    }
    free(status);
}

void catalog_add_mounted(struct catalog *catalog, const char *source)
{
    struct mounts mounts = {0};

    mount_table_visit(keep_ours, &mounts);
    for (size_t i = 0; i < mounts.count; i++) {
        if (!source || strcmp(mounts.items[i].source, source) == 0)
            add_mount(catalog, &mounts.items[i]);
    }
    free(mounts.items);
}

static bool is_of(const struct sighting *sighting, const struct sighting *first)
{
    return sighting->owner == first->owner &&
           memcmp(sighting->label->volume_id, first->label->volume_id, ID_SIZE) == 0;
}

static void find_copies(const struct sightings *found, const struct sighting *sighting,
                        struct place *place)
{
    for (const struct sighting *other = found->items; other < sighting; other++) {
        if (!place->conflict.text[0] && is_of(other, sighting) &&
            memcmp(other->label->member_id, sighting->label->member_id, ID_SIZE) == 0)
            failure_set(&place->conflict, 0,
                        "%s and %s: are two copies of backend %u; take one away, or give the "
                        "directories that are meant",
                        other->path, sighting->path, sighting->label->member_index);
    }
}

/*
 * A member that was not found may be on another machine, or on a disk that is late. But the labels
 * of a volume that was moved or copied lead elsewhere.
 */
static void add_sighted(const struct sightings *found, const struct sighting *first,
                        struct place *place)
{
    const struct sighting *const end = found->items + found->count;
    const struct label *newest = first->label;
    int at_home = 0;

    for (const struct sighting *sighting = first; sighting < end; sighting++) {
        if (!is_of(sighting, first))
            continue;
        find_copies(found, sighting, place);
        if (!has_path(place, sighting->path))
            add_path(place, sighting->path);
        at_home += search_is_at_home(sighting) ? 1 : -1;
        if (sighting->label->serial > newest->serial)
            newest = sighting->label;
    }
    for (unsigned index = 0; at_home > 0 && index < newest->length; index++) {
        const struct label_member *const member = &newest->members[index];
        bool sighted = false;

        for (const struct sighting *sighting = first; sighting < end; sighting++)
            sighted |= memcmp(sighting->label->member_id, member->id, ID_SIZE) == 0;
        if (!sighted && member->standing != STANDING_REMOVED && !member->left_behind &&
            !has_path(place, member->path))
            add_path(place, member->path);
    }
}

/* A mount whose daemon does not tell its identity is known by its name or its paths. */
static struct place *find_mounted(struct catalog *catalog, const struct sighting *sighting)
{
    for (size_t nth = 0; nth < catalog->count; nth++) {
        struct place *const place = &catalog->places[nth];
        const bool alike = place->name[0] ? strcmp(place->name, sighting->label->name) == 0
                                          : has_path(place, sighting->path);

        if (place->mountpoint && (memcmp(place->id, sighting->label->volume_id, ID_SIZE) == 0 ||
                                  (alike && bytes_are_zero(place->id, ID_SIZE))))
            return place;
    }
    return NULL;
}

/* A daemon has told all about its backends, so their disks may sleep on, or hang. */
static void search_the_rest(const struct catalog *catalog, const char *const directories[],
                            size_t count, struct sightings *found)
{
    struct place served = {0};

    for (size_t nth = 0; nth < catalog->count; nth++) {
        const struct place *const place = &catalog->places[nth];

        for (size_t i = 0; place->is_served && i < place->count; i++)
            add_path(&served, place->paths[i]);
    }
    search_labels(&(struct search_scope){directories, count, place_paths(&served), served.count},
                  found);
    place_free(&served);
}

void catalog_add_unmounted(struct catalog *catalog, const char *const directories[], size_t count)
{
    struct sightings found;

    search_the_rest(catalog, directories, count, &found);
    for (size_t nth = 0; nth < found.count; nth++) {
        const struct sighting *const first = &found.items[nth];
        const struct sighting *earlier = found.items;

        while (!is_of(earlier, first))
            earlier++;
        if (earlier != first)
            continue;

        struct place *place = find_mounted(catalog, first);
        if (place && place->is_served)
            continue;
        if (!place) {
            place = add_place(catalog);
            place->owner = first->owner;
        }
        memcpy(place->name, first->label->name, sizeof place->name);
        memcpy(place->id, first->label->volume_id, ID_SIZE);
        add_sighted(&found, first, place);
    }
    search_free(&found);
}

/* In fstab, people put it in quotes as they do a LABEL. */
static bool is_spelled(const char *text, const char *typed)
{
    const size_t size = strlen(text);

    return strcmp(text, typed) == 0 ||
           (size > 0 && typed[0] == '"' && strncmp(text, typed + 1, size) == 0 &&
            strcmp(typed + 1 + size, "\"") == 0);
}

static bool is_called(const struct place *place, const char *name)
{
    return is_spelled(place->name, name) || is_spelled(status_id_text(place->id).text, name);
}

static bool has_one_called(const struct catalog *catalog, const char *name)
{
    for (size_t i = 0; i < catalog->count; i++) {
        if (is_called(&catalog->places[i], name))
            return true;
    }
    return false;
}

static const char *show_place(const struct place *place)
{
    return place->mountpoint ? place->mountpoint : place->paths[0];
}

/* Anyone can leave a label in /tmp, which must neither stop a mount at boot nor take its place. */
static bool is_trusted(const struct place *place)
{
    return place->owner == 0 || place->owner == geteuid();
}

static int choose(struct catalog *catalog, const char *name, struct place **chosen,
                  struct failure *failure)
{
    bool any_trusted = false;

    for (size_t nth = 0; nth < catalog->count; nth++)
        any_trusted |= is_called(&catalog->places[nth], name) && is_trusted(&catalog->places[nth]);
    for (size_t nth = 0; nth < catalog->count; nth++) {
        struct place *const place = &catalog->places[nth];

        if (!is_called(place, name) || (any_trusted && !is_trusted(place)))
            continue;
        if (*chosen)
            return failure_set(failure, -ENOTUNIQ,
                               "%s%s: two volumes have this name, at %s and at %s; give the "
                               "directories of one, or its id from 'ccodefs list' as the name",
                               name_prefix, name, show_place(*chosen), show_place(place));
        *chosen = place;
    }
    if (!*chosen)
        return failure_set(failure, -ENOENT,
                           "%s%s: no volume of this name was found; are its disks mounted? "
                           "'ccodefs list' shows what there is",
                           name_prefix, name);
    if (!any_trusted && !(*chosen)->mountpoint)
        return failure_set(failure, -EPERM,
                           "%s%s: the volume at %s belongs to user %u; if it is meant, give its "
                           "directories",
                           name_prefix, name, show_place(*chosen), (*chosen)->owner);
    return (*chosen)->conflict.text[0]
               ? failure_set(failure, -EEXIST, "%s", (*chosen)->conflict.text)
               : 0;
}

static int find_by_name(const char *name, bool quietly, struct place *place,
                        struct failure *failure)
{
    struct catalog catalog = {0};
    struct place *chosen = NULL;

    if (!name[0])
        return failure_set(failure, -EINVAL, "%s: a name must follow", name_prefix);
    if (quietly)
        catalog_add_mounted(&catalog, name);
    if (!has_one_called(&catalog, name)) {
        catalog_free(&catalog);
        catalog_add_mounted(&catalog, NULL);
    }
    if (!quietly || !has_one_called(&catalog, name))
        catalog_add_unmounted(&catalog, NULL, 0);

    const int result = choose(&catalog, name, &chosen, failure);
    if (result == 0 && chosen) {
        *place = *chosen;
        *chosen = (struct place){0};
        if (place->count == 0)
            add_path(place, place->mountpoint);
    }
    catalog_free(&catalog);
    return result;
}

static bool exists(const char *path)
{
    char resolved[PATH_MAX];
    const int result = resolve_patiently(path, resolved, SHORT_GRACE_MS);

    return result != -ENOENT && result != -ENOTDIR && result != -ENAMETOOLONG;
}

int place_find(const char *const words[], size_t count, enum place_manner manner,
               struct place *place, struct failure *failure)
{
    *place = (struct place){0};
    for (size_t i = 0; count > 1 && i < count; i++) {
        if (place_is_name(words[i]))
            return failure_set(failure, -EINVAL,
                               "%s: a name stands alone; for a directory, write ./%s", words[i],
                               words[i]);
    }
    if (place_is_name(words[0]))
        return find_by_name(strchr(words[0], '=') + 1, manner == PLACE_QUIETLY, place, failure);
    if (count == 1 && strchr(words[0], ':') && (manner == PLACE_SOURCE || !exists(words[0])))
        add_source(place, words[0]);
    if (place->count == 0) {
        for (size_t i = 0; i < count; i++)
            add_path(place, words[i]);
    }
    return 0;
}

static void note_death(const char *mountpoint, struct status *status)
{
    (void)snprintf(status->mountpoint, sizeof status->mountpoint, "%s", mountpoint);
    status->daemon_has_died = status->unusable = true;
    failure_set(&status->problem, 0, "its daemon has died; all that was synced is safe");
}

/* Nobody is left to tell which volume it was, so this goes by its source. */
static void describe_dead_mount(const struct mount_entry *mount, struct status *status)
{
    struct place place = {0};
    struct failure ignored;

    memset(status, 0, sizeof *status);
    if (has_paths_as_source(mount))
        add_source(&place, mount->source);
    else
        (void)find_by_name(mount->source, false, &place, &ignored);
    if (place.count > 0 && strcmp(place.paths[0], mount->path) != 0)
        (void)access_glance(place_paths(&place), place.count, status, &ignored);
    status->array.retired = false;
    note_death(mount->path, status);
    place_free(&place);
}

static bool is_source_of(const char *source, const struct array_status *array)
{
    struct place place = {0};
    bool found = strcmp(source, array->name) == 0;

    add_source(&place, source);
    for (size_t i = 0; i < place.count; i++)
        found |= status_members_at(array, place.paths[i]) != 0;
    place_free(&place);
    return found;
}

static void look_for_dead_mount(struct status *status)
{
    struct mounts mounts = {0};
    struct failure ignored;

    mount_table_visit(keep_ours, &mounts);
    for (size_t nth = 0; nth < mounts.count; nth++) {
        const struct mount_entry *const mount = &mounts.items[nth];
        struct client *client = NULL;

        if (is_source_of(mount->source, &status->array) &&
            client_find_mount(mount, &client, &ignored) == -ENOTCONN)
            note_death(mount->path, status);
        client_close(client);
    }
    free(mounts.items);
}

int place_get_status(const struct place *place, struct status *status, struct failure *failure)
{
    const char *const *const paths =
        place->mountpoint ? (const char *const *)&place->mountpoint : place_paths(place);
    const int result =
        access_get_status(paths, place->mountpoint ? 1 : place->count, status, failure);
    struct mount_entry mount;
    struct failure ignored;
    char resolved[PATH_MAX];

    if (result == 0 && status->pid == 0 && !status->array.retired)
        look_for_dead_mount(status);
    if (result != -ENOTCONN || path_resolve(paths[0], resolved, &ignored) < 0 ||
        !mount_table_find(resolved, &mount) || !mount.is_ours)
        return result;
    describe_dead_mount(&mount, status);
    return 0;
}
