/* Taking the space of stripes on the backends, and giving it back. */
#include <stdlib.h>

#include "array/backing/state.h"
#include "util/bytes.h"
#include "util/memory.h"

/* Claiming runs ahead by a share of what it has taken in a row; limits are in data cells. */
enum { AHEAD_SHARE = 128, MIN_AHEAD_CELLS = 32, MAX_AHEAD_CELLS = 8192 };

/* So little of a checksum table is not given back, as it would return somewhere else. */
enum { TABLE_CRUMB = 32 << 10 };

/* And by this share of the room at most: what it has taken is no use to a narrower zone. */
enum { AHEAD_ROOM_SHARE = 16 };

static struct host host_of(const struct backing *backing, unsigned slot)
{
    return backend_host(member_backend(backing->members, slot));
}

/*
 * Goes by pieces on all but the plainest hosts: btrfs frees an allocation only as a whole, XFS
 * wants room for one even where the file has it, and zeros take time to write.
 */
static void queue_spans(const struct backing *backing, struct batch *batch, unsigned slot,
                        enum op_kind kind, const struct segment *segment, uint64_t first,
                        uint64_t end)
{
    const struct geometry *const geometry = segment->geometry;
    const struct host host = host_of(backing, slot);
    const uint64_t piece = host_needs_reserve(&host) || host.lacks_allocation
                               ? backing_piece_stripes(geometry)
                               : geometry->segment_stripes;
    struct span spans[GEOMETRY_SPANS];

    if (end - first == geometry->segment_stripes && piece == geometry->segment_stripes) {
        geometry_spans(geometry, first, piece, spans);
        batch_add(batch, slot, kind, segment->id, 0,
                  spans[SPAN_DATA].offset + spans[SPAN_DATA].length);
        return;
    }
    for (size_t i = 0; i < GEOMETRY_SPANS; i++) {
        for (uint64_t stripe = first, count; stripe < end; stripe += count) {
            count = end - stripe;
            if (i != SPAN_TABLE)
                count = min_u64(count, piece - stripe % piece);
            geometry_spans(geometry, stripe, count, spans);
            if (spans[i].length > 0)
                batch_add(batch, slot, kind, segment->id, spans[i].offset, spans[i].length);
        }
    }
}

/* Whether so many more stripes leave each of the segment's members its floor. */
static bool has_room(struct backing *backing, const struct segment *segment, uint64_t stripes)
{
    const uint64_t bytes = stripes * column_bytes(segment->geometry->columns);
    bool fits = true;

    for (unsigned column = 0; column < segment->geometry->columns; column++) {
        const unsigned member = segment->member_of[column];

        if (!zone_is_meta(segment->id.zone))
            fits &= member_has_room(backing->members, member, bytes);
        else if (members_format(backing->members) > 1 && member_is_online(backing->members, member))
            fits &= member_room(backing->members, member).for_meta >= bytes;
    }
    return fits;
}

/* A segment counts as used only once it has its files, so that the count tells of their inodes. */
static int make_files(struct backing *backing, struct segment *segment, enum claim claim)
{
    int result = 0;

    if (!bitmap_any(segment->allocated, segment->geometry->segment_stripes)) {
        struct batch *const batch = members_new_batch(backing->members);

        segment_add(segment, batch, claim == CLAIM_AGAIN ? OP_ALLOCATE : OP_FILL, 0, TABLE_OFFSET);
        result = members_finish(backing->members, batch);
    }
    if (result == 0)
        segment_note_use(segment, 0);
    return result;
}

