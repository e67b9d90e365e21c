/* Making files durable and vouching for them: by a mark at a commit, by a stamp at a checkpoint. */
#include <stdlib.h>

#include "array/segments/cache.h"
#include "array/segments/marks.h"
#include "array/segments/stamps.h"
#include "util/memory.h"

static struct segment_list list_fresh(struct segments *segments, const struct manifest *manifest)
{
    struct segment_list list = {0};

    for (size_t i = 0; i < manifest->fresh_count; i++) {
        struct segment *const segment =
            segment_find(segments, manifest->fresh[i].zone, manifest->fresh[i].stripe);
        size_t at = list.count;

        while (at > 0 && list.items[at - 1] != segment)
            at--;
        if (at > 0) {
            segment_put(segment);
            continue;
        }
        list.items =
            memory_grow(list.items, &list.capacity, list.count + 1, sizeof(struct segment *));
        list.items[list.count++] = segment;
    }
    return list;
}

int segments_check_fresh(struct segments *segments, const struct manifest *manifest)
{
    struct segment_list list = list_fresh(segments, manifest);
    const int result = marks_check(segments, list.items, list.count);

    segments_put_list(&list);
    return result;
}

/*
 * A member that was out when a new segment's space was taken has none for the headers. Writing them
 * blank takes it now, so that a group that commits can always go home (R9).
 */
static void queue_mark(struct batch *batch, struct segment *segment, unsigned slot, uint64_t mark)
{
    static const uint8_t blank_headers[MARK_OFFSET];

    if (segment->files[slot].stamp == 0 && !segment_is_touched(segment))
        batch_write(batch, slot, segment->id, 0, blank_headers, sizeof blank_headers);
    marks_queue(batch, segment, slot, mark);
}

/* All are set going first, and the last is awaited first, so that a host commits only once. */
static void queue_syncs(struct batch *batch, const struct segment_list *list)
{
    for (size_t i = 0; list->count > 1 && i < list->count; i++)
        segment_add(list->items[i], batch, OP_WRITE_OUT, 0, 0);
    for (size_t i = list->count; i-- > 0;)
        segment_add(list->items[i], batch, OP_SYNC, 0, 0);
}

int segments_sync_fresh(struct segments *segments, const struct manifest *manifest,
                        struct batch *batch)
{
    struct segment_list list = list_fresh(segments, manifest);

    for (size_t i = 0; i < list.count; i++) {
        struct segment *const segment = list.items[i];

        for (unsigned slot = 0; slot < segments->slots; slot++) {
            if (segment_writes_to(segment, slot) && !file_lags(&segment->files[slot]))
                queue_mark(batch, segment, slot, mark_of_commit(segments, manifest->group));
        }
    }
    queue_syncs(batch, &list); /* the fresh stripes */
    const int result = members_finish(segments->members, batch);
    if (result == 0)
        marks_confirm(list.items, list.count);
    segments_put_list(&list);
    return result;
}

/*
 * Chosen before the cells are synced, so that all that resyncing wrote to these files is too.
 * Siblings are stamped together, so that their headers vouch for each other's marks.
 */
static void choose_files(struct segment *segment)
{
    bool needed = segment_is_touched(segment);

    for (unsigned slot = 0; slot < segment->owner->slots; slot++) {
        struct segment_file *const file = &segment->files[slot];

        file->stamping = segment_writes_to(segment, slot) && !file_is_behind(file);
        needed |= file->stamping && file->unstamped;
    }
    for (unsigned slot = 0; slot < segment->owner->slots; slot++)
        segment->files[slot].stamping &= needed;
}

int segments_begin_checkpoint(struct segments *segments, uint64_t group)
{
    struct segment_list *const due = &segments->due;

    segments->stamping = group;
    segments->half_stamped = true;
    *due = segments_list(segments, true);
    for (size_t i = 0; i < due->count; i++)
        segment_set_clean(due->items[i]);

    const int result = marks_check(segments, due->items, due->count);
    for (size_t i = 0; i < due->count; i++)
        choose_files(due->items[i]);
    return result;
}

static unsigned next_header_slot(const struct segment_file *file)
{
    return (file->header_slot + 1) % HEADER_SLOTS;
}

/* A file that is left out may have only its mark. So that lasts until the segment changes (R13). */
static uint64_t choose_mark(const struct segment *segment)
{
    uint64_t kept = 0;
    bool all = true;

    for (unsigned column = 0; column < segment->geometry->columns; column++) {
        const struct segment_file *const file = &segment->files[segment->member_of[column]];

        all &= file->stamping;
        if (kept == 0 && file->stamping && !file->unstamped)
            kept = file->header_mark;
    }
    return all || kept == 0 || segment_is_touched(segment)
               ? mark_of_checkpoint(segment->owner, segment->owner->stamping)
               : kept;
}

