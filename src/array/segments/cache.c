#include "array/segments/cache.h"

#include <stdlib.h>

#include "array/segments/stamps.h"
#include "util/memory.h"

enum { KEPT_SEGMENTS = 512, ZONE_SPREAD = 397 };

static void remove_at(struct segments *segments, struct segment **link)
{
    struct segment *const segment = *link;

    *link = segment->state->chain;
    segments->count--;
    segment_free(segment);
}

static uint64_t number_of(const struct segments *segments, enum zone zone, uint64_t stripe)
{
    return stripe / segments_geometry(segments, zone)->segment_stripes;
}

/* Where the segment is in its chain, or would be added. */
static struct segment **link_of(struct segments *segments, enum zone zone, uint64_t stripe)
{
    const uint64_t number = number_of(segments, zone, stripe);
    struct segment **link =
        &segments->buckets[(number + (uint64_t)zone * ZONE_SPREAD) % SEGMENT_BUCKETS];

    while (*link && ((*link)->id.number != number || (*link)->id.zone != zone))
        link = &(*link)->state->chain;
    return link;
}

/* Whether its files say all that memory does. */
static bool is_droppable(const struct segment *segment)
{
    const struct segment_state *const state = segment->state;

    if (state->users > 0 || state->dirty || state->last_group > segment->owner->checkpointed)
        return false;
    for (unsigned slot = 0; slot < segment->owner->slots; slot++) {
        if (segment->files[slot].unstamped && segment_writes_to(segment, slot))
            return false;
    }
    return true;
}

/* Drops the droppable segments that were last used before a time. Needs the lock. */
static void drop_unused(struct segments *segments, uint64_t before)
{
    for (size_t i = 0; i < SEGMENT_BUCKETS; i++) {
        for (struct segment **link = &segments->buckets[i]; *link;) {
            if ((*link)->state->last_used < before && is_droppable(*link))
                remove_at(segments, link);
            else
                link = &(*link)->state->chain;
        }
    }
}

void segments_drop_clean(struct segments *segments)
{
    pthread_mutex_lock(&segments->cache_lock);
    drop_unused(segments, UINT64_MAX);
    pthread_mutex_unlock(&segments->cache_lock);
}

/* Nobody else has a pin, so no segment is in use. */
bool segments_forget_zone(struct segments *segments, enum zone zone)
{
    struct segment_list list = segments_list(segments, false);
    bool busy = false;

    for (size_t i = 0; i < list.count; i++)
        busy |= list.items[i]->id.zone == zone &&
                (list.items[i]->state->last_group > segments->checkpointed ||
                 segment_is_touched(list.items[i]));
    segments_put_list(&list);

    pthread_mutex_lock(&segments->cache_lock);
    for (size_t i = 0; i < SEGMENT_BUCKETS && !busy; i++) {
        for (struct segment **link = &segments->buckets[i]; *link;) {
            if ((*link)->id.zone == zone) {
                segment_set_clean(*link);
                remove_at(segments, link);
            } else {
                link = &(*link)->state->chain;
            }
        }
    }
    pthread_mutex_unlock(&segments->cache_lock);
    return !busy;
}

/* Needs the lock, and may let go of it to wait for another thread's load. */
static struct segment *use_cached(struct segments *segments, enum zone zone, uint64_t stripe)
{
    struct segment *segment;

    while ((segment = *link_of(segments, zone, stripe)) && segment->state->loading)
        pthread_cond_wait(&segments->loaded, &segments->cache_lock);
    if (segment) {
        segment->state->users++;
        segment->state->last_used = segments->clock;
    }
    return segment;
}

/* The clock counts loads. Now and then, what sat out the last many of them is dropped. */
static struct segment *add_loading(struct segments *segments, enum zone zone, uint64_t stripe)
{
    struct segment *const segment = segment_new(segments, zone, number_of(segments, zone, stripe));

    if (++segments->clock % (KEPT_SEGMENTS / 4) == 0 && segments->count > KEPT_SEGMENTS)
        drop_unused(segments, segments->clock - KEPT_SEGMENTS / 2);
    segment->state->users = 1;
    segment->state->last_used = segments->clock;
    segment->state->loading = true;
    *link_of(segments, zone, stripe) = segment;
    segments->count++;
    return segment;
}

int segment_get(struct segments *segments, enum zone zone, uint64_t stripe,
                struct segment **segment)
{
    int result = 0;

    *segment = NULL;
    if (members_of_zone(segments->members, zone) == 0)
        return -EIO;
    pthread_mutex_lock(&segments->cache_lock);
    *segment = use_cached(segments, zone, stripe);
    if (!*segment) {
        *segment = add_loading(segments, zone, stripe);
        pthread_mutex_unlock(&segments->cache_lock);
        result = stamps_load(*segment);
        pthread_mutex_lock(&segments->cache_lock);
        (*segment)->state->loading = false;
        if (result != 0) {
            remove_at(segments, link_of(segments, zone, stripe));
            *segment = NULL;
        }
        pthread_cond_broadcast(&segments->loaded);
    }
    pthread_mutex_unlock(&segments->cache_lock);
    return result;
}

struct segment *segment_find(struct segments *segments, enum zone zone, uint64_t stripe)
{
    pthread_mutex_lock(&segments->cache_lock);
    struct segment *const segment = use_cached(segments, zone, stripe);
    pthread_mutex_unlock(&segments->cache_lock);
    return segment;
}

void segment_put(struct segment *segment)
{
    struct segments *const segments = segment->owner;

    pthread_mutex_lock(&segments->cache_lock);
    segment->state->users--;
    pthread_mutex_unlock(&segments->cache_lock);
}

struct segment_list segments_list(struct segments *segments, bool only_dirty)
{
    struct segment_list list = {0};

    pthread_mutex_lock(&segments->cache_lock);
    list.items = memory_grow(NULL, &list.capacity, segments->count, sizeof(struct segment *));
    for (size_t i = 0; i < SEGMENT_BUCKETS; i++) {
        for (struct segment *item = segments->buckets[i]; item; item = item->state->chain) {
            if (!item->state->loading && (item->state->dirty || !only_dirty)) {
                item->state->users++;
                list.items[list.count++] = item;
            }
        }
    }
    pthread_mutex_unlock(&segments->cache_lock);
    return list;
}

void segments_put_list(struct segment_list *list)
{
    for (size_t i = 0; i < list->count; i++)
        segment_put(list->items[i]);
    free(list->items);
    *list = (struct segment_list){0};
}
