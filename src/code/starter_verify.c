/*
 * Take parities as vertices and data cells as edges. Two lost columns can be solved exactly when
 * their edges form no cycle, and no path from one lost parity to the other.
 */
#include "code/starter_verify.h"
#include "code/reason.h"

#include <assert.h>
#include <errno.h>

enum { NO_PARTNER = CCODE_MAX_LENGTH };

/* For each of two columns, the vertex that its edges join to each vertex. */
struct two_columns {
    uint16_t partner[2][CCODE_MAX_LENGTH];
    bool visited[CCODE_MAX_LENGTH];
};

static int name_list(const struct starter *starter, unsigned list, struct ccode_error *error)
{
    return starter->kappa == 1 ? -EINVAL : reason_add(error, -EINVAL, " of list %u", list);
}

static int verify_list(const struct starter *starter, unsigned list, struct ccode_error *error)
{
    const uint16_t *const elements = &starter->elements[list * (starter->order - 2)];
    const uint16_t *pair_of[CCODE_MAX_LENGTH] = {NULL};

    for (unsigned place = 0; place < starter->order - 2; place++) {
        const unsigned element = elements[place];
        const uint16_t *const pair = &elements[place & ~1U];

        if (element >= starter->order) {
            reason_add(error, 0, "element %u is above %u, in ", element, starter->order - 1);
        } else if (element == list) {
            reason_add(error, 0, "element %u is the column's own parity and must be left out, in ",
                       element);
        } else if (pair_of[element] == pair) {
            reason_add(error, 0, "element %u is used twice, in ", element);
        } else if (pair_of[element] != NULL) {
            reason_add(error, 0, "element %u is used twice, in %u-%u and ", element,
                       pair_of[element][0], pair_of[element][1]);
        } else {
            pair_of[element] = pair;
            continue;
        }
        reason_add(error, 0, "%u-%u", pair[0], pair[1]);
        return name_list(starter, list, error);
    }
    return 0;
}

static unsigned difference_of(const struct starter *starter, const uint16_t pair[2])
{
    const unsigned forward = (pair[0] + starter->order - pair[1]) % starter->order;

    return 2 * forward > starter->order ? starter->order - forward : forward;
}

static int blame_difference(const struct starter *starter, unsigned difference, unsigned times,
                            struct ccode_error *error)
{
    unsigned named = 0;

    if (times == 2)
        reason_add(error, 0, "difference %u occurs twice, in ", difference);
    else
        reason_add(error, 0, "difference %u occurs %u times, in ", difference, times);
    for (size_t i = 0; named < times; i += 2) {
        const uint16_t *const pair = &starter->elements[i];

        if (difference_of(starter, pair) != difference)
            continue;
        named++;
        const char *const joint = named == times ? " and " : ", ";
        reason_add(error, 0, "%s%u-%u", named == 1 ? "" : joint, pair[0], pair[1]);
    }
    return reason_add(error, -EINVAL, "; each of 1 to %u must occur once%s", starter->order / 2 - 1,
                      starter->kappa == 1 ? "" : " for every list");
}

static int verify_differences(const struct starter *starter, struct ccode_error *error)
{
    const unsigned half = starter->order / 2;
    unsigned times[CCODE_MAX_LENGTH / 2 + 1] = {0};

    for (size_t i = 0; i < starter_size(starter); i += 2) {
        const uint16_t *const pair = &starter->elements[i];
        const unsigned difference = difference_of(starter, pair);

        if (difference == half)
            return reason_add(error, -EINVAL,
                              "difference %u, in %u-%u, is half the length; only 1 to %u may occur",
                              half, pair[0], pair[1], half - 1);
        times[difference]++;
    }
    for (unsigned difference = 1; difference < half; difference++) {
        if (times[difference] > starter->kappa)
            return blame_difference(starter, difference, times[difference], error);
    }
    return 0;
}

static void find_partners(const struct starter *starter, unsigned column, uint16_t partner[])
{
    if (column == starter->order) {
        for (unsigned vertex = 0; vertex < starter->order; vertex++)
            partner[vertex] = (uint16_t)((vertex + starter->order / 2) % starter->order);
        return;
    }
    for (unsigned vertex = 0; vertex < starter->order; vertex++)
        partner[vertex] = NO_PARTNER;
    for (unsigned place = 0; place < starter->order - 2; place++)
        partner[starter_element(starter, column, place)] =
            (uint16_t)starter_element(starter, column, place ^ 1);
}

/* Follows the two columns' edges in turn to a dead end or back to start, and returns that. */
static unsigned walk(struct two_columns *graph, unsigned start, unsigned side,
                     struct ccode_error *trace)
{
    unsigned vertex = start;

    graph->visited[start] = true;
    reason_add(trace, 0, "%u", start);
    while (graph->partner[side][vertex] != NO_PARTNER) {
        vertex = graph->partner[side][vertex];
        side ^= 1;
        graph->visited[vertex] = true;
        reason_add(trace, 0, "-%u", vertex);
        if (vertex == start)
            break;
    }
    return vertex;
}

static int verify_columns(const struct starter *starter, unsigned first, unsigned second,
                          struct ccode_error *error)
{
    struct two_columns graph = {0};
    const char *shape = "path";
    unsigned start = first;

    find_partners(starter, first, graph.partner[0]);
    find_partners(starter, second, graph.partner[1]);
    if (walk(&graph, first, 1, NULL) != second) {
        /* Each lost parity starts a path, and whatever those paths miss lies on a cycle. */
        if (second < starter->order)
            walk(&graph, second, 0, NULL);
        for (start = 0; start < starter->order && graph.visited[start];)
            start++;
        if (start == starter->order)
            return 0;
        shape = "cycle";
    }
    reason_add(error, 0, "columns %u and %u cannot be recovered together: their pairs form the %s ",
               first, second, shape);
    walk(&graph, start, 1, error);
    return reason_add(error, -EINVAL, "%s", start == first ? " between their own parities" : "");
}

int starter_verify(const struct starter *starter, struct ccode_error *error)
{
    const unsigned order = starter->order;
    int result = 0;

    assert(order >= 2);
    for (unsigned list = 0; result == 0 && list < starter->kappa; list++)
        result = verify_list(starter, list, error);
    if (result == 0)
        result = verify_differences(starter, error);

    /* Shifting by kappa maps the code to itself, so these kappa * order / 2 stand for all. */
    for (unsigned first = 0; result == 0 && first < starter->kappa; first++) {
        for (unsigned gap = 1; result == 0 && gap <= order / 2; gap++)
            result = verify_columns(starter, first, (first + gap) % order, error);
    }
    for (unsigned first = 0; result == 0 && starter->length > order && first < starter->kappa;
         first++)
        result = verify_columns(starter, first, order, error);
    return result;
}
