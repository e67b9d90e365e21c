/* Giving members new homes, on an explicit command (R7). */
#include <string.h>

#include "array/assembly/attach.h"
#include "array/assembly/site.h"

/* A directory keeps its identity, and so what it holds, only where that was always its place. */
static int attach(struct plan *plan, struct candidate *candidate, unsigned member, bool replaces,
                  struct failure *failure)
{
    struct members *const members = plan->members;
    const struct io *const io = members_options(members)->io;
    const enum match match = assembly_match(plan->assembly, candidate);
    const bool used = candidate_facts(candidate)->contents >= CONTENTS_SEGMENTS;
    uint8_t id[ID_SIZE];

    if (match >= MATCH_RETIRED && candidate->label->member_index == member &&
        (match == MATCH_RETIRED || !replaces))
        memcpy(id, candidate->label->member_id, ID_SIZE);
    else
        io->random(io->context, id, ID_SIZE);
    /* Its marks and checksums would pass for this history's (R1). */
    if (match == MATCH_DIVERGED)
        attach_delete_segments(candidate->backend);
    member_set_stranger(members, replaces ? members_replacement_slot(members) : member,
                        used && match < MATCH_RETIRED);
    /* Its headers do not tell of lost or rotten cells that the others have mended since. */
    if (used && (match < MATCH_STALE || replaces))
        members_set_reused(members, true);
    if (!plan->recorded[member].shares_disk && site_shares_disk(plan, candidate, member))
        log_message(LOG_LEVEL_WARNING, "%s: shares a disk with another backend", candidate->given);
    return attach_candidate(plan->assembly, candidate, member, replaces, id, failure);
}

/* The first member without a home that is out, or failing that, one that is only being filled. */
static int next_homeless(const struct plan *plan, const bool settled[])
{
    for (int working = 0; working < 2; working++) {
        for (unsigned index = 0; index < members_count(plan->members); index++) {
            if (member_exists(plan->members, index) && !plan->homes[index] && !settled[index] &&
                !member_is_online(plan->members, index) &&
                member_is_working(plan->members, index) == working)
                return (int)index;
        }
    }
    return -1;
}

/* Directories that already belong to a member go to that member; then the rest, in order. */
static int place_given(struct plan *plan, struct failure *failure)
{
    struct members *const members = plan->members;
    bool settled[MAX_SLOTS] = {false};
    bool placed[MAX_CANDIDATES] = {false};

    for (size_t i = 0; i < plan->candidates->count; i++) {
        struct candidate *const candidate = &plan->candidates->items[i];
        const int slot = plan_slot_at(members, candidate);

        /* The same command again, after an interruption. */
        if (slot >= 0 && !member_is_whole(members, (unsigned)slot)) {
            settled[slot] = placed[i] = true;
            continue;
        }

        const int result = plan_check_target(plan, candidate, failure);
        if (result != 0)
            return result;
        if (assembly_match(plan->assembly, candidate) < MATCH_STALE)
            continue;

        const unsigned index = candidate->label->member_index;
        if (member_is_working(members, index) || plan->homes[index])
            return failure_set(failure, -EEXIST, "%s: is a second copy of backend %u",
                               candidate->given, index);
        plan->homes[index] = candidate;
        placed[i] = true;
    }
    for (size_t i = 0; i < plan->candidates->count; i++) {
        struct candidate *const candidate = &plan->candidates->items[i];
        const int index = placed[i] ? 0 : next_homeless(plan, settled);

        if (placed[i])
            continue;
        if (index < 0)
            return failure_set(failure, -EINVAL,
                               "%s: is not needed: no other backend is missing; "
                               "to move a working one, use 'ccodefs replace'",
                               candidate->given);
        const int result = site_check(plan, candidate, (unsigned)index, failure);
        if (result != 0)
            return result;
        plan->homes[index] = candidate;
    }
    return 0;
}

static int place_at_old_path(struct plan *plan, unsigned index, struct failure *failure)
{
    struct candidates *const candidates = plan->candidates;
    const char *const path = plan->recorded[index].path;
    struct backend *const hung = member_backend(plan->members, index);

    if (hung && backend_is_busy(hung))
        return failure_set(failure, -ETIMEDOUT, "%s: does not answer; name a new directory", path);
    candidates_add(candidates, &path, 1, false);

    struct candidate *const candidate = &candidates->items[candidates->count - 1];
    int result = 0;
    if (candidate->error == 0 && candidate_facts(candidate)->contents == CONTENTS_ABSENT)
        result = failure_set(failure, -ENOENT,
                             "%s: does not exist, so backend %u has nowhere to go; "
                             "make that directory, or name a new one",
                             path, index);
    if (result == 0 && candidate->label && plan->recorded[index].left_behind)
        result = failure_set(failure, -EEXIST,
                             "%s: stayed behind when the other backends were moved or copied; "
                             "if it is this volume's, name it",
                             path);
    if (result == 0)
        result = plan_check_target(plan, candidate, failure);
    if (result == 0 && assembly_match(plan->assembly, candidate) >= MATCH_STALE &&
        candidate->label->member_index != index)
        result = failure_set(failure, -EEXIST, "%s: now holds backend %u", path,
                             candidate->label->member_index);
    if (result == 0)
        result = site_check(plan, candidate, index, failure);
    if (result == 0 && !candidate->label)
        result = site_check_not_lured(plan, candidate, failure);
    if (result == 0)
        plan->homes[index] = candidate;
    return result;
}

