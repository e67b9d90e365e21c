/* Looking at the directories that a command wants to bring into a volume (R7). */
#ifndef CCODEFS_ARRAY_ASSEMBLY_PLAN_H
#define CCODEFS_ARRAY_ASSEMBLY_PLAN_H

#include "array/assembly/state.h"

/* Who goes where. Nothing is written until all of it has been checked. */
struct plan {
    struct assembly *assembly;
    struct members *members;
    bool force;
    bool is_spare; /* so nobody is there to force it */
    struct candidates *candidates;
    struct candidate *homes[MAX_MEMBERS];
    struct label_member recorded[MAX_MEMBERS];
};

/* NULL unless the slot is working. */
static inline const struct backend_facts *facts_of_slot(const struct members *members,
                                                        unsigned slot)
{
    return member_is_working(members, slot) ? backend_facts(member_backend(members, slot)) : NULL;
}

/*
 * Takes the admit lock and looks at the paths. NULL if the array can take no backend now;
 * plan_why_not() then gives the error. plan_end() lets go, and returns the result.
 */
struct plan *plan_begin(struct assembly *assembly, const char *const paths[], size_t count,
                        bool force, struct failure *failure);
/* The same for one path, which is not waited for long. */
struct plan *plan_begin_briefly(struct assembly *assembly, const char *path,
                                struct failure *failure);
int plan_why_not(const struct members *members);
int plan_end(struct plan *plan, int result);

/* The working slot that is this very directory, or -1. */
int plan_slot_at(const struct members *members, const struct candidate *candidate);

/* The member, working or lost, that a directory names; or an error. */
int plan_find_member(const struct plan *plan, const struct candidate *candidate,
                     struct failure *failure);

/* Both fail if a directory is in use or must not be overwritten. The second locks it. */
int plan_check_vacant(const struct plan *plan, const struct candidate *candidate,
                      struct failure *failure);
int plan_check_target(struct plan *plan, struct candidate *candidate, struct failure *failure);

#endif
