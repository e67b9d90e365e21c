#include "array/labels.h"

#include <stdlib.h>
#include <string.h>

#include "array/members.h"
#include "util/memory.h"

/*
 * A mount writes two rounds before it acts. A half-written round of an earlier mount, on a backend
 * that is away now, can tie with the first of them but never with the second.
 */
enum { CLAIM_ROUNDS = 2 };

static struct file_id label_file(unsigned copy)
{
    return (struct file_id){.kind = FILE_LABEL, .number = copy};
}

uint8_t *labels_queue(struct array *array, struct batch *batch, unsigned slot)
{
    uint8_t *const bytes = memory_allocate(label_capacity(array->label->length));
    const size_t size =
        label_encode(array->label, member_of_slot(array, slot), array->members[slot].id, bytes);

    /* One copy at a time, and first any that an earlier crash left torn or old. */
    for (unsigned i = 0; i < LABEL_COPIES; i++) {
        const unsigned copy = (array->members[slot].worse_copy + i) % LABEL_COPIES;

        batch_add(batch, slot, OP_REFRESH, label_file(copy), 0, 0);
        batch_write(batch, slot, label_file(copy), 0, bytes, size);
        batch_add(batch, slot, OP_SYNC, label_file(copy), 0, 0);
    }
    return bytes;
}

static int settle(struct array *array)
{
    uint8_t *encoded[MAX_SLOTS] = {NULL};

    if (array_is_suspended(array) || !array->label_unsettled)
        return members_check(array);

    struct batch *const batch = batch_new(array->slots);
    for (unsigned slot = 0; slot < array->slots; slot++) {
        if (member_is_working(array, slot))
            encoded[slot] = labels_queue(array, batch, slot);
    }
    const int result = members_run(array, batch);
    batch_free(batch);
    for (unsigned slot = 0; slot < MAX_SLOTS; slot++)
        free(encoded[slot]);
    array->label_unsettled = result != 0;
    return result;
}

static enum label_standing standing_of(enum member_state state)
{
    switch (state) {
    case MEMBER_ONLINE:
        return STANDING_ONLINE;
    case MEMBER_REBUILDING:
        return STANDING_REBUILDING;
    case MEMBER_FAILED:
        return STANDING_FAILED;
    default:
        return STANDING_MISSING;
    }
}

static bool states_differ(const struct array *array)
{
    for (unsigned index = 0; index < array->label->length; index++) {
        if (member_is_online(array, index) !=
            (array->label->members[index].standing == STANDING_ONLINE))
            return true;
    }
    return false;
}

/*
 * Brings the label up to date, unless too many members are out: with more than two, nothing is
 * marked lost (R8). Returns how many are online.
 */
static unsigned take_states(struct array *array)
{
    struct label *const label = array->label;

    pthread_mutex_lock(&array->state_lock);
    const unsigned online = array->online;
    for (unsigned index = 0; index < label->length && !array_is_suspended(array); index++) {
        struct member *const member = &array->members[index];
        struct label_member *const recorded = &label->members[index];

        recorded->standing = standing_of(member->state);
        member->may_rejoin = false;
        if (member_is_working(array, index)) {
            recorded->last_mount = label->history[0].id;
            recorded->last_serial = label->serial;
        }
        for (size_t kind = 0; kind < ERROR_KINDS; kind++)
            recorded->errors[kind] = member->errors[kind];
    }
    pthread_mutex_unlock(&array->state_lock);
    for (size_t zone = 0; zone < ZONE_COUNT; zone++)
        label->segments[zone] = array->segment_counts[zone];
    return online;
}

/* The caller may have changed the label, so it takes a new serial even if it cannot be written. */
static int write_round(struct array *array, unsigned *online)
{
    array->label->serial++;
    *online = take_states(array);
    array->label_unsettled = true;
    return settle(array);
}

int labels_publish(struct array *array)
{
    unsigned online;
    int result;

    do {
        result = write_round(array, &online);
        /*
         * Half of the members can write without the other half ever knowing. A second round tells
         * that they did from a first one that a crash cut short (R10).
         */
        if (result == 0 && 2 * online <= array->label->length)
            result = write_round(array, &online);
    } while (result == 0 && states_differ(array));
    return result;
}

static void enter_history(struct array *array)
{
    const struct io *const io = array->options.io;
    struct label *const label = array->label;

    label->history_count += label->history_count < LABEL_HISTORY;
    memmove(&label->history[1], &label->history[0],
            (label->history_count - 1) * sizeof label->history[0]);
    io->random(io->context, &label->history[0].id, sizeof label->history[0].id);
    label->history[0].first_serial = label->serial + 1;
    label->clean = false;
}

void labels_claim_new(struct array *array)
{
    array->claim_rounds = CLAIM_ROUNDS;
    array->creating = true;
}

int labels_begin(struct array *array)
{
    int result = settle(array);

    while (result == 0 && array->claim_rounds < CLAIM_ROUNDS) {
        if (array->claim_rounds++ == 0)
            enter_history(array);
        result = labels_publish(array);
    }
    return result;
}

int labels_record_states(struct array *array)
{
    const int result = labels_begin(array);

    return result == 0 && states_differ(array) ? labels_publish(array) : result;
}

bool labels_are_out_of_date(const struct array *array)
{
    bool differ = array->claim_rounds > 0;

    for (unsigned index = 0; index < array->label->length; index++) {
        for (size_t kind = 0; kind < ERROR_KINDS; kind++)
            differ |=
                array->members[index].errors[kind] != array->label->members[index].errors[kind];
    }
    return differ;
}

void labels_set_place(struct array *array, unsigned index)
{
    struct label_member *const recorded = &array->label->members[index];
    const struct backend_facts *const facts = backend_facts(array->members[index].backend);

    pthread_mutex_lock(&array->state_lock);
    label_move_member(recorded, facts->path);
    recorded->on_root = facts->on_root;
    recorded->shares_disk = false;
    for (unsigned other = 0; other < array->label->length; other++) {
        if (other != index && array->members[other].backend &&
            backend_facts(array->members[other].backend)->identity.device == facts->identity.device)
            recorded->shares_disk = array->label->members[other].shares_disk = true;
    }
    pthread_mutex_unlock(&array->state_lock);
}
