#include "array/fresh.h"

#include <inttypes.h>
#include <stdlib.h>

#include "array/advice.h"
#include "array/members.h"
#include "array/space_room.h"
#include "util/bytes.h"
#include "util/log.h"
#include "util/memory.h"

void fresh_add_run(const struct array *array, struct written *written, struct stripe_range run)
{
    struct stripe_range *const last = written->count ? &written->runs[written->count - 1] : NULL;

    written->stripes += run.count;
    if (last && last->zone == run.zone && last->stripe + last->count == run.stripe &&
        run.stripe % array->geometry.segment_stripes != 0) {
        last->count += run.count;
        return;
    }
    written->runs =
        memory_grow(written->runs, &written->capacity, written->count + 1, sizeof *written->runs);
    written->runs[written->count++] = run;
}

static bool is_required(const struct view *view, size_t position)
{
    return view->required[position];
}

/* Takes an encoded stripe of the view for writing, while its cells are still in the CPU's cache. */
static void sum_stripe(struct view *view, size_t stripe, uint64_t digests[])
{
    const struct geometry *const geometry = &view->array->geometry;
    size_t position = stripe * geometry->cells;
    const uint64_t base = view_address(view, 0);

    for (unsigned column = 0; column < geometry->columns; column++) {
        uint8_t *const sums = view_sum(view, position);

        for (unsigned row = 0; row < geometry->rows; row++, position++) {
            const uint64_t sum = cell_checksum(view->array, base + position, view->cells[position]);

            bytes_store64(sums + (size_t)row * CHECKSUM_SIZE, sum);
            digests[view->segment->member_of[column]] += sum;
            view->required[position] = true;
        }
    }
}

/* Writes the stripes that sum_stripe() took, which follow one another, for the open group. */
static int write_summed(struct view *view, size_t first, size_t count, const uint64_t digests[])
{
    struct array *const array = view->array;
    const struct stripe_range run = {view->segment->id.zone, view->stripe + first, (uint32_t)count};

    segment_note_use(array, view->segment, array->group);
    batch_clear(view->batch);
    for (unsigned slot = 0; slot < array->slots; slot++) {
        if (member_is_working(array, slot))
            view_queue_writes(view, slot, is_required);
    }
    advice_queue_write_out(view, run.stripe, run.count);
    const int result = members_run(array, view->batch);
    if (result != 0)
        return result;

    pthread_mutex_lock(&array->written_lock);
    fresh_add_run(array, &array->written, run);
    for (unsigned member = 0; member < array->geometry.columns; member++)
        array->written.digests[member] += digests[member];
    pthread_mutex_unlock(&array->written_lock);
    return 0;
}

static bool is_filled(const struct view *view, size_t stripe)
{
    const struct geometry *const geometry = &view->array->geometry;
    const uint64_t base = view_address(view, stripe * geometry->cells);

    for (unsigned nth = geometry->data_cells; nth-- > 0;) {
        const struct held_cell *const held =
            overlay_find(view->shard, base + geometry_data_cell(geometry, nth));

        if (!held || !held->filled)
            return false;
    }
    return true;
}

/* Not writing is no error: the stripes stay in memory until the group commits. */
void fresh_write_filled(struct view *view)
{
    struct array *const array = view->array;
    const unsigned cells = array->geometry.cells;

    for (size_t stripe = 0; stripe < view->count; stripe++) {
        uint64_t digests[MAX_MEMBERS] = {0};

        if (!is_filled(view, stripe))
            continue;
        memset(view->required, false, view->count * cells * sizeof *view->required);
        for (size_t position = stripe * cells; position < (stripe + 1) * cells; position++)
            view->cells[position] =
                overlay_find(view->shard, view_address(view, position))->current;
        sum_stripe(view, stripe, digests);
        if (write_summed(view, stripe, 1, digests) == 0)
            overlay_drop_blank(array->overlay, view->shard, view->segment->id.zone,
                               view->stripe + stripe);
    }
}

