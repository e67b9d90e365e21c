/*
 * Committing a group (R2): its fresh stripes are synced at home, and only then does each member
 * journal its own changed cells. One group is in flight at a time, so any record of a group proves
 * that the one before it was complete.
 */
#include "array/commit.h"

#include <stdlib.h>

#include "array/fresh.h"
#include "array/labels.h"
#include "array/marks.h"
#include "array/members.h"
#include "array/space_room.h"
#include "util/bytes.h"
#include "util/memory.h"

enum {
    /* The most journal that a written cell takes on one member, were it even a run of its own. */
    CELL_COST = CELL_SIZE + RECORD_CHANGE_SIZE + 3 * RECORD_CELL_SIZE + RECORD_RANGE_SIZE,
    COMMIT_FRESH_CELLS = 128 << 10,
    MAX_DIRTY_SEGMENTS = 256,
    SPARE_HELD_CELLS = 32 << 10,
};

uint64_t commit_most_held(const struct array *array)
{
    return 2 * array->label->journal_size / CELL_SIZE * array->geometry.columns + SPARE_HELD_CELLS;
}

static size_t cache_cells(const struct array *array)
{
    return (size_t)min_u64(array->options.cache_size / CELL_SIZE, commit_most_held(array));
}

/* The largest record that the open group would make now. */
static uint64_t open_record_size(struct array *array, const struct overlay_load *load,
                                 uint64_t *fresh_stripes)
{
    pthread_mutex_lock(&array->written_lock);
    const size_t runs =
        array->written.count + (load->changed - load->journaled) / array->geometry.cells;
    *fresh_stripes = array->written.stripes;
    pthread_mutex_unlock(&array->written_lock);
    return RECORD_ALIGNMENT + runs * RECORD_RANGE_SIZE + load->journaled * RECORD_CELL_SIZE +
           (uint64_t)load->most_per_member * (CELL_SIZE + RECORD_CHANGE_SIZE);
}

size_t array_room(struct array *array)
{
    const struct overlay_load load = overlay_load(array->overlay);
    uint64_t fresh_stripes;
    const uint64_t size = open_record_size(array, &load, &fresh_stripes);
    const uint64_t in_journal = excess_u64(array->label->journal_size, size) / CELL_COST;
    const uint64_t in_cache = excess_u64(cache_cells(array), load.buffers) / 3;
    const uint64_t used = max_u64(size / CELL_COST, load.changed / 3);
    const uint64_t room = min_u64(min_u64(in_journal, in_cache), space_cells_covered(array));

    return (size_t)max_u64(room, excess_u64(ARRAY_LEAST_ROOM, used));
}

bool array_wants_commit(struct array *array)
{
    const struct overlay_load load = overlay_load(array->overlay);
    uint64_t fresh_stripes;
    const uint64_t size = open_record_size(array, &load, &fresh_stripes);

    return load.changed > cache_cells(array) / 8 ||
           (load.journaled > 0 && size > array->label->journal_size / 4) ||
           fresh_stripes * array->geometry.data_cells > COMMIT_FRESH_CELLS;
}

static bool is_blank_start(const struct array *array, const struct closed_cell *cell)
{
    return cell->blank && address_cell(&array->geometry, cell->held->address) == 0;
}

/* Computes the closed cells' checksums too. */
static struct manifest describe_group(struct array *array)
{
    const struct closed_group *const group = &array->closed;
    struct manifest manifest = {.group = array->committed + 1,
                                .changes = memory_zeroed(group->count, sizeof(struct change))};
    struct written fresh = {0};

    for (size_t i = 0; i < group->written.count; i++)
        fresh_add_run(array, &fresh, group->written.runs[i]);
    for (struct closed_cell *cell = group->cells; cell < group->cells + group->count; cell++) {
        const uint64_t address = cell->held->address;
        const uint64_t sum = cell->lost ? 0 : cell_checksum(array, address, cell->held->closed);
        const uint16_t length = cell->lost ? 0 : (uint16_t)(cell->to - cell->from);

        bytes_store64(cell->sum, sum);
        if (is_blank_start(array, cell))
            fresh_add_run(array, &fresh,
                          (struct stripe_range){address_zone(address),
                                                address_stripe(&array->geometry, address), 1});
        if (!cell->blank)
            manifest.changes[manifest.change_count++] =
                (struct change){address,    cell->held->member,
                                cell->from, length,
                                sum,        cell->held->closed + cell->from};
    }
    manifest.fresh = fresh.runs;
    manifest.fresh_count = fresh.count;
    return manifest;
}

