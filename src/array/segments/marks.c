#include "array/segments/marks.h"

#include <stdlib.h>

#include "array/segments/fresh.h"
#include "array/segments/stamps.h"
#include "util/memory.h"

struct marks segment_marks(const struct segment *segment, unsigned slot)
{
    const uint64_t next = segment->files[slot].next_mark;

    return (struct marks){next, segment->files[slot].mark};
}

/* However many commits have marked the file meanwhile, each has judged it first. */
bool segment_marks_agree(const struct segment *segment, unsigned slot, struct marks before,
                         const uint8_t found[MARK_SIZE])
{
    const struct mark mark = mark_decode(found);

    return mark_is(mark, before.present) || mark_is(mark, before.next) ||
           segment->files[slot].next_mark != before.next;
}

void marks_queue(struct batch *batch, struct segment *segment, unsigned slot, uint64_t mark)
{
    struct segment_file *const file = &segment->files[slot];

    file->next_mark = mark;
    mark_encode(mark, file->mark_bytes);
    batch_write(batch, slot, segment->id, MARK_OFFSET, file->mark_bytes, MARK_SIZE);
}

void marks_queue_block(struct batch *batch, struct segment *segment, unsigned slot, uint64_t mark)
{
    static const uint8_t rest[TABLE_OFFSET - MARK_OFFSET - MARK_SIZE];

    marks_queue(batch, segment, slot, mark);
    batch_write(batch, slot, segment->id, MARK_OFFSET + MARK_SIZE, rest, sizeof rest);
}

void marks_confirm(struct segment *const list[], size_t count)
{
    for (size_t i = 0; i < count; i++) {
        for (unsigned slot = 0; slot < list[i]->owner->slots; slot++) {
            struct segment_file *const file = &list[i]->files[slot];

            if (segment_writes_to(list[i], slot))
                file->mark = file->next_mark;
        }
    }
}

static bool has_fresh_stripes(struct segments *segments, unsigned slot)
{
    return !members_are_read_only(segments->members) &&
           slot != members_replacement_slot(segments->members) &&
           fresh_restore(segments, slot, &segments->unstamped) &&
           segments_restore_fresh(segments, slot);
}

static void restore_mark(struct segment *segment, unsigned slot, uint64_t mark, struct batch *batch)
{
    struct members *const members = segment->owner->members;
    char name[FILE_NAME_SIZE];

    file_name(segment->id, name);
    log_message(LOG_LEVEL_WARNING, "backend %u (%s): wrong mark in %s, which lacks nothing",
                member_of_slot(members, slot), member_path(members, slot), name);
    member_count_errors(members, slot, ERROR_CHECKSUM, 1);
    batch_clear(batch);
    marks_queue(batch, segment, slot, mark);
    batch_add(batch, slot, OP_SYNC, segment->id, 0, 0);
    (void)members_run(members, batch);
    if (batch_outcome(batch, slot)->error == 0)
        segment->files[slot].mark = mark;
}

int marks_judge(struct segment *segment, unsigned slot)
{
    struct segments *const segments = segment->owner;
    struct members *const members = segments->members;
    struct segment_file *const file = &segment->files[slot];
    struct front *const front = memory_allocate(sizeof *front);
    struct batch *const batch = members_new_batch(members);
    const uint64_t mark = file->mark;

    members_hold_alone(members);
    batch_read(batch, slot, segment->id, 0, front, sizeof *front);
    const int result = members_run(members, batch);
    if (result == 0 && batch_outcome(batch, slot)->error == 0) {
        const bool whole = !file_lags(file) && has_fresh_stripes(segments, slot);

        stamps_reload(segment, slot, front, batch_outcome(batch, slot)->read_error != 0, !whole);
        members_raise_lag_epoch(members);
        if (whole && !file_lags(file) && !segments->half_stamped &&
            member_is_working(members, slot))
            restore_mark(segment, slot, mark, batch);
    }
    members_release(members);
    batch_free(batch);
    free(front);
    return result != 0 ? result : members_check(members);
}

static int check_file(struct segment *segment, unsigned slot, bool misread)
{
    struct segment_file *const file = &segment->files[slot];
    const struct mark found = mark_decode(file->mark_bytes);

    if (mark_is(found, file->next_mark))
        file->mark = file->next_mark;
    else if (mark_is(found, file->mark))
        file->next_mark = file->mark;
    /* An unreadable mark proves nothing, and the cells have their checksums. */
    else if (found.plain != 0 || !misread)
        return marks_judge(segment, slot);
    return 0;
}

int marks_check(struct segments *segments, struct segment *const list[], size_t count)
{
    struct batch *const batch = members_new_batch(segments->members);

    for (size_t i = 0; i < count; i++) {
        for (unsigned slot = 0; slot < segments->slots; slot++) {
            if (!segment_reads_from(list[i], slot))
                continue;
            batch_add(batch, slot, OP_REFRESH, list[i]->id, 0, 0);
            batch_read(batch, slot, list[i]->id, MARK_OFFSET, list[i]->files[slot].mark_bytes,
                       MARK_SIZE);
        }
    }
    int result = members_run(segments->members, batch);

    for (unsigned slot = 0; slot < segments->slots; slot++) {
        const struct batch_outcome *const outcome = batch_outcome(batch, slot);

        for (size_t i = 0; i < count && result == 0; i++) {
            if (outcome->used && outcome->error == 0 && segment_reads_from(list[i], slot))
                result = check_file(list[i], slot, outcome->read_error != 0);
        }
    }
    batch_free(batch);
    return result;
}

void segments_judge(struct segments *segments, struct file_id id)
{
    const uint64_t stripe = id.number * segments_geometry(segments, id.zone)->segment_stripes;
    struct segment *segment;

    segments_lock(segments);
    if (segment_get(segments, id.zone, stripe, &segment) == 0) {
        (void)marks_check(segments, &segment, 1);
        segment_put(segment);
    }
    segments_unlock(segments);
}
