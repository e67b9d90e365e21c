/*
 * Planning a recovery, in the graph that code.h describes.
 *
 * An erased cell is determined exactly when it lies on no cycle of erased cells. Erased cells that
 * are not to be recovered are contracted, which joins their vertices into groups. The cells to
 * recover then form a forest on the groups. At a leaf, one of the cells that leave the group is
 * unknown, and it is the XOR of the others. So no unwanted cell is computed, and cells inside a
 * group, which would cancel, are not read.
 */
#include "code/code.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

enum { NONE = UINT16_MAX };

enum role { ROLE_NONE, ROLE_READ, ROLE_PENDING, ROLE_RECOVERED };

struct ccode_plan {
    const struct ccode *code;
    uint8_t *roles;  /* an enum role for each cell */
    uint16_t *cells; /* for each step in turn, its sources and then its target */
    size_t cell_count;
    unsigned step_count;
    uint16_t source_counts[CCODE_MAX_LENGTH];
};

/* A spanning forest of the erased cells. */
struct forest {
    uint16_t depth[CODE_MAX_VERTICES];
    uint16_t upward[CODE_MAX_VERTICES]; /* the cell to the parent; NONE at a root */
    uint16_t order[CODE_MAX_VERTICES];  /* parents before their children */
    unsigned size;
};

/* A group goes by the number of one of its vertices. */
struct groups {
    uint16_t of[CODE_MAX_VERTICES];
    uint16_t size[CODE_MAX_VERTICES];
    uint16_t pending[CODE_MAX_VERTICES]; /* cells that leave it and are yet to be recovered */
};

int ccode_plan_new(const struct ccode *code, struct ccode_plan **plan)
{
    struct ccode_plan *const made = calloc(1, sizeof *made);

    *plan = NULL;
    if (made == NULL)
        return -ENOMEM;
    made->code = code;
    made->roles = calloc(code_cells(code), sizeof *made->roles);
    /* No vertex serves in two steps, so a cell is listed at most once for each end. */
    made->cells = calloc(code_cells(code), 2 * sizeof *made->cells);
    if (made->roles == NULL || made->cells == NULL) {
        ccode_plan_free(made);
        return -ENOMEM;
    }
    *plan = made;
    return 0;
}

void ccode_plan_free(struct ccode_plan *plan)
{
    if (plan == NULL)
        return;
    free(plan->roles);
    free(plan->cells);
    free(plan);
}

static void clear(struct ccode_plan *plan)
{
    memset(plan->roles, ROLE_NONE, code_cells(plan->code));
    memset(plan->source_counts, 0, sizeof plan->source_counts);
    plan->cell_count = 0;
    plan->step_count = 0;
}

static unsigned degree(const struct ccode *code, unsigned vertex)
{
    return vertex == code->parities ? code->parities : code->length - 1;
}

static unsigned cell_at(const struct ccode *code, unsigned vertex, unsigned index)
{
    return vertex == code->parities ? code_parity(code, index) : code_equation(code, vertex)[index];
}

static void grow_tree(const struct ccode *code, const bool erased[], unsigned root,
                      struct forest *forest)
{
    forest->depth[root] = 0;
    forest->upward[root] = NONE;
    forest->order[forest->size++] = (uint16_t)root;
    for (unsigned next = forest->size - 1; next < forest->size; next++) {
        const unsigned vertex = forest->order[next];

        for (unsigned i = 0; i < degree(code, vertex); i++) {
            const unsigned cell = cell_at(code, vertex, i);
            const unsigned child = code_other_end(code, cell, vertex);

            if (!erased[cell] || forest->depth[child] != NONE)
                continue;
            forest->depth[child] = (uint16_t)(forest->depth[vertex] + 1);
            forest->upward[child] = (uint16_t)cell;
            forest->order[forest->size++] = (uint16_t)child;
        }
    }
}

