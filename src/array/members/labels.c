/*
 * Writing labels, in rounds. A round goes to every working member, and the next does not start
 * until all have it. So an online member is at most one round behind the newest label, and a round
 * that a crash cut short is at most one ahead of what the others go on from.
 */
#include <stdlib.h>
#include <string.h>

#include "array/members/room.h"
#include "util/memory.h"

/*
 * A mount writes two rounds before it acts. A half-written round of an earlier mount, on a backend
 * that is away now, can tie with the first of them but never with the second.
 */
enum { CLAIM_ROUNDS = 2 };

void members_lock_label(struct members *members)
{
    pthread_mutex_lock(&members->label_lock);
}

void members_unlock_label(struct members *members)
{
    pthread_mutex_unlock(&members->label_lock);
}

/* Free what it returns once the batch has run. */
static uint8_t *queue_label(const struct members *members, struct batch *batch, unsigned slot)
{
    const struct member *const member = &members->slots[slot];
    uint8_t *const bytes = memory_allocate(label_capacity(members->version, members->count));
    const size_t size =
        label_encode(members->label, member_of_slot(members, slot), member->id, bytes);

    /* One copy at a time, and first any that an earlier crash left torn or old. */
    for (unsigned i = 0; i < LABEL_COPIES; i++) {
        const struct file_id file = {.kind = FILE_LABEL,
                                     .number = (member->worse_copy + i) % LABEL_COPIES};

        batch_add(batch, slot, OP_REFRESH, file, 0, 0);
        batch_write(batch, slot, file, 0, bytes, size);
        batch_add(batch, slot, OP_SYNC, file, 0, 0);
    }
    return bytes;
}

int member_write_label(struct members *members, unsigned slot)
{
    struct batch *const batch = members_new_batch(members);
    uint8_t *const encoded = queue_label(members, batch, slot);
    const int result = members_finish(members, batch);

    free(encoded);
    return result;
}

static int settle(struct members *members)
{
    uint8_t *encoded[MAX_SLOTS] = {NULL};

    if (members_are_suspended(members) || !members->label_unsettled)
        return members_check(members);

    struct batch *const batch = members_new_batch(members);
    for (unsigned slot = 0; slot < members_slots(members); slot++) {
        if (member_is_working(members, slot))
            encoded[slot] = queue_label(members, batch, slot);
    }
    const int result = members_finish(members, batch);
    for (unsigned slot = 0; slot < MAX_SLOTS; slot++)
        free(encoded[slot]);
    members->label_unsettled = result != 0;
    return result;
}

static enum label_standing standing_of(enum member_state state)
{
    switch (state) {
    case MEMBER_ONLINE:
        return STANDING_ONLINE;
    case MEMBER_REBUILDING:
        return STANDING_REBUILDING;
    case MEMBER_NONE:
        return STANDING_REMOVED;
    case MEMBER_FAILED:
        return STANDING_FAILED;
    default:
        return STANDING_MISSING;
    }
}

static bool states_differ(const struct members *members)
{
    for (unsigned index = 0; index < members->count; index++) {
        if (member_is_online(members, index) !=
            (members->label->members[index].standing == STANDING_ONLINE))
            return true;
    }
    return false;
}

/*
 * Brings the label up to date, unless too many members are out: with more than two, nothing is
 * marked lost (R8). Returns how many are online.
 */
static unsigned take_states(struct members *members)
{
    struct label *const label = members->label;

    pthread_mutex_lock(&members->state_lock);
    const unsigned online = members->online;
    room_record(members);
    for (unsigned index = 0; index < members->count && !members_are_suspended(members); index++) {
        struct member *const member = &members->slots[index];
        struct label_member *const recorded = &label->members[index];

        recorded->standing = standing_of(member->state);
        recorded->offline = member->offline;
        recorded->drive = member->drive;
        member->may_rejoin = false;
        if (member_is_working(members, index)) {
            recorded->last_mount = label->history[0].id;
            recorded->last_serial = label->serial;
        }
        for (size_t kind = 0; kind < ERROR_KINDS; kind++)
            recorded->errors[kind] = member->errors[kind];
    }
    pthread_mutex_unlock(&members->state_lock);
    for (size_t zone = 0; zone < ZONE_COUNT; zone++)
        label->zones[zone].segments = members->zone_segments[zone];
    return online;
}

/* The caller may have changed the label, so it takes a new serial even if it cannot be written. */
static int write_round(struct members *members, unsigned *online)
{
    members->label->serial++;
    *online = take_states(members);
    members->label_unsettled = true;
    return settle(members);
}

int members_publish_round(struct members *members)
{
    unsigned online;
    int result;

    do {
        result = write_round(members, &online);
        /*
         * Half of the members, or one of three, can write without the rest ever knowing. A second
         * round tells that they did from a first one that a crash cut short (R10).
         */
        if (result == 0 && 2 * online <= members->total)
            result = write_round(members, &online);
    } while (result == 0 && states_differ(members));
    return result;
}

