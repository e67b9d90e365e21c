/*
 * The file system numbers the cells of all data zones in one sequence. A zone starts at a multiple
 * of its segment's cells, so stripes and units can be found in these numbers as in its own.
 */
#ifndef CCODEFS_FS_ZONES_H
#define CCODEFS_FS_ZONES_H

#include "array/array.h"

/* No zone has more cells, and no cell a number from the second on. */
#define CELL_LIMIT (UINT64_C(1) << 40)
#define CELL_END (UINT64_C(1) << 55)

struct data_zone {
    enum zone zone;
    uint64_t width; /* of a stripe, in cells */
    uint64_t start;
    uint64_t stop; /* the same as the start, if it does not exist */
};

struct data_zone zone_describe(const struct array *array, enum zone zone);
struct data_zone zone_of_cell(const struct array *array, uint64_t cell);

/* Where the numbers of the next zone may begin. */
uint64_t zone_successor(uint64_t cell);

/* Whether all of these cells lie in one zone. */
bool zone_holds(const struct array *array, uint64_t cell, uint64_t count);

/* The array's number for the stripe that holds a cell. */
static inline uint64_t zone_stripe(struct data_zone zone, uint64_t cell)
{
    return (cell - zone.start) / zone.width;
}

/* How many of a zone's cells have ever been live, at most. Also for the database's. */
uint64_t zone_count_used(const struct array *array, enum zone zone);

/* As stripes_advise(), stripes_read() and stripes_locate(). */
void zone_advise(const struct array *array, enum stripes_advice advice, uint64_t cell,
                 uint64_t count);
int zone_read(const struct array *array, uint64_t cell, size_t count, void *buffer);
int zone_locate(const struct array *array, uint64_t cell, struct cell_location locations[3]);

#endif