static void grow_forest(const struct ccode *code, const bool erased[], struct forest *forest)
{
    forest->size = 0;
    memset(forest->depth, 0xff, sizeof forest->depth);
    for (unsigned vertex = 0; vertex <= code->parities; vertex++) {
        if (forest->depth[vertex] == NONE)
            grow_tree(code, erased, vertex, forest);
    }
}

/* An erased cell outside the forest closes a cycle, and nothing on that can be solved. */
static void give_up_cycle(struct ccode_plan *plan, const struct forest *forest, unsigned cell)
{
    unsigned ends[2] = {plan->code->ends[cell][0], plan->code->ends[cell][1]};

    if (forest->upward[ends[0]] == cell || forest->upward[ends[1]] == cell)
        return;
    plan->roles[cell] = ROLE_NONE;
    while (ends[0] != ends[1]) {
        unsigned *const deeper = &ends[forest->depth[ends[1]] > forest->depth[ends[0]]];
        const unsigned upward = forest->upward[*deeper];

        plan->roles[upward] = ROLE_NONE;
        *deeper = code_other_end(plan->code, upward, *deeper);
    }
}

static void form_groups(const struct ccode_plan *plan, const struct forest *forest,
                        struct groups *groups)
{
    for (unsigned i = 0; i < forest->size; i++) {
        const unsigned vertex = forest->order[i];
        const unsigned cell = forest->upward[vertex];

        groups->of[vertex] = (uint16_t)vertex;
        if (cell != NONE) {
            const uint16_t above = groups->of[code_other_end(plan->code, cell, vertex)];

            if (plan->roles[cell] == ROLE_PENDING) {
                groups->pending[above]++;
                groups->pending[vertex]++;
            } else {
                groups->of[vertex] = above;
            }
        }
        groups->size[groups->of[vertex]]++;
    }
}

/* The leaf that the fewest cells leave, near enough: of k vertices, about k (length - k). */
static unsigned cheapest_leaf(const struct ccode *code, const struct groups *groups)
{
    unsigned best = NONE;
    unsigned best_cost = UINT_MAX;

    for (unsigned group = 0; group <= code->parities; group++) {
        const unsigned size = groups->size[group];
        const unsigned cost = size * (code->length - size) + (groups->of[code->parities] == group);

        if (groups->pending[group] == 1 && cost < best_cost) {
            best = group;
            best_cost = cost;
        }
    }
    return best;
}

static void add_source(struct ccode_plan *plan, unsigned cell)
{
    if (plan->roles[cell] == ROLE_NONE)
        plan->roles[cell] = ROLE_READ;
    plan->cells[plan->cell_count++] = (uint16_t)cell;
    plan->source_counts[plan->step_count]++;
}

static void end_step(struct ccode_plan *plan, unsigned target)
{
    plan->roles[target] = ROLE_RECOVERED;
    plan->cells[plan->cell_count++] = (uint16_t)target;
    plan->step_count++;
}

static void solve_leaf(struct ccode_plan *plan, struct groups *groups, unsigned leaf)
{
    const struct ccode *const code = plan->code;
    unsigned target = 0;

    for (unsigned vertex = 0; vertex <= code->parities; vertex++) {
        for (unsigned i = 0; groups->of[vertex] == leaf && i < degree(code, vertex); i++) {
            const unsigned cell = cell_at(code, vertex, i);

            if (plan->roles[cell] == ROLE_PENDING)
                target = cell;
            else if (groups->of[code_other_end(code, cell, vertex)] != leaf)
                add_source(plan, cell);
        }
    }
    end_step(plan, target);
    groups->pending[groups->of[code->ends[target][0]]]--;
    groups->pending[groups->of[code->ends[target][1]]]--;
}