static void enter_history(struct members *members)
{
    const struct io *const io = members->options.io;
    struct label *const label = members->label;

    label->history_count += label->history_count < LABEL_HISTORY;
    memmove(&label->history[1], &label->history[0],
            (label->history_count - 1) * sizeof label->history[0]);
    io->random(io->context, &label->history[0].id, sizeof label->history[0].id);
    label->history[0].first_serial = label->serial + 1;
    label->clean = false;
}

int members_begin_round(struct members *members)
{
    int result = settle(members);

    /* The label of a volume that is being created already names this mount. */
    if (members->label->unfinished)
        members->claim_rounds = CLAIM_ROUNDS;
    while (result == 0 && members->claim_rounds < CLAIM_ROUNDS) {
        if (members->claim_rounds++ == 0)
            enter_history(members);
        result = members_publish_round(members);
    }
    return result;
}

/* These two frame each of the changes below. */
static int lock_and_begin(struct members *members)
{
    members_lock_label(members);
    return members_begin_round(members);
}

static int publish_and_unlock(struct members *members, int result, bool needed)
{
    if (result == 0 && needed)
        result = members_publish_round(members);
    members_unlock_label(members);
    return result;
}

int members_claim(struct members *members)
{
    return publish_and_unlock(members, lock_and_begin(members), false);
}

int members_write_labels(struct members *members)
{
    return publish_and_unlock(members, lock_and_begin(members), true);
}

int members_record_states(struct members *members)
{
    const int result = lock_and_begin(members);

    return publish_and_unlock(members, result, states_differ(members));
}

int members_record_seal(struct members *members, uint64_t group)
{
    const int result = lock_and_begin(members);
    const bool needed = result == 0 && members->label->sealed < group;

    if (needed)
        members->label->sealed = group;
    return publish_and_unlock(members, result, needed);
}

int members_record_checkpoint(struct members *members, uint64_t group, uint64_t mark, bool closing,
                              const struct file_id stamped[], size_t count)
{
    const struct io *const io = members->options.io;
    struct label *const label = members->label;
    const int result = lock_and_begin(members);

    if (result == 0) {
        label->checkpoint = group;
        for (size_t i = 0; i < count; i++) {
            const int nth = state_stamp_index(members, stamped[i]);

            if (nth < 0)
                continue;
            members->meta_marks[nth] = label->meta_marks[nth] = mark;
            members->meta_stamps[nth] = label->meta_stamps[nth] = group;
        }
        io->random(io->context, &label->journal_id, sizeof label->journal_id);
        label->clean = closing;
        label->unfinished = label->unfinished && !closing;
    }
    return publish_and_unlock(members, result, true);
}

int members_upgrade(struct members *members)
{
    const int result = lock_and_begin(members);

    if (result == 0)
        members->version = members->label->version = FORMAT_VERSION;
    return publish_and_unlock(members, result, true);
}

int members_record_moves(struct members *members, struct moves moves)
{
    const int result = lock_and_begin(members);

    if (result == 0) {
        members->leaving = moves.leaving;
        members->rebalancing = moves.rebalancing;
        members->label->rebalancing = moves.rebalancing && members->version > 1;
        for (unsigned index = 0; index < members->count; index++)
            members->label->members[index].leaving = member_set_has(moves.leaving, index);
    }
    return publish_and_unlock(members, result, true);
}

/* If the round fails, the next commit completes it before it writes to the one zone alone. */
int members_switch_meta_zone(struct members *members)
{
    const int result = lock_and_begin(members);

    if (result == 0)
        members->meta_zone = members->label->meta_zone =
            members->meta_zone == ZONE_META ? ZONE_OTHER_META : ZONE_META;
    return publish_and_unlock(members, result, true);
}

bool members_have_news(struct members *members)
{
    members_lock_label(members);
    bool news = members->claim_rounds > 0;
    for (unsigned index = 0; index < members->count; index++) {
        for (size_t kind = 0; kind < ERROR_KINDS; kind++)
            news |=
                members->slots[index].errors[kind] != members->label->members[index].errors[kind];
    }
    members_unlock_label(members);
    return news;
}

bool members_have_lost_metadata(struct members *members)
{
    members_lock_label(members);
    const bool lost = members->label->metadata_lost;
    members_unlock_label(members);
    return lost;
}

void members_set_metadata_lost(struct members *members, bool lost)
{
    members_lock_label(members);
    const bool needed = !members->read_only && members->label->metadata_lost != lost &&
                        members_begin_round(members) == 0;
    if (needed)
        members->label->metadata_lost = lost;
    (void)publish_and_unlock(members, 0, needed);
}
