#include "fs/zones.h"

enum { ZONE_SHIFT = 48 };

static uint64_t segment_cells(const struct geometry *geometry)
{
    return (uint64_t)geometry->segment_stripes * geometry->data_cells;
}

struct data_zone zone_describe(const struct array *array, enum zone zone)
{
    const bool exists = !zone_is_meta(zone) && members_of_zone(array->members, zone) != 0;
    const struct geometry *const geometry = array_geometry(array, zone);
    const uint64_t width = geometry->data_cells;
    const uint64_t start = zone == ZONE_META ? 0
                                             : round_up((uint64_t)(zone - ZONE_DATA) << ZONE_SHIFT,
                                                        segment_cells(geometry));

    return (struct data_zone){zone, width, start,
                              start + (exists ? CELL_LIMIT - CELL_LIMIT % width : 0)};
}

struct data_zone zone_of_cell(const struct array *array, uint64_t cell)
{
    return zone_describe(array,
                         (enum zone)min_u64(ZONE_DATA + (cell >> ZONE_SHIFT), ZONE_OTHER_META));
}

uint64_t zone_successor(uint64_t cell)
{
    return ((cell >> ZONE_SHIFT) + 1) << ZONE_SHIFT;
}

bool zone_holds(const struct array *array, uint64_t cell, uint64_t count)
{
    const struct data_zone zone = zone_of_cell(array, cell);

    return cell >= zone.start && cell < zone.stop && count <= zone.stop - cell;
}

uint64_t zone_count_used(const struct array *array, enum zone zone)
{
    return members_zone_segments(array->members, zone) * segment_cells(array_geometry(array, zone));
}

void zone_advise(const struct array *array, enum stripes_advice advice, uint64_t cell,
                 uint64_t count)
{
    const struct data_zone zone = zone_of_cell(array, cell);

    if (count > 0 && zone_holds(array, cell, count))
        stripes_advise(array->stripes, advice, zone.zone, cell - zone.start, count);
}

int zone_read(const struct array *array, uint64_t cell, size_t count, void *buffer)
{
    const struct data_zone zone = zone_of_cell(array, cell);

    return stripes_read(array->stripes, zone.zone, cell - zone.start, count, buffer);
}

int zone_locate(const struct array *array, uint64_t cell, struct cell_location locations[3])
{
    const struct data_zone zone = zone_of_cell(array, cell);

    return stripes_locate(array->stripes, zone.zone, cell - zone.start, locations);
}
