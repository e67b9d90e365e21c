#include "backend/record.h"

#include <stdlib.h>

#include "util/bytes.h"
#include "util/memory.h"

static const char magic[8] = {'C', 'C', 'O', 'D', 'E', 'J', 'N', 'L'};
static const uint8_t padding[RECORD_ALIGNMENT];

enum { JOURNAL_AT = 8, GROUP_AT = 16, COUNTS_AT = 24, LENGTH_AT = 32, BODY_SUM_AT = 40 };
enum { HEAD_SUM_AT = 48 };

static const uint64_t length_limit = UINT64_C(1) << 32;

struct sizes {
    size_t own_changes;
    size_t front; /* everything before the changed bytes */
    uint64_t length;
};

static struct sizes measure(const struct manifest *manifest, unsigned member)
{
    struct sizes sizes = {0};

    for (size_t i = 0; i < manifest->change_count; i++) {
        if (manifest->changes[i].member == member) {
            sizes.own_changes++;
            sizes.length += manifest->changes[i].length;
        }
    }
    sizes.front = RECORD_HEAD_SIZE + manifest->fresh_count * RECORD_RANGE_SIZE +
                  manifest->change_count * RECORD_CELL_SIZE +
                  sizes.own_changes * RECORD_CHANGE_SIZE;
    sizes.length += sizes.front;
    return sizes;
}

uint64_t record_size(const struct manifest *manifest, unsigned member)
{
    return round_up(measure(manifest, member).length, RECORD_ALIGNMENT);
}

static uint64_t head_sum(const uint8_t *head, const struct record_place *place)
{
    return checksum_bytes(head, HEAD_SUM_AT, bytes_load64(place->member_id) + place->offset);
}

static void seal_head(uint8_t *head, uint64_t length, uint64_t body_sum,
                      const struct record_place *place)
{
    memcpy(head, magic, sizeof magic);
    bytes_store64(head + JOURNAL_AT, place->journal_id);
    bytes_store64(head + LENGTH_AT, length);
    bytes_store64(head + BODY_SUM_AT, body_sum);
    bytes_store64(head + HEAD_SUM_AT, head_sum(head, place));
}

void record_seal(uint8_t *bytes, size_t size, const struct record_place *place)
{
    seal_head(bytes, size, checksum_bytes(bytes + RECORD_HEAD_SIZE, size - RECORD_HEAD_SIZE, 0),
              place);
}

static void put_manifest(struct writer *writer, const struct manifest *manifest)
{
    writer->used = GROUP_AT;
    writer_put(writer, manifest->group, 8);
    writer_put(writer, manifest->fresh_count, 4);
    writer_put(writer, manifest->change_count, 4);
    writer->used = RECORD_HEAD_SIZE;
    for (size_t i = 0; i < manifest->fresh_count; i++) {
        writer_put(writer, manifest->fresh[i].zone, 1);
        writer_put(writer, manifest->fresh[i].stripe, 8);
        writer_put(writer, manifest->fresh[i].count, 4);
    }
    for (size_t i = 0; i < manifest->change_count; i++) {
        writer_put(writer, manifest->changes[i].address, 8);
        writer_put(writer, manifest->changes[i].member, 1);
    }
}

void record_encode(const struct manifest *manifest, const struct record_place *place,
                   struct record *record)
{
    const struct sizes sizes = measure(manifest, place->member);
    uint8_t *const front = memory_allocate(sizes.front);
    struct writer writer = {front, sizes.front, 0};
    struct iovec *const pieces = memory_zeroed(sizes.own_changes + 2, sizeof *pieces);
    size_t count = 1;

    put_manifest(&writer, manifest);
    for (size_t i = 0; i < manifest->change_count; i++) {
        const struct change *const change = &manifest->changes[i];

        if (change->member != place->member)
            continue;
        writer_put(&writer, change->offset, 2);
        writer_put(&writer, change->length, 2);
        writer_put(&writer, change->checksum, 8);
        pieces[count++] = (struct iovec){(void *)change->bytes, change->length};
    }
    pieces[0] = (struct iovec){front + RECORD_HEAD_SIZE, sizes.front - RECORD_HEAD_SIZE};
    seal_head(front, sizes.length, checksum_pieces(pieces, count), place);

    record->size = round_up(sizes.length, RECORD_ALIGNMENT);
    pieces[0] = (struct iovec){front, sizes.front};
    pieces[count++] = (struct iovec){(void *)padding, (size_t)(record->size - sizes.length)};
    record->pieces = pieces;
    record->piece_count = count;
}

