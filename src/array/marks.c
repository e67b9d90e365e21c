#include "array/marks.h"

#include <stdlib.h>

#include "array/fresh.h"
#include "array/members.h"
#include "util/log.h"
#include "util/memory.h"

struct marks_before marks_before(const struct segment_file *file)
{
    const uint64_t next = file->next_mark;

    return (struct marks_before){next, file->mark};
}

/* However many commits have marked the file meanwhile, each has judged it first. */
bool marks_agree(const struct segment_file *file, struct marks_before before,
                 const uint8_t found[MARK_SIZE])
{
    const struct mark mark = mark_decode(found);

    return mark_is(mark, before.mark) || mark_is(mark, before.next) ||
           file->next_mark != before.next;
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

void marks_confirm(struct array *array, const struct segment_list *list)
{
    for (size_t i = 0; i < list->count; i++) {
        for (unsigned slot = 0; slot < array->slots; slot++) {
            struct segment_file *const file = &list->items[i]->files[slot];

            if (member_is_working(array, slot))
                file->mark = file->next_mark;
        }
    }
}

/* Fresh stripes are all that a file can lack without its header telling. */
static bool has_fresh_stripes(struct array *array, unsigned slot)
{
    return !array->options.read_only && slot != understudy_slot(array) &&
           fresh_restore(array, slot, &array->unstamped) &&
           fresh_restore(array, slot, &array->closed.written) &&
           fresh_restore(array, slot, &array->written);
}

static void restore_mark(struct array *array, struct segment *segment, unsigned slot, uint64_t mark,
                         struct batch *batch)
{
    char name[FILE_NAME_SIZE];

    file_name(segment->id, name);
    log_message(LOG_LEVEL_WARNING, "backend %u (%s): wrong mark in %s, which lacks nothing",
                member_of_slot(array, slot), backend_facts(array->members[slot].backend)->path,
                name);
    array->members[slot].errors[ERROR_CHECKSUM]++;
    batch_clear(batch);
    marks_queue(batch, segment, slot, mark);
    batch_add(batch, slot, OP_SYNC, segment->id, 0, 0);
    (void)members_run(array, batch);
    if (batch_outcome(batch, slot)->error == 0)
        segment->files[slot].mark = mark;
}

int marks_judge(struct array *array, struct segment *segment, unsigned slot)
{
    struct segment_file *const file = &segment->files[slot];
    struct front *const front = memory_allocate(sizeof *front);
    struct batch *const batch = batch_new(array->slots);
    const uint64_t mark = file->mark;

    pthread_rwlock_wrlock(&array->membership);
    batch_read(batch, slot, segment->id, 0, front, sizeof *front);
    const int result = members_run(array, batch);
    if (result == 0 && batch_outcome(batch, slot)->error == 0) {
        const bool whole = !file_lags(file) && has_fresh_stripes(array, slot);

        stamps_reload_file(array, segment, slot, front, batch_outcome(batch, slot)->read_error != 0,
                           !whole);
        array->lag_epoch++;
        if (whole && !file_lags(file) && !array->checkpointing && member_is_working(array, slot))
            restore_mark(array, segment, slot, mark, batch);
    }
    pthread_rwlock_unlock(&array->membership);
    batch_free(batch);
    free(front);
    return result != 0 ? result : members_check(array);
}

static int check_file(struct array *array, struct segment *segment, unsigned slot, bool misread)
{
    struct segment_file *const file = &segment->files[slot];
    const struct mark found = mark_decode(file->mark_bytes);

    if (mark_is(found, file->next_mark))
        file->mark = file->next_mark;
    else if (mark_is(found, file->mark))
        file->next_mark = file->mark;
    /* An unreadable mark proves nothing, and the cells have their checksums. */
    else if (found.plain != 0 || !misread)
        return marks_judge(array, segment, slot);
    return 0;
}

int marks_check(struct array *array, const struct segment_list *list)
{
    struct batch *const batch = batch_new(array->slots);

    for (size_t i = 0; i < list->count; i++) {
        struct segment *const segment = list->items[i];

        for (unsigned slot = 0; slot < array->slots; slot++) {
            if (!member_is_readable(array, slot))
                continue;
            batch_add(batch, slot, OP_REFRESH, segment->id, 0, 0);
            batch_read(batch, slot, segment->id, MARK_OFFSET, segment->files[slot].mark_bytes,
                       MARK_SIZE);
        }
    }
    int result = members_run(array, batch);

    for (unsigned slot = 0; slot < array->slots; slot++) {
        const struct batch_outcome *const outcome = batch_outcome(batch, slot);

        for (size_t i = 0; i < list->count && result == 0; i++) {
            if (outcome->used && outcome->error == 0 && member_is_readable(array, slot))
                result = check_file(array, list->items[i], slot, outcome->read_error != 0);
        }
    }
    batch_free(batch);
    return result;
}

void marks_settle_doubt(struct array *array, struct file_id id)
{
    struct segment *segment;

    pthread_mutex_lock(&array->commit_lock);
    if (segment_get(array, id.zone, id.number * array->geometry.segment_stripes, &segment) == 0) {
        (void)marks_check(array, &(struct segment_list){&segment, 1, 1});
        segment_put(array, segment);
    }
    pthread_mutex_unlock(&array->commit_lock);
}
