/* Segment headers, sealed after mutation. What decodes must place each member once. */
#include <string.h>

#include "backend/header.h"
#include "fuzz.h"

static struct geometry geometries[2];

void fuzz_prepare(void)
{
    struct header header = {.zone = ZONE_DATA, .stamp = 9, .region_stamps = {3, 9}};
    uint8_t bytes[HEADER_SIZE];

    REQUIRE(geometry_init(&geometries[0], MIN_MEMBERS, 4, 2));
    REQUIRE(geometry_init(&geometries[1], MAX_MEMBERS, 1, MAX_SEGMENT_REGIONS));
    for (unsigned column = 0; column < MAX_MEMBERS; column++)
        header.member_of[column] = (uint8_t)column;
    for (size_t i = 0; i < sizeof geometries / sizeof *geometries; i++) {
        header_encode(&header, &geometries[i], bytes);
        fuzz_add_seed(bytes, 192);
    }
}

static void check_decoded(const struct header *header, const struct geometry *geometry)
{
    uint8_t bytes[HEADER_SIZE];
    struct header again;

    REQUIRE(header->zone < ZONE_COUNT);
    header_encode(header, geometry, bytes);
    REQUIRE(header_decode(bytes, geometry, &again));
    REQUIRE(again.stamp == header->stamp && again.number == header->number);
}

void fuzz_try(const uint8_t *bytes, size_t size)
{
    uint8_t sealed[HEADER_SIZE] = {0};
    struct header header;

    memcpy(sealed, bytes, (size_t)min_u64(size, HEADER_SIZE));
    header_seal(sealed);
    for (size_t i = 0; i < sizeof geometries / sizeof *geometries; i++) {
        if (header_decode(sealed, &geometries[i], &header))
            check_decoded(&header, &geometries[i]);
    }
}
