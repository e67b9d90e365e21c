/* Where a member's new home lies: catching the slips of the hand that cost redundancy. */
#ifndef CCODEFS_ARRAY_ASSEMBLY_SITE_H
#define CCODEFS_ARRAY_ASSEMBLY_SITE_H

#include "array/assembly/plan.h"

/* Unless forced, fails if the directory is no place for a member; MAX_MEMBERS stands for any. */
int site_check(const struct plan *plan, const struct candidate *candidate, unsigned member,
               struct failure *failure);

/* For a path that a label names, and nobody has given: fails unless root may hand it to the owner.
 */
int site_check_not_lured(const struct plan *plan, const struct candidate *candidate,
                         struct failure *failure);

bool site_shares_disk(const struct plan *plan, const struct candidate *candidate, unsigned member);

#endif
