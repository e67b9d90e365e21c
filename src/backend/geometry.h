/*
 * Where things are in a segment file: two header slots, the mark, the checksum table, then all
 * parity cells, then all data cells. Parity lies apart so that a sequential read leaves it on the
 * disk. An odd width's last column has no parity, and keeps its last row there. Stripe numbers here
 * count from the start of the zone.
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
    REGION_CELLS = 256, /* of data, at least, as a rule */
    MAX_REGION_CELLS = 4096,
    ADDRESS_ZONE_SHIFT = 56,
};

struct geometry {
    unsigned columns;
    unsigned parities; /* the first so many columns end in one */
    unsigned rows;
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
    if (columns < MIN_MEMBERS || columns > MAX_MEMBERS)
        return false;

    const unsigned rows = columns / 2;
    if (region_stripes == 0 || region_stripes > MAX_REGION_CELLS / (columns * rows) ||
        segment_regions == 0 || segment_regions > MAX_SEGMENT_REGIONS)
        return false;

    const uint32_t stripes = region_stripes * segment_regions;
    const uint64_t table_size = round_up((uint64_t)stripes * rows * CHECKSUM_SIZE, CELL_SIZE);
    *geometry = (struct geometry){
        .columns = columns,
        .parities = 2 * rows,
        .rows = rows,
        .cells = columns * rows,
        .data_cells = (columns - 2) * rows,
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

/* The cell number of the nth data cell, counting on into later stripes. Data goes by columns. */
static inline unsigned geometry_data_cell(const struct geometry *geometry, unsigned nth)
{
    const unsigned local = nth % geometry->data_cells;
    const bool is_last = local >= geometry->parities * (geometry->rows - 1);

    return nth + nth / geometry->data_cells * geometry->parities +
           (is_last ? geometry->parities : local / (geometry->rows - 1));
}

static inline bool geometry_is_parity(const struct geometry *geometry, unsigned cell)
{
    return cell % geometry->rows == geometry->rows - 1 &&
           cell / geometry->rows < geometry->parities;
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

/* The three parts of a file that a run of stripes within one segment takes up. One may be empty. */
enum span_kind { SPAN_DATA, SPAN_PARITY, SPAN_TABLE, GEOMETRY_SPANS };
struct span {
    uint64_t offset;
    uint64_t length;
};

static inline void geometry_spans(const struct geometry *geometry, uint64_t stripe, uint64_t count,
                                  struct span spans[GEOMETRY_SPANS])
{
    const unsigned data_rows = geometry->rows - 1;

    spans[SPAN_DATA] =
        (struct span){geometry_cell_offset(geometry, stripe, 0), count * data_rows * CELL_SIZE};
    spans[SPAN_PARITY] =
        (struct span){geometry_cell_offset(geometry, stripe, data_rows), count * CELL_SIZE};
    spans[SPAN_TABLE] = (struct span){geometry_checksum_offset(geometry, stripe, 0),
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
