/* Telling current segment files from old ones, by their headers and marks. */
#include <stdlib.h>

#include "array/members.h"
#include "array/segments.h"
#include "util/bytes.h"
#include "util/memory.h"

bool stamps_decode(const struct array *array, const struct segment *segment, unsigned slot,
                   const uint8_t bytes[HEADER_SIZE], struct header *header)
{
    return header_decode(bytes, &array->geometry, header) &&
           memcmp(header->volume_id, array->label->volume_id, ID_SIZE) == 0 &&
           memcmp(header->member_id, array->members[slot].id, ID_SIZE) == 0 &&
           header->zone == segment->id.zone && header->number == segment->id.number &&
           header->code_sum == array->code_sum;
}

/*
 * Takes a file's stamp and mark, and keeps the newest header seen. A stamp beyond the checkpoint
 * is from one that was cut short: the siblings may not have it yet, so it does not count.
 */
static void take_front(const struct array *array, struct segment *segment, unsigned slot,
                       const struct front *front, struct header *newest)
{
    struct segment_file *const file = &segment->files[slot];
    struct header header;

    file->stamp = 0;
    file->header_slot = HEADER_SLOTS - 1;
    file->mark = file->next_mark = bytes_load64(front->mark);
    for (unsigned i = 0; i < HEADER_SLOTS; i++) {
        if (!stamps_decode(array, segment, slot, front->headers[i], &header) ||
            header.stamp > array->checkpointed || header.stamp <= file->stamp)
            continue;
        file->stamp = header.stamp;
        file->header_slot = i;
        if (newest && header.stamp > newest->stamp)
            *newest = header;
    }
}

static void compare_stamps(struct array *array, struct segment *segment, unsigned slot)
{
    struct segment_file *const file = &segment->files[slot];

    for (uint32_t region = 0; region < array->geometry.segment_regions; region++)
        bitmap_set(file->behind, region, 1, segment->region_stamps[region] > file->stamp);
    if (file_is_behind(file))
        member_note_lag(array, slot);
}

static void take_fronts(struct array *array, struct segment *segment, const struct front fronts[],
                        const struct batch *batch)
{
    struct header newest = {0};

    for (unsigned column = 0; column < array->geometry.columns; column++)
        newest.member_of[column] = (uint8_t)column;
    for (unsigned slot = 0; slot < array->slots; slot++)
        take_front(array, segment, slot, &fronts[slot], &newest);
    memcpy(segment->region_stamps, newest.region_stamps,
           array->geometry.segment_regions * sizeof newest.region_stamps[0]);
    for (unsigned column = 0; column < array->geometry.columns; column++) {
        segment->member_of[column] = newest.member_of[column];
        segment->column_of[newest.member_of[column]] = (uint8_t)column;
    }
    for (unsigned slot = 0; slot < array->slots; slot++) {
        if (batch_outcome(batch, slot)->used && batch_outcome(batch, slot)->error == 0)
            compare_stamps(array, segment, slot);
    }
}

int stamps_load(struct array *array, struct segment *segment)
{
    struct front *const fronts = memory_zeroed(array->slots, sizeof *fronts);
    struct batch *const batch = batch_new(array->slots);
    unsigned unread = 0;
    bool trouble = false;

    for (unsigned slot = 0; slot < array->slots; slot++) {
        if (member_is_readable(array, slot))
            batch_read(batch, slot, segment->id, 0, &fronts[slot], sizeof fronts[slot]);
    }
    int result = members_run(array, batch);

    for (unsigned index = 0; index < array->geometry.columns; index++) {
        const struct batch_outcome *const outcome = batch_outcome(batch, index);

        trouble |= outcome->read_error != 0;
        unread += !outcome->used || outcome->error != 0 || outcome->read_error != 0;
    }
    /* Trouble that may pass must not write off a whole segment (R8). */
    if (result == 0 && trouble && unread > 2 && !array->options.salvage)
        result = -EIO;
    if (result == 0)
        take_fronts(array, segment, fronts, batch);
    batch_free(batch);
    free(fronts);
    return result;
}

void stamps_set_behind(struct array *array, struct segment *segment, unsigned slot, uint64_t stripe,
                       uint64_t count)
{
    const unsigned first = geometry_region(&array->geometry, stripe);
    const unsigned last = geometry_region(&array->geometry, stripe + count - 1);

    bitmap_set(segment->files[slot].behind, first, last - first + 1, true);
    member_note_lag(array, slot);
}

/* stamps_disown() starts an epoch before it sets its bits, so one of the two always wins. */
bool stamps_clear_behind(struct array *array, struct segment *segment, unsigned slot,
                         unsigned region, uint64_t epoch)
{
    struct segment_file *const file = &segment->files[slot];

    if (array->lag_epoch != epoch)
        return false;
    file->unstamped = true;
    bitmap_set(file->behind, region, 1, false);
    segment_set_dirty(array, segment, true);
    if (array->lag_epoch == epoch)
        return true;
    bitmap_set(file->behind, region, 1, true);
    return false;
}

static void set_behind_in_runs(struct array *array, struct segment *segment, unsigned slot,
                               const struct written *written)
{
    for (size_t i = 0; i < written->count; i++) {
        const struct run *const run = &written->runs[i];

        if (run->zone == segment->id.zone &&
            run->stripe / array->geometry.segment_stripes == segment->id.number)
            stamps_set_behind(array, segment, slot, run->stripe, run->count);
    }
}

