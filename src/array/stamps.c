/* Telling current segment files from old ones, by their headers. */
#include <stdlib.h>
#include <string.h>

#include "array/members.h"
#include "array/segments.h"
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

/* A stamp beyond the checkpoint is from one that was cut short: the siblings may not have it. */
static bool header_counts(const struct array *array, const struct segment *segment, unsigned slot,
                          const uint8_t bytes[HEADER_SIZE], struct header *header)
{
    return stamps_decode(array, segment, slot, bytes, header) &&
           header->stamp <= array->checkpointed;
}

/* Whether a mark was made after the checkpoint at which the array was opened. */
static bool is_recent(const struct array *array, uint64_t mark)
{
    return mark - (array->opening_journal_id + 2 * array->opening_checkpoint + 1) <= UINT32_MAX;
}

/* Takes a file's stamp and mark, and keeps the newest header seen. */
static void take_front(const struct array *array, struct segment *segment, unsigned slot,
                       struct front *front, struct header *newest)
{
    struct segment_file *const file = &segment->files[slot];
    const struct mark mark = mark_decode(front->mark);
    uint64_t stamped_mark = 0;
    struct header header;

    file->stamp = 0;
    file->header_slot = HEADER_SLOTS - 1;
    for (unsigned i = 0; i < HEADER_SLOTS; i++) {
        header_correct(front->headers[i]);
        if (!header_counts(array, segment, slot, front->headers[i], &header) ||
            header.stamp <= file->stamp)
            continue;
        file->stamp = header.stamp;
        file->header_slot = i;
        stamped_mark = header.mark;
        if (newest && header.stamp > newest->stamp)
            *newest = header;
    }

    const bool copy_is_right =
        is_recent(array, mark.copy) ||
        (mark.copy != 0 && mark.copy == stamped_mark && !is_recent(array, mark.plain));
    file->mark = file->next_mark = copy_is_right ? mark.copy : mark.plain;
}

static bool is_old(const struct array *array, const struct segment *segment, uint64_t stamp)
{
    for (uint32_t region = 0; region < array->geometry.segment_regions; region++) {
        if (segment->region_stamps[region] > stamp)
            return true;
    }
    return false;
}

/* Only a file that lacks nothing is given a mark, so a mark is as good as the stamp of its time. */
static uint64_t stamp_of_mark(const struct array *array, const struct segment *segment,
                              const struct front *front, const struct front siblings[])
{
    const struct mark mark = mark_decode(front->mark);
    uint64_t stamp =
        is_recent(array, mark.plain) || is_recent(array, mark.copy) ? array->opening_checkpoint : 0;
    struct header header;

    for (unsigned slot = 0; siblings && slot < array->slots; slot++) {
        for (unsigned i = 0; i < HEADER_SLOTS; i++) {
            if (header_counts(array, segment, slot, siblings[slot].headers[i], &header) &&
                header.mark != 0 && mark_is(mark, header.mark))
                stamp = max_u64(stamp, header.stamp);
        }
    }
    return stamp;
}

/* A file that looks old may only have a damaged header, and have been vouched for otherwise. */
static void compare_stamps(struct array *array, struct segment *segment, unsigned slot,
                           uint64_t vouched)
{
    struct segment_file *const file = &segment->files[slot];

    if (vouched > file->stamp && is_old(array, segment, file->stamp)) {
        file->stamp = vouched;
        file->header_slot = (file->header_slot + 1) % HEADER_SLOTS;
    }
    for (uint32_t region = 0; region < array->geometry.segment_regions; region++)
        bitmap_set(file->behind, region, 1, segment->region_stamps[region] > file->stamp);
    if (file_is_behind(file))
        member_note_lag(array, slot);
}

static void take_fronts(struct array *array, struct segment *segment, struct front fronts[],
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
        const struct batch_outcome *const outcome = batch_outcome(batch, slot);
        struct segment_file *const file = &segment->files[slot];

        if (!outcome->used || outcome->error != 0 || !is_old(array, segment, file->stamp))
            continue;
        compare_stamps(array, segment, slot, stamp_of_mark(array, segment, &fronts[slot], fronts));
        file->unread = outcome->read_error != 0 && file_is_behind(file);
    }
}

static bool has_header(const struct array *array, const struct segment *segment, unsigned slot,
                       const struct front *front)
{
    struct header header;

    return header_counts(array, segment, slot, front->headers[0], &header) ||
           header_counts(array, segment, slot, front->headers[1], &header);
}

/*
 * Read errors may pass. So they must not write off a whole segment (R8), nor leave two stale files
 * to say what is current (R13).
 */
