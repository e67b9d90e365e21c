#include "backend/header.h"

#include "util/bytes.h"

static const char magic[8] = {'C', 'C', 'O', 'D', 'E', 'S', 'E', 'G'};

enum { BODY_AT = sizeof magic + CHECKSUM_SIZE };

static uint64_t sum_of(const uint8_t bytes[HEADER_SIZE])
{
    return checksum_bytes(bytes + BODY_AT, HEADER_SIZE - BODY_AT, 0);
}

bool header_is_sealed(const uint8_t bytes[HEADER_SIZE])
{
    return memcmp(bytes, magic, sizeof magic) == 0 &&
           bytes_load64(bytes + sizeof magic) == sum_of(bytes);
}

void header_seal(uint8_t bytes[HEADER_SIZE])
{
    bytes_store64(bytes + sizeof magic, sum_of(bytes));
}

void header_encode(const struct header *header, const struct geometry *geometry,
                   uint8_t bytes[HEADER_SIZE])
{
    struct writer writer = {bytes, HEADER_SIZE, BODY_AT};

    memset(bytes, 0, HEADER_SIZE);
    memcpy(bytes, magic, sizeof magic);
    writer_put_bytes(&writer, header->volume_id, ID_SIZE);
    writer_put_bytes(&writer, header->member_id, ID_SIZE);
    writer_put(&writer, header->zone, 1);
    writer_put(&writer, header->number, 4);
    writer_put(&writer, geometry->columns, 1);
    writer_put(&writer, geometry->region_stripes, 4);
    writer_put(&writer, geometry->segment_regions, 4);
    writer_put(&writer, header->code_sum, 8);
    writer_put(&writer, header->stamp, 8);
    writer_put_bytes(&writer, header->member_of, geometry->columns);
    for (uint32_t region = 0; region < geometry->segment_regions; region++)
        writer_put(&writer, header->region_stamps[region], 8);
    writer_put(&writer, header->mark, 8);
    header_seal(bytes);
}

bool header_decode(const uint8_t bytes[HEADER_SIZE], const struct geometry *geometry,
                   struct header *header)
{
    struct reader reader = {bytes, HEADER_SIZE, BODY_AT, false};

    if (!header_is_sealed(bytes))
        return false;
    reader_get_bytes(&reader, header->volume_id, ID_SIZE);
    reader_get_bytes(&reader, header->member_id, ID_SIZE);
    const uint64_t zone = reader_get(&reader, 1);
    header->number = reader_get(&reader, 4);
    if (zone >= ZONE_COUNT || reader_get(&reader, 1) != geometry->columns ||
        reader_get(&reader, 4) != geometry->region_stripes ||
        reader_get(&reader, 4) != geometry->segment_regions)
        return false;
    header->zone = (enum zone)zone;
    header->code_sum = reader_get(&reader, 8);
    header->stamp = reader_get(&reader, 8);
    reader_get_bytes(&reader, header->member_of, geometry->columns);
    for (uint32_t region = 0; region < geometry->segment_regions; region++) {
        header->region_stamps[region] = reader_get(&reader, 8);
        if (header->region_stamps[region] > header->stamp)
            return false;
    }
    header->mark = reader_get(&reader, 8);
    return true;
}

void header_correct(uint8_t bytes[HEADER_SIZE])
{
    if (header_is_sealed(bytes) ||
        __builtin_popcountll(bytes_load64(bytes) ^ bytes_load64(magic)) > 1)
        return;
    for (size_t bit = 0; bit < (size_t)8 * HEADER_SIZE; bit++) {
        bytes[bit / 8] ^= (uint8_t)(1U << bit % 8);
        if (header_is_sealed(bytes))
            return;
        bytes[bit / 8] ^= (uint8_t)(1U << bit % 8);
    }
}

/* The copy is scrambled, so that damage cannot turn it into a neighbouring mark. */
static const uint64_t scramble = UINT64_C(0x9e3779b97f4a7c15);
static const uint64_t unscramble = UINT64_C(0xf1de83e19937733d);

void mark_encode(uint64_t mark, uint8_t bytes[MARK_SIZE])
{
    bytes_store64(bytes, mark);
    bytes_store64(bytes + sizeof mark, mark * scramble);
}

struct mark mark_decode(const uint8_t bytes[MARK_SIZE])
{
    return (struct mark){bytes_load64(bytes), bytes_load64(bytes + sizeof(uint64_t)) * unscramble};
}
