/* Starters on their way to becoming a code: read, constructed, checked and transformed. */
#ifndef CCODEFS_CODE_STARTER_H
#define CCODEFS_CODE_STARTER_H

#include "ccode.h"

/* The text of the starter of length 3, which has no pairs. */
#define STARTER_EMPTY "{}"

/* kappa lists of order - 2 elements each, in which neighbours form the pairs. */
struct starter {
    unsigned length; /* of the code */
    unsigned order;  /* of the group: the length, rounded down to an even number */
    unsigned kappa;
    uint16_t elements[CCODE_MAX_LENGTH * (CCODE_MAX_LENGTH - 2)];
};

static inline size_t starter_size(const struct starter *starter)
{
    return (size_t)starter->kappa * (starter->order - 2);
}

/* One element of a column: its list's element, shifted. Places 2r and 2r + 1 are row r's pair. */
static inline unsigned starter_element(const struct starter *starter, unsigned column,
                                       unsigned place)
{
    const unsigned list = column % starter->kappa;

    return (starter->elements[list * (starter->order - 2) + place] + column - list) %
           starter->order;
}

/* Puts the smaller element of each pair first, and the pairs of each list in order. */
void starter_sort(struct starter *starter);

/* The starter must have been verified. */
void starter_twin(const struct starter *starter, struct starter *twin);

#endif
