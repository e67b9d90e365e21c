/*
 * One page of SQLite's B-trees, read by itself, as https://www.sqlite.org/fileformat2.html has it.
 * SQLite reaches pages only from the schema and the roots. Any bytes at all are safe here.
 */
#ifndef CCODEFS_FS_SALVAGE_PAGE_H
#define CCODEFS_FS_SALVAGE_PAGE_H

#include "fs/db/db.h"

enum { PAGE_NUMBER_SIZE = 4 };

struct page {
    const uint8_t *bytes; /* CELL_SIZE of them */
    bool leaf;
    bool by_rowid;   /* otherwise it is an index, or a table WITHOUT ROWID */
    size_t count;    /* of items */
    uint64_t last;   /* the child after all items, unless it is a leaf */
    size_t pointers; /* where the items' offsets are */
};

struct page_item {
    uint64_t child; /* unless the page is a leaf */
    uint64_t rowid;
    uint64_t size;     /* of the record; zero if the item has none */
    struct blob start; /* as much of the record as the page holds */
    uint64_t overflow; /* the page that goes on with it, after the number of the next such */
};

/* A record's values are the parameters of a query, which lacks only its text. */
struct page_row {
    char shape[QUERY_NUMBERS + 1]; /* a letter for each column: r, the rowid; n, number; b, blob */
    struct query values;
};

uint64_t page_number_at(const uint8_t *bytes);

/* These three return false if the bytes make no sense. */
bool page_open(struct page *page, const uint8_t bytes[CELL_SIZE]);
bool page_get_item(const struct page *page, size_t nth, struct page_item *item);
bool page_decode_row(struct blob record, uint64_t rowid, struct page_row *row);

/* Whether the page with this number is a pointer map; or the one that SQLite leaves for locks. */
bool page_is_map(uint64_t number);
bool page_is_skipped(uint64_t number);

/* Whether the last pointer map before a page has that page in use. */
bool page_is_mapped(const uint8_t map[CELL_SIZE], uint64_t number);

#endif
