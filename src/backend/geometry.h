/*
 * Where things are in a segment file: two header slots, the mark, the checksum table, then all
 * parity cells, then all data cells. Parity lies apart so that a sequential read leaves it on the
 * disk. Stripe numbers here count from the start of the zone.
 */
#ifndef CCODEFS_BACKEND_GEOMETRY_H
#define CCODEFS_BACKEND_GEOMETRY_H

#include <stdbool.h>
#include <stdint.h>

#include "backend/checksum.h"
#include "backend/sizes.h"
#include "util/minmax.h"

enum {
    HEADER_SLOTS = 2,
    HEADER_SIZE = 4096,
    MARK_OFFSET = HEADER_SLOTS * HEADER_SIZE,
    MARK_SIZE = 16, /* the mark and its copy */
    TABLE_OFFSET = MARK_OFFSET + 4096,
    MAX_SEGMENTS = 1 << 24,
    MAX_REGION_CELLS = 4096,
    ADDRESS_ZONE_SHIFT = 56,
};

struct geometry {
    unsigned columns;
    unsigned rows;       /* the last is parity */
    unsigned cells;      /* in a stripe, numbered column * rows + row */
    unsigned data_cells; /* in a stripe */
    uint32_t region_stripes;
    uint32_t segment_regions;
    uint32_t segment_stripes;
    uint64_t parity_offset;
    uint64_t data_offset;
};

/* Returns false if the numbers are outside the format's limits. */
static inline bool geometry_init(struct geometry *geometry, unsigned columns,
                                 uint32_t region_stripes, uint32_t segment_regions)
{
    if (columns < MIN_MEMBERS || columns > MAX_MEMBERS || columns % 2 != 0)
        return false;

    const unsigned rows = columns / 2;
    if (region_stripes == 0 || region_stripes > MAX_REGION_CELLS / (columns * rows) ||
        segment_regions == 0 || segment_regions > MAX_SEGMENT_REGIONS)
        return false;

    const uint32_t stripes = region_stripes * segment_regions;
    const uint64_t table_size = round_up((uint64_t)stripes * rows * CHECKSUM_SIZE, CELL_SIZE);
    *geometry = (struct geometry){
        .columns = columns,
        .rows = rows,
        .cells = columns * rows,
        .data_cells = columns * (rows - 1),
        .region_stripes = region_stripes,
        .segment_regions = segment_regions,
        .segment_stripes = stripes,
        .parity_offset = TABLE_OFFSET + table_size,
        .data_offset = TABLE_OFFSET + table_size + (uint64_t)stripes * CELL_SIZE,
    };
    return true;
}

static inline uint64_t geometry_zone_stripes(const struct geometry *geometry)
{
    return (uint64_t)MAX_SEGMENTS * geometry->segment_stripes;
}

/* The data cells of a region. */
static inline size_t geometry_region_cells(const struct geometry *geometry)
{
    return (size_t)geometry->region_stripes * geometry->data_cells;
}

/* The number, within its segment, of the region that holds a stripe. */
static inline unsigned geometry_region(const struct geometry *geometry, uint64_t stripe)
{
    return (unsigned)(stripe % geometry->segment_stripes / geometry->region_stripes);
}

/* The cell number of a stripe's nth data cell. Data fills one column after another. */
static inline unsigned geometry_data_cell(const struct geometry *geometry, unsigned nth)
{
    return nth + nth / (geometry->rows - 1);
}

static inline unsigned geometry_parity_cell(const struct geometry *geometry, unsigned column)
{
    return (column + 1) * geometry->rows - 1;
}

static inline uint64_t geometry_cell_offset(const struct geometry *geometry, uint64_t stripe,
                                            unsigned row)
{
    const uint64_t local = stripe % geometry->segment_stripes;

    if (row == geometry->rows - 1)
        return geometry->parity_offset + local * CELL_SIZE;
    return geometry->data_offset + (local * (geometry->rows - 1) + row) * CELL_SIZE;
}

static inline uint64_t geometry_checksum_offset(const struct geometry *geometry, uint64_t stripe,
                                                unsigned row)
{
    return TABLE_OFFSET +
           (stripe % geometry->segment_stripes * geometry->rows + row) * CHECKSUM_SIZE;
}

/* The three parts of a file that a run of stripes within one segment takes up. */
enum { GEOMETRY_SPANS = 3 };
struct span {
    uint64_t offset;
    uint64_t length;
};

static inline void geometry_spans(const struct geometry *geometry, uint64_t stripe, uint64_t count,
                                  struct span spans[GEOMETRY_SPANS])
{
    const unsigned data_rows = geometry->rows - 1;

    spans[0] =
        (struct span){geometry_cell_offset(geometry, stripe, 0), count * data_rows * CELL_SIZE};
    spans[1] = (struct span){geometry_cell_offset(geometry, stripe, data_rows), count * CELL_SIZE};
    spans[2] = (struct span){geometry_checksum_offset(geometry, stripe, 0),
                             count * geometry->rows * CHECKSUM_SIZE};
}

/* An address names one cell, data or parity, of the whole volume. */
static inline uint64_t address_of(const struct geometry *geometry, enum zone zone, uint64_t stripe,
                                  unsigned cell)
{
    return (uint64_t)zone << ADDRESS_ZONE_SHIFT | (stripe * geometry->cells + cell);
}

static inline enum zone address_zone(uint64_t address)
{
    return (enum zone)(address >> ADDRESS_ZONE_SHIFT);
}

static inline uint64_t address_stripe(const struct geometry *geometry, uint64_t address)
{
    return (address & ((UINT64_C(1) << ADDRESS_ZONE_SHIFT) - 1)) / geometry->cells;
}

static inline unsigned address_cell(const struct geometry *geometry, uint64_t address)
{
    return (unsigned)((address & ((UINT64_C(1) << ADDRESS_ZONE_SHIFT) - 1)) % geometry->cells);
}

#endif
