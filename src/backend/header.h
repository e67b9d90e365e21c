/*
 * A segment file's header. It says how recent the file is, and when each region of the segment
 * last changed, so any file can be compared with its siblings. docs/format.md gives the layout.
 */
#ifndef CCODEFS_BACKEND_HEADER_H
#define CCODEFS_BACKEND_HEADER_H

#include "backend/geometry.h"

struct header {
    uint8_t volume_id[ID_SIZE];
    uint8_t member_id[ID_SIZE];
    enum zone zone;
    uint64_t number;
    uint64_t code_sum;              /* the checksum of the starter and the zone's birth */
    uint64_t stamp;                 /* the checkpoint up to which this file is complete */
    uint64_t mark;                  /* that the same checkpoint left; zero if not known */
    uint8_t member_of[MAX_MEMBERS]; /* by column */
    uint64_t region_stamps[MAX_SEGMENT_REGIONS]; /* the checkpoint that last changed each */
};

void header_encode(const struct header *header, const struct geometry *geometry,
                   uint8_t bytes[HEADER_SIZE]);

/* Fills in the checksum of an encoded header. */
void header_seal(uint8_t bytes[HEADER_SIZE]);

/* Whether the bytes are an undamaged header, of whatever zone. */
bool header_is_sealed(const uint8_t bytes[HEADER_SIZE]);

/* Whether the bytes are a valid header for this geometry. Whose it is, the caller checks. */
bool header_decode(const uint8_t bytes[HEADER_SIZE], const struct geometry *geometry,
                   struct header *header);

/* Mends an encoded header that is wrong in exactly one bit. Quick unless it is wrong. */
void header_correct(uint8_t bytes[HEADER_SIZE]);

/* The two readings of a mark, which differ only if one is damaged, or an older release wrote it. */
struct mark {
    uint64_t plain;
    uint64_t copy;
};

void mark_encode(uint64_t mark, uint8_t bytes[MARK_SIZE]);
struct mark mark_decode(const uint8_t bytes[MARK_SIZE]);

static inline bool mark_is(struct mark mark, uint64_t value)
{
    return mark.plain == value || (mark.copy == value && value != 0);
}

#endif
