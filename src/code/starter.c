#include "code/starter.h"

#include <stdlib.h>

/* The element other than its own number that a well-formed list leaves out. */
static unsigned find_unused(const struct starter *starter, unsigned list)
{
    unsigned rest = starter->order * (starter->order - 1) / 2 - list;

    for (unsigned place = 0; place < starter->order - 2; place++)
        rest -= starter_element(starter, list, place);
    return rest;
}

static int compare_pairs(const void *left, const void *right)
{
    return *(const uint16_t *)left - *(const uint16_t *)right;
}

void starter_sort(struct starter *starter)
{
    const size_t list_size = starter->order - 2;

    for (size_t i = 0; i < starter_size(starter); i += 2) {
        const uint16_t first = starter->elements[i];

        if (first > starter->elements[i + 1]) {
            starter->elements[i] = starter->elements[i + 1];
            starter->elements[i + 1] = first;
        }
    }
    for (size_t i = 0; i < starter_size(starter); i += list_size)
        qsort(&starter->elements[i], list_size / 2, 2 * sizeof(uint16_t), compare_pairs);
}

void starter_twin(const struct starter *starter, struct starter *twin)
{
    const unsigned order = starter->order;

    twin->length = starter->length;
    twin->order = order;
    twin->kappa = starter->kappa;
    for (unsigned list = 0; list < starter->kappa; list++) {
        const unsigned unused = find_unused(starter, list);
        const unsigned new_list = unused % starter->kappa;
        const unsigned shift = order - (unused - new_list);

        for (unsigned place = 0; place < order - 2; place++)
            twin->elements[new_list * (order - 2) + place] =
                (uint16_t)((starter_element(starter, list, place) + shift) % order);
    }
}
