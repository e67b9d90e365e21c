/* The sizes and small enumerations that the format fixes. */
#ifndef CCODEFS_BACKEND_SIZES_H
#define CCODEFS_BACKEND_SIZES_H

#include <stdbool.h>
#include <stdint.h>

enum {
    CELL_SIZE = 4096,
    ID_SIZE = 16,
    MIN_MEMBERS = 3,
    MAX_MEMBERS = 60,
    MAX_SEGMENT_REGIONS = 256,
    VOLUME_NAME_SIZE = 256, /* with the terminating zero */
};

/*
 * A zone is an address space of stripes, all over the same members. The database lies in the first
 * or the last, and moves from one to the other; those between hold data. Format 1 has two.
 */
enum zone { ZONE_META, ZONE_DATA, ZONE_OTHER_META = 127, ZONE_COUNT };

static inline bool zone_is_meta(enum zone zone)
{
    return zone == ZONE_META || zone == ZONE_OTHER_META;
}

/* A set of members has a bit for each index. */
typedef uint64_t member_set;

static inline member_set member_set_of(unsigned index)
{
    return UINT64_C(1) << index;
}

static inline bool member_set_has(member_set set, unsigned index)
{
    return (set & member_set_of(index)) != 0;
}

static inline unsigned member_set_size(member_set set)
{
    return (unsigned)__builtin_popcountll(set);
}

enum error_kind { ERROR_READ, ERROR_WRITE, ERROR_CHECKSUM, ERROR_KINDS };

#endif
