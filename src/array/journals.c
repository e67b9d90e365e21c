/* Finding and reading the records in the members' journals. */
#include <stdlib.h>

#include "array/members.h"
#include "array/recover.h"
#include "util/memory.h"

enum { SCAN_STEP = 256 << 10 };

static const struct file_id journal_file = {.kind = FILE_JOURNAL};

static struct record_place place_of(const struct array *array, unsigned member, uint64_t offset)
{
    return (struct record_place){array->label->journal_id, array->members[member].id, member,
                                 offset};
}

static void search(struct array *array, unsigned member, const uint8_t *bytes, uint64_t offset,
                   struct journal_index *index)
{
    for (size_t at = 0; at < SCAN_STEP; at += RECORD_ALIGNMENT) {
        const struct record_place place = place_of(array, member, offset + at);
        struct journal_entry entry = {.member = member, .offset = place.offset};

        if (!record_peek(bytes + at, &place, &entry.group, &entry.size) ||
            entry.group <= array->checkpointed)
            continue;
        index->entries =
            memory_grow(index->entries, &index->capacity, index->count + 1, sizeof entry);
        index->entries[index->count++] = entry;
    }
}

static int compare_entries(const void *left, const void *right)
{
    const struct journal_entry *const a = left;
    const struct journal_entry *const b = right;

    if (a->group != b->group)
        return a->group < b->group ? -1 : 1;
    if (a->member != b->member)
        return a->member < b->member ? -1 : 1;
    return (a->offset > b->offset) - (a->offset < b->offset);
}

/* A head that claims more than the file holds stays as proof of its group, with no body. */
static void order_entries(struct array *array, struct journal_index *index, const uint64_t sizes[])
{
    for (size_t i = 0; i < index->count; i++) {
        struct journal_entry *const entry = &index->entries[i];
        struct member *const member = &array->members[entry->member];

        if (entry->offset + entry->size > round_up(sizes[entry->member], RECORD_ALIGNMENT))
            entry->size = RECORD_ALIGNMENT;
        member->journal_end = max_u64(member->journal_end, entry->offset + entry->size);
    }
    if (index->count > 0)
        qsort(index->entries, index->count, sizeof *index->entries, compare_entries);
}

int journals_scan(struct array *array, struct journal_index *index)
{
    const unsigned members = array->geometry.columns;
    uint8_t *const buffers = memory_allocate((size_t)members * SCAN_STEP);
    struct batch *const batch = batch_new(array->slots);
    uint64_t sizes[MAX_MEMBERS] = {0};
    bool more = true;
    int result = 0;

    for (uint64_t offset = 0; result == 0 && more && offset < UINT32_MAX; offset += SCAN_STEP) {
        batch_clear(batch);
        for (size_t member = 0; member < members; member++) {
            if (member_is_online(array, (unsigned)member) && sizes[member] == offset)
                batch_read(batch, member, journal_file, offset, buffers + member * SCAN_STEP,
                           SCAN_STEP);
        }
        result = members_run(array, batch);
        more = false;
        for (unsigned member = 0; member < members; member++) {
            const struct batch_outcome *const outcome = batch_outcome(batch, member);

            if (!outcome->used || outcome->error != 0)
                continue;
            search(array, member, buffers + (size_t)member * SCAN_STEP, offset, index);
            sizes[member] += outcome->read_error && offset < array->label->journal_size
                                 ? SCAN_STEP
                                 : outcome->bytes_read;
            more |= sizes[member] == offset + SCAN_STEP;
        }
    }
    order_entries(array, index, sizes);
    batch_free(batch);
    free(buffers);
    return result;
}

uint64_t journals_find_cut_short(struct array *array)
{
    struct batch *const batch = batch_new(array->slots);
    uint8_t heads[MAX_MEMBERS][RECORD_HEAD_SIZE];
    uint64_t found = 0;

    for (unsigned member = 0; member < array->geometry.columns; member++) {
        const uint64_t end = array->members[member].journal_end;

        if (member_is_online(array, member) && end < array->label->journal_size)
            batch_read(batch, member, journal_file, end, heads[member], RECORD_HEAD_SIZE);
    }
    (void)members_run(array, batch);
    for (unsigned member = 0; member < array->geometry.columns; member++) {
        const struct record_place place =
            place_of(array, member, array->members[member].journal_end);
        uint64_t group;
        uint64_t size;

        /* A record that turns up now was hidden from the scan by a read error. */
        if (member_is_online(array, member) && batch_outcome(batch, member)->used &&
            (batch_outcome(batch, member)->bytes_read < RECORD_HEAD_SIZE ||
             (record_peek(heads[member], &place, &group, &size) && group > array->checkpointed)))
            found |= UINT64_C(1) << member;
    }
    batch_free(batch);
    return found;
}

/* Needs the commit lock. */
static int mend_part(struct array *array, unsigned member, uint64_t offset, uint8_t *buffer,
                     struct mend_counts *counts)
{
    const uint64_t end = min_u64(offset + SCAN_STEP, array->label->journal_size);
    const uint64_t start = max_u64(offset, array->members[member].journal_end);

    if (start >= end || !member_is_online(array, member))
        return 0;

    struct batch *const batch = batch_new(array->slots);
    batch_add(batch, member, OP_FORGET, journal_file, start, end - start);
    batch_read(batch, member, journal_file, start, buffer, (size_t)(end - start));
    int result = members_run(array, batch);
    if (result == 0 && member_is_online(array, member) &&
        batch_outcome(batch, member)->bytes_read < end - start) {
        batch_clear(batch);
        batch_write(batch, member, journal_file, start, buffer, (size_t)(end - start));
        batch_add(batch, member, OP_SYNC, journal_file, 0, 0);
        result = members_run(array, batch);
        counts->repaired += result == 0;
    }
    batch_free(batch);
    return result;
}

int array_mend_journals(struct array *array, struct mend_counts *counts)
{
    uint8_t *const buffer = memory_allocate(SCAN_STEP);
    int result = 0;

    for (unsigned member = 0; member < array->geometry.columns; member++) {
        for (uint64_t offset = 0; result == 0 && offset < array->label->journal_size;
             offset += SCAN_STEP) {
            pthread_mutex_lock(&array->commit_lock);
            result = mend_part(array, member, offset, buffer, counts);
            pthread_mutex_unlock(&array->commit_lock);
        }
    }
    free(buffer);
    return result;
}

uint8_t *journals_read(struct array *array, const struct journal_entry *entry,
                       struct manifest *manifest)
{
    const struct record_place place = place_of(array, entry->member, entry->offset);

    if (!member_is_online(array, entry->member))
        return NULL;

    uint8_t *const bytes = memory_allocate((size_t)entry->size);
    struct batch *const batch = batch_new(array->slots);
    batch_read(batch, entry->member, journal_file, entry->offset, bytes, (size_t)entry->size);
    /* Whatever kept us from looking, a record that we did not see is not a missing one. */
    if (members_run(array, batch) != 0 && batch_outcome(batch, entry->member)->error != 0)
        member_fail(array, entry->member, batch_outcome(batch, entry->member)->error);

    const bool valid =
        batch_outcome(batch, entry->member)->error == 0 &&
        record_decode(bytes, (size_t)entry->size, &place, &array->geometry, manifest);
    batch_free(batch);
    if (valid)
        return bytes;
    free(bytes);
    return NULL;
}