static int allocate(struct backing *backing, struct segment *segment, uint64_t stripe,
                    uint64_t count, enum claim claim)
{
    struct members *const members = backing->members;
    const bool new_data = !zone_is_meta(segment->id.zone) && claim != CLAIM_AGAIN;

    if (claim < CLAIM_PAST_FLOOR && !has_room(backing, segment, count))
        return -ENOSPC;

    /* Headers that are taken on their own lie far from the rest. */
    const bool whole = claim == CLAIM_TO_WRITE && count == segment->geometry->segment_stripes;
    int result = whole ? 0 : make_files(backing, segment, claim);
    if (result != 0)
        return result;

    struct batch *const batch = members_new_batch(members);
    for (unsigned slot = 0; slot < members_slots(members); slot++) {
        if (segment_writes_to(segment, slot))
            queue_spans(backing, batch, slot,
                        claim == CLAIM_TO_KEEP || claim == CLAIM_PAST_FLOOR ? OP_FILL : OP_ALLOCATE,
                        segment, stripe, stripe + count);
    }
    result = members_run(members, batch);
    for (unsigned slot = 0; result == 0 && new_data && slot < members_slots(members); slot++) {
        if (batch_outcome(batch, slot)->used && batch_outcome(batch, slot)->error == 0)
            member_note_success(members, slot);
    }
    batch_free(batch);
    if (result == 0 && whole)
        result = make_files(backing, segment, claim);
    if (result != 0)
        return result;
    bitmap_set(segment->allocated, stripe % segment->geometry->segment_stripes, (size_t)count,
               true);
    backing->cells_claimed += claim == CLAIM_AGAIN ? 0 : count * segment->geometry->data_cells;
    return 0;
}

/* Where allocating means writing zeros, running ahead would write everything twice. */
static uint64_t cells_ahead(const struct backing *backing, enum claim claim)
{
    if (claim >= CLAIM_PAST_FLOOR)
        return 0;
    if (backing->lacks_allocation)
        return claim == CLAIM_TO_KEEP ? MIN_AHEAD_CELLS : 0;
    return min_u64(max_u64(backing->cells_claimed / AHEAD_SHARE, MIN_AHEAD_CELLS), MAX_AHEAD_CELLS);
}

int backing_claim(struct backing *backing, struct segment *segment, uint64_t stripe, uint64_t count,
                  enum claim claim)
{
    const struct geometry *const geometry = segment->geometry;
    size_t local = stripe % geometry->segment_stripes;

    for (; count > 0 && bitmap_get(segment->allocated, local); count--, local++)
        stripe++;
    while (count > 0 && bitmap_get(segment->allocated, local + (size_t)count - 1))
        count--;
    if (count == 0)
        return 0;

    /* Small files lie best as they come. Whole stripes, or a few leaps, tell of a large one. */
    const bool leaps = local > 0 && !bitmap_get(segment->allocated, local - 1);
    const uint64_t weight = claim == CLAIM_TO_WRITE ? BURST_CELLS
                            : leaps                 ? BURST_CELLS / 2
                                                    : count * geometry->data_cells;
    if (backing_spreads(backing, segment, weight)) {
        if (allocate(backing, segment, stripe - local, geometry->segment_stripes, CLAIM_TO_WRITE) ==
            0)
            return 0;
        backing->spread_refused = true;
    }
    if (leaps && !zone_is_meta(segment->id.zone))
        backing->cells_claimed = 0;

    const uint64_t room = backing_least_room(backing, segment->id.zone);
    const uint64_t ahead = min_u64(cells_ahead(backing, claim) / geometry->data_cells,
                                   room / AHEAD_ROOM_SHARE / column_bytes(geometry->columns));
    const uint64_t wide = min_u64(count + ahead, geometry->segment_stripes - local);
    int result =
        claim != CLAIM_AGAIN && room < HOST_TIGHT_BYTES ? members_measure(backing->members) : 0;
    if (result == 0)
        result = allocate(backing, segment, stripe, wide, claim);
    if (result == -ENOSPC && wide > count)
        result = allocate(backing, segment, stripe, count, claim);
    return result;
}

typedef int segment_action(struct backing *backing, enum zone zone, uint64_t stripe,
                           uint64_t count);