void record_free(struct record *record)
{
    if (record->pieces)
        free(record->pieces[0].iov_base);
    free(record->pieces);
    *record = (struct record){0};
}

bool record_peek(const uint8_t head[RECORD_HEAD_SIZE], const struct record_place *place,
                 uint64_t *group, uint64_t *size)
{
    const uint64_t length = bytes_load64(head + LENGTH_AT);

    if (memcmp(head, magic, sizeof magic) != 0 ||
        bytes_load64(head + JOURNAL_AT) != place->journal_id ||
        bytes_load64(head + HEAD_SUM_AT) != head_sum(head, place) || length < RECORD_HEAD_SIZE ||
        length > length_limit)
        return false;
    *group = bytes_load64(head + GROUP_AT);
    *size = round_up(length, RECORD_ALIGNMENT);
    return true;
}

static bool get_range(struct reader *reader, const struct record_bounds *bounds,
                      struct stripe_range *range)
{
    const uint64_t zone = reader_get(reader, 1);

    if (zone >= ZONE_COUNT || !bounds->zones[zone])
        return false;

    const struct geometry *const geometry = bounds->zones[zone];
    range->zone = (enum zone)zone;
    range->stripe = reader_get(reader, 8);
    range->count = (uint32_t)reader_get(reader, 4);
    return range->stripe < geometry_zone_stripes(geometry) && range->count > 0 &&
           range->count <= geometry->segment_stripes - range->stripe % geometry->segment_stripes;
}

static bool get_cell(struct reader *reader, const struct record_bounds *bounds,
                     struct change *change)
{
    change->address = reader_get(reader, 8);
    change->member = (unsigned)reader_get(reader, 1);
    if (change->address >> ADDRESS_ZONE_SHIFT >= ZONE_COUNT || change->member >= bounds->members)
        return false;

    const struct geometry *const geometry = bounds->zones[address_zone(change->address)];
    return geometry && address_stripe(geometry, change->address) < geometry_zone_stripes(geometry);
}

static bool get_own_changes(struct reader *reader, unsigned member, struct manifest *manifest)
{
    for (size_t i = 0; i < manifest->change_count; i++) {
        struct change *const change = &manifest->changes[i];

        if (change->member != member)
            continue;
        change->offset = (uint16_t)reader_get(reader, 2);
        change->length = (uint16_t)reader_get(reader, 2);
        change->checksum = reader_get(reader, 8);
        if (change->offset + change->length > CELL_SIZE)
            return false;
    }
    for (size_t i = 0; i < manifest->change_count; i++) {
        if (manifest->changes[i].member == member)
            manifest->changes[i].bytes = reader_take(reader, manifest->changes[i].length);
    }
    return !reader->overrun && reader->used == reader->size;
}

bool record_decode(const uint8_t *bytes, size_t size, const struct record_place *place,
                   const struct record_bounds *bounds, struct manifest *manifest)
{
    uint64_t padded;

    *manifest = (struct manifest){0};
    if (size < RECORD_HEAD_SIZE || !record_peek(bytes, place, &manifest->group, &padded) ||
        bytes_load64(bytes + LENGTH_AT) > size)
        return false;

    struct reader reader = {bytes, (size_t)bytes_load64(bytes + LENGTH_AT), COUNTS_AT, false};
    const uint64_t ranges = reader_get(&reader, 4);
    const uint64_t changes = reader_get(&reader, 4);
    const size_t body_size = reader.size - RECORD_HEAD_SIZE;
    if (ranges * RECORD_RANGE_SIZE + changes * RECORD_CELL_SIZE > body_size ||
        bytes_load64(bytes + BODY_SUM_AT) != checksum_bytes(bytes + RECORD_HEAD_SIZE, body_size, 0))
        return false;

    manifest->fresh_count = (size_t)ranges;
    manifest->change_count = (size_t)changes;
    manifest->fresh = memory_zeroed(manifest->fresh_count, sizeof *manifest->fresh);
    manifest->changes = memory_zeroed(manifest->change_count, sizeof *manifest->changes);
    reader.used = RECORD_HEAD_SIZE;

    bool valid = true;
    for (size_t i = 0; valid && i < manifest->fresh_count; i++)
        valid = get_range(&reader, bounds, &manifest->fresh[i]);
    for (size_t i = 0; valid && i < manifest->change_count; i++)
        valid = get_cell(&reader, bounds, &manifest->changes[i]);
    if (valid && get_own_changes(&reader, place->member, manifest))
        return true;
    manifest_free(manifest);
    return false;
}

void manifest_free(struct manifest *manifest)
{
    free(manifest->fresh);
    free(manifest->changes);
    *manifest = (struct manifest){0};
}
