/* Members that join and leave, and zones that go. */
#include <string.h>

#include "array/assembly/attach.h"
#include "array/assembly/site.h"
#include "util/resolve.h"

int assembly_upgrade(struct assembly *assembly, struct failure *failure)
{
    struct members *const members = assembly->members;
    struct plan *const plan = plan_begin(assembly, NULL, 0, false, failure);

    if (!plan)
        return plan_why_not(members);

    const int result = members_format(members) < FORMAT_VERSION ? members_upgrade(members) : 0;
    return plan_end(plan, result != 0 ? members_refuse_writing(result, failure) : 0);
}

static int check_format(const struct members *members, struct failure *failure)
{
    if (members_format(members) > 1)
        return 0;
    return failure_set(failure, -EOPNOTSUPP,
                       "the volume has format 1, whose number of disks is fixed; "
                       "run 'ccodefs upgrade' first");
}

static int check_newcomer(struct plan *plan, struct candidate *candidate, struct failure *failure)
{
    int result = plan_check_target(plan, candidate, failure);

    if (result == 0 && assembly_match(plan->assembly, candidate) >= MATCH_STALE)
        result = failure_set(failure, -EEXIST,
                             "%s: holds backend %u of this volume; 'ccodefs rebuild' takes it back",
                             candidate->given, candidate->label->member_index);
    for (unsigned index = 0; result == 0 && index < members_count(plan->members); index++) {
        if (member_exists(plan->members, index) &&
            strcmp(plan->recorded[index].path, candidate_path(candidate)) == 0)
            result = failure_set(failure, -EEXIST,
                                 "%s: is the place of backend %u, which is out; "
                                 "'ccodefs rebuild' restores it there",
                                 candidate->given, index);
    }
    return result != 0 ? result : site_check(plan, candidate, MAX_MEMBERS, failure);
}

/* Right after a checkpoint, so that it has missed no journal record. */
static int join(struct assembly *assembly, struct candidate *candidate, struct failure *failure)
{
    struct members *const members = assembly->members;
    const struct io *const io = members_options(members)->io;
    struct backend *refused = NULL;
    uint8_t id[ID_SIZE];

    io->random(io->context, id, ID_SIZE);
    assembly_watch(assembly, candidate_path(candidate));
    journal_lock(assembly->journal);
    int result = journal_empty(assembly->journal);
    segments_lock(assembly->segments);
    members_lock_label(members);
    if (result == 0)
        result = members_begin_round(members);
    if (result == 0) {
        members_hold_alone(members);
        const unsigned index = members_join(members, candidate_take(candidate, 0, false, id));
        segments_note_join(assembly->segments, index);
        (void)member_write_label(members, index);
        if (!member_is_online(members, index))
            refused = members_dismiss(members, index);
        members_raise_lag_epoch(members);
        members_release(members);
        result = refused ? members_publish_round(members) : members_publish_arrival(members, index);
        if (result == 0 && !refused)
            log_message(LOG_LEVEL_INFO, "backend %u (%s) has joined", index, candidate->given);
    }
    assembly_let_in(assembly);
    backend_release(refused);
    if (refused)
        return failure_set(failure, -EIO, "%s: cannot be written to", candidate->given);
    return result != 0 ? members_refuse_writing(result, failure) : 0;
}

static bool is_member(const struct members *members, const struct candidate *candidate)
{
    const int slot = plan_slot_at(members, candidate);

    return slot >= 0 && (unsigned)slot != members_replacement_slot(members);
}

static int check_no_replacement(struct members *members, struct failure *failure)
{
    struct label_replacement replacement;

    if (!members_find_replacement(members, &replacement) &&
        !member_backend(members, members_replacement_slot(members)))
        return 0;
    return failure_set(failure, -EBUSY,
                       "a replacement is under way; let it finish, or cancel it, first");
}

static int add(struct plan *plan, struct failure *failure)
{
    struct members *const members = plan->members;
    struct candidate *const items = plan->candidates->items;
    bool wanted[MAX_CANDIDATES] = {false};
    unsigned total = members_total(members);

    int result = check_format(members, failure);
    if (result == 0)
        result = check_no_replacement(members, failure);
    for (size_t i = 0; result == 0 && i < plan->candidates->count; i++) {
        /* The same command again, after an interruption. */
        if (is_member(members, &items[i]) && members_moves(members).rebalancing &&
            plan->recorded[plan_slot_at(members, &items[i])].added)
            continue;
        if (++total > MAX_MEMBERS)
            return failure_set(failure, -EINVAL, "%s: a volume has at most %d disks",
                               items[i].given, MAX_MEMBERS);
        wanted[i] = true;
        result = check_newcomer(plan, &items[i], failure);
        /* Any unused place in the plan lets the next one see that they share a disk. */
        if (members_slots(members) + i < MAX_MEMBERS)
            plan->homes[members_slots(members) + i] = &items[i];
    }
    for (size_t i = 0; result == 0 && i < plan->candidates->count; i++) {
        if (wanted[i])
            result = candidate_prepare(&items[i], members_label(members), failure);
    }
    for (size_t i = 0; result == 0 && i < plan->candidates->count; i++) {
        if (wanted[i])
            result = join(plan->assembly, &items[i], failure);
    }
    return result;
}

