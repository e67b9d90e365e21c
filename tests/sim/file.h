/*
 * A simulated file: what the host's cache shows, what the medium holds, and every version of every
 * page written since the last sync. Pages are shared and never change, so copies are cheap.
 */
#ifndef CCODEFS_SIM_FILE_H
#define CCODEFS_SIM_FILE_H

#include <sys/types.h>

#include "random.h"

enum { PAGE_BYTES = 4096, SECTOR_BYTES = 512 };

struct image {
    struct page **pages; /* NULL for a hole */
    size_t count;
    uint64_t size;
};

/* All zeros is an empty file. */
struct file {
    struct image cache;
    struct image medium;
    struct version *unsynced; /* oldest first */
    size_t unsynced_count;
    size_t unsynced_capacity;
    bool forsaken; /* the cache shows pages that a failed sync will never write */
};

void file_copy(struct file *copy, const struct file *file);
void file_free(struct file *file);

/* Returns the bytes read, or -EIO if the range holds an unreadable page. */
ssize_t file_read(const struct file *file, uint64_t offset, void *bytes, size_t size);
void file_write(struct file *file, uint64_t offset, const void *bytes, size_t size);
void file_allocate(struct file *file, uint64_t offset, uint64_t length);
void file_punch(struct file *file, uint64_t offset, uint64_t length);
void file_truncate(struct file *file, uint64_t size);
void file_sync(struct file *file);

/* How many of the pages that a range touches take no space yet, and how many in all do. */
uint64_t file_count_holes(const struct file *file, uint64_t offset, uint64_t length);
uint64_t file_count_pages(const struct file *file);

/* Leaves each unsynced sector as any of its versions, and the size old or new (R2). */
void file_lose_power(struct file *file, struct random *random);

/* As Linux does: some dirty pages never reach the medium, yet all count as clean (R6). */
void file_fail_sync(struct file *file, struct random *random);

enum rot { ROT_BIT, ROT_SECTOR, ROT_ZEROS, ROT_NOISE, ROT_MISPLACED, ROT_UNREADABLE, ROT_KINDS };

/* These spoil one page, or any number, in the cache and on the medium. */
void file_rot_page(struct file *file, size_t index, enum rot rot, struct random *random);
void file_rot(struct file *file, struct random *random);

#endif
