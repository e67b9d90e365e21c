#include "fs/tables/property.h"

#include <errno.h>
#include <string.h>

#include "fs/tables/state.h"

/* The index of the property, or the count if there is none. */
static size_t find(const struct fs *fs, const char *name)
{
    size_t i = 0;

    while (i < fs->tables->property_count && strcmp(fs->tables->properties[i].name, name) != 0)
        i++;
    return i;
}

int property_load(struct fs *fs)
{
    struct rows rows =
        db_select(fs->db, &(struct query){.sql = "SELECT name, value FROM property"});

    while (db_next(&rows)) {
        const struct blob name = db_blob(&rows, 0);

        if (fs->tables->property_count == PROPERTY_LIMIT || name.size >= PROPERTY_NAME_SIZE) {
            rows.error = db_reject("property in row", fs->tables->property_count);
            break;
        }

        struct property *const property = &fs->tables->properties[fs->tables->property_count++];

        memcpy(property->name, name.bytes, name.size);
        property->value = (int64_t)db_number(&rows, 1);
    }

    /* Nothing needs them, so losing their page is no reason to refuse a volume. */
    const int error = db_finish(&rows);
    return fs->meta->lost != 0 ? 0 : error;
}

int64_t fs_get_property(struct fs *fs, const char *name)
{
    pthread_mutex_lock(&fs->tables->memory_lock);
    const size_t i = find(fs, name);
    const int64_t value = i < fs->tables->property_count ? fs->tables->properties[i].value : 0;
    pthread_mutex_unlock(&fs->tables->memory_lock);
    return value;
}

int property_set(struct fs *fs, const char *name, int64_t value, bool stored)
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
    pthread_mutex_lock(&fs->tables->memory_lock);
    memcpy(fs->tables->properties[i].name, name, query.blobs[0].size + 1);
    fs->tables->properties[i].value = value;
    fs->tables->property_count += i == fs->tables->property_count;
    pthread_mutex_unlock(&fs->tables->memory_lock);
    return 0;
}
