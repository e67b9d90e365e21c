#include "array/journal/records.h"

#include <stdlib.h>

#include "util/memory.h"

enum { SCAN_STEP = 256 << 10 };

static const struct file_id journal_file = {.kind = FILE_JOURNAL};

static struct record_place place_of(const struct journal *journal, unsigned member, uint64_t offset)
{
    return (struct record_place){members_label(journal->members)->journal_id,
                                 member_id(journal->members, member), member, offset};
}

int records_append(struct journal *journal, const struct manifest *manifest, const bool chosen[])
{
    struct members *const members = journal->members;
    struct record records[MAX_MEMBERS] = {{0}};
    struct batch *const batch = members_new_batch(members);

    for (unsigned member = 0; member < members_count(members); member++) {
        const struct record_place place = place_of(journal, member, journal->ends[member]);
        uint64_t offset = place.offset;

        if (!chosen[member] || !member_is_online(members, member))
            continue;
        record_encode(manifest, &place, &records[member]);
        for (size_t i = 0; i < records[member].piece_count; i++) {
            const struct iovec piece = records[member].pieces[i];

            batch_write(batch, member, journal_file, offset, piece.iov_base, piece.iov_len);
            offset += piece.iov_len;
        }
        batch_add(batch, member, OP_SYNC, journal_file, 0, 0); /* the commit */
    }
    int result = members_finish(members, batch);
    if (result == 0)
        result = members_record_states(members);

    for (unsigned member = 0; member < members_count(members); member++) {
        if (result == 0)
            journal->ends[member] += records[member].size;
        record_free(&records[member]);
    }
    return result;
}

int records_sync(struct journal *journal)
{
    struct batch *const batch = members_new_batch(journal->members);

    members_add(journal->members, batch, OP_SYNC, journal_file, 0, 0);
    return members_finish(journal->members, batch);
}

static void search(struct journal *journal, unsigned member, const uint8_t *bytes, uint64_t offset,
                   struct record_index *index)
{
    for (size_t at = 0; at < SCAN_STEP; at += RECORD_ALIGNMENT) {
        const struct record_place place = place_of(journal, member, offset + at);
        struct record_entry entry = {.member = member, .offset = place.offset};

        if (!record_peek(bytes + at, &place, &entry.group, &entry.size) ||
            entry.group <= segments_checkpointed(journal->segments))
            continue;
        index->entries =
            memory_grow(index->entries, &index->capacity, index->count + 1, sizeof entry);
        index->entries[index->count++] = entry;
    }
}

static int compare_entries(const void *left, const void *right)
{
    const struct record_entry *const a = left;
    const struct record_entry *const b = right;

    if (a->group != b->group)
        return a->group < b->group ? -1 : 1;
    if (a->member != b->member)
        return a->member < b->member ? -1 : 1;
    return (a->offset > b->offset) - (a->offset < b->offset);
}

/* A head that claims more than the file holds stays as proof of its group, with no body. */
static void order_entries(struct journal *journal, struct record_index *index,
                          const uint64_t sizes[])
{
    for (size_t i = 0; i < index->count; i++) {
        struct record_entry *const entry = &index->entries[i];
        uint64_t *const end = &journal->ends[entry->member];

        if (entry->offset + entry->size > round_up(sizes[entry->member], RECORD_ALIGNMENT))
            entry->size = RECORD_ALIGNMENT;
        *end = max_u64(*end, entry->offset + entry->size);
    }
    if (index->count > 0)
        qsort(index->entries, index->count, sizeof *index->entries, compare_entries);
}

int records_scan(struct journal *journal, struct record_index *index)
{
    const unsigned members = members_count(journal->members);
    uint8_t *const buffers = memory_allocate((size_t)members * SCAN_STEP);
    struct batch *const batch = members_new_batch(journal->members);
    uint64_t sizes[MAX_MEMBERS] = {0};
    bool more = true;
    int result = 0;

    for (uint64_t offset = 0; result == 0 && more && offset < UINT32_MAX; offset += SCAN_STEP) {
        batch_clear(batch);
        for (size_t member = 0; member < members; member++) {
            if (member_is_online(journal->members, (unsigned)member) && sizes[member] == offset)
                batch_read(batch, member, journal_file, offset, buffers + member * SCAN_STEP,
                           SCAN_STEP);
        }
        result = members_run(journal->members, batch);
        more = false;
        for (unsigned member = 0; member < members; member++) {
            const struct batch_outcome *const outcome = batch_outcome(batch, member);

            if (!outcome->used || outcome->error != 0)
                continue;
            search(journal, member, buffers + (size_t)member * SCAN_STEP, offset, index);
            sizes[member] +=
                outcome->read_error && offset < journal->size ? SCAN_STEP : outcome->bytes_read;
            more |= sizes[member] == offset + SCAN_STEP;
        }
    }
    order_entries(journal, index, sizes);
    batch_free(batch);
    free(buffers);
    return result;
}

