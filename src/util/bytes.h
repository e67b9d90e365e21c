/* Little-endian fields, written and read one by one. A reader never leaves its buffer. */
#ifndef CCODEFS_UTIL_BYTES_H
#define CCODEFS_UTIL_BYTES_H

#include <assert.h>
#include <endian.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

static inline void bytes_store64(void *at, uint64_t value)
{
    value = htole64(value);
    memcpy(at, &value, sizeof value);
}

static inline uint64_t bytes_load64(const void *at)
{
    uint64_t value;

    memcpy(&value, at, sizeof value);
    return le64toh(value);
}

static inline bool bytes_are_zero(const void *bytes, size_t size)
{
    const uint8_t *const at = bytes;

    return size == 0 || (at[0] == 0 && memcmp(at, at + 1, size - 1) == 0);
}

struct writer {
    uint8_t *bytes;
    size_t size;
    size_t used;
};

static inline void writer_put_bytes(struct writer *writer, const void *bytes, size_t size)
{
    assert(size <= writer->size - writer->used);
    memcpy(writer->bytes + writer->used, bytes, size);
    writer->used += size;
}

/* Writes the low size bytes of the value. */
static inline void writer_put(struct writer *writer, uint64_t value, size_t size)
{
    uint8_t field[sizeof value];

    bytes_store64(field, value);
    writer_put_bytes(writer, field, size);
}

/* Past the end, a reader gives zeros and sets overrun: decode everything, then look once. */
struct reader {
    const uint8_t *bytes;
    size_t size;
    size_t used;
    bool overrun;
};

/* Returns the next size bytes in place, or NULL. */
static inline const uint8_t *reader_take(struct reader *reader, size_t size)
{
    if (reader->overrun || size > reader->size - reader->used) {
        reader->overrun = true;
        return NULL;
    }
    reader->used += size;
    return reader->bytes + reader->used - size;
}

static inline void reader_get_bytes(struct reader *reader, void *bytes, size_t size)
{
    const uint8_t *const at = reader_take(reader, size);

    if (at)
        memcpy(bytes, at, size);
    else
        memset(bytes, 0, size);
}

static inline uint64_t reader_get(struct reader *reader, size_t size)
{
    uint8_t field[sizeof(uint64_t)] = {0};

    reader_get_bytes(reader, field, size);
    return bytes_load64(field);
}

#endif
