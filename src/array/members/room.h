/* The members' room: what their hosts show, and why they refuse (R9). */
#ifndef CCODEFS_ARRAY_MEMBERS_ROOM_H
#define CCODEFS_ARRAY_MEMBERS_ROOM_H

#include "array/members/state.h"

/* Needs state_lock. */
struct member_space room_describe(const struct members *members, unsigned slot);

/* Notes each member's room in the label. Needs its lock, and state_lock. */
void room_record(struct members *members);

/* Lest a new disk's room seem to have been freed on absent ones too. Needs the label's lock. */
void room_record_newcomer(struct members *members, unsigned index);

#endif
