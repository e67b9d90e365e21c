/* Taking members out and back, and forgetting their errors, on command. */
#include <unistd.h>

#include "array/assembly/attach.h"
#include "array/assembly/plan.h"

enum { RELEASE_TRIES = 100, RELEASE_PAUSE_US = 20000 };

static int check_can_spare(const struct members *members, unsigned index, const char *path,
                           struct failure *failure)
{
    if (!member_is_working(members, index) ||
        member_set_size(members_lacking(members) & ~member_set_of(index)) < 2)
        return 0;
    return failure_set(failure, -EBUSY,
                       "%s: cannot go offline, as two other disks are out or not yet up to date; "
                       "see 'ccodefs status'",
                       path);
}

/* A call that is under way keeps the backend in its slot. */
static bool let_go(struct assembly *assembly, unsigned index)
{
    for (unsigned tries = 0; tries < RELEASE_TRIES; tries++) {
        attach_release_departed(assembly);
        if (!member_backend(assembly->members, index))
            return true;
        usleep(RELEASE_PAUSE_US);
    }
    return false;
}

static int take_offline(struct plan *plan, struct failure *failure)
{
    struct members *const members = plan->members;
    const struct candidate *const named = &plan->candidates->items[0];
    const int index = plan_find_member(plan, named, failure);

    if (index < 0)
        return index;

    /* Writing shows which of the others still work. */
    int result = members_write_labels(members);
    if (result == 0 && check_can_spare(members, (unsigned)index, named->given, failure) != 0)
        return -EBUSY;
    if (result == 0)
        result = member_take_offline(members, (unsigned)index);
    if (result != 0)
        return members_refuse_writing(result, failure);
    log_message(LOG_LEVEL_INFO, "backend %d (%s) has been taken offline", index, named->given);
    if (!let_go(plan->assembly, (unsigned)index))
        return failure_set(failure, -ETIMEDOUT,
                           "%s: is offline, but its files stay open until it answers",
                           named->given);
    return 0;
}

int assembly_offline(struct assembly *assembly, const char *path, struct failure *failure)
{
    struct plan *const plan = plan_begin_briefly(assembly, path, failure);

    return plan ? plan_end(plan, take_offline(plan, failure)) : plan_why_not(assembly->members);
}

static int take_back(struct plan *plan, struct failure *failure)
{
    struct candidate *const candidate = &plan->candidates->items[0];

    if (plan_slot_at(plan->members, candidate) >= 0)
        return 0;

    int result = candidate_check_usable(candidate, failure);
    if (result == 0 && assembly_match(plan->assembly, candidate) >= MATCH_STALE)
        result = plan_check_target(plan, candidate, failure);
    if (result != 0)
        return result;
    if (assembly_match(plan->assembly, candidate) < MATCH_STALE) {
        members_lock_label(plan->members);
        failure_set(failure, 0, "%s: %s; %s", candidate->given,
                    candidate_why_unused(candidate, members_label(plan->members)),
                    candidate->label ? "see 'ccodefs status'"
                                     : "mount its disk, or fill a new one with 'ccodefs rebuild'");
        members_unlock_label(plan->members);
        return -ENOENT;
    }

    const unsigned index = candidate->label->member_index;
    if (member_is_working(plan->members, index))
        return failure_set(failure, -EEXIST, "%s and %s: are two copies of backend %u",
                           member_path(plan->members, index), candidate->given, index);
    if (member_backend(plan->members, index))
        return failure_set(failure, -ETIMEDOUT, "%s: has yet to answer an earlier request",
                           candidate->given);
    return attach_candidate(plan->assembly, candidate, index, false, candidate->label->member_id,
                            failure);
}

int assembly_online(struct assembly *assembly, const char *path, struct failure *failure)
{
    struct plan *const plan = plan_begin(assembly, &path, 1, false, failure);

    return plan ? plan_end(plan, take_back(plan, failure)) : plan_why_not(assembly->members);
}

static int clear(struct plan *plan, struct failure *failure)
{
    const bool all = plan->candidates->count == 0;
    const int named = all ? 0 : plan_find_member(plan, &plan->candidates->items[0], failure);

    if (named < 0)
        return named;
    for (unsigned index = 0; index < members_count(plan->members); index++) {
        if (all || index == (unsigned)named)
            member_forgive(plan->members, index);
    }

    const int result = members_write_labels(plan->members);
    return result != 0 ? members_refuse_writing(result, failure) : 0;
}

int assembly_clear(struct assembly *assembly, const char *path, struct failure *failure)
{
    struct plan *const plan = path ? plan_begin_briefly(assembly, path, failure)
                                   : plan_begin(assembly, &path, 0, false, failure);

    return plan ? plan_end(plan, clear(plan, failure)) : plan_why_not(assembly->members);
}
