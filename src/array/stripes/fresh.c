/* Stripes to which nothing committed refers: written once, in place, with no journal. */
#include <inttypes.h>

#include "array/stripes/advice.h"
#include "array/stripes/view_pool.h"
#include "util/bytes.h"

static bool is_required(const struct view *view, size_t position)
{
    return view->required[position];
}

/* Takes an encoded stripe of the view for writing, while its cells are still in the CPU's cache. */
static void sum_stripe(struct view *view, size_t stripe, uint64_t digests[])
{
    const struct geometry *const geometry = view->geometry;
    size_t position = stripe * geometry->cells;
    const uint64_t base = view_address(view, 0);

    for (unsigned column = 0; column < geometry->columns; column++) {
        uint8_t *const sums = view_sum(view, position);

        for (unsigned row = 0; row < geometry->rows; row++, position++) {
            const uint64_t sum =
                segments_checksum(view->stripes->segments, base + position, view->cells[position]);

            bytes_store64(sums + (size_t)row * CHECKSUM_SIZE, sum);
            digests[view->segment->member_of[column]] += sum;
            view->required[position] = true;
        }
    }
}

/* Finds the next run of stripes that sum_stripe() took, after the one given. */
static bool next_summed(const struct view *view, struct stripe_range *run)
{
    const unsigned cells = view->geometry->cells;
    size_t first = (size_t)(run->stripe + run->count - view->stripe);

    while (first < view->count && !view->required[first * cells])
        first++;
    *run = (struct stripe_range){run->zone, view->stripe + first, 0};
    while (first + run->count < view->count && view->required[(first + run->count) * cells])
        run->count++;
    return run->count > 0;
}

/* Writes the stripes that sum_stripe() took, for the open group. */
static int write_summed(struct view *view, uint64_t digests[MAX_MEMBERS])
{
    const struct stripe_range start = {view->segment->id.zone, view->stripe, 0};

    segment_note_use(view->segment, view->stripes->group);
    batch_clear(view->batch);
    for (unsigned slot = 0; slot < members_slots(view->members); slot++) {
        if (segment_writes_to(view->segment, slot))
            view_queue_writes(view, slot, is_required);
    }
    for (struct stripe_range run = start; next_summed(view, &run);)
        advice_queue_write_out(view, run.stripe, run.count);

    const int result = members_run(view->members, view->batch);
    for (struct stripe_range run = start; result == 0 && next_summed(view, &run);) {
        segments_note_fresh(view->stripes->segments, run, digests);
        memset(digests, 0, MAX_MEMBERS * sizeof *digests);
    }
    return result;
}

static bool is_filled(const struct view *view, size_t stripe)
{
    const struct geometry *const geometry = view->geometry;
    const uint64_t base = view_address(view, stripe * geometry->cells);

    for (unsigned nth = geometry->data_cells; nth-- > 0;) {
        const struct held_cell *const held =
            cache_find(view->shard, base + geometry_data_cell(geometry, nth));

        if (!held || !held->filled)
            return false;
    }
    return true;
}

static int write_filled(struct view *view, void *argument)
{
    const struct stripe_range *const range = argument;
    uint64_t digests[MAX_MEMBERS] = {0};
    bool any = false;

    if (view_open(view, range->zone, range->stripe, range->count, VIEW_CHANGE) != 0)
        return 0;

    const unsigned cells = view->geometry->cells;
    for (size_t stripe = 0; stripe < view->count; stripe++) {
        if (!is_filled(view, stripe))
            continue;
        for (size_t position = stripe * cells; position < (stripe + 1) * cells; position++)
            view->cells[position] = cache_find(view->shard, view_address(view, position))->current;
        sum_stripe(view, stripe, digests);
        any = true;
    }

    const bool written = any && write_summed(view, digests) == 0;
    for (size_t stripe = 0; written && stripe < view->count; stripe++) {
        if (view->required[stripe * cells])
            cache_drop_blank(view->stripes->cache, view->shard, range->zone, view->stripe + stripe);
    }
    view_close(view);
    return 0;
}

void stripes_write_filled(struct stripes *stripes, enum zone zone, uint64_t stripe, uint64_t count)
{
    const uint32_t region = segments_geometry(stripes->segments, zone)->region_stripes;

    for (uint32_t part; count > 0; stripe += part, count -= part) {
        part = (uint32_t)min_u64(count, region - stripe % region);
        (void)view_run(stripes, VIEW_CHANGE, write_filled,
                       &(struct stripe_range){zone, stripe, part});
    }
}

/* A stripe with journaled cells is not fresh, whatever the allocator says (R5). */
static int vacate(struct cache *cache, struct shard *shard, enum zone zone, uint64_t stripe)
{
    if (cache_drop_blank(cache, shard, zone, stripe))
        return 0;
    log_message(LOG_LEVEL_ERROR, "refusing to reuse stripe %" PRIu64 ": it is still in use",
                stripe);
    return -EUCLEAN;
}