/* A file whose front could not be read, or was another member's, gets all of it anew. */
static void queue_stamp(struct batch *batch, struct segment *segment, unsigned slot, uint64_t mark,
                        uint8_t header[HEADER_SIZE])
{
    const struct segment_file *const file = &segment->files[slot];

    stamps_encode(segment, slot, segment->owner->stamping, mark, header);
    batch_write(batch, slot, segment->id, (uint64_t)next_header_slot(file) * HEADER_SIZE, header,
                HEADER_SIZE);
    if (file->unread || file->foreign) {
        batch_write(batch, slot, segment->id, (uint64_t)file->header_slot * HEADER_SIZE, header,
                    HEADER_SIZE);
        marks_queue_block(batch, segment, slot, mark);
    } else {
        marks_queue(batch, segment, slot, mark);
    }
    batch_add(batch, slot, OP_WRITE_OUT, segment->id, 0, TABLE_OFFSET);
}

/* Each segment takes a header's worth of memory for every slot. */
static int stamp_some(struct segments *segments, struct segment *const list[], size_t count)
{
    uint8_t *const headers = memory_allocate(count * segments->slots * HEADER_SIZE);
    uint8_t *header = headers;
    struct batch *const batch = members_new_batch(segments->members);

    for (size_t i = 0; i < count; i++) {
        const uint64_t mark = choose_mark(list[i]);

        for (unsigned slot = 0; slot < segments->slots; slot++, header += HEADER_SIZE) {
            struct segment_file *const file = &list[i]->files[slot];

            file->stamping &= member_is_working(segments->members, slot);
            if (file->stamping)
                queue_stamp(batch, list[i], slot, mark, header);
        }
    }
    for (size_t i = count; i-- > 0;) {
        for (unsigned slot = 0; slot < segments->slots; slot++) {
            if (list[i]->files[slot].stamping)
                batch_add(batch, slot, OP_SYNC, list[i]->id, 0, 0);
        }
    }

    const int result = members_finish(segments->members, batch);
    free(headers);
    return result;
}

int segments_stamp(struct segments *segments, struct batch *batch)
{
    enum { AT_ONCE = 16 };
    const struct segment_list *const due = &segments->due;

    queue_syncs(batch, due);

    int result = members_finish(segments->members, batch);
    for (size_t first = 0; result == 0 && first < due->count; first += AT_ONCE)
        result =
            stamp_some(segments, &due->items[first], (size_t)min_u64(AT_ONCE, due->count - first));
    if (result == 0)
        marks_confirm(due->items, due->count);
    return result;
}

static bool gets_stamp(const struct segment *segment)
{
    for (unsigned column = 0; column < segment->geometry->columns; column++) {
        const unsigned member = segment->member_of[column];

        if (segment->files[member].stamping && member_is_working(segment->owner->members, member))
            return true;
    }
    return false;
}

static bool has_missed_changes(const struct segment *segment, unsigned member)
{
    for (size_t i = 0; i < REGION_WORDS; i++) {
        if (segment->state->touched[i] & segment->files[member].behind[i])
            return true;
    }
    return segment_is_touched(segment) && !member_is_working(segment->owner->members, member);
}

bool segments_would_forget(const struct segments *segments)
{
    for (size_t i = 0; i < segments->due.count; i++) {
        const struct segment *const segment = segments->due.items[i];

        for (unsigned column = 0; !gets_stamp(segment) && column < segment->geometry->columns;
             column++) {
            if (has_missed_changes(segment, segment->member_of[column]))
                return true;
        }
    }
    return false;
}

int segments_record_checkpoint(struct segments *segments, bool closing)
{
    struct file_id *const changed = memory_zeroed(segments->due.count, sizeof *changed);
    size_t count = 0;

    for (size_t i = 0; i < segments->due.count; i++) {
        if (segment_is_touched(segments->due.items[i]) && gets_stamp(segments->due.items[i]))
            changed[count++] = segments->due.items[i]->id;
    }

    const int result = members_record_checkpoint(segments->members, segments->stamping,
                                                 mark_of_checkpoint(segments, segments->stamping),
                                                 closing, changed, count);
    free(changed);
    return result;
}

static void note_stamped(struct segment *segment, uint64_t group)
{
    struct segment_state *const state = segment->state;

    for (uint32_t region = 0; region < segment->geometry->segment_regions; region++) {
        if (bitmap_get(state->touched, region))
            state->region_stamps[region] = group;
    }
    bitmap_set(state->touched, 0, segment->geometry->segment_regions, false);
    for (unsigned slot = 0; slot < segment->owner->slots; slot++) {
        struct segment_file *const file = &segment->files[slot];

        if (!file->stamping)
            continue;
        file->stamp = group;
        file->header_mark = file->next_mark;
        file->header_slot = next_header_slot(file);
        file->unstamped = file->unread = file->foreign = false;
        state->guess = 0;
    }
}

void segments_end_checkpoint(struct segments *segments, bool done)
{
    for (size_t i = 0; i < segments->due.count; i++) {
        if (done)
            note_stamped(segments->due.items[i], segments->stamping);
        else
            segment_set_dirty(segments->due.items[i]);
    }
    if (done) {
        segments->checkpointed = segments->stamping;
        segments->half_stamped = false;
        free(segments->unstamped.ranges);
        segments->unstamped = (struct fresh_stripes){0};
        segments->unstamped_cells = 0;
    }
    segments_put_list(&segments->due);
}
