#include "array/assembly/plan.h"

#include <stdlib.h>
#include <string.h>

#include "array/assembly/attach.h"
#include "util/memory.h"
#include "util/resolve.h"

int plan_why_not(const struct members *members)
{
    return members_are_read_only(members) ? -EROFS : -EIO;
}

struct plan *plan_begin(struct assembly *assembly, const char *const paths[], size_t count,
                        bool force, struct failure *failure)
{
    struct members *const members = assembly->members;

    members_probe(members);
    if (members_are_read_only(members) || members_are_suspended(members)) {
        failure_set(failure, 0, "the volume is %s",
                    members_are_read_only(members)
                        ? "read-only: mount it for writing first"
                        : "suspended: more than two disks are out; bring them back first");
        return NULL;
    }

    struct plan *const plan = memory_zeroed(1, sizeof *plan);
    plan->assembly = assembly;
    plan->members = members;
    plan->force = force;
    pthread_mutex_lock(&assembly->admit_lock);
    attach_release_departed(assembly);
    members_lock_label(members);
    memcpy(plan->recorded, members_label(members)->members,
           members_count(members) * sizeof *plan->recorded);
    members_unlock_label(members);
    plan->candidates = candidates_new(members_options(members));
    candidates_add(plan->candidates, paths, count, false);
    return plan;
}

struct plan *plan_begin_briefly(struct assembly *assembly, const char *path,
                                struct failure *failure)
{
    struct plan *const plan = plan_begin(assembly, &path, 0, false, failure);

    if (plan) {
        plan->candidates->patience = SHORT_GRACE_MS;
        candidates_add(plan->candidates, &path, 1, false);
    }
    return plan;
}

int plan_end(struct plan *plan, int result)
{
    candidates_free(plan->candidates);
    pthread_mutex_unlock(&plan->assembly->admit_lock);
    free(plan);
    return result;
}

int plan_slot_at(const struct members *members, const struct candidate *candidate)
{
    for (unsigned slot = 0; slot < members_slots(members) && candidate->error == 0; slot++) {
        const struct backend_facts *const facts = facts_of_slot(members, slot);

        if (facts && strcmp(facts->path, candidate_facts(candidate)->path) == 0)
            return (int)slot;
    }
    return -1;
}

/* A dead disk may not answer, so the text of a path counts before what it leads to. */
int plan_find_member(const struct plan *plan, const struct candidate *candidate,
                     struct failure *failure)
{
    int index = plan_slot_at(plan->members, candidate);

    if (index < 0 || (unsigned)index == members_replacement_slot(plan->members))
        index = assembly_member_at(plan->assembly, candidate->given);
    if (index < 0)
        index = assembly_member_at(plan->assembly, candidate_path(candidate));
    if (index < 0)
        return failure_set(failure, -ENOENT,
                           "%s: is not a backend of this volume; 'ccodefs status' lists them",
                           candidate->given);
    return index;
}

static int check_contents(const struct plan *plan, const struct candidate *candidate,
                          struct failure *failure)
{
    const enum match match = assembly_match(plan->assembly, candidate);
    const enum backend_contents contents = candidate_facts(candidate)->contents;

    if (candidate->label && match == MATCH_FOREIGN)
        return failure_set(failure, -EEXIST, "%s: belongs to another volume", candidate->given);
    if (candidate->label && match < MATCH_RETIRED && !plan->force)
        return failure_set(failure, -EEXIST,
                           "%s: may hold changes that this volume lacks; --force overwrites them",
                           candidate->given);
    if (!candidate->label && contents == CONTENTS_OTHER)
        return failure_set(failure, -ENOTEMPTY, "%s: is not empty", candidate->given);
    if (!candidate->label && contents == CONTENTS_SEGMENTS && !plan->force)
        return failure_set(failure, -ENOTEMPTY,
                           "%s: is not empty: it holds a backend whose labels cannot be read; "
                           "--force overwrites it",
                           candidate->given);
    return 0;
}

static int check_apart(const struct plan *plan, const struct candidate *candidate,
                       struct failure *failure)
{
    int result = 0;

    for (unsigned slot = 0; result == 0 && slot < members_slots(plan->members); slot++) {
        const struct backend_facts *const facts = facts_of_slot(plan->members, slot);

        if (facts)
            result = candidate_check_apart(facts, candidate_facts(candidate), failure);
    }
    for (const struct candidate *other = plan->candidates->items; result == 0 && other < candidate;
         other++) {
        if (other->error == 0 && plan_slot_at(plan->members, other) < 0)
            result =
                candidate_check_apart(candidate_facts(other), candidate_facts(candidate), failure);
    }
    return result;
}

int plan_check_vacant(const struct plan *plan, const struct candidate *candidate,
                      struct failure *failure)
{
    const int slot = plan_slot_at(plan->members, candidate);

    if (slot >= 0)
        return failure_set(failure, -EEXIST, "%s: is already backend %u of this volume",
                           candidate->given, member_of_slot(plan->members, (unsigned)slot));

    int result = candidate_check_usable(candidate, failure);
    if (result == 0)
        result = check_apart(plan, candidate, failure);
    return result != 0 ? result : check_contents(plan, candidate, failure);
}

int plan_check_target(struct plan *plan, struct candidate *candidate, struct failure *failure)
{
    int result = plan_check_vacant(plan, candidate, failure);

    if (result != 0)
        return result;
    candidates_lock(plan->candidates, candidate);
    result = candidate_check_usable(candidate, failure);
    return result != 0 ? result : check_contents(plan, candidate, failure);
}
