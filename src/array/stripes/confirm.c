#include "array/stripes/confirm.h"

#include <stdlib.h>

#include "array/stripes/outdated.h"
#include "util/bytes.h"
#include "util/memory.h"

/* The worse of two counts. */
enum verdict { VERDICT_CHECKED, VERDICT_UNCHECKED, VERDICT_REFUTED, VERDICT_UNKNOWN };

/* The checksum that an erased cell should have, or NULL if there is none. */
static const uint8_t *own_sum(const struct view *view, size_t position)
{
    if (view->sources[position] == SOURCE_BAD)
        return view_sum(view, position);

    const struct held_cell *const held = cache_find(view->shard, view_address(view, position));
    return held && held->lost ? held->sum : NULL;
}

static bool is_guess(const struct view *view, size_t position)
{
    const uint8_t *const sum = view->solved[position] ? own_sum(view, position) : NULL;

    return view->solved[position] && (!sum || bytes_load64(sum) != view_checksum(view, position));
}

/* The equations that a cell is in: two, or the same one twice for a parity. */
static void find_equations(const struct view *view, unsigned cell, unsigned pair[2])
{
    if (ccode_pair(view->segment->code, cell, pair) != 0)
        pair[0] = pair[1] = cell / view->geometry->rows;
}

static void judge_equations(const struct view *view, size_t first, enum verdict verdicts[])
{
    const struct geometry *const geometry = view->geometry;
    uint8_t *const sums = memory_zeroed(geometry->parities, CELL_SIZE);
    unsigned pair[2];

    for (unsigned cell = 0; cell < geometry->cells; cell++) {
        find_equations(view, cell, pair);
        for (unsigned i = 0; i < (pair[0] == pair[1] ? 1 : 2); i++) {
            uint8_t *const sum = sums + (size_t)pair[i] * CELL_SIZE;

            if (view_is_lost(view, first + cell))
                verdicts[pair[i]] = VERDICT_UNKNOWN;
            else
                ccode_xor(sum, (const void *[]){sum, view->cells[first + cell]}, 2, CELL_SIZE);
        }
    }
    for (unsigned i = 0; i < geometry->parities; i++) {
        if (verdicts[i] != VERDICT_UNKNOWN &&
            !bytes_are_zero(sums + (size_t)i * CELL_SIZE, CELL_SIZE))
            verdicts[i] = VERDICT_REFUTED;
    }
    free(sums);
}

/*
 * Guesses that share equations stand or fall together. They have one equation to spare, unless a
 * parity is among them, or a cell that is lost. Returns whether every equation holds.
 */
static bool judge_guesses(const struct view *view, size_t first, enum verdict verdicts[])
{
    bool consistent = true;
    unsigned pair[2];

    judge_equations(view, first, verdicts);
    for (unsigned i = 0; i < view->geometry->parities; i++) {
        consistent &= verdicts[i] == VERDICT_CHECKED;
        if (verdicts[i] == VERDICT_UNKNOWN ||
            is_guess(view, first + geometry_parity_cell(view->geometry, i)))
            verdicts[i] = verdicts[i] == VERDICT_REFUTED ? VERDICT_REFUTED : VERDICT_UNCHECKED;
    }
    for (bool spread = !consistent; spread;) {
        spread = false;
        for (unsigned cell = 0; cell < view->geometry->cells; cell++) {
            find_equations(view, cell, pair);
            if (verdicts[pair[0]] == verdicts[pair[1]] || !is_guess(view, first + cell))
                continue;
            verdicts[pair[0]] = verdicts[pair[1]] =
                (enum verdict)max_u64(verdicts[pair[0]], verdicts[pair[1]]);
            spread = true;
        }
    }
    return consistent;
}

void confirm_stripe(struct view *view, size_t first, bool only_read)
{
    enum verdict verdicts[MAX_MEMBERS] = {VERDICT_CHECKED};
    unsigned pair[2];

    if (judge_guesses(view, first, verdicts))
        return;
    for (unsigned cell = 0; cell < view->geometry->cells; cell++) {
        find_equations(view, cell, pair);
        if (verdicts[pair[0]] == VERDICT_CHECKED || !is_guess(view, first + cell))
            continue;
        if (verdicts[pair[0]] == VERDICT_UNCHECKED && only_read)
            view->sources[first + cell] = SOURCE_ABSENT;
        else
            view->solved[first + cell] = false;
    }
}

static bool is_suspect(const struct view *view, size_t first)
{
    for (size_t position = first; position < first + view->geometry->cells; position++) {
        if (view->solved[position] && own_sum(view, position) && is_guess(view, position))
            return true;
    }
    return false;
}

/* Reads the rest of each suspect stripe, until that shows no new one. */
static int read_suspects(struct view *view)
{
    const unsigned cells = view->geometry->cells;
    int result = 0;

    for (bool queued = true; queued && result == 0;) {
        queued = false;
        for (size_t first = 0; first < view->count * cells; first += cells)
            queued |= is_suspect(view, first) && view_queue_stripe(view, first);
        result = queued ? view_fetch(view) : 0;
    }
    return result;
}

int confirm_load(struct view *view)
{
    const unsigned cells = view->geometry->cells;
    int result = view_fetch(view);

    if (result != 0 || (view_is_complete(view) && !memchr(view->solved, true, view->count * cells)))
        return result;
    result = read_suspects(view);
    if (result == 0 && !view_is_complete(view))
        result = outdated_load(view);
    for (size_t first = 0; result == 0 && first < view->count * cells; first += cells) {
        if (is_suspect(view, first)) {
            view_solve_rest(view, first);
            confirm_stripe(view, first, true);
        }
    }
    return result;
}
