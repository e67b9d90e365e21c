#include "array/segments/fresh.h"

#include <stdlib.h>

#include "util/bytes.h"
#include "util/memory.h"

void fresh_add(const struct segments *segments, struct fresh_stripes *fresh,
               struct stripe_range range)
{
    const struct geometry *const geometry = segments_geometry(segments, range.zone);
    struct stripe_range *const last = fresh->count ? &fresh->ranges[fresh->count - 1] : NULL;

    fresh->cells += (uint64_t)range.count * geometry->data_cells;
    if (last && last->zone == range.zone && last->stripe + last->count == range.stripe &&
        range.stripe % geometry->segment_stripes != 0) {
        last->count += range.count;
        return;
    }
    fresh->ranges =
        memory_grow(fresh->ranges, &fresh->capacity, fresh->count + 1, sizeof *fresh->ranges);
    fresh->ranges[fresh->count++] = range;
}

static void add_digests(const struct segments *segments, struct fresh_stripes *fresh,
                        const uint64_t digests[])
{
    for (unsigned member = 0; member < members_count(segments->members); member++)
        fresh->digests[member] += digests[member];
}

void segments_note_fresh(struct segments *segments, struct stripe_range range,
                         const uint64_t digests[])
{
    pthread_mutex_lock(&segments->open_lock);
    fresh_add(segments, &segments->open, range);
    add_digests(segments, &segments->open, digests);
    pthread_mutex_unlock(&segments->open_lock);
}

struct fresh_load segments_fresh_load(struct segments *segments)
{
    pthread_mutex_lock(&segments->open_lock);
    const struct fresh_load load = {segments->open.count, segments->open.cells,
                                    segments->unstamped_cells};
    pthread_mutex_unlock(&segments->open_lock);
    return load;
}

void segments_close_group(struct segments *segments)
{
    pthread_mutex_lock(&segments->open_lock);
    segments->closed = segments->open;
    segments->open = (struct fresh_stripes){0};
    pthread_mutex_unlock(&segments->open_lock);
}

const struct fresh_stripes *segments_closed_fresh(const struct segments *segments)
{
    return &segments->closed;
}

static void touch(struct segments *segments, enum zone zone, uint64_t stripe, uint64_t count)
{
    struct segment *const segment = segment_find(segments, zone, stripe);

    segment_touch(segment, stripe, count);
    segment_put(segment);
}

void segments_settle_group(struct segments *segments, const struct manifest *manifest,
                           const uint64_t digests[])
{
    for (size_t i = 0; i < manifest->fresh_count; i++) {
        const struct stripe_range range = manifest->fresh[i];

        fresh_add(segments, &segments->unstamped, range);
        touch(segments, range.zone, range.stripe, range.count);
    }
    for (size_t i = 0; i < manifest->change_count; i++) {
        const struct cell_place place = segments_place(segments, manifest->changes[i].address);

        touch(segments, place.zone, place.stripe, 1);
    }
    add_digests(segments, &segments->unstamped, segments->closed.digests);
    add_digests(segments, &segments->unstamped, digests);
    segments->unstamped_cells += segments->closed.cells;
    free(segments->closed.ranges);
    segments->closed = (struct fresh_stripes){0};
}

/* Reads or writes one member's column of a stripe; the buffer holds its cells, then their sums. */
static bool move_column(const struct segment *segment, unsigned member, uint64_t stripe,
                        uint8_t *buffer, bool writing)
{
    struct batch *const batch = members_new_batch(segment->owner->members);
    struct span spans[GEOMETRY_SPANS];

    geometry_spans(segment->geometry, stripe, 1, spans);
    for (size_t i = 0; i < GEOMETRY_SPANS; buffer += spans[i++].length) {
        const size_t length = (size_t)spans[i].length;

        if (writing)
            batch_write(batch, member, segment->id, spans[i].offset, buffer, length);
        else
            batch_read(batch, member, segment->id, spans[i].offset, buffer, length);
    }
    (void)members_run(segment->owner->members, batch);

    const bool moved = batch_outcome(batch, member)->error == 0;
    batch_free(batch);
    return moved;
}

static bool restore_range(const struct segment *segment, unsigned member, struct stripe_range range,
                          uint64_t *digest)
{
    const struct geometry *const geometry = segment->geometry;
    uint8_t *const buffer = memory_zeroed(geometry->rows, CELL_SIZE + CHECKSUM_SIZE);
    const uint8_t *const sums = buffer + (size_t)geometry->rows * CELL_SIZE;
    const unsigned first_cell = segment->column_of[member] * geometry->rows;
    bool intact = true;

    for (uint64_t stripe = range.stripe; intact && stripe < range.stripe + range.count; stripe++) {
        const uint64_t address = address_of(geometry, range.zone, stripe, first_cell);

        intact = move_column(segment, member, stripe, buffer, false);
        for (size_t row = 0; intact && row < geometry->rows; row++) {
            const uint64_t sum =
                segments_checksum(segment->owner, address + row, buffer + row * CELL_SIZE);

            intact = sum == bytes_load64(sums + row * CHECKSUM_SIZE);
            *digest += sum;
        }
        intact = intact && move_column(segment, member, stripe, buffer, true);
    }
    free(buffer);
    return intact;
}

bool fresh_restore(struct segments *segments, unsigned member, const struct fresh_stripes *fresh)
{
    uint64_t digest = 0;
    bool intact = true;

    for (size_t i = 0; intact && i < fresh->count; i++) {
        const struct stripe_range range = fresh->ranges[i];
        struct segment *const segment = segment_find(segments, range.zone, range.stripe);

        intact = !segment_is_on(segment, member) || restore_range(segment, member, range, &digest);
        segment_put(segment);
    }
    return intact && digest == fresh->digests[member];
}

bool segments_restore_fresh(struct segments *segments, unsigned member)
{
    return fresh_restore(segments, member, &segments->closed) &&
           fresh_restore(segments, member, &segments->open);
}