static struct segment_list list_segments_of_runs(struct array *array,
                                                 const struct manifest *manifest)
{
    struct segment_list list = {0};

    for (size_t i = 0; i < manifest->fresh_count; i++) {
        struct segment *const segment =
            segment_find(array, manifest->fresh[i].zone, manifest->fresh[i].stripe);
        size_t at = list.count;

        while (at > 0 && list.items[at - 1] != segment)
            at--;
        if (at > 0) {
            segment_put(array, segment);
            continue;
        }
        list.items =
            memory_grow(list.items, &list.capacity, list.count + 1, sizeof(struct segment *));
        list.items[list.count++] = segment;
    }
    return list;
}

static void queue_blank_stripes(struct array *array, struct batch *batch)
{
    const struct closed_group *const group = &array->closed;
    struct homeward *const cells = memory_zeroed(group->count, sizeof *cells);
    size_t count = 0;

    for (const struct closed_cell *cell = group->cells; cell < group->cells + group->count;
         cell++) {
        if (cell->blank)
            cells[count++] = (struct homeward){cell->held->address, cell->held->member,
                                               cell->held->closed, cell->sum};
    }
    checkpoint_queue_cells(array, batch, cells, count);
    free(cells);
}

/*
 * A member that was out when a new segment's space was taken has none for the headers. Writing them
 * blank takes it now, so that a group that commits can always go home (R9).
 */
static void queue_vouching(struct batch *batch, struct segment *segment, unsigned slot,
                           uint64_t mark)
{
    static const uint8_t blank_headers[MARK_OFFSET];

    if (segment->files[slot].stamp == 0 && !bitmap_any(segment->touched, MAX_SEGMENT_REGIONS))
        batch_write(batch, slot, segment->id, 0, blank_headers, sizeof blank_headers);
    marks_queue(batch, segment, slot, mark);
}

static int sync_fresh_stripes(struct array *array, const struct manifest *manifest)
{
    if (manifest->fresh_count == 0)
        return 0;

    struct segment_list list = list_segments_of_runs(array, manifest);
    struct batch *const batch = batch_new(array->slots);
    int result = marks_check(array, &list);
    if (result == 0) {
        queue_blank_stripes(array, batch);
        for (size_t i = 0; i < list.count; i++) {
            struct segment *const segment = list.items[i];

            for (unsigned slot = 0; slot < array->slots; slot++) {
                if (!member_is_working(array, slot))
                    continue;
                if (!file_lags(&segment->files[slot]))
                    queue_vouching(batch, segment, slot, mark_of_commit(array, manifest->group));
                batch_add(batch, slot, OP_SYNC, segment->id, 0, 0);
            }
        }
        result = members_run(array, batch);
    }
    if (result == 0)
        marks_confirm(array, &list);
    batch_free(batch);
    segments_put_list(array, &list);
    return result;
}

/* Those with a changed cell take part, and others only to keep enough copies of the manifest. */
static void choose_participants(const struct array *array, const struct manifest *manifest,
                                bool chosen[])
{
    const unsigned members = array->geometry.columns;
    unsigned count = 0;

    for (size_t i = 0; i < manifest->change_count; i++)
        chosen[manifest->changes[i].member] = true;
    for (unsigned member = 0; member < members; member++)
        count += chosen[member] && member_is_online(array, member);
    for (unsigned i = 0; i < members && count < MANIFEST_COPIES; i++) {
        const unsigned member = (unsigned)((manifest->group + i) % members);

        count += !chosen[member] && member_is_online(array, member);
        chosen[member] = true;
    }
}

int commit_to_journals(struct array *array, const struct manifest *manifest, const bool chosen[])
{
    const struct file_id journal = {.kind = FILE_JOURNAL};
    struct record records[MAX_MEMBERS] = {{0}};
    struct batch *const batch = batch_new(array->slots);

    for (unsigned index = 0; index < array->geometry.columns; index++) {
        const struct member *const member = &array->members[index];
        const struct record_place place = {array->label->journal_id, member->id, index,
                                           member->journal_end};
        uint64_t offset = place.offset;

        if (!chosen[index] || !member_is_online(array, index))
            continue;
        record_encode(manifest, &place, &records[index]);
        for (size_t i = 0; i < records[index].piece_count; i++) {
            const struct iovec piece = records[index].pieces[i];

            batch_write(batch, index, journal, offset, piece.iov_base, piece.iov_len);
            offset += piece.iov_len;
        }
        batch_add(batch, index, OP_SYNC, journal, 0, 0);
    }
    int result = members_run(array, batch);
    if (result == 0)
        result = labels_record_states(array);

    for (unsigned index = 0; index < array->geometry.columns; index++) {
        if (result == 0)
            array->members[index].journal_end += records[index].size;
        record_free(&records[index]);
    }
    batch_free(batch);
    return result;
}