/* A stripe with journaled cells is not fresh, whatever the allocator says (R5). */
static int vacate(struct array *array, struct shard *shard, enum zone zone, uint64_t stripe)
{
    if (overlay_drop_blank(array->overlay, shard, zone, stripe))
        return 0;
    log_message(LOG_LEVEL_ERROR, "refusing to reuse stripe %" PRIu64 ": it is still in use",
                stripe);
    return -EUCLEAN;
}

static int vacate_all(struct array *array, enum zone zone, uint64_t stripe, size_t count)
{
    int result = 0;

    for (uint64_t end = stripe + count; result == 0 && stripe < end;) {
        struct shard *const shard = overlay_shard(array->overlay, zone, stripe);

        pthread_rwlock_wrlock(&shard->lock);
        do
            result = vacate(array, shard, zone, stripe++);
        while (result == 0 && stripe < end && stripe % array->geometry.region_stripes != 0);
        pthread_rwlock_unlock(&shard->lock);
    }
    return result;
}

/* Nobody else looks at fresh stripes, so the view only lends its buffers and takes no lock. */
static int encode_and_write(struct view *view, const uint8_t *data)
{
    const struct geometry *const geometry = &view->array->geometry;
    uint64_t digests[MAX_MEMBERS] = {0};
    size_t position = 0;

    for (size_t stripe = 0; stripe < view->count; stripe++) {
        for (unsigned column = 0; column < geometry->columns; column++) {
            for (unsigned row = 0; row + 1 < geometry->rows; row++, data += CELL_SIZE)
                view->cells[position++] = (void *)data;
            view->cells[position++] = view->scratch + (column * view->count + stripe) * CELL_SIZE;
        }
        ccode_encode(view->array->code, &view->cells[stripe * geometry->cells], CELL_SIZE);
        sum_stripe(view, stripe, digests);
    }
    return write_summed(view, 0, view->count, digests);
}

static int write_in_segment(struct view *view, enum zone zone, const uint8_t *data)
{
    struct array *const array = view->array;

    int result = segment_get(array, zone, view->stripe, &view->segment);
    if (result != 0)
        return result;
    result = space_claim(array, view->segment, view->stripe, view->count, CLAIM_TO_WRITE);
    if (result == 0)
        result = vacate_all(array, zone, view->stripe, view->count);
    if (result == 0)
        result = encode_and_write(view, data);
    segment_put(array, view->segment);
    return result;
}

static int check_fresh(const struct array *array, uint64_t stripe, uint64_t count)
{
    if (array->options.read_only)
        return -EROFS;
    if (count > excess_u64(geometry_zone_stripes(&array->geometry), stripe))
        return -ENOSPC;
    return members_check(array);
}

int array_write_stripes(struct array *array, enum zone zone, uint64_t stripe, size_t count,
                        const void *buffer)
{
    const struct geometry *const geometry = &array->geometry;
    int result = check_fresh(array, stripe, count);

    pthread_rwlock_rdlock(&array->membership);
    pthread_rwlock_rdlock(&array->group_lock);
    struct view *const view = view_take(array);
    for (size_t done = 0; result == 0 && done < count; done += view->count) {
        view->stripe = stripe + done;
        view->count =
            (size_t)min_u64(min_u64(count - done, geometry->region_stripes),
                            geometry->segment_stripes - view->stripe % geometry->segment_stripes);
        result = write_in_segment(
            view, zone, (const uint8_t *)buffer + done * geometry->data_cells * CELL_SIZE);
    }
    view_give(view);
    pthread_rwlock_unlock(&array->group_lock);
    pthread_rwlock_unlock(&array->membership);
    return result;
}

