#include "fs/salvage/page.h"

#include "util/bytes.h"

enum { INDEX_INTERIOR = 2, TABLE_INTERIOR = 5, INDEX_LEAF = 10, TABLE_LEAF = 13 };

/* How much of a record a page holds. */
enum {
    MOST_IN_TABLE = CELL_SIZE - 35,
    MOST_IN_INDEX = (CELL_SIZE - 12) * 64 / 255 - 23,
    LEAST_IF_SPILT = (CELL_SIZE - 12) * 32 / 255 - 23,
};

enum { TYPE_NULL, TYPE_REAL = 7, TYPE_ZERO, TYPE_ONE, TYPE_FIRST_BLOB = 12 };

enum {
    FIRST_MAP = 2,
    MAP_ENTRY_SIZE = 5,
    MAP_PERIOD = CELL_SIZE / MAP_ENTRY_SIZE + 1,
    MAPPED_AS_FREE = 2,
    LOCK_PAGE = (1 << 30) / CELL_SIZE + 1,
};

static uint64_t get_big_endian(struct reader *reader, size_t size)
{
    uint64_t value = 0;

    while (size-- > 0)
        value = value << 8 | reader_get(reader, 1);
    return value;
}

static uint64_t get_varint(struct reader *reader)
{
    uint64_t value = 0;

    for (int i = 0; i < 8; i++) {
        const uint64_t byte = reader_get(reader, 1);

        value = value << 7 | (byte & 0x7f);
        if (byte < 0x80)
            return value;
    }
    return value << 8 | reader_get(reader, 1);
}

uint64_t page_number_at(const uint8_t *bytes)
{
    return get_big_endian(&(struct reader){.bytes = bytes, .size = PAGE_NUMBER_SIZE},
                          PAGE_NUMBER_SIZE);
}

bool page_open(struct page *page, const uint8_t bytes[CELL_SIZE])
{
    const uint8_t type = bytes[0];
    const bool leaf = type == INDEX_LEAF || type == TABLE_LEAF;

    *page = (struct page){
        .bytes = bytes,
        .leaf = leaf,
        .by_rowid = type == TABLE_INTERIOR || type == TABLE_LEAF,
        .count = (size_t)bytes[3] << 8 | bytes[4],
        .last = leaf ? 0 : page_number_at(bytes + 8),
        .pointers = leaf ? 8 : 12,
    };
    return (leaf || type == INDEX_INTERIOR || type == TABLE_INTERIOR) &&
           page->pointers + 2 * page->count <= CELL_SIZE;
}

static size_t size_in_page(const struct page *page, uint64_t size)
{
    const size_t most = page->by_rowid ? MOST_IN_TABLE : MOST_IN_INDEX;

    if (size <= most)
        return (size_t)size;

    const size_t even = LEAST_IF_SPILT + (size - LEAST_IF_SPILT) % (CELL_SIZE - PAGE_NUMBER_SIZE);

    return even <= most ? even : LEAST_IF_SPILT;
}

bool page_get_item(const struct page *page, size_t nth, struct page_item *item)
{
    const uint8_t *const pointer = page->bytes + page->pointers + 2 * nth;
    const size_t offset = (size_t)pointer[0] << 8 | pointer[1];
    struct reader reader = {.bytes = page->bytes, .size = CELL_SIZE};

    *item = (struct page_item){0};
    reader_take(&reader, offset);
    if (!page->leaf)
        item->child = get_big_endian(&reader, PAGE_NUMBER_SIZE);
    if (page->leaf || !page->by_rowid)
        item->size = get_varint(&reader);
    if (page->by_rowid)
        item->rowid = get_varint(&reader);
    item->start.size = size_in_page(page, item->size);
    item->start.bytes = reader_take(&reader, item->start.size);
    if (item->start.size < item->size)
        item->overflow = get_big_endian(&reader, PAGE_NUMBER_SIZE);
    return !reader.overrun && offset >= page->pointers + 2 * page->count;
}

static uint64_t get_number(struct reader *body, uint64_t type)
{
    static const uint8_t sizes[TYPE_REAL] = {0, 1, 2, 3, 4, 6, 8};

    if (type >= TYPE_ZERO)
        return type - TYPE_ZERO;

    const uint64_t sign = UINT64_C(1) << (8 * sizes[type] - 1);

    return (get_big_endian(body, sizes[type]) ^ sign) - sign;
}

bool page_decode_row(struct blob record, uint64_t rowid, struct page_row *row)
{
    struct reader header = {.bytes = record.bytes, .size = record.size};
    struct reader body = header;
    const uint64_t header_size = get_varint(&header);
    size_t numbers = 0;
    size_t blobs = 0;

    *row = (struct page_row){0};
    if (header_size > record.size)
        return false;
    reader_take(&body, (size_t)header_size);
    for (size_t column = 0; header.used < header_size && column < QUERY_NUMBERS; column++) {
        const uint64_t type = get_varint(&header);
        const uint64_t size = (type - TYPE_FIRST_BLOB) / 2;

        if (type <= TYPE_ONE && type != TYPE_REAL) {
            row->shape[column] = type == TYPE_NULL ? 'r' : 'n';
            row->values.numbers[numbers++] = type == TYPE_NULL ? rowid : get_number(&body, type);
        } else if (type % 2 == 0 && size <= record.size && blobs < QUERY_BLOBS) {
            row->shape[column] = 'b';
            row->values.blobs[blobs++] =
                (struct blob){reader_take(&body, (size_t)size), (size_t)size};
        } else {
            return false;
        }
    }
    return !header.overrun && !body.overrun && header.used == header_size &&
           body.used == record.size;
}

bool page_is_map(uint64_t number)
{
    return number % MAP_PERIOD == FIRST_MAP;
}

bool page_is_skipped(uint64_t number)
{
    return number == LOCK_PAGE;
}

bool page_is_mapped(const uint8_t map[CELL_SIZE], uint64_t number)
{
    const uint8_t type = map[(number - FIRST_MAP - 1) % MAP_PERIOD * MAP_ENTRY_SIZE];

    return type != 0 && type != MAPPED_AS_FREE;
}