static int for_each_segment(struct backing *backing, enum zone zone, uint64_t stripe,
                            uint64_t count, segment_action *action)
{
    const uint32_t segment_stripes = segments_geometry(backing->segments, zone)->segment_stripes;
    int result = members_are_read_only(backing->members) ? -EROFS : members_check(backing->members);

    while (result == 0 && count > 0) {
        const uint64_t part = min_u64(count, segment_stripes - stripe % segment_stripes);

        members_hold(backing->members);
        result = action(backing, zone, stripe, part);
        members_release(backing->members);
        stripe += part;
        count -= part;
    }
    return result;
}

static uint64_t stripes_from(const struct backing *backing, enum zone zone, uint64_t stripe)
{
    return excess_u64(geometry_zone_stripes(segments_geometry(backing->segments, zone)), stripe);
}

/* The next checkpoint syncs the files of a segment that is dirty, and so what they were given. */
static int claim_in_segment(struct backing *backing, enum zone zone, uint64_t stripe,
                            uint64_t count, enum claim claim)
{
    struct segment *segment;

    int result = segment_get(backing->segments, zone, stripe, &segment);
    if (result != 0)
        return result;
    result = backing_claim(backing, segment, stripe, count, claim);
    if (result == 0 && claim != CLAIM_AGAIN && !zone_is_meta(zone))
        segment_set_dirty(segment);
    segment_put(segment);
    return result;
}

static int reserve_in_segment(struct backing *backing, enum zone zone, uint64_t stripe,
                              uint64_t count)
{
    return claim_in_segment(backing, zone, stripe, count, CLAIM_TO_KEEP);
}

int backing_reserve(struct backing *backing, enum zone zone, uint64_t stripe, uint64_t count)
{
    if (count > stripes_from(backing, zone, stripe))
        return -ENOSPC;
    return for_each_segment(backing, zone, stripe, count, reserve_in_segment);
}

static int force_in_segment(struct backing *backing, enum zone zone, uint64_t stripe,
                            uint64_t count)
{
    return claim_in_segment(backing, zone, stripe, count, CLAIM_PAST_FLOOR);
}

int backing_reserve_past_floor(struct backing *backing, enum zone zone, uint64_t stripe,
                               uint64_t count)
{
    if (count > stripes_from(backing, zone, stripe))
        return -ENOSPC;
    return for_each_segment(backing, zone, stripe, count, force_in_segment);
}

static int recall_in_segment(struct backing *backing, enum zone zone, uint64_t stripe,
                             uint64_t count)
{
    return claim_in_segment(backing, zone, stripe, count, CLAIM_AGAIN);
}

int backing_recall(struct backing *backing, enum zone zone, uint64_t stripe, uint64_t count)
{
    if (count > stripes_from(backing, zone, stripe))
        return -EINVAL;
    return for_each_segment(backing, zone, stripe, count, recall_in_segment);
}

/* A member that is whole has had its zeros, where those are needed. */
static void queue_renewal(const struct backing *backing, struct batch *batch, unsigned slot,
                          const struct segment *segment, uint64_t stripe, uint64_t end)
{
    const bool whole = member_is_whole(backing->members, slot);
    const enum op_kind kind = whole ? OP_ALLOCATE : OP_FILL;

    batch_add(batch, slot, kind, segment->id, 0, TABLE_OFFSET);
    queue_spans(backing, batch, slot, kind, segment, stripe, end);
    if (!whole)
        batch_add(batch, slot, OP_SYNC, segment->id, 0, 0);
    batch_ask(batch, slot, OP_MEASURE);
}

static int renew_in_segment(struct backing *backing, enum zone zone, uint64_t stripe,
                            uint64_t count)
{
    struct members *const members = backing->members;
    struct segment *segment;

    int result = segment_get(backing->segments, zone, stripe, &segment);
    if (result != 0)
        return result;

    struct batch *const batch = members_new_batch(members);
    segment_note_use(segment, 0);
    for (unsigned slot = 0; slot < members_slots(members); slot++) {
        if (segment_writes_to(segment, slot))
            queue_renewal(backing, batch, slot, segment, stripe, stripe + count);
    }
    result = members_run(members, batch);
    for (unsigned slot = 0; slot < members_slots(members); slot++) {
        const int error = batch_outcome(batch, slot)->error;

        if (error == -ENOSPC && !member_is_online(members, slot))
            member_fail(members, slot, -ENOSPC);
        else if (error == 0 && member_state(members, slot) == MEMBER_REBUILDING)
            member_note_success(members, slot);
    }
    batch_free(batch);
    segment_put(segment);
    return result == -ENOSPC ? members_check(members) : result;
}

