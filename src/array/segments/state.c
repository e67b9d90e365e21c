/* What is known of a segment in memory. None of it does I/O. */
#include "array/segments/state.h"

#include <stdlib.h>
#include <string.h>

#include "ccode.h"
#include "util/bytes.h"
#include "util/memory.h"

bool segments_take_width(struct segments *segments, unsigned width, const struct label_width *entry,
                         struct failure *failure)
{
    const struct label *const label = members_label(segments->members);
    const unsigned kappa = entry->kappa ? entry->kappa : label->kappa;
    struct width *const taken = &segments->widths[width];
    struct ccode_error error;
    int result = 0;

    if (taken->code)
        return true;
    for (unsigned tries = 0;
         (result = ccode_from_starter(width, kappa, entry->kappa ? entry->starter : label->starter,
                                      label_starter_size(width, kappa), &taken->code, &error)) ==
         -ENOMEM;)
        memory_wait(&tries);
    if (result != 0) {
        failure_set(failure, -EUCLEAN, "the volume's labels hold no valid code: %s", error.text);
        return false;
    }
    geometry_init(&taken->geometry, width, entry->region_stripes, label->segment_regions);
    segments->largest_region = (size_t)max_u64(
        segments->largest_region, (uint64_t)entry->region_stripes * taken->geometry.cells);
    return true;
}

struct segments *segments_new(struct members *members, struct failure *failure)
{
    const struct label *const label = members_label(members);
    struct segments *const segments = memory_zeroed(1, sizeof *segments);

    segments->members = members;
    segments->slots = members_slots(members);
    segments->chosen_width = label->code_length;
    segments->cell_seed = bytes_load64(label->volume_id);
    segments->checkpointed = segments->opening_checkpoint = label->checkpoint;
    segments->opening_mark = mark_of_checkpoint(segments, label->checkpoint);
    pthread_mutex_init(&segments->stamp_lock, NULL);
    pthread_mutex_init(&segments->open_lock, NULL);
    pthread_mutex_init(&segments->cache_lock, NULL);
    pthread_cond_init(&segments->loaded, NULL);
    for (unsigned width = MIN_MEMBERS; width <= MAX_MEMBERS; width++) {
        if (label->widths[width].region_stripes != 0 &&
            !segments_take_width(segments, width, &label->widths[width], failure)) {
            segments_free(segments);
            return NULL;
        }
    }
    return segments;
}

void segments_accept_loss(struct segments *segments)
{
    segments->accepts_loss = true;
}

void segments_forget(struct segments *segments)
{
    for (size_t i = 0; i < SEGMENT_BUCKETS; i++) {
        while (segments->buckets[i]) {
            struct segment *const segment = segments->buckets[i];

            segments->buckets[i] = segment->state->chain;
            segment_free(segment);
        }
    }
    segments->count = segments->unstamped.count = 0;
    segments->dirty_count = 0;
    for (unsigned slot = 0; slot < segments->slots; slot++)
        member_clear_lag(segments->members, slot);
}

void segments_free(struct segments *segments)
{
    segments_forget(segments);
    free(segments->open.ranges);
    free(segments->closed.ranges);
    free(segments->unstamped.ranges);
    pthread_mutex_destroy(&segments->stamp_lock);
    pthread_mutex_destroy(&segments->open_lock);
    pthread_mutex_destroy(&segments->cache_lock);
    pthread_cond_destroy(&segments->loaded);
    for (unsigned width = MIN_MEMBERS; width <= MAX_MEMBERS; width++)
        ccode_free(segments->widths[width].code);
    free(segments);
}

void segments_lock(struct segments *segments)
{
    pthread_mutex_lock(&segments->stamp_lock);
}

void segments_unlock(struct segments *segments)
{
    pthread_mutex_unlock(&segments->stamp_lock);
}

const struct geometry *segments_geometry(const struct segments *segments, enum zone zone)
{
    return &width_of(segments, zone)->geometry;
}

const struct ccode *segments_code(const struct segments *segments, enum zone zone)
{
    return width_of(segments, zone)->code;
}

size_t segments_largest_region(const struct segments *segments)
{
    return segments->largest_region;
}

uint64_t segments_checksum(const struct segments *segments, uint64_t address, const void *cell)
{
    return checksum_bytes(cell, CELL_SIZE, segments->cell_seed + address);
}

struct cell_place segments_place(const struct segments *segments, uint64_t address)
{
    const enum zone zone = address_zone(address);
    const struct geometry *const geometry = segments_geometry(segments, zone);

    return (struct cell_place){zone, address_stripe(geometry, address),
                               address_cell(geometry, address)};
}

uint64_t segments_checkpointed(const struct segments *segments)
{
    return segments->checkpointed;
}

size_t segments_dirty(const struct segments *segments)
{
    return segments->dirty_count;
}

uint64_t mark_of_commit(const struct segments *segments, uint64_t group)
{
    return members_label(segments->members)->journal_id + 2 * group;
}

