#include "array/space.h"

#include "array/members.h"

enum {
    /* Data leaves this much free on each backend, for metadata, folders and a swollen journal. */
    FLOOR_BYTES = 1 << 20,
    /* Reserving runs ahead by a share of what this mount has used; limits are in data cells. */
    AHEAD_SHARE = 128,
    MIN_AHEAD_CELLS = 32,
    MAX_AHEAD_CELLS = 8192,
};

/* With less than this free, a figure that is a second old will not do. */
static const uint64_t tight_bytes = UINT64_C(4) << 30;

static uint64_t column_bytes(const struct array *array)
{
    return (uint64_t)array->geometry.rows * (CELL_SIZE + CHECKSUM_SIZE);
}

static uint64_t device_of(const struct array *array, unsigned slot)
{
    return backend_facts(array->members[slot].backend)->identity.device;
}

/* The bytes of the online member that has least, given those that it shares a disk with. */
static struct io_space least_space(struct array *array)
{
    struct io_space least = {.total = UINT64_MAX, .available = UINT64_MAX};

    pthread_mutex_lock(&array->state_lock);
    for (unsigned index = 0; index < array->geometry.columns; index++) {
        if (!member_is_online(array, index))
            continue;

        const struct io_space space = backend_space(array->members[index].backend);
        unsigned sharers = 1;
        for (unsigned other = 0; other < array->slots; other++)
            sharers += other != index && member_is_working(array, other) &&
                       device_of(array, other) == device_of(array, index);
        least.total = min_u64(least.total, space.total / sharers);
        least.available = min_u64(least.available, space.available / sharers);
    }
    pthread_mutex_unlock(&array->state_lock);
    if (least.total == UINT64_MAX)
        return (struct io_space){0};
    least.total = excess_u64(least.total, array->label->journal_size + FLOOR_BYTES);
    least.available = excess_u64(least.available, FLOOR_BYTES);
    return least;
}

void array_space(struct array *array, struct array_space *space)
{
    const struct io_space least = least_space(array);

    space->total = least.total / column_bytes(array) * array->geometry.data_cells;
    space->available = least.available / column_bytes(array) * array->geometry.data_cells;
}

static bool is_tight(struct array *array)
{
    return least_space(array).available < tight_bytes;
}

static int measure(struct array *array, struct batch *batch)
{
    batch_clear(batch);
    members_add(array, batch, REQUEST_MEASURE, (struct file_id){0}, 0, 0);
    return members_run(array, batch);
}

static int allocate(struct array *array, struct batch *batch, struct segment *segment,
                    uint64_t stripe, uint64_t count)
{
    const struct geometry *const geometry = &array->geometry;
    struct span spans[GEOMETRY_SPANS];

    if (segment->id.zone == ZONE_DATA && count * column_bytes(array) > least_space(array).available)
        return -ENOSPC;

    segment_note_use(array, segment, 0);
    batch_clear(batch);
    if (!bitmap_any(segment->reserved, geometry->segment_stripes))
        members_add(array, batch, REQUEST_ALLOCATE, segment->id, 0, TABLE_OFFSET);
    geometry_spans(geometry, stripe, count, spans);
    for (size_t i = 0; i < GEOMETRY_SPANS; i++)
        members_add(array, batch, REQUEST_ALLOCATE, segment->id, spans[i].offset, spans[i].length);

    const int result = members_run(array, batch);
    if (result == 0) {
        bitmap_set(segment->reserved, stripe % geometry->segment_stripes, (size_t)count, true);
        array->stripes_reserved += count;
    }
    return result;
}

int space_reserve(struct array *array, struct segment *segment, uint64_t stripe, uint64_t count)
{
    const struct geometry *const geometry = &array->geometry;
    size_t local = stripe % geometry->segment_stripes;

    for (; count > 0 && bitmap_get(segment->reserved, local); count--, local++)
        stripe++;
    while (count > 0 && bitmap_get(segment->reserved, local + (size_t)count - 1))
        count--;
    if (count == 0)
        return 0;

    const uint64_t ahead_cells = array->stripes_reserved * geometry->data_cells / AHEAD_SHARE;
    const uint64_t ahead =
        min_u64(max_u64(ahead_cells, MIN_AHEAD_CELLS), MAX_AHEAD_CELLS) / geometry->data_cells;
    const uint64_t wide = min_u64(count + ahead, geometry->segment_stripes - local);
    struct batch *const batch = batch_new(array->slots);
    const bool tight = is_tight(array);

    int result = tight ? measure(array, batch) : 0;
    if (result == 0)
        result = allocate(array, batch, segment, stripe, wide);
    if (result == -ENOSPC && wide > count)
        result = allocate(array, batch, segment, stripe, count);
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

static int reserve_in_segment(struct array *array, enum zone zone, uint64_t stripe, uint64_t count)
{
    struct segment *segment;

    int result = segment_get(array, zone, stripe, &segment);
    if (result == 0) {
        result = space_reserve(array, segment, stripe, count);
        segment_put(array, segment);
    }
    return result;
}

int array_reserve(struct array *array, enum zone zone, uint64_t stripe, uint64_t count)
{
    if (count > excess_u64(geometry_zone_stripes(&array->geometry), stripe))
        return -ENOSPC;
    return for_each_segment(array, zone, stripe, count, reserve_in_segment);
}

static int recall_in_segment(struct array *array, enum zone zone, uint64_t stripe, uint64_t count)
{
    struct segment *segment;
    const int result = segment_get(array, zone, stripe, &segment);

    if (result == 0) {
        bitmap_set(segment->reserved, stripe % array->geometry.segment_stripes, (size_t)count,
                   true);
        segment_put(array, segment);
    }
    return result;
}

int array_recall_reserved(struct array *array, enum zone zone, uint64_t stripe, uint64_t count)
{
    if (count > excess_u64(geometry_zone_stripes(&array->geometry), stripe))
        return -EINVAL;
    return for_each_segment(array, zone, stripe, count, recall_in_segment);
}

/* The headers stay, so that an old copy of the file can still be told from it. */
static int discard_in_segment(struct array *array, enum zone zone, uint64_t stripe, uint64_t count)
{
    const struct geometry *const geometry = &array->geometry;
    const struct file_id file = {FILE_SEGMENT, zone, stripe / geometry->segment_stripes};
    struct batch *const batch = batch_new(array->slots);
    struct span spans[GEOMETRY_SPANS];

    geometry_spans(geometry, stripe, count, spans);
    if (count == geometry->segment_stripes)
        members_add(array, batch, REQUEST_TRUNCATE, file, TABLE_OFFSET, 0);
    for (size_t i = 0; i < GEOMETRY_SPANS && count < geometry->segment_stripes; i++)
        members_add(array, batch, REQUEST_PUNCH, file, spans[i].offset, spans[i].length);
    /* Some hosts count space as free only once that is durable. */
    if (is_tight(array))
        members_add(array, batch, REQUEST_SYNC, file, 0, 0);
    members_add(array, batch, REQUEST_MEASURE, file, 0, 0);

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
