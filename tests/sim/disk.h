/* A simulated disk: a tree of files whose names are durable only once their folder is synced. */
#ifndef CCODEFS_SIM_DISK_H
#define CCODEFS_SIM_DISK_H

#include "file.h"

enum { DISK_ROOT = 0, ENTRY_NAME_SIZE = 16 };

struct entry {
    char name[ENTRY_NAME_SIZE];
    int parent;
    bool is_directory;
    bool linked;         /* as the cache has it */
    bool durably_linked; /* as the medium has it */
    struct file file;
};

/* Entries are never taken out, so an index serves as an inode number. */
struct disk {
    unsigned references;
    struct entry *entries;
    size_t capacity;
    int count;
};

struct disk *disk_new(void);
struct disk *disk_copy(const struct disk *disk);

/* These two accept NULL. */
struct disk *disk_retain(struct disk *disk);
void disk_release(struct disk *disk);

/* Follows a relative path from a directory. Returns an entry's index, or -ENOENT or -ENOTDIR. */
int disk_find(const struct disk *disk, int directory, const char *path);

/* Makes the last name of a path, which must not exist yet. Returns as disk_find() does. */
int disk_add(struct disk *disk, int directory, const char *path, bool is_directory);

/* The first index after the given one that is in the directory; zero if there is none. */
int disk_next_child(const struct disk *disk, int directory, int after);

void disk_sync(struct disk *disk, int index);
uint64_t disk_count_pages(const struct disk *disk);

void disk_lose_power(struct disk *disk, struct random *random);

/* Lets the cache drop what failed syncs left in it. */
void disk_evict(struct disk *disk, struct random *random);

/* Spoils some files or all. If they are closed, it may also cut them short or delete them. */
void disk_rot(struct disk *disk, bool closed, struct random *random);

/* Puts one file back as an older copy of the disk has it. Returns its entry, or -ENOENT. */
int disk_restore_file(struct disk *disk, const struct disk *older, struct random *random);

/* Takes an entry away if it is a file, and tells whether it was. */
bool disk_take_file(struct disk *disk, int index);

/* Puts an entry back as a copy of this very disk has it, over whatever has taken its name. */
void disk_return_file(struct disk *disk, const struct disk *copy, int index);

#endif
