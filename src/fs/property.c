#include "fs/property.h"

#include <errno.h>
#include <string.h>

#include "fs/change.h"
#include "fs/damage.h"

/* The index of the property, or the count if there is none. */
static size_t find(const struct fs *fs, const char *name)
{
    size_t i = 0;

    while (i < fs->property_count && strcmp(fs->properties[i].name, name) != 0)
        i++;
    return i;
}

int property_load(struct fs *fs)
{
    struct rows rows =
        db_select(fs->db, &(struct query){.sql = "SELECT name, value FROM property"});

    while (db_next(&rows)) {
        const struct blob name = db_blob(&rows, 0);

        if (fs->property_count == PROPERTY_LIMIT || name.size >= PROPERTY_NAME_SIZE) {
            rows.error = db_reject("property in row", fs->property_count);
            break;
        }

        struct property *const property = &fs->properties[fs->property_count++];

        memcpy(property->name, name.bytes, name.size);
        property->value = (int64_t)db_number(&rows, 1);
    }

    /* Nothing needs them, so losing their page is no reason to refuse a volume. */
    const int error = db_finish(&rows);
    return fs->meta.lost != 0 ? 0 : error;
}

int64_t fs_get_property(struct fs *fs, const char *name)
{
    pthread_mutex_lock(&fs->state_lock);
    const size_t i = find(fs, name);
    const int64_t value = i < fs->property_count ? fs->properties[i].value : 0;
    pthread_mutex_unlock(&fs->state_lock);
    return value;
}

static int set(struct fs *fs, const char *name, int64_t value, bool stored)
{
    const struct query query = {
        .sql = "INSERT OR REPLACE INTO property (value, name) VALUES (?, ?)",
        .numbers = {(uint64_t)value},
        .blobs = {blob_of_text(name)},
    };
    const size_t i = find(fs, name);
    const int error = i == PROPERTY_LIMIT ? -ENOSPC : stored ? db_run(fs->db, &query) : 0;

    if (error)
        return error;
    pthread_mutex_lock(&fs->state_lock);
    memcpy(fs->properties[i].name, name, query.blobs[0].size + 1);
    fs->properties[i].value = value;
    fs->property_count += i == fs->property_count;
    pthread_mutex_unlock(&fs->state_lock);
    return 0;
}

int fs_set_property(struct fs *fs, const char *name, int64_t value)
{
    if (strlen(name) >= PROPERTY_NAME_SIZE)
        return -ENAMETOOLONG;

    const bool stored = damage_allows_notes(fs);
    const int error = change_begin(fs, HEADROOM_TO_DELETE);

    return error ? error : change_end(fs, set(fs, name, value, stored));
}