static bool can_judge(const struct array *array, const struct segment *segment,
                      const struct front fronts[], const struct batch *batch)
{
    unsigned unread = 0;
    unsigned lacking = 0;
    unsigned headers = 0;
    bool trouble = false;
    bool witness = false;

    for (unsigned index = 0; index < array->geometry.columns; index++) {
        const struct batch_outcome *const outcome = batch_outcome(batch, index);
        const bool read = outcome->used && outcome->error == 0 && outcome->read_error == 0;
        const bool whole = member_is_online(array, index) && !array->members[index].lagging;

        trouble |= outcome->read_error != 0;
        unread += !read;
        lacking += !read || !whole;
        if (read && has_header(array, segment, index, &fronts[index])) {
            headers++;
            witness |= whole;
        }
    }
    return !trouble || (unread <= 2 && (lacking <= 2 || witness || headers == 0 || headers > 2));
}

int stamps_load(struct array *array, struct segment *segment)
{
    struct front *const fronts = memory_zeroed(array->slots, sizeof *fronts);
    struct batch *const batch = batch_new(array->slots);

    for (unsigned slot = 0; slot < array->slots; slot++) {
        if (member_is_readable(array, slot))
            batch_read(batch, slot, segment->id, 0, &fronts[slot], sizeof fronts[slot]);
    }
    int result = members_run(array, batch);
    if (result == 0 && !array->options.salvage && !can_judge(array, segment, fronts, batch))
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

void stamps_clear_behind(struct array *array, struct segment *segment, unsigned slot,
                         unsigned region)
{
    segment->files[slot].unstamped = true;
    bitmap_set(segment->files[slot].behind, region, 1, false);
    segment_set_dirty(array, segment, true);
}

static void set_behind_in_runs(struct array *array, struct segment *segment, unsigned slot,
                               const struct written *written)
{
    for (size_t i = 0; i < written->count; i++) {
        const struct stripe_range *const run = &written->runs[i];

        if (run->zone == segment->id.zone &&
            run->stripe / array->geometry.segment_stripes == segment->id.number)
            stamps_set_behind(array, segment, slot, run->stripe, run->count);
    }
}

/* Journaled cells are still in memory, and the next checkpoint takes them to every file. */
void stamps_reload_file(struct array *array, struct segment *segment, unsigned slot,
                        struct front *front, bool misread, bool missed_writes)
{
    struct segment_file *const file = &segment->files[slot];
    const struct geometry *const geometry = &array->geometry;
    const bool same_mark = file->mark != 0 && mark_is(mark_decode(front->mark), file->mark);
    const uint64_t vouched =
        max_u64(same_mark ? file->stamp : 0, stamp_of_mark(array, segment, front, NULL));

    missed_writes |= file_lags(file);
    take_front(array, segment, slot, front, NULL);
    compare_stamps(array, segment, slot, vouched);
    file->unread = misread && file_is_behind(file);
    file->unstamped = false;
    bitmap_set(segment->reserved, 0, geometry->segment_stripes, false);
    if (!missed_writes)
        return;
    /* Replay holds no cells for a member that was out. */
    for (uint32_t region = 0; array->options.read_only && region < geometry->segment_regions;
         region++) {
        if (bitmap_get(segment->touched, region))
            stamps_set_behind(array, segment, slot, (uint64_t)region * geometry->region_stripes, 1);
    }
    set_behind_in_runs(array, segment, slot, &array->unstamped);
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

        const struct mark found = mark_decode(front->mark);
        const bool swapped = mark != 0 && !mark_is(found, mark) && !mark_is(found, next_mark);
        stamps_reload_file(array, segment, slot, front, outcome->read_error != 0,
                           missed_writes || swapped);
    }
    batch_free(batch);
    free(front);
    segments_put_list(array, &list);
    array->lag_epoch++;
}

void stamps_encode(const struct array *array, const struct segment *segment, unsigned slot,
                   uint64_t stamp, uint64_t mark, uint8_t bytes[HEADER_SIZE])
{
    struct header header = {.zone = segment->id.zone,
                            .number = segment->id.number,
                            .code_sum = array->code_sum,
                            .stamp = stamp,
                            .mark = mark};

    memcpy(header.volume_id, array->label->volume_id, ID_SIZE);
    memcpy(header.member_id, array->members[slot].id, ID_SIZE);
    memcpy(header.member_of, segment->member_of, sizeof header.member_of);
    for (uint32_t region = 0; region < array->geometry.segment_regions; region++) {
        const bool changed = stamp > array->checkpointed && bitmap_get(segment->touched, region);

        header.region_stamps[region] = changed ? stamp : segment->region_stamps[region];
    }
    header_encode(&header, &array->geometry, bytes);
}