static int add_blank(struct array *array, struct segment *segment, uint64_t stripe)
{
    const struct geometry *const geometry = &array->geometry;
    const enum zone zone = segment->id.zone;
    struct shard *const shard = overlay_shard(array->overlay, zone, stripe);

    /* Some hosts refuse to allocate, once full, even what an earlier mount already has. */
    int result = space_claim(array, segment, stripe, 1, CLAIM_TO_KEEP);
    if (result != 0 && !(result == -ENOSPC && zone == ZONE_META))
        return result;

    segment_note_use(array, segment, array->group);
    pthread_rwlock_wrlock(&shard->lock);
    result = vacate(array, shard, zone, stripe);
    for (unsigned cell = 0; result == 0 && cell < geometry->cells; cell++)
        overlay_add_blank(array->overlay, shard, address_of(geometry, zone, stripe, cell),
                          segment->member_of[cell / geometry->rows]);
    pthread_rwlock_unlock(&shard->lock);
    return result;
}

int array_blank_stripe(struct array *array, enum zone zone, uint64_t stripe)
{
    struct segment *segment = NULL;
    int result = check_fresh(array, stripe, 1);

    pthread_rwlock_rdlock(&array->membership);
    pthread_rwlock_rdlock(&array->group_lock);
    if (result == 0)
        result = segment_get(array, zone, stripe, &segment);
    if (result == 0) {
        result = add_blank(array, segment, stripe);
        segment_put(array, segment);
    }
    pthread_rwlock_unlock(&array->group_lock);
    pthread_rwlock_unlock(&array->membership);
    return result;
}

/* Reads or writes one member's column of a stripe; the buffer holds its cells, then their sums. */
static bool move_column(struct array *array, unsigned member, struct file_id file, uint64_t stripe,
                        uint8_t *buffer, bool writing)
{
    struct batch *const batch = batch_new(array->slots);
    struct span spans[GEOMETRY_SPANS];

    geometry_spans(&array->geometry, stripe, 1, spans);
    for (size_t i = 0; i < GEOMETRY_SPANS; buffer += spans[i++].length) {
        if (writing)
            batch_write(batch, member, file, spans[i].offset, buffer, (size_t)spans[i].length);
        else
            batch_read(batch, member, file, spans[i].offset, buffer, (size_t)spans[i].length);
    }
    (void)members_run(array, batch);

    const bool moved = batch_outcome(batch, member)->error == 0;
    batch_free(batch);
    return moved;
}

static bool restore_run(struct array *array, unsigned member, const struct stripe_range *run,
                        uint8_t *buffer, uint64_t *digest)
{
    const struct geometry *const geometry = &array->geometry;
    const uint8_t *const sums = buffer + (size_t)geometry->rows * CELL_SIZE;
    struct segment *const segment = segment_find(array, run->zone, run->stripe);
    const unsigned first_cell = segment->column_of[member] * geometry->rows;
    bool intact = true;

    for (uint64_t stripe = run->stripe; intact && stripe < run->stripe + run->count; stripe++) {
        intact = move_column(array, member, segment->id, stripe, buffer, false);
        for (size_t row = 0; intact && row < geometry->rows; row++) {
            const uint64_t sum =
                cell_checksum(array, address_of(geometry, run->zone, stripe, first_cell) + row,
                              buffer + row * CELL_SIZE);

            intact = sum == bytes_load64(sums + row * CHECKSUM_SIZE);
            *digest += sum;
        }
        intact = intact && move_column(array, member, segment->id, stripe, buffer, true);
    }
    segment_put(array, segment);
    return intact;
}

bool fresh_restore(struct array *array, unsigned member, const struct written *written)
{
    uint8_t *const buffer = memory_zeroed(array->geometry.rows, CELL_SIZE + CHECKSUM_SIZE);
    uint64_t digest = 0;
    bool intact = true;

    for (size_t i = 0; intact && i < written->count; i++)
        intact = restore_run(array, member, &written->runs[i], buffer, &digest);
    free(buffer);
    return intact && digest == written->digests[member];
}