uint64_t records_find_cut_short(struct journal *journal)
{
    struct batch *const batch = members_new_batch(journal->members);
    uint8_t heads[MAX_MEMBERS][RECORD_HEAD_SIZE];
    uint64_t found = 0;

    for (unsigned member = 0; member < members_count(journal->members); member++) {
        const uint64_t end = journal->ends[member];

        if (member_is_online(journal->members, member) && end < journal->size)
            batch_read(batch, member, journal_file, end, heads[member], RECORD_HEAD_SIZE);
    }
    (void)members_run(journal->members, batch);
    for (unsigned member = 0; member < members_count(journal->members); member++) {
        const struct record_place place = place_of(journal, member, journal->ends[member]);
        uint64_t group;
        uint64_t size;

        /* A record that turns up now was hidden from the scan by a read error. */
        if (member_is_online(journal->members, member) && batch_outcome(batch, member)->used &&
            (batch_outcome(batch, member)->bytes_read < RECORD_HEAD_SIZE ||
             (record_peek(heads[member], &place, &group, &size) &&
              group > segments_checkpointed(journal->segments))))
            found |= UINT64_C(1) << member;
    }
    batch_free(batch);
    return found;
}

/* Needs the commit lock. */
static int scrub_part(struct journal *journal, unsigned member, uint64_t offset, uint8_t *buffer,
                      struct resync_counts *counts)
{
    const uint64_t end = min_u64(offset + SCAN_STEP, journal->size);
    const uint64_t start = max_u64(offset, journal->ends[member]);

    if (start >= end || !member_is_online(journal->members, member))
        return 0;

    struct batch *const batch = members_new_batch(journal->members);
    batch_read(batch, member, journal_file, start, buffer, (size_t)(end - start));
    int result = members_run(journal->members, batch);
    if (result == 0 && member_is_online(journal->members, member) &&
        batch_outcome(batch, member)->bytes_read < end - start) {
        batch_clear(batch);
        batch_write(batch, member, journal_file, start, buffer, (size_t)(end - start));
        batch_add(batch, member, OP_SYNC, journal_file, 0, 0);
        result = members_run(journal->members, batch);
        counts->repaired += result == 0;
    }
    batch_free(batch);
    return result;
}

/* The disks' copies are meant, and all can be fetched at once. */
static int fetch_anew(struct journal *journal)
{
    struct members *const members = journal->members;
    struct batch *const batch = members_new_batch(members);

    journal_lock(journal);
    for (unsigned member = 0; member < members_count(members); member++) {
        if (member_is_online(members, member))
            batch_add(batch, member, OP_FORGET, journal_file, 0, 0);
    }

    const int result = members_finish(members, batch);
    for (unsigned member = 0; member < members_count(members); member++) {
        if (member_is_online(members, member))
            backend_advise(member_backend(members, member), OP_READ_AHEAD, journal_file, 0,
                           journal->size);
    }
    journal_unlock(journal);
    return result;
}

int journal_scrub(struct journal *journal, struct resync_counts *counts)
{
    uint8_t *const buffer = memory_allocate(SCAN_STEP);
    int result = fetch_anew(journal);

    for (unsigned member = 0; member < members_count(journal->members); member++) {
        for (uint64_t offset = 0; result == 0 && offset < journal->size; offset += SCAN_STEP) {
            journal_lock(journal);
            result = scrub_part(journal, member, offset, buffer, counts);
            journal_unlock(journal);
        }
    }
    free(buffer);
    return result;
}

uint8_t *records_read(struct journal *journal, const struct record_entry *entry,
                      struct manifest *manifest)
{
    const struct record_place place = place_of(journal, entry->member, entry->offset);

    if (!member_is_online(journal->members, entry->member))
        return NULL;

    uint8_t *const bytes = memory_allocate((size_t)entry->size);
    struct batch *const batch = members_new_batch(journal->members);
    batch_read(batch, entry->member, journal_file, entry->offset, bytes, (size_t)entry->size);
    /* Whatever kept us from looking, a record that we did not see is not a missing one. */
    if (members_run(journal->members, batch) != 0 &&
        batch_outcome(batch, entry->member)->error != 0)
        member_fail(journal->members, entry->member, batch_outcome(batch, entry->member)->error);

    struct record_bounds bounds = {.members = members_count(journal->members)};
    for (enum zone zone = 0; zone < ZONE_COUNT; zone++)
        bounds.zones[zone] = members_of_zone(journal->members, zone)
                                 ? segments_geometry(journal->segments, zone)
                                 : NULL;

    const bool valid = batch_outcome(batch, entry->member)->error == 0 &&
                       record_decode(bytes, (size_t)entry->size, &place, &bounds, manifest);
    batch_free(batch);
    if (valid)
        return bytes;
    free(bytes);
    return NULL;
}
