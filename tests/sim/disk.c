#include "disk.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "report.h"
#include "util/memory.h"

static int append(struct disk *disk, int parent, const char *name, bool is_directory)
{
    disk->entries =
        memory_grow(disk->entries, &disk->capacity, (size_t)disk->count + 1, sizeof *disk->entries);

    struct entry *const entry = &disk->entries[disk->count];
    *entry = (struct entry){.parent = parent, .is_directory = is_directory, .linked = true};
    if (snprintf(entry->name, sizeof entry->name, "%s", name) >= ENTRY_NAME_SIZE)
        report_failure("the name %s is too long for a simulated disk", name);
    return disk->count++;
}

struct disk *disk_new(void)
{
    struct disk *const disk = memory_zeroed(1, sizeof *disk);

    disk->references = 1;
    append(disk, DISK_ROOT, "", true);
    disk->entries[DISK_ROOT].durably_linked = true;
    return disk;
}

struct disk *disk_copy(const struct disk *disk)
{
    struct disk *const copy = memory_allocate(sizeof *copy);

    *copy = (struct disk){.references = 1, .capacity = (size_t)disk->count, .count = disk->count};
    copy->entries = memory_zeroed(copy->capacity, sizeof *copy->entries);
    for (int i = 0; i < disk->count; i++) {
        copy->entries[i] = disk->entries[i];
        file_copy(&copy->entries[i].file, &disk->entries[i].file);
    }
    return copy;
}

struct disk *disk_retain(struct disk *disk)
{
    if (disk)
        disk->references++;
    return disk;
}

void disk_release(struct disk *disk)
{
    if (!disk || --disk->references > 0)
        return;
    for (int i = 0; i < disk->count; i++)
        file_free(&disk->entries[i].file);
    free(disk->entries);
    free(disk);
}

int disk_next_child(const struct disk *disk, int directory, int after)
{
    for (int i = after + 1; i < disk->count; i++) {
        if (disk->entries[i].linked && disk->entries[i].parent == directory)
            return i;
    }
    return 0;
}

static int find_name(const struct disk *disk, int directory, const char *name, size_t length)
{
    if (!disk->entries[directory].is_directory)
        return -ENOTDIR;
    if (length == 0 || (length == 1 && name[0] == '.'))
        return directory;
    for (int i = 0; (i = disk_next_child(disk, directory, i)) > 0;) {
        if (strncmp(disk->entries[i].name, name, length) == 0 && !disk->entries[i].name[length])
            return i;
    }
    return -ENOENT;
}

/* Follows all but the last name, and leaves the path at that. */
static int find_parent(const struct disk *disk, int directory, const char **path)
{
    for (const char *slash; directory >= 0 && (slash = strchr(*path, '/')); *path = slash + 1)
        directory = find_name(disk, directory, *path, (size_t)(slash - *path));
    return directory;
}

int disk_find(const struct disk *disk, int directory, const char *path)
{
    const int parent = find_parent(disk, directory, &path);

    return parent < 0 ? parent : find_name(disk, parent, path, strlen(path));
}

int disk_add(struct disk *disk, int directory, const char *path, bool is_directory)
{
    const int parent = find_parent(disk, directory, &path);

    if (parent < 0)
        return parent;
    return disk->entries[parent].linked ? append(disk, parent, path, is_directory) : -ENOENT;
}

void disk_sync(struct disk *disk, int index)
{
    file_sync(&disk->entries[index].file);
    for (int i = 0; disk->entries[index].is_directory && i < disk->count; i++) {
        if (disk->entries[i].parent == index)
            disk->entries[i].durably_linked = disk->entries[i].linked;
    }
}

uint64_t disk_count_pages(const struct disk *disk)
{
    uint64_t pages = 0;

    for (int i = 0; i < disk->count; i++) {
        if (disk->entries[i].linked)
            pages += disk->entries[i].is_directory + file_count_pages(&disk->entries[i].file);
    }
    return pages;
}

