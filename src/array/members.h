/*
 * The members' states, and I/O that keeps them true.
 *
 * An online member has every committed group, at home or in its journal. A rebuilding one takes
 * all writes to segment files, and labels, but no journal: after a crash it is merely stale again.
 *
 * It adds no redundancy yet either, so nobody waits long for it (R14). When it keeps an op for
 * more than a moment it is paused: stale, but left in its slot, to be attached again when it
 * answers or failed when it times out. The moment doubles each time, so a slow disk gets through.
 */
#ifndef CCODEFS_ARRAY_MEMBERS_H
#define CCODEFS_ARRAY_MEMBERS_H

#include <errno.h>

#include "array/state.h"

static inline bool member_is_online(const struct array *array, unsigned slot)
{
    return array->members[slot].state == MEMBER_ONLINE;
}

/* Whether it takes writes. */
static inline bool member_is_working(const struct array *array, unsigned slot)
{
    const enum member_state state = array->members[slot].state;

    return state == MEMBER_ONLINE || state == MEMBER_REBUILDING;
}

/* Whether its files may be read, as far as their stamps go. Stale ones serve a read-only array. */
static inline bool member_is_readable(const struct array *array, unsigned slot)
{
    return member_is_working(array, slot) ||
           (array->options.read_only && array->members[slot].state == MEMBER_STALE);
}

static inline unsigned understudy_slot(const struct array *array)
{
    return array->geometry.columns;
}

/* The member whose cells a slot holds. */
static inline unsigned member_of_slot(const struct array *array, unsigned slot)
{
    return slot == understudy_slot(array) ? array->understudy_of : slot;
}

/* Moves a member from one state to another. Returns false if it was no longer in the first. */
bool member_change_state(struct array *array, unsigned slot, enum member_state from,
                         enum member_state to);

/*
 * Puts a backend, or none, in a slot, and returns the one that was there for the caller to release.
 * On an array that is in use this needs the commit lock, and membership exclusive.
 */
struct backend *member_swap(struct array *array, unsigned slot, struct backend *backend,
                            const uint8_t id[ID_SIZE], enum member_state state);

/* Takes a member out because of an error (R6). */
void member_fail(struct array *array, unsigned slot, int error);

bool members_any_paused(struct array *array);

/* Fails, saying why, if the process's limits leave no room for a volume with this label (R14). */
int members_check_limits(const struct label *label, const struct array_options *options,
                         struct failure *failure);

/* How many files each of so many members may keep open (R12). */
size_t members_open_files(size_t count);

/* Notes that one of a member's files is behind. */
void member_note_lag(struct array *array, unsigned slot);

/*
 * Runs a batch with a slot for each member, under membership or the commit lock, and takes out
 * members that fail. That is no error until too few are left: then -EIO. -ENOSPC if an online
 * member is full (R9), or a shortage that was not waited out; the batch then counts as not done.
 */
int members_run(struct array *array, struct batch *batch);

/* The same while opening. A whole array that is hurried goes on without a lone straggler. */
int members_run_hurried(struct array *array, struct batch *batch);

/* What members_run() would say of an empty batch. */
static inline int members_check(const struct array *array)
{
    return array_is_suspended(array) ? -EIO : 0;
}

/* Queues a write of one member's bytes to it and to its understudy, if they are working. */
void members_write(struct array *array, struct batch *batch, unsigned member, struct file_id file,
                   uint64_t offset, const void *bytes, size_t length);

/* Queues an op for every working slot. */
void members_add(struct array *array, struct batch *batch, enum op_kind kind, struct file_id file,
                 uint64_t offset, uint64_t length);

#endif
