/* Taking space on the backends before it is needed, and giving it back (R9). */
#include <stdlib.h>

#include "array/members.h"
#include "array/space_room.h"
#include "util/bytes.h"
#include "util/memory.h"

/* Reserving runs ahead by a share of what this mount has used; limits are in data cells. */
enum { AHEAD_SHARE = 128, MIN_AHEAD_CELLS = 32, MAX_AHEAD_CELLS = 8192 };

static struct host host_of(const struct array *array, unsigned slot)
{
    return backend_host(array->members[slot].backend);
}

static int measure(struct array *array, struct batch *batch)
{
    batch_clear(batch);
    members_add(array, batch, OP_MEASURE, (struct file_id){0}, 0, 0);
    return members_run(array, batch);
}

/*
 * Goes by pieces on all but the plainest hosts: btrfs frees an allocation only as a whole, XFS
 * wants room for one even where the file has it, and zeros take time to write.
 */
static void queue_spans(struct array *array, struct batch *batch, unsigned slot, enum op_kind kind,
                        struct file_id file, struct stripe_range run)
{
    const struct geometry *const geometry = &array->geometry;
    const struct host host = host_of(array, slot);
    const uint64_t piece = host_needs_reserve(&host) || host.lacks_allocation
                               ? space_piece_stripes(geometry)
                               : geometry->segment_stripes;
    const uint64_t end = run.stripe + run.count;
    struct span spans[GEOMETRY_SPANS];

    for (size_t i = 0; i < GEOMETRY_SPANS; i++) {
        for (uint64_t stripe = run.stripe, count; stripe < end; stripe += count) {
            count = end - stripe;
            if (i != GEOMETRY_SPANS - 1)
                count = min_u64(count, piece - stripe % piece);
            geometry_spans(geometry, stripe, count, spans);
            batch_add(batch, slot, kind, file, spans[i].offset, spans[i].length);
        }
    }
}

static void note_successes(struct array *array, const struct batch *batch)
{
    for (unsigned slot = 0; slot < array->slots; slot++) {
        if (batch_outcome(batch, slot)->used && batch_outcome(batch, slot)->error == 0)
            space_note_success(array, slot);
    }
}

/* A segment counts as used only once it has its files, so that the count tells of their inodes. */
static int make_files(struct array *array, struct batch *batch, struct segment *segment,
                      enum claim claim)
{
    int result = 0;

    if (!bitmap_any(segment->reserved, array->geometry.segment_stripes)) {
        batch_clear(batch);
        members_add(array, batch, claim == CLAIM_AGAIN ? OP_ALLOCATE : OP_FILL, segment->id, 0,
                    TABLE_OFFSET);
        result = members_run(array, batch);
    }
    if (result == 0)
        segment_note_use(array, segment, 0);
    return result;
}

static int allocate(struct array *array, struct batch *batch, struct segment *segment,
                    uint64_t stripe, uint64_t count, enum claim claim)
{
    const struct stripe_range run = {segment->id.zone, stripe, (uint32_t)count};

    if (run.zone == ZONE_DATA && claim != CLAIM_AGAIN && !space_has_room(array, count))
        return -ENOSPC;

    int result = make_files(array, batch, segment, claim);
    if (result != 0)
        return result;
    batch_clear(batch);
    for (unsigned slot = 0; slot < array->slots; slot++) {
        if (member_is_working(array, slot))
            queue_spans(array, batch, slot, claim == CLAIM_TO_KEEP ? OP_FILL : OP_ALLOCATE,
                        segment->id, run);
    }
    result = members_run(array, batch);
    if (result != 0)
        return result;
    if (run.zone == ZONE_DATA && claim != CLAIM_AGAIN)
        note_successes(array, batch);
    bitmap_set(segment->reserved, stripe % array->geometry.segment_stripes, (size_t)count, true);
    array->stripes_reserved += claim == CLAIM_AGAIN ? 0 : count;
    return 0;
}