int assembly_add(struct assembly *assembly, const char *const paths[], size_t count, bool force,
                 struct failure *failure)
{
    struct plan *const plan = plan_begin(assembly, paths, count, force, failure);

    return plan ? plan_end(plan, add(plan, failure)) : plan_why_not(assembly->members);
}

static int find_leaving(struct plan *plan, member_set *leaving, struct failure *failure)
{
    int result = check_format(plan->members, failure);

    if (result == 0)
        result = check_no_replacement(plan->members, failure);
    *leaving = members_moves(plan->members).leaving;
    for (size_t i = 0; result == 0 && i < plan->candidates->count; i++) {
        const int index = plan_find_member(plan, &plan->candidates->items[i], failure);

        if (index < 0)
            return index;
        *leaving |= member_set_of((unsigned)index);
    }
    if (result == 0 && members_total(plan->members) < member_set_size(*leaving) + MIN_MEMBERS)
        result = failure_set(failure, -EINVAL,
                             "that would leave %u disks, and a volume needs %d; add one first",
                             members_total(plan->members) - member_set_size(*leaving), MIN_MEMBERS);
    return result;
}

int assembly_find_leaving(struct assembly *assembly, const char *const paths[], size_t count,
                          member_set *leaving, struct failure *failure)
{
    struct plan *const plan = plan_begin(assembly, NULL, 0, false, failure);

    if (!plan)
        return plan_why_not(assembly->members);
    plan->candidates->patience = SHORT_GRACE_MS;
    candidates_add(plan->candidates, paths, count, false);
    return plan_end(plan, find_leaving(plan, leaving, failure));
}

int assembly_drop_zone(struct assembly *assembly, enum zone zone)
{
    struct members *const members = assembly->members;

    assembly_lock_out(assembly);
    int result = members_begin_round(members);
    if (result == 0) {
        members_hold_alone(members);
        result = segments_forget_zone(assembly->segments, zone) ? 0 : -EBUSY;
        if (result == 0)
            members_set_zone(members, zone, 0, NULL);
        members_release(members);
    }
    if (result == 0)
        result = members_publish_round(members);
    assembly_let_in(assembly);
    return result;
}

static bool is_needed(const struct members *members, unsigned index)
{
    const unsigned replacement = members_replacement_slot(members);

    if (member_backend(members, replacement) && member_of_slot(members, replacement) == index)
        return true;
    for (enum zone zone = 0; zone < ZONE_COUNT; zone++) {
        if (member_set_has(members_of_zone(members, zone), index))
            return true;
    }
    return false;
}

static void wipe(struct backend *backend)
{
    struct batch *const batch = batch_new(1);

    attach_delete_segments(backend);
    batch_ask(batch, 0, OP_ERASE);
    batch_run(batch, &backend, 0);
    batch_free(batch);
}

/* Right after a checkpoint, since its journal may hold one of a group's manifests. */
int assembly_dismiss(struct assembly *assembly, unsigned index)
{
    struct members *const members = assembly->members;
    struct backend *backend = NULL;
    char path[PATH_MAX];

    pthread_mutex_lock(&assembly->admit_lock);
    journal_lock(assembly->journal);
    int result = journal_empty(assembly->journal);
    segments_lock(assembly->segments);
    members_lock_label(members);
    if (result == 0)
        result = is_needed(members, index) ? -EBUSY : members_begin_round(members);

    const bool working = member_is_working(members, index);
    if (result == 0) {
        members_hold_alone(members);
        backend = members_dismiss(members, index);
        members_release(members);
        result = members_publish_round(members);
    }
    assembly_let_in(assembly);
    if (result == 0 && working)
        wipe(backend);
    backend_release(backend);
    pthread_mutex_unlock(&assembly->admit_lock);
    member_copy_path(members, index, path);
    if (result == 0)
        log_message(LOG_LEVEL_INFO, "backend %u (%s) has been removed", index, path);
    return result;
}
