/* Labels, sealed after mutation. What decodes must be within its limits, and survive encoding. */
#include <stdlib.h>
#include <string.h>

#include "backend/geometry.h"
#include "backend/label.h"
#include "fuzz.h"
#include "util/memory.h"

static struct label label;

static uint8_t *encode(size_t *size)
{
    uint8_t *const bytes = memory_allocate(label_capacity(label.version, label.length));

    *size = label_encode(&label, label.member_index, label.member_id, bytes);
    return bytes;
}

void fuzz_prepare(void)
{
    static const unsigned lengths[] = {MIN_MEMBERS, 4, 7, 8, MAX_MEMBERS};

    label.kappa = label.region_stripes = label.segment_regions = label.history_count = 1;
    label.journal_size = MIN_JOURNAL_SIZE;
    for (size_t i = 0; i < MAX_MEMBERS; i++)
        label.members[i].path[0] = '/';
    label_move_member(&label.members[1], "/moved");
    label.replacement.path[0] = '/';
    for (size_t i = 0; i < sizeof lengths / sizeof *lengths; i++) {
        size_t size;

        label.length = label.code_length = lengths[i];
        label.version = lengths[i] == 4 ? 1 : FORMAT_VERSION;
        memset(label.widths, 0, sizeof label.widths);
        label_set_first_zones(&label);
        uint8_t *const bytes = encode(&size);
        fuzz_add_seed(bytes, size);
        free(bytes);
    }
}

static void check_decoded(void)
{
    struct geometry geometry;
    struct failure failure;
    size_t size;
    size_t second_size;

    REQUIRE(
        geometry_init(&geometry, label.code_length, label.region_stripes, label.segment_regions));
    REQUIRE(label.member_index < label.length && label.history_count <= LABEL_HISTORY);
    REQUIRE(label_starter_size(label.code_length, label.kappa) <= sizeof label.starter);
    for (size_t zone = 0; zone < ZONE_COUNT; zone++) {
        const unsigned width = member_set_size(label.zones[zone].members);

        REQUIRE((label.zones[zone].members & ~label_members(&label)) == 0);
        REQUIRE(width == 0 || geometry_init(&geometry, width, label.widths[width].region_stripes,
                                            label.segment_regions));
    }

    uint8_t *const first = encode(&size);
    REQUIRE(label_decode(first, size, &label, &failure) == 0);
    uint8_t *const second = encode(&second_size);
    REQUIRE(size == second_size && memcmp(first, second, size) == 0);
    free(first);
    free(second);
}

void fuzz_try(const uint8_t *bytes, size_t size)
{
    uint8_t *const sealed = fuzz_copy(bytes, size);
    struct failure failure;

    (void)label_decode(bytes, size, &label, &failure);
    if (size >= LABEL_ENVELOPE_SIZE)
        label_seal(sealed, size);
    if (label_decode(sealed, size, &label, &failure) == 0)
        check_decoded();
    free(sealed);
}