uint64_t mark_of_checkpoint(const struct segments *segments, uint64_t group)
{
    return mark_of_commit(segments, group) + 1;
}

struct segment *segment_new(struct segments *segments, enum zone zone, uint64_t number)
{
    const struct geometry *const geometry = segments_geometry(segments, zone);
    struct segment *const segment = memory_allocate(sizeof *segment);

    *segment = (struct segment){
        .id = {FILE_SEGMENT, zone, number},
        .geometry = geometry,
        .code = segments_code(segments, zone),
        .allocated = memory_zeroed(BITMAP_WORDS(geometry->segment_stripes), sizeof(bitmap_word)),
        .owner = segments,
        .state = memory_zeroed(1, sizeof *segment->state),
        .files = memory_zeroed(segments->slots, sizeof *segment->files),
    };
    memset(segment->column_of, NO_COLUMN, sizeof segment->column_of);
    for (unsigned member = 0, column = 0; column < geometry->columns; member++) {
        if (member_set_has(members_of_zone(segments->members, zone), member)) {
            segment->column_of[member] = (uint8_t)column;
            segment->member_of[column++] = (uint8_t)member;
        }
    }

    size_t size;
    const uint8_t *const starter = ccode_starter(segment->code, &size);
    segment->state->code_sum =
        checksum_bytes(starter, size, members_label(segments->members)->zones[zone].birth);
    return segment;
}

void segment_free(struct segment *segment)
{
    free(segment->allocated);
    free(segment->state);
    free(segment->files);
    free(segment);
}

bool segment_is_on(const struct segment *segment, unsigned slot)
{
    return segment->column_of[member_of_slot(segment->owner->members, slot)] != NO_COLUMN;
}

bool segment_reads_from(const struct segment *segment, unsigned slot)
{
    return member_is_readable(segment->owner->members, slot) && segment_is_on(segment, slot);
}

bool segment_writes_to(const struct segment *segment, unsigned slot)
{
    return member_is_working(segment->owner->members, slot) && segment_is_on(segment, slot);
}

void segment_add(const struct segment *segment, struct batch *batch, enum op_kind kind,
                 uint64_t offset, uint64_t length)
{
    for (unsigned slot = 0; slot < segment->owner->slots; slot++) {
        if (segment_writes_to(segment, slot))
            batch_add(batch, slot, kind, segment->id, offset, length);
    }
}

void segment_set_dirty(struct segment *segment)
{
    if (!atomic_exchange(&segment->state->dirty, true))
        segment->owner->dirty_count++;
}

void segment_set_clean(struct segment *segment)
{
    if (atomic_exchange(&segment->state->dirty, false))
        segment->owner->dirty_count--;
}

void segment_note_use(struct segment *segment, uint64_t group)
{
    raise_u64(&segment->state->last_group, group);
    members_note_segment(segment->owner->members, segment->id.zone, segment->id.number);
}

static void set_regions(const struct segment *segment, bitmap_word *regions, uint64_t stripe,
                        uint64_t count)
{
    const unsigned first = geometry_region(segment->geometry, stripe);
    const unsigned last = geometry_region(segment->geometry, stripe + count - 1);

    bitmap_set(regions, first, last - first + 1, true);
}

void segment_touch(struct segment *segment, uint64_t stripe, uint64_t count)
{
    set_regions(segment, segment->state->touched, stripe, count);
    segment_set_dirty(segment);
}

void segment_set_behind(struct segment *segment, unsigned slot, uint64_t stripe, uint64_t count)
{
    set_regions(segment, segment->files[slot].behind, stripe, count);
    member_note_lag(segment->owner->members, slot);
}

bool segment_is_behind(const struct segment *segment, unsigned slot, uint64_t stripe)
{
    return bitmap_get(segment->files[slot].behind, geometry_region(segment->geometry, stripe));
}

bool segment_will_be_behind(const struct segment *segment, unsigned slot, uint64_t stripe)
{
    return segment_is_behind(segment, slot, stripe) ||
           (file_is_behind(&segment->files[slot]) &&
            bitmap_get(segment->state->touched, geometry_region(segment->geometry, stripe)));
}

void segment_note_resynced(struct segment *segment, unsigned slot, uint64_t stripe)
{
    segment->files[slot].unstamped = true;
    bitmap_set(segment->files[slot].behind, geometry_region(segment->geometry, stripe), 1, false);
    segment_set_dirty(segment);
}

bool segment_is_unread(const struct segment *segment, unsigned slot)
{
    return segment->files[slot].unread;
}

void segment_report_unread(const struct segment *segment, unsigned slot)
{
    const struct members *const members = segment->owner->members;
    char name[FILE_NAME_SIZE];

    file_name(segment->id, name);
    log_message(LOG_LEVEL_ERROR,
                "backend %u (%s): the headers of %s cannot be read, and it may be the only "
                "current copy; if they never read again, move that file out of the backend, "
                "which gives up what it alone has",
                member_of_slot(members, slot), member_path(members, slot), name);
}