int backing_renew(struct backing *backing, enum zone zone, uint64_t stripe, uint64_t count)
{
    count = min_u64(count, stripes_from(backing, zone, stripe));
    return for_each_segment(backing, zone, stripe, count, renew_in_segment);
}

static int lay_out_in_segment(struct backing *backing, enum zone zone, uint64_t stripe,
                              uint64_t count)
{
    struct members *const members = backing->members;
    struct segment *segment;

    const int result = segment_get(backing->segments, zone, stripe, &segment);
    if (result != 0)
        return result;

    struct batch *const batch = members_new_batch(members);
    for (unsigned slot = 0; slot < members_slots(members); slot++) {
        if (!segment_writes_to(segment, slot) || !segment_is_behind(segment, slot, stripe) ||
            host_of(backing, slot).space.in_memory)
            continue;
        queue_spans(backing, batch, slot, OP_ALLOCATE, segment, stripe, stripe + count);
    }
    segment_put(segment);
    return members_finish(members, batch);
}

void backing_lay_out(struct backing *backing, enum zone zone, uint64_t stripe, uint64_t count)
{
    (void)for_each_segment(backing, zone, stripe, count, lay_out_in_segment);
}

/* Part of an allocation that btrfs has been told to punch would be neither used nor free. */
static void queue_discard(const struct backing *backing, struct batch *batch, unsigned slot,
                          struct file_id file, uint64_t stripe, uint64_t end)
{
    const struct geometry *const geometry = segments_geometry(backing->segments, file.zone);
    const struct host host = host_of(backing, slot);
    struct span spans[GEOMETRY_SPANS];

    if (host.space.kind == IO_HOST_SNAPSHOTS) {
        stripe = round_up(stripe, backing_piece_stripes(geometry));
        end -= end % backing_piece_stripes(geometry);
    }
    if (stripe >= end)
        return;
    /* The headers stay, so that an old copy of the file can still be told from it. */
    if (end - stripe == geometry->segment_stripes) {
        batch_add(batch, slot, OP_TRUNCATE, file, TABLE_OFFSET, 0);
        return;
    }
    geometry_spans(geometry, stripe, end - stripe, spans);
    for (size_t i = 0; i < GEOMETRY_SPANS; i++) {
        if (spans[i].length > (i == SPAN_TABLE ? TABLE_CRUMB : 0))
            batch_add(batch, slot, OP_PUNCH, file, spans[i].offset, spans[i].length);
    }
    if (host.lacks_punching && zone_is_meta(file.zone) && end % geometry->segment_stripes == 0)
        batch_add(batch, slot, OP_TRUNCATE, file, spans[SPAN_DATA].offset, 0);
}

/* This needs no headers: a member that has no such file does nothing. */
static int discard_in_segment(struct backing *backing, enum zone zone, uint64_t stripe,
                              uint64_t count)
{
    struct members *const members = backing->members;
    const uint32_t segment_stripes = segments_geometry(backing->segments, zone)->segment_stripes;
    const struct file_id file = {FILE_SEGMENT, zone, stripe / segment_stripes};
    const bool tight = backing_least_room(backing, zone) < HOST_TIGHT_BYTES;
    struct batch *const batch = members_new_batch(members);

    for (unsigned slot = 0; slot < members_slots(members); slot++) {
        if (!member_is_working(members, slot) ||
            !member_set_has(members_of_zone(members, zone), member_of_slot(members, slot)))
            continue;
        queue_discard(backing, batch, slot, file, stripe, stripe + count);
        /* Some hosts count space as free only once that is durable. */
        if (tight)
            batch_add(batch, slot, OP_SYNC, file, 0, 0);
    }
    members_add(members, batch, OP_MEASURE, file, 0, 0);

    const int result = members_finish(members, batch);
    struct segment *const segment = segment_find(backing->segments, zone, stripe);
    if (segment) {
        bitmap_set(segment->allocated, stripe % segment_stripes, (size_t)count, false);
        segment_put(segment);
    }
    return result;
}

