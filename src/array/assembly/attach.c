#include "array/assembly/attach.h"

int attach_candidate(struct assembly *assembly, struct candidate *candidate, unsigned member,
                     bool replaces, const uint8_t id[ID_SIZE], struct failure *failure)
{
    struct members *const members = assembly->members;
    const unsigned slot = replaces ? members_replacement_slot(members) : member;
    struct backend *before = NULL;

    int result = candidate_prepare(candidate, members_label(members), failure);
    if (result != 0)
        return result;
    assembly_watch(assembly, candidate_facts(candidate)->path);

    assembly_lock_out(assembly);
    result = members_begin_round(members);
    if (result == 0) {
        members_hold_alone(members);
        before = members_seat(members, candidate_take(candidate, member, replaces, id),
                              MEMBER_REBUILDING);
        segments_reload(assembly->segments, slot, true);
        members_release(members);
        result = members_publish_arrival(members, slot);
    }
    assembly_let_in(assembly);
    backend_release(before);

    if (result != 0)
        return failure_set(failure, result, "%s: cannot be taken in: %s", candidate->given,
                           result == -ENOSPC ? "a backend is full" : "too many backends are out");
    if (!member_is_working(members, slot) && !member_is_paused(members, slot))
        return failure_set(failure, -EIO, "%s: cannot be written to", candidate->given);
    log_message(LOG_LEVEL_INFO, "backend %u (%s) is being brought up to date", member,
                candidate->given);
    return 0;
}

void attach_delete_segments(struct backend *backend)
{
    struct batch *const batch = batch_new(1);

    do {
        batch_clear(batch);
        batch_ask(batch, 0, OP_PRUNE);
        batch_run(batch, &backend, 0);
    } while (batch_outcome(batch, 0)->error == 0 && batch_outcome(batch, 0)->pruned);
    batch_free(batch);
}

static void empty_slot(struct assembly *assembly, unsigned slot, enum member_state state)
{
    assembly_stop(assembly);
    struct backend *const backend = members_vacate(assembly->members, slot, state);
    assembly_go_on(assembly);
    backend_release(backend);
}

/* A hung backend is kept until its last call returns, or that could land after newer ones. */
void attach_release_departed(struct assembly *assembly)
{
    const struct members *const members = assembly->members;

    for (unsigned slot = 0; slot < members_slots(members); slot++) {
        struct backend *const backend = member_backend(members, slot);

        if (backend && !member_is_readable(members, slot) && !member_is_paused(members, slot) &&
            !backend_is_busy(backend))
            empty_slot(assembly, slot, member_state(members, slot));
    }
}

void assembly_cancel_replace(struct assembly *assembly)
{
    pthread_mutex_lock(&assembly->admit_lock);
    empty_slot(assembly, members_replacement_slot(assembly->members), MEMBER_MISSING);
    members_forget_replacement(assembly->members);
    pthread_mutex_unlock(&assembly->admit_lock);
}

static void bring_online(struct members *members)
{
    for (unsigned index = 0; index < members_count(members); index++) {
        const bool lagged = member_clear_lag(members, index);

        if (member_change_state(members, index, MEMBER_REBUILDING, MEMBER_ONLINE) ||
            (lagged && member_is_online(members, index)))
            log_message(LOG_LEVEL_INFO, "backend %u (%s) is up to date", index,
                        member_path(members, index));
    }
}

/*
 * Right after a checkpoint, so that the newcomers have missed no journal record. A file that is
 * left behind for its read errors holds up no other, and no backend.
 */
static int complete(struct assembly *assembly, uint64_t epoch, bool left_behind,
                    struct backend **retired)
{
    struct members *const members = assembly->members;

    members_hold_alone(members);
    const bool done =
        members_lag_epoch(members) == epoch && !segments_any_lags(assembly->segments, left_behind);
    if (done)
        bring_online(members);
    if (done && !left_behind && member_is_working(members, members_replacement_slot(members))) {
        segments_promote_replacement(assembly->segments);
        *retired = members_promote_replacement(members);
    }
    if (done && !left_behind && !members_any_paused(members))
        members_set_reused(members, false);
    segments_report_lags(assembly->segments);
    members_release(members);
    return done ? members_publish_round(members) : -EAGAIN;
}

static int checkpoint_and_complete(struct assembly *assembly, uint64_t epoch, bool left_behind,
                                   struct backend **retired)
{
    journal_lock(assembly->journal);
    int result = journal_empty(assembly->journal);
    segments_lock(assembly->segments);
    members_lock_label(assembly->members);
    if (result == 0)
        result = members_begin_round(assembly->members);
    if (result == 0)
        result = complete(assembly, epoch, left_behind, retired);
    assembly_let_in(assembly);
    return result;
}

int assembly_finish_catch_up(struct assembly *assembly, uint64_t epoch, bool left_behind)
{
    struct members *const members = assembly->members;
    const unsigned replacement = members_replacement_slot(members);
    struct backend *retired = NULL;
    int result = members_check(members);

    pthread_mutex_lock(&assembly->admit_lock);
    if (result == 0 && members_want_catch_up(members))
        result = checkpoint_and_complete(assembly, epoch, left_behind, &retired);
    if (result == 0 && members_any_paused(members))
        result = -EAGAIN;
    if (result == 0 && member_backend(members, replacement) &&
        !member_is_working(members, replacement))
        result = -ENODEV;
    pthread_mutex_unlock(&assembly->admit_lock);
    backend_release(retired);
    return result;
}