int ccode_plan_cells(struct ccode_plan *plan, const bool erased[], const bool wanted[])
{
    const struct ccode *const code = plan->code;
    struct groups groups = {0};
    struct forest forest;
    unsigned wanted_count = 0;

    clear(plan);
    grow_forest(code, erased, &forest);
    for (unsigned cell = 0; cell < code_cells(code); cell++) {
        if (erased[cell] && (wanted == NULL || wanted[cell])) {
            plan->roles[cell] = ROLE_PENDING;
            wanted_count++;
        }
    }
    for (unsigned cell = 0; cell < code_cells(code); cell++) {
        if (erased[cell])
            give_up_cycle(plan, &forest, cell);
    }
    form_groups(plan, &forest, &groups);
    for (unsigned leaf; (leaf = cheapest_leaf(code, &groups)) != NONE;)
        solve_leaf(plan, &groups, leaf);
    return plan->step_count == wanted_count ? 0 : -ENODATA;
}

static void solve_at_vertex(struct ccode_plan *plan, unsigned cell, unsigned vertex)
{
    for (unsigned i = 0; i < degree(plan->code, vertex); i++) {
        if (cell_at(plan->code, vertex, i) != cell)
            add_source(plan, cell_at(plan->code, vertex, i));
    }
    end_step(plan, cell);
}

/*
 * Each cell of the column is solved at one of its ends. Any two of the chosen vertices share a
 * cell, which is then read only once, unless they are opposite. So having chosen a vertex, solve
 * the cell at its opposite from the far end. Lost cells and diameters alternate along one path,
 * which starts at the parity, and even cycles, so this never meets a contradiction. An odd
 * length has the diameters too, so there every choice reads as few.
 */
int ccode_plan_column(struct ccode_plan *plan, unsigned column)
{
    const struct ccode *const code = plan->code;
    uint16_t lost_at[CODE_MAX_VERTICES];

    clear(plan);
    if (column >= code->length)
        return -EINVAL;
    memset(lost_at, 0xff, sizeof lost_at);
    for (unsigned cell = column * code->rows; cell < (column + 1) * code->rows; cell++)
        lost_at[code->ends[cell][0]] = lost_at[code->ends[cell][1]] = (uint16_t)cell;

    for (unsigned row = code->rows; row-- > 0;) {
        unsigned cell = column * code->rows + row;
        unsigned vertex = code->ends[cell][0];

        while (plan->roles[cell] != ROLE_RECOVERED) {
            const unsigned opposite =
                vertex < code->rows ? vertex + code->rows : vertex - code->rows;

            solve_at_vertex(plan, cell, vertex);
            if (lost_at[opposite] == NONE)
                break;
            cell = lost_at[opposite];
            vertex = code_other_end(code, cell, opposite);
        }
    }
    return 0;
}

bool ccode_plan_reads(const struct ccode_plan *plan, unsigned cell)
{
    return cell < code_cells(plan->code) && plan->roles[cell] == ROLE_READ;
}

bool ccode_plan_recovers(const struct ccode_plan *plan, unsigned cell)
{
    return cell < code_cells(plan->code) && plan->roles[cell] == ROLE_RECOVERED;
}

/* As when two columns are lost. A step for every vertex leaves no room for larger groups. */
static bool is_shaped_like_encoding(const struct ccode_plan *plan)
{
    const size_t steps = plan->code->parities;

    return plan->step_count == steps && plan->cell_count == steps * (plan->code->length - 1);
}

void ccode_plan_run(const struct ccode_plan *plan, void *const cells[], size_t size)
{
    if (is_shaped_like_encoding(plan)) {
        code_solve(plan->code, cells, plan->cells, size);
        return;
    }
    for (size_t offset = 0; offset < size; offset += code_slice(size, offset)) {
        const uint16_t *step = plan->cells;

        for (unsigned i = 0; i < plan->step_count; i++) {
            const size_t count = plan->source_counts[i];

            code_gather(plan->code, (uint8_t *)cells[step[count]] + offset, cells, step, count,
                        offset, code_slice(size, offset));
            step += count + 1;
        }
    }
}
