/* Keeping the reserves filled, and letting in no more changes than they cover. */
#include <string.h>

#include "array/backing/state.h"

/* What the working members' hosts come to. */
struct survey {
    bool unexamined;
    bool any_reserve;
    bool drawn_on;
    bool can_grow;
    bool low;
    bool spent; /* what is left is for mounting */
    bool lacks_allocation;
    enum unit unit;
    uint64_t least_reserve;
};

static void survey_room(const struct room *room, struct survey *survey)
{
    const struct host *const host = &room->host;
    const bool unknown = host->space.kind == IO_HOST_UNKNOWN;

    survey->unexamined |= !host->examined;
    survey->any_reserve |= room->goal > 0;
    survey->can_grow |= room->reserve_can_grow;
    survey->lacks_allocation |= host->lacks_allocation;
    if (host->space.kind == IO_HOST_SNAPSHOTS && survey->unit < UNIT_PIECE)
        survey->unit = UNIT_PIECE;
    if (host->lacks_punching)
        survey->unit = UNIT_SEGMENT;
    if (!room->online || !host->has_reserve)
        return;
    survey->drawn_on |= host->reserve < room->goal;
    survey->low |= room->reserve_is_low;
    /* An unknown host's reserve is spent on guesses, and too small to pace a roomy disk by. */
    survey->spent |= !unknown && host->reserve + room->free < 2 * RESERVE_PIECE;
    if (!unknown || room->free < HOST_TIGHT_BYTES)
        survey->least_reserve = min_u64(survey->least_reserve, host->reserve);
}

/*
 * A cell in memory may need three blocks: in the journal, at home and for its checksum. It comes
 * with two more on other members. A third of a reserve is staked at a time.
 */
static struct survey take_survey(struct backing *backing)
{
    struct survey survey = {.unit = UNIT_STRIPE, .least_reserve = UINT64_MAX};

    pthread_mutex_lock(&backing->survey_lock);
    const uint64_t epoch = members_lag_epoch(backing->members);
    for (unsigned slot = 0; slot < members_slots(backing->members); slot++) {
        const struct room room = member_room(backing->members, slot);

        if (room.working)
            survey_room(&room, &survey);
    }
    if (!survey.unexamined)
        backing->unit = survey.unit;
    backing->most_held =
        survey.least_reserve == UINT64_MAX ? 0 : survey.least_reserve / 3 / CELL_SIZE + 1;
    backing->lacks_allocation = survey.lacks_allocation;
    backing->drawn_on = survey.drawn_on;
    backing->plain_epoch = survey.unexamined || survey.any_reserve ? 0 : epoch + 1;
    pthread_mutex_unlock(&backing->survey_lock);
    return survey;
}

static bool has_poor_reserve(struct backing *backing, unsigned slot)
{
    const struct room room = member_room(backing->members, slot);

    return room.working && host_needs_reserve(&room.host) &&
           (!room.host.has_reserve || room.reserve_is_low);
}

static void note_poor_reserve(struct backing *backing, unsigned slot)
{
    const struct host host = backend_host(member_backend(backing->members, slot));

    if (host.has_reserve)
        member_note_refusal(backing->members, slot);
    else if (!atomic_exchange(&backing->warned, true))
        log_message(
            LOG_LEVEL_WARNING,
            "backend %u (%s) has no reserve: %s; writes may be lost if it is full after a snapshot",
            member_of_slot(backing->members, slot), member_path(backing->members, slot),
            strerror(host.reserve_error ? -host.reserve_error : ENOSPC));
}

static int replenish(struct backing *backing)
{
    struct members *const members = backing->members;

    members_hold(members);
    struct batch *const batch = members_new_batch(members);
    for (unsigned slot = 0; slot < members_slots(members); slot++) {
        const struct room room = member_room(members, slot);

        if (room.working)
            batch_add(batch, slot, OP_RESERVE, (struct file_id){0},
                      members_label(members)->journal_size, room.goal);
    }

    const int result = members_finish(members, batch);
    for (unsigned slot = 0; result == 0 && slot < members_slots(members); slot++) {
        if (member_is_online(members, slot) && has_poor_reserve(backing, slot))
            note_poor_reserve(backing, slot);
    }
    members_release(members);
    return result;
}

static bool refuses(const struct survey *survey, bool deleting)
{
    return deleting ? survey->spent : survey->low;
}

int backing_admit(struct backing *backing, bool deleting)
{
    if (backing->plain_epoch == members_lag_epoch(backing->members) + 1 ||
        members_are_read_only(backing->members) || members_are_suspended(backing->members))
        return 0;

    struct survey survey = take_survey(backing);
    if (!survey.unexamined && !refuses(&survey, deleting))
        return 0;

    const int result = replenish(backing);
    survey = take_survey(backing);
    return result == 0 && refuses(&survey, deleting) ? -ENOSPC : result;
}

int backing_tend_reserves(struct backing *backing)
{
    if (members_online(backing->members) < members_total(backing->members) &&
        backing->unit == UNIT_UNKNOWN)
        return 0;

    const struct survey survey = take_survey(backing);
    const int result = survey.unexamined || survey.can_grow ? replenish(backing) : 0;

    (void)take_survey(backing);
    return result;
}

/* Where a member that is online does without a reserve, redundancy is not made to wait for one. */
int backing_renew_reserves(struct backing *backing)
{
    struct members *const members = backing->members;
    const int result = replenish(backing);
    bool required = result == 0;

    (void)take_survey(backing);
    members_hold(members);
    for (unsigned slot = 0; slot < members_slots(members); slot++)
        required &= !member_is_online(members, slot) || !has_poor_reserve(backing, slot);
    for (unsigned slot = 0; required && slot < members_slots(members); slot++) {
        if (!member_is_online(members, slot) && has_poor_reserve(backing, slot)) {
            member_note_refusal(members, slot);
            member_fail(members, slot, -ENOSPC);
        }
    }
    members_release(members);
    return result;
}

int backing_start_reserves(struct backing *backing, struct failure *failure)
{
    /* What would be a warning later is an error here. */
    backing->warned = true;

    const int result = replenish(backing);
    if (result != 0)
        return failure_set(failure, result, "cannot set space aside: %s", strerror(-result));
    for (unsigned index = 0; index < members_count(backing->members); index++) {
        const char *const path = member_path(backing->members, index);
        const int error = backend_host(member_backend(backing->members, index)).reserve_error;

        if (error != 0)
            return failure_set(failure, error,
                               "%s: cannot serve as a backend: its file system does not let a "
                               "file be filled and cut short: %s",
                               path, strerror(-error));
        if (has_poor_reserve(backing, index))
            return failure_set(failure, -ENOSPC,
                               "%s: is too full: its file system makes no promise about "
                               "overwrites, and there is no room for a reserve",
                               path);
    }
    return 0;
}

/* A file's headers and mark count as much as a cell. */
static uint64_t cells_staked(const struct backing *backing, size_t cells)
{
    return cells + 3 * segments_dirty(backing->segments);
}

uint64_t backing_cells_covered(const struct backing *backing, size_t cells)
{
    const uint64_t most = backing->most_held;

    return most == 0 ? UINT64_MAX : excess_u64(most, cells_staked(backing, cells)) / 3;
}

/* After a snapshot, a journal is overwritten in place only where it has been written again. */
bool backing_wants_checkpoint(const struct backing *backing, size_t cells, uint64_t journaled)
{
    const uint64_t most = backing->most_held;

    return (backing->drawn_on && journaled > RESERVE_PIECE / 2) ||
           (most != 0 && cells_staked(backing, cells) > most / 2);
}
