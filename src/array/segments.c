/* The bounded cache of segments (R12). */
#include "array/segments.h"

#include <stdlib.h>

#include "array/members.h"
#include "util/memory.h"

enum { BUCKETS = 1024, KEPT_SEGMENTS = 512 };

struct segments {
    atomic_size_t dirty_count;
    pthread_mutex_t lock; /* guards what follows */
    pthread_cond_t loaded;
    size_t count;
    uint64_t clock;
    struct segment *buckets[BUCKETS];
};

struct segments *segments_new(void)
{
    struct segments *const segments = memory_zeroed(1, sizeof *segments);

    pthread_mutex_init(&segments->lock, NULL);
    pthread_cond_init(&segments->loaded, NULL);
    return segments;
}

static void remove_at(struct segments *segments, struct segment **link)
{
    struct segment *const segment = *link;

    *link = segment->chain;
    segments->count--;
    free(segment->reserved);
    free(segment);
}

void segments_free(struct segments *segments)
{
    for (size_t i = 0; i < BUCKETS; i++) {
        while (segments->buckets[i])
            remove_at(segments, &segments->buckets[i]);
    }
    pthread_cond_destroy(&segments->loaded);
    pthread_mutex_destroy(&segments->lock);
    free(segments);
}

/* Where the segment is in its chain, or would be added. */
static struct segment **link_of(struct array *array, enum zone zone, uint64_t stripe)
{
    const uint64_t number = stripe / array->geometry.segment_stripes;
    struct segment **link = &array->segments->buckets[(number * ZONE_COUNT + zone) % BUCKETS];

    while (*link && ((*link)->id.number != number || (*link)->id.zone != zone))
        link = &(*link)->chain;
    return link;
}

/* Whether its files say all that memory does. */
static bool is_droppable(const struct array *array, const struct segment *segment)
{
    if (segment->users > 0 || segment->dirty || segment->last_group > array->checkpointed)
        return false;
    for (unsigned slot = 0; slot < array->slots; slot++) {
        if (segment->files[slot].unstamped && member_is_working(array, slot))
            return false;
    }
    return true;
}

/* Drops the droppable segments that were last used before a time. Needs the lock. */
static void drop_unused(struct array *array, uint64_t before)
{
    struct segments *const segments = array->segments;

    for (size_t i = 0; i < BUCKETS; i++) {
        for (struct segment **link = &segments->buckets[i]; *link;) {
            if ((*link)->last_used < before && is_droppable(array, *link))
                remove_at(segments, link);
            else
                link = &(*link)->chain;
        }
    }
}

void segments_drop_clean(struct array *array)
{
    pthread_mutex_lock(&array->segments->lock);
    drop_unused(array, UINT64_MAX);
    pthread_mutex_unlock(&array->segments->lock);
}

/* Needs the lock, and may let go of it to wait for another thread's load. */
static struct segment *use_cached(struct array *array, enum zone zone, uint64_t stripe)
{
    struct segments *const segments = array->segments;
    struct segment *segment;

    while ((segment = *link_of(array, zone, stripe)) && segment->loading)
        pthread_cond_wait(&segments->loaded, &segments->lock);
    if (segment) {
        segment->users++;
        segment->last_used = segments->clock;
    }
    return segment;
}

/* The clock counts loads. Now and then, what sat out the last many of them is dropped. */
static struct segment *add_loading(struct array *array, enum zone zone, uint64_t stripe)
{
    struct segments *const segments = array->segments;
    const struct geometry *const geometry = &array->geometry;
    struct segment *const segment =
        memory_zeroed(1, sizeof *segment + array->slots * sizeof segment->files[0]);

    if (++segments->clock % (KEPT_SEGMENTS / 4) == 0 && segments->count > KEPT_SEGMENTS)
        drop_unused(array, segments->clock - KEPT_SEGMENTS / 2);
    segment->id = (struct file_id){FILE_SEGMENT, zone, stripe / geometry->segment_stripes};
    segment->reserved = memory_zeroed(BITMAP_WORDS(geometry->segment_stripes), sizeof(bitmap_word));
    segment->users = 1;
    segment->last_used = segments->clock;
    segment->loading = true;
    *link_of(array, zone, stripe) = segment;
    segments->count++;
    return segment;
}

int segment_get(struct array *array, enum zone zone, uint64_t stripe, struct segment **segment)
{
    struct segments *const segments = array->segments;
    int result = 0;

    pthread_mutex_lock(&segments->lock);
    *segment = use_cached(array, zone, stripe);
    if (!*segment) {
        *segment = add_loading(array, zone, stripe);
        pthread_mutex_unlock(&segments->lock);
        result = stamps_load(array, *segment);
        pthread_mutex_lock(&segments->lock);
        (*segment)->loading = false;
        if (result != 0) {
            remove_at(segments, link_of(array, zone, stripe));
            *segment = NULL;
        }
        pthread_cond_broadcast(&segments->loaded);
    }
    pthread_mutex_unlock(&segments->lock);
    return result;
}

struct segment *segment_find(struct array *array, enum zone zone, uint64_t stripe)
{
    pthread_mutex_lock(&array->segments->lock);
    struct segment *const segment = use_cached(array, zone, stripe);
    pthread_mutex_unlock(&array->segments->lock);
    return segment;
}

void segment_put(struct array *array, struct segment *segment)
{
    pthread_mutex_lock(&array->segments->lock);
    segment->users--;
    pthread_mutex_unlock(&array->segments->lock);
}

struct segment_list segments_list(struct array *array, bool only_dirty)
{
    struct segments *const segments = array->segments;
    struct segment_list list = {0};

    pthread_mutex_lock(&segments->lock);
    list.items = memory_grow(NULL, &list.capacity, segments->count, sizeof(struct segment *));
    for (size_t i = 0; i < BUCKETS; i++) {
        for (struct segment *segment = segments->buckets[i]; segment; segment = segment->chain) {
            if (!segment->loading && (segment->dirty || !only_dirty)) {
                segment->users++;
                list.items[list.count++] = segment;
            }
        }
    }
    pthread_mutex_unlock(&segments->lock);
    return list;
}

void segments_put_list(struct array *array, struct segment_list *list)
{
    for (size_t i = 0; i < list->count; i++)
        segment_put(array, list->items[i]);
    free(list->items);
    *list = (struct segment_list){0};
}

void segment_set_dirty(struct array *array, struct segment *segment, bool dirty)
{
    if (atomic_exchange(&segment->dirty, dirty) == dirty)
        return;
    if (dirty)
        array->segments->dirty_count++;
    else
        array->segments->dirty_count--;
}

size_t segments_dirty_count(const struct array *array)
{
    return array->segments->dirty_count;
}

static void raise_to(_Atomic uint64_t *value, uint64_t least)
{
    uint64_t seen = *value;

    while (seen < least && !atomic_compare_exchange_weak(value, &seen, least))
        continue;
}

void segment_note_use(struct array *array, struct segment *segment, uint64_t group)
{
    raise_to(&segment->last_group, group);
    raise_to(&array->segment_counts[segment->id.zone], segment->id.number + 1);
}

void segment_touch(struct array *array, struct segment *segment, uint64_t stripe, uint64_t count)
{
    const unsigned first = geometry_region(&array->geometry, stripe);
    const unsigned last = geometry_region(&array->geometry, stripe + count - 1);

    bitmap_set(segment->touched, first, last - first + 1, true);
    segment_set_dirty(array, segment, true);
}
