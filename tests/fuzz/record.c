/* Journal records, sealed after mutation. What decodes must encode to the same bytes. */
#include <stdlib.h>
#include <string.h>

#include "backend/record.h"
#include "fuzz.h"
#include "util/memory.h"

static const uint8_t member_id[ID_SIZE] = {1, 2, 3};
static const struct record_place place = {.journal_id = 7, .member_id = member_id, .member = 1};
static struct geometry geometry;

/* Gives the record in one piece, without its padding. */
static uint8_t *encode(const struct manifest *manifest, size_t *size)
{
    struct record record;

    record_encode(manifest, &place, &record);
    REQUIRE(record.size == record_size(manifest, place.member));

    uint8_t *const bytes = memory_allocate((size_t)record.size);
    *size = 0;
    for (size_t i = 0; i + 1 < record.piece_count; *size += record.pieces[i++].iov_len)
        memcpy(bytes + *size, record.pieces[i].iov_base, record.pieces[i].iov_len);
    record_free(&record);
    return bytes;
}

void fuzz_prepare(void)
{
    struct stripe_range runs[] = {{ZONE_DATA, 9, 2}, {ZONE_META, 0, 1}};
    struct change changes[] = {
        {.address = 5, .member = 1, .offset = 4090, .length = ID_SIZE / 4, .bytes = member_id},
        {.address = 11, .member = 3},
        {.address = 40, .member = 1, .length = ID_SIZE, .bytes = member_id},
    };

    REQUIRE(geometry_init(&geometry, 6, 4, 8));
    for (size_t count = 0; count <= 2; count++) {
        const struct manifest manifest = {3, runs, count, changes, count + 1};
        size_t size;
        uint8_t *const bytes = encode(&manifest, &size);

        fuzz_add_seed(bytes, size);
        free(bytes);
    }
}

static void check_decoded(const struct manifest *manifest, const uint8_t *bytes, size_t size)
{
    size_t again_size;
    uint8_t *const again = encode(manifest, &again_size);

    REQUIRE(again_size == size && memcmp(again, bytes, size) == 0);
    free(again);
    for (size_t i = 0; i < manifest->change_count; i++) {
        const struct change *const change = &manifest->changes[i];

        REQUIRE(change->offset + change->length <= CELL_SIZE);
        REQUIRE(change->member < geometry.columns && address_zone(change->address) < ZONE_COUNT);
    }
    for (size_t i = 0; i < manifest->fresh_count; i++) {
        const struct stripe_range *const run = &manifest->fresh[i];

        REQUIRE(run->stripe / geometry.segment_stripes ==
                (run->stripe + run->count - 1) / geometry.segment_stripes);
    }
}

void fuzz_try(const uint8_t *bytes, size_t size)
{
    uint8_t *const sealed = fuzz_copy(bytes, size);
    const struct record_bounds bounds = {geometry.columns, {&geometry, &geometry}};
    struct manifest manifest;

    if (record_decode(bytes, size, &place, &bounds, &manifest))
        manifest_free(&manifest);
    if (size >= RECORD_HEAD_SIZE)
        record_seal(sealed, size, &place);
    if (record_decode(sealed, size, &place, &bounds, &manifest)) {
        check_decoded(&manifest, sealed, size);
        manifest_free(&manifest);
    }
    free(sealed);
}
