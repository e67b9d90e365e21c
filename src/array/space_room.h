/* How much room the members have, as the rest of this folder asks it (R9). */
#ifndef CCODEFS_ARRAY_SPACE_ROOM_H
#define CCODEFS_ARRAY_SPACE_ROOM_H

#include "array/segments.h"
#include "array/space.h"
#include "backend/host.h"

/* In space.c. */

enum claim {
    CLAIM_TO_WRITE, /* the stripes are written at once, and that may still find a disk full */
    CLAIM_TO_KEEP,
    CLAIM_AGAIN, /* they are thought to have their space, so the disks need show none */
};

/* As array_reserve(), within one segment. Needs membership. */
int space_claim(struct array *array, struct segment *segment, uint64_t stripe, uint64_t count,
                enum claim claim);

/* In space_room.c. Only these first two need membership, or the commit lock. */

/* A slot's backend has given -ENOSPC, or has given space. */
void space_note_refusal(struct array *array, unsigned slot);
void space_note_success(struct array *array, unsigned slot);

/* Whether so many more stripes of data leave every member its floor. If not, that is a refusal. */
bool space_has_room(struct array *array, uint64_t stripes);
bool space_is_tight(struct array *array);

/* The stripes that take about a mebibyte of a backend, and divide a segment. */
uint64_t space_piece_stripes(const struct geometry *geometry);

/* How many more cells the open group may overwrite, as far as the reserves go. */
uint64_t space_cells_covered(struct array *array);

/* Whether the reserves call for a checkpoint. Needs the commit lock. */
bool space_wants_checkpoint(struct array *array);

/* Needs state_lock. */
void space_describe(struct array *array, unsigned slot, struct member_space *space);

/* For a new array: makes the reserves, or says which backend cannot have one. */
int space_start_reserves(struct array *array, struct failure *failure);

#endif
