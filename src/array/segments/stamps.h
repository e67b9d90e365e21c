/* Telling current segment files from old ones, by their headers. */
#ifndef CCODEFS_ARRAY_SEGMENTS_STAMPS_H
#define CCODEFS_ARRAY_SEGMENTS_STAMPS_H

#include "array/segments/state.h"
#include "backend/header.h"

/* All that precedes the table, as read from one file. */
struct front {
    uint8_t headers[HEADER_SLOTS][HEADER_SIZE];
    uint8_t mark[MARK_SIZE];
};

/* Returns false unless the bytes are a header of this very file. */
bool stamps_decode(const struct segment *segment, unsigned slot, const uint8_t bytes[HEADER_SIZE],
                   struct header *header);

/*
 * Encodes a file's header, with the touched regions stamped too if the stamp is a new one.
 * Needs the stamp lock.
 */
void stamps_encode(const struct segment *segment, unsigned slot, uint64_t stamp, uint64_t mark,
                   uint8_t bytes[HEADER_SIZE]);

/* Fills in a new segment from its files. */
int stamps_load(struct segment *segment);

/*
 * Takes a file's front anew, with the members held alone. If the file may have missed writes, it is
 * behind too wherever fresh stripes have gone since the last checkpoint. Misread tells that part of
 * the front could not be read.
 */
void stamps_reload(struct segment *segment, unsigned slot, struct front *front, bool misread,
                   bool missed_writes);

#endif
