/* Running batches on the members, and drawing the consequences. */
#include <string.h>

#include "array/members/state.h"
#include "util/awake.h"
#include "util/minmax.h"
#include "util/resolve.h"

enum { TARGET_PATIENCE_MS = 1000 };

struct batch *members_new_batch(const struct members *members)
{
    return batch_new(members_slots(members));
}

void members_add(const struct members *members, struct batch *batch, enum op_kind kind,
                 struct file_id file, uint64_t offset, uint64_t length)
{
    for (unsigned slot = 0; slot < members_slots(members); slot++) {
        if (member_is_working(members, slot))
            batch_add(batch, slot, kind, file, offset, length);
    }
}

void members_write(const struct members *members, struct batch *batch, unsigned member,
                   struct file_id file, uint64_t offset, const void *bytes, size_t length)
{
    const unsigned replacement = members_replacement_slot(members);

    if (member_is_working(members, member))
        batch_write(batch, member, file, offset, bytes, length);
    if (member == members->replaced && member_is_working(members, replacement))
        batch_write(batch, replacement, file, offset, bytes, length);
}

static void account(struct members *members, unsigned slot, const struct batch_outcome *outcome)
{
    if (outcome->bytes_read)
        members->bytes_read += outcome->bytes_read;
    if (outcome->bytes_written)
        members->bytes_written += outcome->bytes_written;
    if (outcome->read_error) {
        members->slots[slot].errors[ERROR_READ]++;
        log_message(LOG_LEVEL_WARNING, "backend %u (%s): cannot read: %s",
                    member_of_slot(members, slot), member_path(members, slot),
                    strerror(-outcome->read_error));
    }
    if (outcome->error == -ENOSPC)
        member_note_refusal(members, slot);
}

int members_run(struct members *members, struct batch *batch)
{
    const unsigned slots = members_slots(members);
    struct backend *backends[MAX_SLOTS];
    bool full = false;
    int result = 0;

    for (unsigned slot = 0; slot < slots; slot++) {
        const struct member *const member = &members->slots[slot];

        backends[slot] = member->backend;
        if (member->state == MEMBER_REBUILDING || member->paused)
            batch_limit(batch, slot, (unsigned)TARGET_PATIENCE_MS << member->pauses);
    }
    batch_run(batch, backends, 0);

    for (unsigned slot = 0; slot < slots; slot++)
        full |= batch_outcome(batch, slot)->error == -ENOSPC && member_is_whole(members, slot);
    /* A backend with no room to catch up in is failed, or it would stop the whole volume. */
    for (unsigned slot = 0; slot < slots; slot++) {
        const struct batch_outcome *const outcome = batch_outcome(batch, slot);

        if (!outcome->used)
            continue;
        account(members, slot, outcome);
        if (backend_is_shortage(outcome->error) || (full && outcome->error == -ENOSPC))
            result = outcome->error;
        else if (outcome->error != 0)
            member_fail(members, slot, outcome->error);
    }
    return members_are_suspended(members) ? -EIO : result;
}

int members_finish(struct members *members, struct batch *batch)
{
    const int result = members_run(members, batch);

    batch_free(batch);
    return result;
}

int members_measure(struct members *members)
{
    struct batch *const batch = members_new_batch(members);

    members_add(members, batch, OP_MEASURE, (struct file_id){0}, 0, 0);
    return members_finish(members, batch);
}

/* Starts a batch on a whole volume, and gives up on a lone straggler. */
static void start_hurried(const struct members *members, struct batch *batch)
{
    struct backend *backends[MAX_SLOTS];
    const uint64_t began = awake_milliseconds();
    uint64_t others_took = 0;

    for (unsigned slot = 0; slot < members_slots(members); slot++)
        backends[slot] = members->slots[slot].backend;
    for (batch_start(batch, backends); !batch_is_back(batch, backends, true);) {
        unsigned busy = 0;

        for (unsigned index = 0; index < members->count; index++)
            busy += backends[index] && backend_is_busy(backends[index]);
        if (busy > 1)
            others_took = awake_since(began);
        else if (busy == 1 && awake_since(began) >= max_u64(SHORT_GRACE_MS, 3 * others_took))
            batch_give_up(batch, backends, -EINPROGRESS);
    }
}

int members_refuse_writing(int error, struct failure *failure)
{
    return failure_set(failure, error, "cannot write to the volume: %s",
                       error == -ENOSPC ? "a backend is full"
                                        : "too many backends refuse; try -o ro");
}

int members_prepare(struct members *members, struct failure *failure)
{
    struct batch *const batch = members_new_batch(members);

    members_add(members, batch, OP_PREPARE, (struct file_id){0},
                label_capacity(members->version, members->count), members->label->journal_size);
    if (members->options.hurried && members->online == members->total)
        start_hurried(members, batch);
    int result = members_run(members, batch);

    /* With no room for its journal a backend cannot take part, but the others can. */
    for (unsigned index = 0; index < members->count; index++) {
        if (batch_outcome(batch, index)->error == -ENOSPC)
            member_fail(members, index, -ENOSPC);
    }
    batch_free(batch);
    if (result == -ENOSPC)
        result = members_check(members);
    return result != 0 ? members_refuse_writing(result, failure) : 0;
}
