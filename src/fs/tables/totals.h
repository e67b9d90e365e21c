/* The volume's counters. */
#ifndef CCODEFS_FS_TABLES_TOTALS_H
#define CCODEFS_FS_TABLES_TOTALS_H

#include "fs/tables/tables.h"

/* Kept in memory, undone with a transaction, and written to the database as a group closes. */
struct totals {
    uint64_t next_inode;
    uint64_t inodes;
    /* In data cells. */
    uint64_t used;  /* by files */
    uint64_t slack; /* unused, in live stripes; its column is named loose */
    uint64_t freed; /* in stripes that have yet to be given back */
};

/* Readable with no lock, so that they never wait for a disk. */
struct published_totals {
    _Atomic size_t dirty_pages;
    _Atomic uint64_t inode_count;
    _Atomic uint64_t used_cells; /* of both zones */
    _Atomic uint64_t slack_cells;
    _Atomic uint64_t freed_cells;
    _Atomic uint64_t wanted_pages; /* of headroom, for which no space has been taken yet */
};

struct totals *totals_of(struct fs *fs);

/* Starts them for a volume that has yet to get its root. */
void totals_format(struct fs *fs);
int totals_load(struct fs *fs);
int totals_store(struct fs *fs);

void totals_publish(struct fs *fs);
const struct published_totals *totals_published(const struct fs *fs);

#endif