/* A group too large for even an empty journal makes the file longer instead. */
static bool overflows_journal(const struct array *array, const struct manifest *manifest)
{
    for (unsigned index = 0; index < array->geometry.columns; index++) {
        const uint64_t end = array->members[index].journal_end;

        if (end > 0 && end + record_size(manifest, index) > array->label->journal_size)
            return true;
    }
    return false;
}

static void touch(struct array *array, enum zone zone, uint64_t stripe, uint64_t count)
{
    struct segment *const segment = segment_find(array, zone, stripe);

    segment_touch(array, segment, stripe, count);
    segment_put(array, segment);
}

static void note_unstamped(struct array *array, const struct manifest *manifest)
{
    const struct closed_group *const group = &array->closed;

    for (size_t i = 0; i < manifest->fresh_count; i++)
        fresh_add_run(array, &array->unstamped, manifest->fresh[i]);
    for (unsigned member = 0; member < array->geometry.columns; member++)
        array->unstamped.digests[member] += group->written.digests[member];
    for (size_t i = 0; i < group->count; i++) {
        if (group->cells[i].blank)
            array->unstamped.digests[group->cells[i].held->member] +=
                bytes_load64(group->cells[i].sum);
    }
    array->unstamped_stripes += group->written.stripes;
}

static void finish_group(struct array *array, const struct manifest *manifest)
{
    note_unstamped(array, manifest);
    for (size_t i = 0; i < manifest->fresh_count; i++)
        touch(array, manifest->fresh[i].zone, manifest->fresh[i].stripe, manifest->fresh[i].count);
    for (size_t i = 0; i < manifest->change_count; i++) {
        const uint64_t address = manifest->changes[i].address;

        touch(array, address_zone(address), address_stripe(&array->geometry, address), 1);
    }
    overlay_settle(array->overlay, &array->closed);
    free(array->closed.cells);
    free(array->closed.written.runs);
    array->closed = (struct closed_group){0};
    array->committed = manifest->group;
}

int commit_closed_group(struct array *array)
{
    bool chosen[MAX_MEMBERS] = {false};

    if (!array->closed.pending || array_is_suspended(array))
        return members_check(array);

    struct manifest manifest = describe_group(array);
    int result = labels_begin(array);
    if (result == 0 && (array->checkpointing || overflows_journal(array, &manifest)))
        result = checkpoint_run(array, CHECKPOINT_ALWAYS);
    if (result == 0)
        result = sync_fresh_stripes(array, &manifest);
    /* Recovery trusts an online member to have the fresh stripes of any group it finds (R6). */
    if (result == 0)
        result = labels_record_states(array);
    if (result == 0) {
        choose_participants(array, &manifest, chosen);
        result = commit_to_journals(array, &manifest, chosen);
    }
    if (result == 0)
        finish_group(array, &manifest);
    manifest_free(&manifest);
    return result;
}

int commit_test_members(struct array *array)
{
    pthread_mutex_lock(&array->commit_lock);
    int result = labels_begin(array);
    if (result == 0)
        result = labels_publish(array);
    pthread_mutex_unlock(&array->commit_lock);
    return result;
}

int array_close_group(struct array *array)
{
    pthread_mutex_lock(&array->commit_lock);
    const int result = commit_closed_group(array);
    if (result == 0) {
        pthread_rwlock_wrlock(&array->group_lock);
        pthread_mutex_lock(&array->written_lock);
        if (array->written.count > 0 || overlay_load(array->overlay).changed > 0) {
            array->closed = (struct closed_group){.pending = true, .written = array->written};
            array->written = (struct written){0};
            overlay_close(array->overlay, &array->closed);
            array->group++;
        }
        pthread_mutex_unlock(&array->written_lock);
        pthread_rwlock_unlock(&array->group_lock);
    }
    pthread_mutex_unlock(&array->commit_lock);
    return result;
}

/* Only a checkpoint stamps files: a backend that leaves must later redo all since the last one. */
static bool has_much_unstamped(const struct array *array)
{
    enum { MAX_UNSTAMPED_CELLS = (32 << 20) / CELL_SIZE };

    return array->unstamped_stripes * array->geometry.data_cells > MAX_UNSTAMPED_CELLS;
}

int array_commit(struct array *array)
{
    pthread_mutex_lock(&array->commit_lock);
    const int result = commit_closed_group(array);
    const bool crowded = overlay_load(array->overlay).buffers > cache_cells(array) / 8 * 7 ||
                         segments_dirty_count(array) > MAX_DIRTY_SEGMENTS;

    /* The group is durable whatever becomes of this; a failure stops the next one. */
    if (result == 0 && (crowded || has_much_unstamped(array) || space_wants_checkpoint(array)))
        (void)checkpoint_run(array, CHECKPOINT_IF_NEEDED);
    pthread_mutex_unlock(&array->commit_lock);
    return result;
}
