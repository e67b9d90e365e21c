/* Members that fail, fall silent, vanish or turn out to lack something. */
#include <stdio.h>
#include <string.h>

#include "array/members/state.h"
#include "util/shortage.h"

/* In seconds. A directory being deleted must not be taken straight back. */
enum { REST_AFTER_VANISHING = 2, REST_AFTER_FAILING = 5, MAX_DOUBLINGS = 9 };
enum { PROBE_PATIENCE_MS = 400, REMEMBERED_CELLS = 1 << 15 };

bool member_change_state(struct members *members, unsigned slot, enum member_state from,
                         enum member_state to)
{
    pthread_mutex_lock(&members->state_lock);
    const bool changed = members->slots[slot].state == from;
    if (changed)
        state_set(members, slot, to);
    pthread_mutex_unlock(&members->state_lock);
    return changed;
}

static const char *explain(int error)
{
    if (error == -ENOENT)
        return "it is no longer there";
    return error == -ETIMEDOUT || error == -EINPROGRESS ? "it does not answer" : strerror(-error);
}

/* Does nothing if the slot has been given another backend since. */
static void fail_backend(struct members *members, unsigned slot, struct backend *backend, int error)
{
    struct member *const member = &members->slots[slot];
    const bool vanished = error == -ENOENT || error == -ESTALE || error == -EINPROGRESS;

    pthread_mutex_lock(&members->state_lock);
    const bool was_suspended = members_are_suspended(members);
    const bool news =
        member->backend == backend && (member_is_readable(members, slot) || member->paused);
    const unsigned index = member_of_slot(members, slot);
    if (news) {
        member->may_rejoin = member_is_online(members, slot);
        member->rest =
            vanished ? REST_AFTER_VANISHING : (unsigned)REST_AFTER_FAILING << member->failures;
        member->failures += !vanished && member->failures < MAX_DOUBLINGS;
        member->errors[ERROR_WRITE] += !vanished;
        (void)snprintf(member->reason, sizeof member->reason, "%s", explain(error));
        state_set(members, slot, vanished ? MEMBER_MISSING : MEMBER_FAILED);
    }
    const bool suspends =
        !was_suspended && members_are_suspended(members) && !members->least_online;
    pthread_mutex_unlock(&members->state_lock);

    if (news)
        log_message(LOG_LEVEL_ERROR, "backend %u (%s) is %s: %s", index,
                    backend_facts(backend)->path, vanished ? "missing" : "failed", explain(error));
    if (suspends)
        log_message(LOG_LEVEL_ERROR, "the volume is suspended: more than two disks are out; "
                                     "it resumes when they are back");
}

static void pause_member(struct members *members, unsigned slot)
{
    struct member *const member = &members->slots[slot];

    pthread_mutex_lock(&members->state_lock);
    const bool news = member->state == MEMBER_REBUILDING;
    if (news) {
        member->paused = true;
        member->may_rejoin = false;
        member->pauses += member->pauses < MAX_DOUBLINGS;
        member->state = MEMBER_STALE;
    }
    pthread_mutex_unlock(&members->state_lock);
    if (news)
        log_message(LOG_LEVEL_WARNING,
                    "backend %u (%s) is slow to answer: going on without it until it does",
                    member_of_slot(members, slot), member_path(members, slot));
}

void member_fail(struct members *members, unsigned slot, int error)
{
    if (error == -EINPROGRESS && !member_is_online(members, slot))
        pause_member(members, slot);
    else
        fail_backend(members, slot, members->slots[slot].backend, error);
}

/* A cell that cannot be healed is met again by every read, and the kernel tries each read twice. */
bool member_count_bad_cell(struct members *members, unsigned slot, uint64_t address,
                           uint64_t checksum)
{
    pthread_mutex_lock(&members->state_lock);
    const bool news = map_get(&members->bad_cells, address) != (checksum | 1);
    if (news && members->bad_cells.count == REMEMBERED_CELLS)
        map_clear(&members->bad_cells);
    map_set(&members->bad_cells, address, checksum | 1);
    members->slots[slot].errors[ERROR_CHECKSUM] += news;
    pthread_mutex_unlock(&members->state_lock);
    return news;
}

void member_forgive(struct members *members, unsigned index)
{
    struct member *const member = &members->slots[index];

    pthread_mutex_lock(&members->state_lock);
    for (size_t kind = 0; kind < ERROR_KINDS; kind++)
        member->errors[kind] = 0;
    member->failures = 0;
    member->rest = 0;
    map_clear(&members->bad_cells);
    pthread_mutex_unlock(&members->state_lock);
}

