/* A group's cells on their way out of memory: closed, then committed, then home. */
#include <stdlib.h>

#include "array/stripes/state.h"
#include "util/bytes.h"
#include "util/memory.h"

void stripes_close_group(struct stripes *stripes)
{
    segments_lock(stripes->segments);
    pthread_rwlock_wrlock(&stripes->group_lock);
    if (segments_fresh_load(stripes->segments).ranges > 0 || stripes_load(stripes).changed > 0) {
        segments_close_group(stripes->segments);
        cache_close(stripes->cache, &stripes->closed);
        stripes->has_closed = true;
        stripes->group++;
    }
    pthread_rwlock_unlock(&stripes->group_lock);
    segments_unlock(stripes->segments);
}

bool stripes_have_closed_group(const struct stripes *stripes)
{
    return stripes->has_closed;
}

/* Computes the closed cells' checksums too. */
struct manifest stripes_describe_group(struct stripes *stripes)
{
    const struct segments *const segments = stripes->segments;
    const struct fresh_stripes *const written = segments_closed_fresh(segments);
    const struct closed_cells *const group = &stripes->closed;
    struct manifest manifest = {.group = stripes->group - 1,
                                .changes = memory_zeroed(group->count, sizeof(struct change))};
    struct fresh_stripes fresh = {0};

    for (size_t i = 0; i < written->count; i++)
        fresh_add(segments, &fresh, written->ranges[i]);
    for (struct closed_cell *cell = group->cells; cell < group->cells + group->count; cell++) {
        const struct held_cell *const held = cell->held;
        const struct cell_place place = segments_place(segments, held->address);
        const uint64_t sum =
            cell->lost ? 0 : segments_checksum(segments, held->address, held->closed);
        const uint16_t length = cell->lost ? 0 : (uint16_t)(cell->to - cell->from);

        bytes_store64(cell->sum, sum);
        if (!cell->blank)
            manifest.changes[manifest.change_count++] = (struct change){
                held->address, held->member, cell->from, length, sum, held->closed + cell->from};
        else if (place.cell == 0)
            fresh_add(segments, &fresh, (struct stripe_range){place.zone, place.stripe, 1});
    }
    manifest.fresh = fresh.ranges;
    manifest.fresh_count = fresh.count;
    return manifest;
}

/* A cell that is to be written to its home. */
struct cell_write {
    uint64_t address;
    unsigned member;
    const uint8_t *bytes; /* NULL to write the checksum alone */
    const uint8_t *sum;
};

enum file_part { PART_TABLE, PART_PARITY, PART_DATA, PART_COUNT };

static void queue_part(const struct members *members, struct batch *batch,
                       const struct segment *segment, const struct cell_write *cell,
                       enum file_part part)
{
    const struct geometry *const geometry = segment->geometry;
    const uint64_t stripe = address_stripe(geometry, cell->address);
    const unsigned row = address_cell(geometry, cell->address) % geometry->rows;

    if (part == PART_TABLE)
        members_write(members, batch, cell->member, segment->id,
                      geometry_checksum_offset(geometry, stripe, row), cell->sum, CHECKSUM_SIZE);
    else if (cell->bytes && (part == PART_PARITY) == (row == geometry->rows - 1))
        members_write(members, batch, cell->member, segment->id,
                      geometry_cell_offset(geometry, stripe, row), cell->bytes, CELL_SIZE);
}

/* Queues cells, given by address, so that each file is written from front to back. */
static void queue_cells(struct stripes *stripes, struct batch *batch,
                        const struct cell_write cells[], size_t count)
{
    for (size_t first = 0, end = 0; first < count; first = end) {
        const struct cell_place place = segments_place(stripes->segments, cells[first].address);
        struct segment *const segment = segment_find(stripes->segments, place.zone, place.stripe);
        const uint64_t next = (segment->id.number + 1) * segment->geometry->segment_stripes;
        const uint64_t limit = address_of(segment->geometry, place.zone, next, 0);

        while (end < count && cells[end].address < limit)
            end++;
        for (enum file_part part = 0; part < PART_COUNT; part++) {
            for (size_t i = first; i < end; i++)
                queue_part(stripes->members, batch, segment, &cells[i], part);
        }
        if (end < count)
            segment_add(segment, batch, OP_WRITE_OUT, 0, 0);
        segment_put(segment);
    }
}

static struct batch *queue_blank_stripes(struct stripes *stripes)
{
    const struct closed_cells *const group = &stripes->closed;
    struct batch *const batch = members_new_batch(stripes->members);
    struct cell_write *const cells = memory_zeroed(group->count, sizeof *cells);
    size_t count = 0;

    for (size_t i = 0; i < group->count; i++) {
        const struct held_cell *const held = group->cells[i].held;

        if (group->cells[i].blank)
            cells[count++] =
                (struct cell_write){held->address, held->member, held->closed, group->cells[i].sum};
    }
    queue_cells(stripes, batch, cells, count);
    free(cells);
    return batch;
}

int stripes_sync_fresh(struct stripes *stripes, const struct manifest *manifest)
{
    if (manifest->fresh_count == 0)
        return 0;

    const int result = segments_check_fresh(stripes->segments, manifest);
    return result != 0
               ? result
               : segments_sync_fresh(stripes->segments, manifest, queue_blank_stripes(stripes));
}

void stripes_settle_group(struct stripes *stripes, const struct manifest *manifest)
{
    struct closed_cells *const group = &stripes->closed;
    uint64_t digests[MAX_MEMBERS] = {0};

    for (size_t i = 0; i < group->count; i++) {
        if (group->cells[i].blank)
            digests[group->cells[i].held->member] += bytes_load64(group->cells[i].sum);
    }
    segments_settle_group(stripes->segments, manifest, digests);
    cache_settle(stripes->cache, group);
    free(group->cells);
    *group = (struct closed_cells){0};
    stripes->has_closed = false;
}

/* A lost cell gets its checksum alone, or zero, so that its old contents cannot pass (R1). */
void stripes_queue_committed(struct stripes *stripes, struct batch *batch)
{
    size_t count;
    struct held_cell **const held = cache_list_durable(stripes->cache, &count);
    struct cell_write *const cells = memory_zeroed(count, sizeof *cells);

    for (size_t i = 0; i < count; i++)
        cells[i] =
            (struct cell_write){held[i]->address, held[i]->member,
                                held[i]->durable_lost ? NULL : held[i]->durable, held[i]->sum};
    queue_cells(stripes, batch, cells, count);
    free(cells);
    free(held);
}

void stripes_release_committed(struct stripes *stripes)
{
    cache_release(stripes->cache);
}