static int vacate_all(const struct view *view)
{
    struct cache *const cache = view->stripes->cache;
    const enum zone zone = view->segment->id.zone;
    int result = 0;

    for (uint64_t stripe = view->stripe, end = stripe + view->count; result == 0 && stripe < end;) {
        struct shard *const shard = cache_shard(cache, zone, stripe);

        pthread_rwlock_wrlock(&shard->lock);
        do
            result = vacate(cache, shard, zone, stripe++);
        while (result == 0 && stripe < end && stripe % view->geometry->region_stripes != 0);
        pthread_rwlock_unlock(&shard->lock);
    }
    return result;
}

/* Nobody else looks at fresh stripes, so the view only lends its buffers and takes no lock. */
static int encode_and_write(struct view *view, const uint8_t *data)
{
    const struct geometry *const geometry = view->geometry;
    uint64_t digests[MAX_MEMBERS] = {0};
    size_t position = 0;

    for (size_t stripe = 0; stripe < view->count; stripe++) {
        for (unsigned column = 0; column < geometry->columns; column++) {
            const bool has_parity = column < geometry->parities;

            for (unsigned row = has_parity; row < geometry->rows; row++, data += CELL_SIZE)
                view->cells[position++] = (void *)data;
            if (has_parity)
                view->cells[position++] =
                    view->scratch + (column * view->count + stripe) * CELL_SIZE;
        }
        ccode_encode(view->segment->code, &view->cells[stripe * geometry->cells], CELL_SIZE);
        sum_stripe(view, stripe, digests);
    }
    return write_summed(view, digests);
}

struct writing {
    enum zone zone;
    uint64_t stripe;
    size_t count;
    const uint8_t *data;
};

/* Writes as many of the stripes as a view and their segment hold, and moves past them. */
static int write_some(struct view *view, struct writing *writing)
{
    int result = view_take_segment(view, writing->zone, writing->stripe);
    if (result != 0)
        return result;

    const struct geometry *const geometry = view->geometry;
    view->count =
        (size_t)min_u64(min_u64(writing->count, geometry->region_stripes),
                        geometry->segment_stripes - view->stripe % geometry->segment_stripes);
    result = backing_claim(view->stripes->backing, view->segment, view->stripe, view->count,
                           CLAIM_TO_WRITE);
    if (result == 0)
        result = vacate_all(view);
    if (result == 0)
        result = encode_and_write(view, writing->data);
    segment_put(view->segment);
    writing->stripe += view->count;
    writing->count -= view->count;
    writing->data += view->count * geometry->data_cells * CELL_SIZE;
    return result;
}

static int write_all(struct view *view, void *argument)
{
    struct writing *const writing = argument;
    int result = 0;

    while (result == 0 && writing->count > 0)
        result = write_some(view, writing);
    return result;
}

static int check_fresh(const struct stripes *stripes, enum zone zone, uint64_t stripe,
                       uint64_t count)
{
    const struct geometry *const geometry = segments_geometry(stripes->segments, zone);

    if (members_are_read_only(stripes->members))
        return -EROFS;
    if (count > excess_u64(geometry_zone_stripes(geometry), stripe))
        return -ENOSPC;
    return members_check(stripes->members);
}

int stripes_write_fresh(struct stripes *stripes, enum zone zone, uint64_t stripe, size_t count,
                        const void *buffer)
{
    struct writing writing = {zone, stripe, count, buffer};
    const int result = check_fresh(stripes, zone, stripe, count);

    return result != 0 ? result : view_run(stripes, VIEW_CHANGE, write_all, &writing);
}

static int add_blank(struct stripes *stripes, struct segment *segment, uint64_t stripe)
{
    const struct geometry *const geometry = segment->geometry;
    const enum zone zone = segment->id.zone;
    struct shard *const shard = cache_shard(stripes->cache, zone, stripe);

    /* Some hosts refuse to allocate, once full, even what an earlier mount already has. */
    int result = backing_claim(stripes->backing, segment, stripe, 1, CLAIM_TO_KEEP);
    if (result != 0 && !(result == -ENOSPC && zone_is_meta(zone)))
        return result;

    segment_note_use(segment, stripes->group);
    pthread_rwlock_wrlock(&shard->lock);
    result = vacate(stripes->cache, shard, zone, stripe);
    for (unsigned cell = 0; result == 0 && cell < geometry->cells; cell++)
        cache_add_blank(stripes->cache, shard, address_of(geometry, zone, stripe, cell),
                        segment->member_of[cell / geometry->rows]);
    pthread_rwlock_unlock(&shard->lock);
    return result;
}

int stripes_make_blank(struct stripes *stripes, enum zone zone, uint64_t stripe)
{
    struct segment *segment = NULL;
    int result = check_fresh(stripes, zone, stripe, 1);

    members_hold(stripes->members);
    pthread_rwlock_rdlock(&stripes->group_lock);
    if (result == 0)
        result = segment_get(stripes->segments, zone, stripe, &segment);
    if (result == 0) {
        result = add_blank(stripes, segment, stripe);
        segment_put(segment);
    }
    pthread_rwlock_unlock(&stripes->group_lock);
    members_release(stripes->members);
    return result;
}