bool member_is_offline(const struct members *members, unsigned index)
{
    return members->slots[index].offline;
}

/* If others fail meanwhile, no label has it as out, and it may come back as one that vanished. */
int member_take_offline(struct members *members, unsigned index)
{
    struct member *const member = &members->slots[index];

    pthread_mutex_lock(&members->state_lock);
    if (member_is_online(members, index))
        member->may_rejoin = true;
    state_set(members, index, MEMBER_MISSING);
    member->offline = true;
    pthread_mutex_unlock(&members->state_lock);

    const int result = members_write_labels(members);
    member->offline = result == 0;
    return result;
}

void members_probe(struct members *members)
{
    const unsigned slots = members_slots(members);
    struct backend *backends[MAX_SLOTS] = {NULL};
    bool paused[MAX_SLOTS] = {false};
    struct batch *const batch = batch_new(slots);

    pthread_mutex_lock(&members->state_lock);
    for (unsigned slot = 0; slot < slots; slot++) {
        paused[slot] = members->slots[slot].paused;
        if (paused[slot] || (member_is_readable(members, slot) && !members->slots[slot].arriving))
            backends[slot] = backend_retain(members->slots[slot].backend);
    }
    pthread_mutex_unlock(&members->state_lock);

    for (unsigned slot = 0; slot < slots; slot++) {
        if (!backends[slot] || paused[slot] ||
            backend_is_stuck_probing(backends[slot], PROBE_PATIENCE_MS))
            continue;
        batch_ask(batch, slot, OP_PROBE);
        if (shortage_wants_descriptors())
            batch_ask(batch, slot, OP_SHED);
    }
    batch_run(batch, backends, PROBE_PATIENCE_MS);
    batch_free(batch);
    for (unsigned slot = 0; slot < slots; slot++) {
        const int fault = backends[slot] ? backend_fault(backends[slot]) : 0;

        if (fault)
            fail_backend(members, slot, backends[slot], fault);
        backend_release(backends[slot]);
    }
}

void member_note_lag(struct members *members, unsigned slot)
{
    if (!member_is_online(members, slot) || atomic_exchange(&members->slots[slot].lagging, true))
        return;
    members->lag_epoch++;
    log_message(LOG_LEVEL_WARNING, "backend %u (%s) is stale: a file of its is missing or old",
                member_of_slot(members, slot), member_path(members, slot));
}

bool member_clear_lag(struct members *members, unsigned slot)
{
    return atomic_exchange(&members->slots[slot].lagging, false);
}

uint64_t members_lag_epoch(const struct members *members)
{
    return members->lag_epoch;
}

void members_raise_lag_epoch(struct members *members)
{
    members->lag_epoch++;
}

bool members_have_reused(const struct members *members)
{
    return members->reused;
}

void members_set_reused(struct members *members, bool reused)
{
    members->reused = reused;
    for (unsigned slot = 0; !reused && slot < members_slots(members); slot++)
        member_set_stranger(members, slot, false);
}

bool member_is_stranger(const struct members *members, unsigned slot)
{
    return members->strangers[slot];
}

void member_set_stranger(struct members *members, unsigned slot, bool stranger)
{
    members->strangers[slot] = stranger;
}

member_set members_lacking(const struct members *members)
{
    member_set lacking = 0;

    for (unsigned index = 0; index < members->count; index++) {
        if (member_exists(members, index) && !member_is_whole(members, index))
            lacking |= member_set_of(index);
    }
    return lacking;
}

struct targets {
    bool working;
    bool paused;
};

/* Under the lock, or one that is being paused or resumed could be missed. */
static struct targets find_targets(struct members *members)
{
    struct targets targets = {false, false};

    pthread_mutex_lock(&members->state_lock);
    for (unsigned slot = 0; slot < members_slots(members) && !members->read_only; slot++) {
        targets.working |= member_is_working(members, slot) && !member_is_whole(members, slot);
        targets.paused |= members->slots[slot].paused;
    }
    pthread_mutex_unlock(&members->state_lock);
    return targets;
}

bool members_any_paused(struct members *members)
{
    return find_targets(members).paused;
}

bool members_want_catch_up(struct members *members)
{
    const struct targets targets = find_targets(members);

    return (targets.working || targets.paused) && !members_are_suspended(members);
}

bool members_await_paused(struct members *members)
{
    const struct targets targets = find_targets(members);

    return !targets.working && targets.paused && !members_are_suspended(members);
}