/* Where allocating means writing zeros, running ahead would write everything twice. */
static uint64_t stripes_ahead(const struct array *array, enum claim claim)
{
    const unsigned width = array->geometry.data_cells;
    const uint64_t cells = array->stripes_reserved * width / AHEAD_SHARE;

    if (claim == CLAIM_AGAIN)
        return 0;
    if (array->space.lacks_allocation)
        return claim == CLAIM_TO_KEEP ? MIN_AHEAD_CELLS / width : 0;
    return min_u64(max_u64(cells, MIN_AHEAD_CELLS), MAX_AHEAD_CELLS) / width;
}

int space_claim(struct array *array, struct segment *segment, uint64_t stripe, uint64_t count,
                enum claim claim)
{
    const struct geometry *const geometry = &array->geometry;
    size_t local = stripe % geometry->segment_stripes;

    for (; count > 0 && bitmap_get(segment->reserved, local); count--, local++)
        stripe++;
    while (count > 0 && bitmap_get(segment->reserved, local + (size_t)count - 1))
        count--;
    if (count == 0)
        return 0;

    const uint64_t wide =
        min_u64(count + stripes_ahead(array, claim), geometry->segment_stripes - local);
    struct batch *const batch = batch_new(array->slots);

    int result = claim != CLAIM_AGAIN && space_is_tight(array) ? measure(array, batch) : 0;
    if (result == 0)
        result = allocate(array, batch, segment, stripe, wide, claim);
    if (result == -ENOSPC && wide > count)
        result = allocate(array, batch, segment, stripe, count, claim);
    batch_free(batch);
    return result;
}

typedef int segment_action(struct array *array, enum zone zone, uint64_t stripe, uint64_t count);

static int for_each_segment(struct array *array, enum zone zone, uint64_t stripe, uint64_t count,
                            segment_action *action)
{
    const uint32_t segment_stripes = array->geometry.segment_stripes;
    int result = array->options.read_only ? -EROFS : members_check(array);

    while (result == 0 && count > 0) {
        const uint64_t part = min_u64(count, segment_stripes - stripe % segment_stripes);

        pthread_rwlock_rdlock(&array->membership);
        result = action(array, zone, stripe, part);
        pthread_rwlock_unlock(&array->membership);
        stripe += part;
        count -= part;
    }
    return result;
}

/* The next checkpoint syncs the files of a segment that is dirty, and so what they were given. */
static int claim_in_segment(struct array *array, enum zone zone, uint64_t stripe, uint64_t count,
                            enum claim claim)
{
    struct segment *segment;

    int result = segment_get(array, zone, stripe, &segment);
    if (result != 0)
        return result;
    result = space_claim(array, segment, stripe, count, claim);
    if (result == 0 && claim == CLAIM_TO_KEEP && zone == ZONE_DATA)
        segment_set_dirty(array, segment, true);
    segment_put(array, segment);
    return result;
}

static int reserve_in_segment(struct array *array, enum zone zone, uint64_t stripe, uint64_t count)
{
    return claim_in_segment(array, zone, stripe, count, CLAIM_TO_KEEP);
}

int array_reserve(struct array *array, enum zone zone, uint64_t stripe, uint64_t count)
{
    if (count > excess_u64(geometry_zone_stripes(&array->geometry), stripe))
        return -ENOSPC;
    return for_each_segment(array, zone, stripe, count, reserve_in_segment);
}

static int recall_in_segment(struct array *array, enum zone zone, uint64_t stripe, uint64_t count)
{
    return claim_in_segment(array, zone, stripe, count, CLAIM_AGAIN);
}

int array_recall_reserved(struct array *array, enum zone zone, uint64_t stripe, uint64_t count)
{
    if (count > excess_u64(geometry_zone_stripes(&array->geometry), stripe))
        return -EINVAL;
    return for_each_segment(array, zone, stripe, count, recall_in_segment);
}