static bool has_any_file(struct members *members, enum zone zone, uint64_t first, uint64_t count)
{
    uint8_t bytes[MAX_SLOTS];
    bool found = false;

    for (uint64_t number = first; number < first + count && !found; number++) {
        members_hold(members);
        struct batch *const batch = members_new_batch(members);
        for (unsigned slot = 0; slot < members_slots(members); slot++) {
            if (member_is_working(members, slot))
                batch_read(batch, slot, (struct file_id){FILE_SEGMENT, zone, number}, 0,
                           &bytes[slot], 1);
        }
        (void)members_run(members, batch);
        for (unsigned slot = 0; slot < members_slots(members); slot++)
            found |= batch_outcome(batch, slot)->bytes_read > 0;
        batch_free(batch);
        members_release(members);
    }
    return found;
}

/* A forged label can claim millions of segments, so a long stretch without files ends the range. */
int backing_discard(struct backing *backing, enum zone zone, uint64_t stripe, uint64_t count)
{
    enum { STRETCH = 1024 };
    const uint64_t segment_stripes = segments_geometry(backing->segments, zone)->segment_stripes;
    uint64_t end = members_zone_segments(backing->members, zone) * segment_stripes;
    int result;

    /* A crash leaves segments that the labels have not heard of. */
    while (count > excess_u64(end, stripe) &&
           has_any_file(backing->members, zone, end / segment_stripes, 1))
        end += segment_stripes;
    count = min_u64(count, excess_u64(end, stripe));
    do {
        const uint64_t part = min_u64(count, STRETCH * segment_stripes - stripe % segment_stripes);

        result = for_each_segment(backing, zone, stripe, part, discard_in_segment);
        stripe += part;
        count -= part;
    } while (result == 0 && count > 0 &&
             has_any_file(backing->members, zone, stripe / segment_stripes, STRETCH));
    return result;
}

/* Lowers count to the leading stripes whose first checksum has been written on one member. */
static int find_written(struct backing *backing, unsigned slot, enum zone zone, uint64_t stripe,
                        uint64_t *count)
{
    const struct geometry *const geometry = segments_geometry(backing->segments, zone);
    const struct file_id file = {FILE_SEGMENT, zone, stripe / geometry->segment_stripes};
    const size_t step = (size_t)geometry->rows * CHECKSUM_SIZE;
    uint8_t *const sums = memory_allocate((size_t)*count * step);
    struct batch *const batch = members_new_batch(backing->members);
    uint64_t written = 0;

    batch_read(batch, slot, file, geometry_checksum_offset(geometry, stripe, 0), sums,
               (size_t)*count * step);
    const int result = members_run(backing->members, batch);
    while (result == 0 && batch_outcome(batch, slot)->error == 0 && written < *count &&
           !bytes_are_zero(sums + written * step, step))
        written++;
    *count = written;
    batch_free(batch);
    free(sums);
    return result;
}

int backing_find_kept(struct backing *backing, enum zone zone, uint64_t stripe, uint64_t *count)
{
    const uint32_t segment_stripes = segments_geometry(backing->segments, zone)->segment_stripes;
    uint64_t most = 0;
    int result = 0;

    *count = min_u64(*count, segment_stripes - stripe % segment_stripes);
    members_hold(backing->members);
    for (unsigned index = 0; result == 0 && index < members_count(backing->members); index++) {
        uint64_t written = *count;

        if (!member_is_online(backing->members, index) || !host_of(backing, index).lacks_punching)
            continue;
        result = find_written(backing, index, zone, stripe, &written);
        most = max_u64(most, written);
    }
    members_release(backing->members);
    *count = most;
    return result;
}
