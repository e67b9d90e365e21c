/*
 * A checkpoint, in four durable steps:
 *   1. The labels seal the committed groups, so that recovery never drops one that is partly home.
 *   2. The cells go home (R3).
 *   3. The files are stamped; only now, so that a stamp never claims more than its file has.
 *   4. The labels advance and take a new journal identity, which empties the journals.
 * Memory changes only after the last, so a checkpoint that fails can be run again from the start.
 */
#include <stdlib.h>

#include "array/commit.h"
#include "array/labels.h"
#include "array/marks.h"
#include "array/members.h"
#include "util/memory.h"

struct checkpoint {
    uint64_t group;
    struct held_cell **cells;
    size_t cell_count;
    struct segment_list segments;
    uint64_t *stamped; /* by segment: a bit for each slot whose file gets the new stamp */
};

enum file_part { PART_TABLE, PART_PARITY, PART_DATA, PART_COUNT };

static void queue_part(struct array *array, struct batch *batch, struct file_id file,
                       const struct homeward *cell, enum file_part part)
{
    const struct geometry *const geometry = &array->geometry;
    const uint64_t stripe = address_stripe(geometry, cell->address);
    const unsigned row = address_cell(geometry, cell->address) % geometry->rows;

    if (part == PART_TABLE)
        members_write(array, batch, cell->member, file,
                      geometry_checksum_offset(geometry, stripe, row), cell->sum, CHECKSUM_SIZE);
    else if (cell->bytes && (part == PART_PARITY) == (row == geometry->rows - 1))
        members_write(array, batch, cell->member, file, geometry_cell_offset(geometry, stripe, row),
                      cell->bytes, CELL_SIZE);
}

static struct file_id file_of(const struct geometry *geometry, uint64_t address)
{
    return (struct file_id){FILE_SEGMENT, address_zone(address),
                            address_stripe(geometry, address) / geometry->segment_stripes};
}

void checkpoint_queue_cells(struct array *array, struct batch *batch, const struct homeward cells[],
                            size_t count)
{
    const struct geometry *const geometry = &array->geometry;

    for (size_t first = 0, end = 0; first < count; first = end) {
        const struct file_id file = file_of(geometry, cells[first].address);
        const uint64_t limit =
            address_of(geometry, file.zone, (file.number + 1) * geometry->segment_stripes, 0);

        while (end < count && cells[end].address < limit)
            end++;
        for (enum file_part part = 0; part < PART_COUNT; part++) {
            for (size_t i = first; i < end; i++)
                queue_part(array, batch, file, &cells[i], part);
        }
        if (end < count)
            members_add(array, batch, OP_WRITE_OUT, file, 0, 0);
    }
}

/*
 * Chosen before the cells are synced, so that all that mending wrote to these files is too.
 * Siblings are stamped together, so that their headers vouch for each other's marks.
 */
static void choose_files(const struct array *array, struct checkpoint *checkpoint)
{
    for (size_t i = 0; i < checkpoint->segments.count; i++) {
        const struct segment *const segment = checkpoint->segments.items[i];
        bool needed = bitmap_any(segment->touched, MAX_SEGMENT_REGIONS);
        uint64_t complete = 0;

        for (unsigned slot = 0; slot < array->slots; slot++) {
            if (member_is_working(array, slot) && !file_is_behind(&segment->files[slot])) {
                complete |= UINT64_C(1) << slot;
                needed |= segment->files[slot].unstamped;
            }
        }
        checkpoint->stamped[i] = needed ? complete : 0;
    }
}

/* A lost cell gets its checksum alone, or zero, so that its old contents cannot pass (R1). */
static int write_cells(struct array *array, const struct checkpoint *checkpoint)
{
    struct homeward *const cells = memory_zeroed(checkpoint->cell_count, sizeof *cells);
    struct batch *const batch = batch_new(array->slots);

    for (size_t i = 0; i < checkpoint->cell_count; i++) {
        const struct held_cell *const held = checkpoint->cells[i];

        cells[i] = (struct homeward){held->address, held->member,
                                     held->durable_lost ? NULL : held->durable, held->sum};
    }
    checkpoint_queue_cells(array, batch, cells, checkpoint->cell_count);
    free(cells);
    for (size_t i = 0; i < checkpoint->segments.count; i++)
        members_add(array, batch, OP_SYNC, checkpoint->segments.items[i]->id, 0, 0);

    const int result = members_run(array, batch);
    batch_free(batch);
    return result;
}

static unsigned next_header_slot(const struct segment_file *file)
{
    return (file->header_slot + 1) % HEADER_SLOTS;
}

