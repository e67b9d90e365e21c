/*
 * A backend's reserve; host.h says what it is for. None of this touches a host that needs none.
 * What it holds is noted in the capacity.
 */
#ifndef CCODEFS_BACKEND_RESERVE_H
#define CCODEFS_BACKEND_RESERVE_H

#include "backend/capacity.h"

struct reserve;

struct reserve *reserve_new(struct directory *directory, struct capacity *capacity);
void reserve_free(struct reserve *reserve);

/* Learns how much the reserve holds, writing nothing. */
void reserve_find(struct reserve *reserve);

/* Makes it, or lets it grow to this size, as far as there is room. */
int reserve_replenish(struct reserve *reserve, uint64_t goal);

/* Frees one piece, if any is left: for writing all of them are, for allocating a quarter. */
enum reserve_use { RESERVE_FOR_WRITING, RESERVE_FOR_ALLOCATING };
bool reserve_give_up(struct reserve *reserve, enum reserve_use use);

void reserve_remove(struct reserve *reserve);

/* Keeps other backends on the same file system from drawing on it. Call before closing. */
void reserve_leave(struct reserve *reserve);

#endif