/* A member that is in step has had its zeros, where those are needed. */
static void queue_renewal(struct array *array, struct batch *batch, unsigned slot,
                          struct file_id file, struct stripe_range run)
{
    const bool in_step = member_is_online(array, slot) && !array->members[slot].lagging;
    const enum op_kind kind = in_step ? OP_ALLOCATE : OP_FILL;

    batch_add(batch, slot, kind, file, 0, TABLE_OFFSET);
    queue_spans(array, batch, slot, kind, file, run);
    if (!in_step)
        batch_add(batch, slot, OP_SYNC, file, 0, 0);
    batch_ask(batch, slot, OP_MEASURE);
}

static int renew_in_segment(struct array *array, enum zone zone, uint64_t stripe, uint64_t count)
{
    struct segment *segment;

    int result = segment_get(array, zone, stripe, &segment);
    if (result != 0)
        return result;

    struct batch *const batch = batch_new(array->slots);
    segment_note_use(array, segment, 0);
    for (unsigned slot = 0; slot < array->slots; slot++) {
        if (member_is_working(array, slot))
            queue_renewal(array, batch, slot, segment->id,
                          (struct stripe_range){zone, stripe, (uint32_t)count});
    }
    result = members_run(array, batch);
    for (unsigned slot = 0; slot < array->slots; slot++) {
        if (batch_outcome(batch, slot)->error == -ENOSPC && !member_is_online(array, slot))
            member_fail(array, slot, -ENOSPC);
        else if (batch_outcome(batch, slot)->error == 0 && member_is_working(array, slot) &&
                 !member_is_online(array, slot))
            space_note_success(array, slot);
    }
    batch_free(batch);
    segment_put(array, segment);
    return result == -ENOSPC ? members_check(array) : result;
}

int array_renew(struct array *array, enum zone zone, uint64_t stripe, uint64_t count)
{
    count = min_u64(count, excess_u64(geometry_zone_stripes(&array->geometry), stripe));
    return for_each_segment(array, zone, stripe, count, renew_in_segment);
}

/* Part of an allocation that btrfs has been told to punch would be neither used nor free. */
static void queue_discard(struct array *array, struct batch *batch, unsigned slot,
                          struct file_id file, uint64_t stripe, uint64_t end)
{
    const struct geometry *const geometry = &array->geometry;
    const struct host host = host_of(array, slot);
    struct span spans[GEOMETRY_SPANS];

    if (host.space.kind == IO_HOST_SNAPSHOTS) {
        stripe = round_up(stripe, space_piece_stripes(geometry));
        end -= end % space_piece_stripes(geometry);
    }
    if (stripe >= end)
        return;
    /* The headers stay, so that an old copy of the file can still be told from it. */
    if (end - stripe == geometry->segment_stripes) {
        batch_add(batch, slot, OP_TRUNCATE, file, TABLE_OFFSET, 0);
        return;
    }
    geometry_spans(geometry, stripe, end - stripe, spans);
    for (size_t i = 0; i < GEOMETRY_SPANS; i++)
        batch_add(batch, slot, OP_PUNCH, file, spans[i].offset, spans[i].length);
    if (host.lacks_punching && file.zone == ZONE_META && end % geometry->segment_stripes == 0)
        batch_add(batch, slot, OP_TRUNCATE, file, spans[0].offset, 0);
}