/* Stamps some of the segments; each takes a header's worth of memory for every slot. */
static int stamp_some(struct array *array, const struct checkpoint *checkpoint, size_t first,
                      size_t end)
{
    uint8_t *const headers = memory_allocate((end - first) * array->slots * HEADER_SIZE);
    uint8_t *header = headers;
    const uint64_t mark = mark_of_checkpoint(array, checkpoint->group);
    struct batch *const batch = batch_new(array->slots);

    for (size_t i = first; i < end; i++) {
        struct segment *const segment = checkpoint->segments.items[i];

        for (unsigned slot = 0; slot < array->slots; slot++, header += HEADER_SIZE) {
            if (!member_is_working(array, slot))
                checkpoint->stamped[i] &= ~(UINT64_C(1) << slot);
            if (!(checkpoint->stamped[i] >> slot & 1))
                continue;
            stamps_encode(array, segment, slot, checkpoint->group, mark, header);
            batch_write(batch, slot, segment->id,
                        (uint64_t)next_header_slot(&segment->files[slot]) * HEADER_SIZE, header,
                        HEADER_SIZE);
            if (segment->files[slot].unread) {
                batch_write(batch, slot, segment->id,
                            (uint64_t)segment->files[slot].header_slot * HEADER_SIZE, header,
                            HEADER_SIZE);
                marks_queue_block(batch, segment, slot, mark);
            } else {
                marks_queue(batch, segment, slot, mark);
            }
            batch_add(batch, slot, OP_SYNC, segment->id, 0, 0);
        }
    }
    const int result = members_run(array, batch);
    batch_free(batch);
    free(headers);
    return result;
}

static int stamp_files(struct array *array, const struct checkpoint *checkpoint)
{
    enum { AT_ONCE = 16 };
    const size_t count = checkpoint->segments.count;
    int result = 0;

    for (size_t first = 0; result == 0 && first < count; first += AT_ONCE)
        result = stamp_some(array, checkpoint, first, (size_t)min_u64(first + AT_ONCE, count));
    if (result == 0)
        marks_confirm(array, &checkpoint->segments);
    return result;
}

static int advance_labels(struct array *array, uint64_t group, enum checkpoint_kind kind)
{
    const struct io *const io = array->options.io;
    struct label *const label = array->label;

    label->checkpoint = group;
    io->random(io->context, &label->journal_id, sizeof label->journal_id);
    label->clean = kind == CHECKPOINT_CLOSING;
    label->unfinished = label->unfinished && !label->clean;
    return labels_publish(array);
}

static void finish(struct array *array, const struct checkpoint *checkpoint)
{
    for (size_t i = 0; i < checkpoint->segments.count; i++) {
        struct segment *const segment = checkpoint->segments.items[i];

        for (uint32_t region = 0; region < array->geometry.segment_regions; region++) {
            if (bitmap_get(segment->touched, region))
                segment->region_stamps[region] = checkpoint->group;
        }
        bitmap_set(segment->touched, 0, array->geometry.segment_regions, false);
        for (unsigned slot = 0; slot < array->slots; slot++) {
            struct segment_file *const file = &segment->files[slot];

            if (!(checkpoint->stamped[i] >> slot & 1))
                continue;
            file->stamp = checkpoint->group;
            file->header_slot = next_header_slot(file);
            file->unstamped = file->unread = false;
        }
    }
    overlay_release(array->overlay, checkpoint->cells, checkpoint->cell_count);
    for (unsigned slot = 0; slot < array->slots; slot++)
        array->members[slot].journal_end = 0;
    array->checkpointed = checkpoint->group;
    free(array->unstamped.runs);
    array->unstamped = (struct written){0};
    array->unstamped_stripes = 0;
    array->checkpointing = false;
}

static void set_all_dirty(struct array *array, const struct segment_list *list, bool dirty)
{
    for (size_t i = 0; i < list->count; i++)
        segment_set_dirty(array, list->items[i], dirty);
}

static int move_home(struct array *array, enum checkpoint_kind kind)
{
    struct checkpoint checkpoint = {.group = array->committed,
                                    .segments = segments_list(array, true)};

    checkpoint.cells = overlay_list_durable(array->overlay, &checkpoint.cell_count);
    checkpoint.stamped = memory_zeroed(checkpoint.segments.count, sizeof *checkpoint.stamped);
    set_all_dirty(array, &checkpoint.segments, false);

    int result = marks_check(array, &checkpoint.segments);
    if (result == 0) {
        choose_files(array, &checkpoint);
        result = write_cells(array, &checkpoint);
    }
    if (result == 0)
        result = stamp_files(array, &checkpoint);
    if (result == 0)
        result = advance_labels(array, checkpoint.group, kind);
    if (result == 0)
        finish(array, &checkpoint);
    else
        set_all_dirty(array, &checkpoint.segments, true);
    segments_put_list(array, &checkpoint.segments);
    free(checkpoint.stamped);
    free(checkpoint.cells);
    return result;
}

bool array_wants_checkpoint(struct array *array)
{
    return !array->options.read_only && (array->committed > array->checkpointed ||
                                         array->checkpointing || segments_dirty_count(array) > 0);
}

int checkpoint_run(struct array *array, enum checkpoint_kind kind)
{
    if (kind == CHECKPOINT_IF_NEEDED && !array_wants_checkpoint(array))
        return members_check(array);

    int result = labels_begin(array);
    if (result != 0)
        return result;
    array->checkpointing = true;
    if (array->label->sealed < array->committed) {
        array->label->sealed = array->committed;
        result = labels_publish(array);
    }
    return result == 0 ? move_home(array, kind) : result;
}

int array_checkpoint(struct array *array)
{
    pthread_mutex_lock(&array->commit_lock);
    int result = commit_closed_group(array);
    if (result == 0)
        result = checkpoint_run(array, CHECKPOINT_IF_NEEDED);
    overlay_trim(array->overlay);
    pthread_mutex_unlock(&array->commit_lock);
    return result;
}