static int rebuild(struct plan *plan, struct failure *failure)
{
    struct members *const members = plan->members;
    bool any = members_want_catch_up(members);
    int refusal = 0;

    int result = place_given(plan, failure);
    for (unsigned index = 0; result == 0 && index < members_count(members); index++) {
        struct failure reason;

        if (member_exists(members, index) && !plan->homes[index] &&
            !member_is_working(members, index)) {
            const int refused = place_at_old_path(plan, index, &reason);

            if (refused != 0)
                log_message(LOG_LEVEL_WARNING, "%s", reason.text);
            if (refused != 0 && (refusal == 0 || refusal == -ENOENT))
                refusal = failure_set(failure, refused, "%s", reason.text);
        }
        any |= plan->homes[index] != NULL;
    }
    for (unsigned index = 0; result == 0 && index < members_count(members); index++) {
        if (plan->homes[index])
            result = attach(plan, plan->homes[index], index, false, failure);
    }
    return result != 0 || any ? result : refusal;
}

int assembly_rebuild(struct assembly *assembly, const char *const paths[], size_t count, bool force,
                     struct failure *failure)
{
    const struct members *const members = assembly->members;

    if (count > members_total(members))
        return failure_set(failure, -EINVAL, "%zu directories: the volume has only %u backends",
                           count, members_total(members));

    struct plan *const plan = plan_begin(assembly, paths, count, force, failure);
    return plan ? plan_end(plan, rebuild(plan, failure)) : plan_why_not(assembly->members);
}

static int use_spare(struct plan *plan, unsigned member, struct failure *failure)
{
    struct candidate *const spare = &plan->candidates->items[0];

    plan->is_spare = true;
    if (member >= members_count(plan->members) || !member_exists(plan->members, member) ||
        member_is_working(plan->members, member))
        return failure_set(failure, -EALREADY, "backend %u: is not missing", member);

    int result = plan_check_target(plan, spare, failure);
    if (result == 0 && assembly_match(plan->assembly, spare) >= MATCH_STALE &&
        spare->label->member_index != member)
        result = failure_set(failure, -EEXIST, "%s: holds backend %u", spare->given,
                             spare->label->member_index);
    if (result == 0)
        result = site_check(plan, spare, member, failure);
    return result != 0 ? result : attach(plan, spare, member, false, failure);
}

int assembly_use_spare(struct assembly *assembly, unsigned member, const char *path,
                       struct failure *failure)
{
    struct plan *const plan = plan_begin(assembly, &path, 1, false, failure);

    return plan ? plan_end(plan, use_spare(plan, member, failure))
                : plan_why_not(assembly->members);
}

int assembly_check_spare(struct assembly *assembly, const char *path, struct failure *failure)
{
    struct plan *const plan = plan_begin_briefly(assembly, path, failure);

    if (!plan)
        return plan_why_not(assembly->members);
    plan->is_spare = true;

    const struct candidate *const spare = &plan->candidates->items[0];
    const int result = plan_check_vacant(plan, spare, failure);
    return plan_end(plan, result != 0 ? result : site_check(plan, spare, MAX_MEMBERS, failure));
}

/* Whether this very replacement has gone on by itself since a restart, and is complete. */
static bool is_replaced(const struct plan *plan, const struct candidate *old,
                        const struct candidate *target)
{
    const int slot = plan_slot_at(plan->members, target);

    return slot >= 0 && (unsigned)slot != members_replacement_slot(plan->members) &&
           label_is_former_path(&plan->recorded[slot], old->given);
}

static int replace(struct plan *plan, struct failure *failure)
{
    struct members *const members = plan->members;
    const struct candidate *const old = &plan->candidates->items[0];
    struct candidate *const target = &plan->candidates->items[1];
    const int slot = plan_slot_at(members, old);
    const unsigned replacement = members_replacement_slot(members);

    if (slot < 0 && is_replaced(plan, old, target))
        return 0;
    if (slot < 0 || (unsigned)slot == replacement)
        return failure_set(failure, -ENOENT,
                           "%s: is not a working backend of this volume; "
                           "to restore a missing one, use 'ccodefs rebuild'",
                           old->given);
    if (plan_slot_at(members, target) == (int)replacement &&
        member_of_slot(members, replacement) == (unsigned)slot)
        return 0;
    if (member_is_working(members, replacement))
        return failure_set(failure, -EBUSY, "%s: another replacement is under way", old->given);
    if (member_set_has(members_moves(members).leaving, (unsigned)slot))
        return failure_set(failure, -EBUSY,
                           "%s: is being removed; let that finish, or cancel it, first",
                           old->given);

    int result = plan_check_target(plan, target, failure);
    if (result == 0 && assembly_match(plan->assembly, target) >= MATCH_STALE && !plan->force)
        result = failure_set(failure, -EEXIST,
                             "%s: holds backend %u of this volume; --force overwrites it",
                             target->given, target->label->member_index);
    if (result == 0)
        result = site_check(plan, target, (unsigned)slot, failure);
    return result != 0 ? result : attach(plan, target, (unsigned)slot, true, failure);
}

int assembly_replace(struct assembly *assembly, const char *old_path, const char *new_path,
                     bool force, struct failure *failure)
{
    const char *const paths[] = {old_path, new_path};
    struct plan *const plan = plan_begin(assembly, paths, 2, force, failure);

    return plan ? plan_end(plan, replace(plan, failure)) : plan_why_not(assembly->members);
}