static int discard_in_segment(struct array *array, enum zone zone, uint64_t stripe, uint64_t count)
{
    const struct geometry *const geometry = &array->geometry;
    const struct file_id file = {FILE_SEGMENT, zone, stripe / geometry->segment_stripes};
    struct batch *const batch = batch_new(array->slots);

    for (unsigned slot = 0; slot < array->slots; slot++) {
        if (member_is_working(array, slot))
            queue_discard(array, batch, slot, file, stripe, stripe + count);
    }
    /* Some hosts count space as free only once that is durable. */
    if (space_is_tight(array))
        members_add(array, batch, OP_SYNC, file, 0, 0);
    members_add(array, batch, OP_MEASURE, file, 0, 0);

    const int result = members_run(array, batch);
    batch_free(batch);

    struct segment *const segment = segment_find(array, zone, stripe);
    if (segment) {
        bitmap_set(segment->reserved, stripe % geometry->segment_stripes, (size_t)count, false);
        segment_put(array, segment);
    }
    return result;
}

static bool has_any_file(struct array *array, enum zone zone, uint64_t first, uint64_t count)
{
    struct batch *const batch = batch_new(array->slots);
    uint8_t bytes[MAX_SLOTS];
    bool found = false;

    for (uint64_t number = first; number < first + count && !found; number++) {
        batch_clear(batch);
        pthread_rwlock_rdlock(&array->membership);
        for (unsigned slot = 0; slot < array->slots; slot++) {
            if (member_is_working(array, slot))
                batch_read(batch, slot, (struct file_id){FILE_SEGMENT, zone, number}, 0,
                           &bytes[slot], 1);
        }
        (void)members_run(array, batch);
        pthread_rwlock_unlock(&array->membership);
        for (unsigned slot = 0; slot < array->slots; slot++)
            found |= batch_outcome(batch, slot)->bytes_read > 0;
    }
    batch_free(batch);
    return found;
}

/* A forged label can claim millions of segments, so a long stretch without files ends the range. */
int array_discard(struct array *array, enum zone zone, uint64_t stripe, uint64_t count)
{
    enum { STRETCH = 1024 };
    const uint64_t segment_stripes = array->geometry.segment_stripes;
    int result;

    count = min_u64(count, excess_u64(array->segment_counts[zone] * segment_stripes, stripe));
    do {
        const uint64_t part = min_u64(count, STRETCH * segment_stripes - stripe % segment_stripes);

        result = for_each_segment(array, zone, stripe, part, discard_in_segment);
        stripe += part;
        count -= part;
    } while (result == 0 && count > 0 &&
             has_any_file(array, zone, stripe / segment_stripes, STRETCH));
    return result;
}

/* Lowers count to the leading stripes whose first checksum has been written on one member. */
static int find_written(struct array *array, unsigned slot, uint64_t stripe, uint64_t *count)
{
    const struct geometry *const geometry = &array->geometry;
    const struct file_id file = {FILE_SEGMENT, ZONE_DATA, stripe / geometry->segment_stripes};
    const size_t step = (size_t)geometry->rows * CHECKSUM_SIZE;
    uint8_t *const sums = memory_allocate((size_t)*count * step);
    struct batch *const batch = batch_new(array->slots);
    uint64_t written = 0;

    batch_read(batch, slot, file, geometry_checksum_offset(geometry, stripe, 0), sums,
               (size_t)*count * step);
    const int result = members_run(array, batch);
    while (result == 0 && batch_outcome(batch, slot)->error == 0 && written < *count &&
           !bytes_are_zero(sums + written * step, step))
        written++;
    *count = written;
    batch_free(batch);
    free(sums);
    return result;
}

int array_find_kept(struct array *array, uint64_t stripe, uint64_t *count)
{
    const uint32_t segment_stripes = array->geometry.segment_stripes;
    uint64_t most = 0;
    int result = 0;

    *count = min_u64(*count, segment_stripes - stripe % segment_stripes);
    pthread_rwlock_rdlock(&array->membership);
    for (unsigned index = 0; result == 0 && index < array->geometry.columns; index++) {
        uint64_t written = *count;

        if (!member_is_online(array, index) || !host_of(array, index).lacks_punching)
            continue;
        result = find_written(array, index, stripe, &written);
        most = max_u64(most, written);
    }
    pthread_rwlock_unlock(&array->membership);
    *count = most;
    return result;
}
