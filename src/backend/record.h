/*
 * A journal record: one member's part of one group. Every part carries the group's whole manifest,
 * so any one of them tells what the others held. docs/format.md gives the layout.
 */
#ifndef CCODEFS_BACKEND_RECORD_H
#define CCODEFS_BACKEND_RECORD_H

#include "backend/geometry.h"

enum {
    RECORD_ALIGNMENT = 4096, /* so that a torn sector never reaches an earlier record */
    RECORD_HEAD_SIZE = 56,
    RECORD_RANGE_SIZE = 13,
    RECORD_CELL_SIZE = 9,
    RECORD_CHANGE_SIZE = 12,
};

/* Fresh stripes, all in one segment. */
struct stripe_range {
    enum zone zone;
    uint64_t stripe;
    uint32_t count;
};

/* A journaled cell. What follows the member is known only to that member's part. */
struct change {
    uint64_t address;
    unsigned member;
    uint16_t offset;
    uint16_t length;
    uint64_t checksum;    /* of the whole cell, once changed */
    const uint8_t *bytes; /* the length changed bytes */
};

struct manifest {
    uint64_t group;
    struct stripe_range *fresh;
    size_t fresh_count;
    struct change *changes;
    size_t change_count;
};

/* Where a record lies. All of it goes into the checksum, so a copy elsewhere is not valid. */
struct record_place {
    uint64_t journal_id;
    const uint8_t *member_id;
    unsigned member;
    uint64_t offset;
};

/* An encoded record, ready to be written. The pieces point into the changes' bytes. */
struct record {
    struct iovec *pieces;
    size_t piece_count;
    uint64_t size; /* a multiple of RECORD_ALIGNMENT */
};

/* The size of a member's record, padding included. */
uint64_t record_size(const struct manifest *manifest, unsigned member);

void record_encode(const struct manifest *manifest, const struct record_place *place,
                   struct record *record);
void record_free(struct record *record);

/* Whether a valid head for this place is here. Gives the group and the size, padding included. */
bool record_peek(const uint8_t head[RECORD_HEAD_SIZE], const struct record_place *place,
                 uint64_t *group, uint64_t *size);

/* For fuzzers: fills in both checksums of a record in one piece; size leaves out the padding. */
void record_seal(uint8_t *bytes, size_t size, const struct record_place *place);

/* What a valid record may refer to. */
struct record_bounds {
    unsigned members;
    const struct geometry *zones[ZONE_COUNT]; /* NULL for those that do not exist */
};

/* Whether the whole record is valid. If so the manifest points into bytes; free it when done. */
bool record_decode(const uint8_t *bytes, size_t size, const struct record_place *place,
                   const struct record_bounds *bounds, struct manifest *manifest);
void manifest_free(struct manifest *manifest);

#endif