static void set_linked(struct entry *entry, bool linked)
{
    entry->linked = entry->durably_linked = linked;
}

void disk_lose_power(struct disk *disk, struct random *random)
{
    for (int i = DISK_ROOT + 1; i < disk->count; i++) {
        struct entry *const entry = &disk->entries[i];
        const bool linked =
            entry->linked == entry->durably_linked ? entry->linked : random_one_in(random, 2);

        set_linked(entry, linked && disk->entries[entry->parent].linked);
        if (!entry->linked) {
            file_free(&entry->file);
            continue;
        }
        file_lose_power(&entry->file, random);

        /* A name that was made again has taken the place of the one whose removal was lost. */
        const int first = disk_find(disk, entry->parent, entry->name);
        if (first != i)
            set_linked(&disk->entries[first], false);
    }
}

void disk_evict(struct disk *disk, struct random *random)
{
    for (int i = 0; i < disk->count; i++) {
        if (disk->entries[i].file.forsaken)
            file_lose_power(&disk->entries[i].file, random);
    }
}

static bool is_file(const struct entry *entry)
{
    return entry->linked && !entry->is_directory;
}

void disk_rot(struct disk *disk, bool closed, struct random *random)
{
    const unsigned odds = 1 + random_below(random, 5);

    for (int i = 0; i < disk->count; i++) {
        struct entry *const entry = &disk->entries[i];

        if (!is_file(entry) || !random_one_in(random, odds))
            continue;

        const unsigned harm = closed ? random_below(random, 10) : 2;
        report_trace(TRACE_STEPS, "  %s (inode %d) %s", entry->name, i,
                     harm == 0   ? "is deleted"
                     : harm == 1 ? "is cut short"
                                 : "rots");
        if (harm == 0) {
            set_linked(entry, false);
        } else if (harm == 1) {
            file_truncate(&entry->file, random_below(random, entry->file.cache.size));
            file_sync(&entry->file);
        } else {
            file_rot(&entry->file, random);
        }
    }
}

/* The entry that has the same path as one of another disk. */
static int find_twin(const struct disk *disk, const struct disk *other, int index)
{
    int path[8];
    size_t depth = 0;
    int twin = DISK_ROOT;

    for (; index != DISK_ROOT && depth < sizeof path / sizeof *path; depth++) {
        path[depth] = index;
        index = other->entries[index].parent;
    }
    while (depth > 0 && twin >= 0)
        twin = disk_find(disk, twin, other->entries[path[--depth]].name);
    return twin;
}

int disk_restore_file(struct disk *disk, const struct disk *older, struct random *random)
{
    const int first = (int)random_below(random, (uint64_t)older->count);

    for (int step = 0; step < older->count; step++) {
        const int index = (first + step) % older->count;
        const int twin = is_file(&older->entries[index]) ? find_twin(disk, older, index) : -ENOENT;

        if (twin < 0)
            continue;

        struct file *const file = &disk->entries[twin].file;
        report_trace(TRACE_STEPS, "  %s (inode %d) is restored", disk->entries[twin].name, twin);
        file_free(file);
        file_copy(file, &older->entries[index].file);
        file_sync(file);
        return twin;
    }
    return -ENOENT;
}

bool disk_take_file(struct disk *disk, int index)
{
    if (!is_file(&disk->entries[index]))
        return false;
    report_trace(TRACE_STEPS, "  %s (inode %d) is taken away", disk->entries[index].name, index);
    set_linked(&disk->entries[index], false);
    return true;
}

void disk_return_file(struct disk *disk, const struct disk *copy, int index)
{
    struct entry *const entry = &disk->entries[index];
    const int successor = disk_find(disk, entry->parent, entry->name);

    if (successor >= 0)
        set_linked(&disk->entries[successor], false);
    set_linked(entry, true);
    file_free(&entry->file);
    file_copy(&entry->file, &copy->entries[index].file);
}