static void reload_file(struct array *array, struct segment *segment, unsigned slot,
                        const struct front *front, bool missed_writes)
{
    const struct geometry *const geometry = &array->geometry;
    struct segment_file *const file = &segment->files[slot];

    missed_writes |= file_lags(file);
    take_front(array, segment, slot, front, NULL);
    compare_stamps(array, segment, slot);
    file->unstamped = false;
    bitmap_set(segment->reserved, 0, geometry->segment_stripes, false);
    if (!missed_writes)
        return;
    for (uint32_t region = 0; region < geometry->segment_regions; region++) {
        if (bitmap_get(segment->touched, region))
            stamps_set_behind(array, segment, slot, (uint64_t)region * geometry->region_stripes, 1);
    }
    set_behind_in_runs(array, segment, slot, &array->closed.written);
    set_behind_in_runs(array, segment, slot, &array->written);
}

void stamps_reload(struct array *array, unsigned slot, bool missed_writes)
{
    segments_drop_clean(array);

    struct segment_list list = segments_list(array, false);
    struct front *const front = memory_allocate(sizeof *front);
    struct batch *const batch = batch_new(array->slots);
    for (size_t i = 0; i < list.count && member_is_working(array, slot); i++) {
        struct segment *const segment = list.items[i];
        const uint64_t mark = segment->files[slot].mark;
        const uint64_t next_mark = segment->files[slot].next_mark;

        batch_clear(batch);
        batch_read(batch, slot, segment->id, 0, front, sizeof *front);
        (void)members_run(array, batch);

        /* Straight back online is only for a member whose files can vouch for themselves. */
        const struct batch_outcome *const outcome = batch_outcome(batch, slot);
        if (outcome->error != 0 || (outcome->read_error != 0 && !missed_writes)) {
            member_fail(array, slot, outcome->error ? outcome->error : outcome->read_error);
            break;
        }

        const uint64_t found = bytes_load64(front->mark);
        const bool swapped = mark != 0 && found != mark && found != next_mark;
        reload_file(array, segment, slot, front, missed_writes || swapped);
    }
    batch_free(batch);
    free(front);
    segments_put_list(array, &list);
    array->lag_epoch++;
}

bool stamps_mark_matches(const struct segment_file *file, uint64_t before, uint64_t found)
{
    return found == before || found == file->next_mark || found == file->mark;
}

void stamps_disown(struct array *array, struct segment *segment, unsigned slot, uint64_t found)
{
    struct segment_file *const file = &segment->files[slot];

    array->lag_epoch++;
    stamps_set_behind(array, segment, slot, 0, array->geometry.segment_stripes);
    file->unstamped = true;
    file->mark = file->next_mark = found;
    array->lag_epoch++;
}

int stamps_check_marks(struct array *array, const struct segment_list *list)
{
    struct batch *const batch = batch_new(array->slots);

    for (size_t i = 0; i < list->count; i++) {
        struct segment *const segment = list->items[i];

        for (unsigned slot = 0; slot < array->slots; slot++) {
            if (!member_is_working(array, slot))
                continue;
            batch_add(batch, slot, REQUEST_REFRESH, segment->id, 0, 0);
            batch_read(batch, slot, segment->id, MARK_OFFSET, segment->files[slot].mark_bytes,
                       MARK_SIZE);
        }
    }
    const int result = members_run(array, batch);

    for (unsigned slot = 0; slot < array->slots && result == 0; slot++) {
        const struct batch_outcome *const outcome = batch_outcome(batch, slot);

        for (size_t i = 0; i < list->count && outcome->used && outcome->error == 0; i++) {
            struct segment_file *const file = &list->items[i]->files[slot];
            const uint64_t found = bytes_load64(file->mark_bytes);

            if (stamps_mark_matches(file, file->mark, found))
                file->mark = file->next_mark = found;
            else if (found != 0 || outcome->read_error == 0)
                stamps_disown(array, list->items[i], slot, found);
        }
    }
    batch_free(batch);
    return result;
}

void stamps_queue_mark(struct batch *batch, struct segment *segment, unsigned slot, uint64_t mark)
{
    struct segment_file *const file = &segment->files[slot];

    file->next_mark = mark;
    bytes_store64(file->mark_bytes, mark);
    batch_write(batch, slot, segment->id, MARK_OFFSET, file->mark_bytes, MARK_SIZE);
}

void stamps_confirm_marks(struct array *array, const struct segment_list *list)
{
    for (size_t i = 0; i < list->count; i++) {
        for (unsigned slot = 0; slot < array->slots; slot++) {
            struct segment_file *const file = &list->items[i]->files[slot];

            if (member_is_working(array, slot))
                file->mark = file->next_mark;
        }
    }
}

void stamps_encode(const struct array *array, const struct segment *segment, unsigned slot,
                   uint64_t stamp, uint8_t bytes[HEADER_SIZE])
{
    struct header header = {.zone = segment->id.zone,
                            .number = segment->id.number,
                            .code_sum = array->code_sum,
                            .stamp = stamp};

    memcpy(header.volume_id, array->label->volume_id, ID_SIZE);
    memcpy(header.member_id, array->members[slot].id, ID_SIZE);
    memcpy(header.member_of, segment->member_of, sizeof header.member_of);
    for (uint32_t region = 0; region < array->geometry.segment_regions; region++) {
        const bool changed = stamp > array->checkpointed && bitmap_get(segment->touched, region);

        header.region_stamps[region] = changed ? stamp : segment->region_stamps[region];
    }
    header_encode(&header, &array->geometry, bytes);
}
