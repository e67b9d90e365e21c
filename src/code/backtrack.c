/*
 * Finding a starter is an exact cover: every list must use each of its elements once, and every
 * difference must be used once from each residue modulo kappa. The search always meets the need
 * that has the fewest pairs left to meet it.
 *
 * For each two columns j and k that the verifier would test, it keeps their pairs as a graph of
 * paths, with two more edges: {j, k}, and one between their unused elements. In a code each graph
 * ends as a single cycle through all vertices, so a pair that would close one sooner is banned.
 */
#include "code/backtrack.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>

enum { MAX = BACKTRACK_MAX_LENGTH };

/* Pair {x, x + difference} in a list. */
struct move {
    uint8_t list;
    uint8_t x;
    uint8_t difference;
};

/* A column is a list, shifted. */
struct column {
    uint8_t list;
    uint8_t shift;
};

struct graph {
    uint8_t far_end[MAX]; /* of the path that ends at each vertex */
    uint8_t edges;
};

/* Points into one block, which a step deeper copies whole. Bit x of a set stands for element x. */
struct state {
    uint64_t *free;   /* for each list, the elements yet to be paired */
    uint64_t *open;   /* for each difference, the x whose residue has yet to use it */
    uint64_t *banned; /* for each list and each d below the length, the x that x + d must avoid */
    struct graph *graphs; /* for each list j and each gap, columns j and j + gap */
};

struct level {
    struct state state;
    struct move moves[MAX]; /* moves[left] is the one in force */
    unsigned left;
};

struct backtrack {
    unsigned length;
    unsigned half;
    unsigned kappa;
    unsigned pairs;   /* in a whole starter */
    unsigned depth;   /* pairs placed */
    uint64_t all;     /* every element */
    uint64_t residue; /* the multiples of kappa */
    uint64_t random;
    uint8_t modulo[2 * MAX];
    struct column columns[2 * MAX];
    uint64_t starts[BACKTRACK_MAX_ELEMENTS / 2]; /* candidates() of each list and difference */
    size_t state_words;
    uint64_t *blocks;
    struct level *levels;
};

unsigned backtrack_random(uint64_t *state, unsigned limit)
{
    uint64_t mixed = *state += 0x9e3779b97f4a7c15U;

    mixed = (mixed ^ mixed >> 30) * 0xbf58476d1ce4e5b9U;
    mixed = (mixed ^ mixed >> 27) * 0x94d049bb133111ebU;
    return (unsigned)((mixed >> 32) * limit >> 32);
}

static uint64_t bit(unsigned element)
{
    return UINT64_C(1) << element;
}

static unsigned lowest(uint64_t set)
{
    return (unsigned)__builtin_ctzll(set);
}

/* Adds an amount from 1 to length - 1 to every element of a set. */
static uint64_t shifted(const struct backtrack *search, uint64_t set, unsigned amount)
{
    return (set << amount | set >> (search->length - amount)) & search->all;
}

static bool allocate_levels(struct backtrack *search)
{
    const size_t kappa = search->kappa;
    const size_t sets = kappa + search->half + kappa * search->length;

    search->state_words = sets + kappa * search->half * sizeof(struct graph) / sizeof(uint64_t) + 1;
    search->blocks = calloc((search->pairs + 1) * search->state_words, sizeof(uint64_t));
    search->levels = calloc(search->pairs + 1, sizeof *search->levels);
    if (search->blocks == NULL || search->levels == NULL)
        return false;
    for (size_t depth = 0; depth <= search->pairs; depth++) {
        uint64_t *const block = &search->blocks[depth * search->state_words];

        search->levels[depth].state = (struct state){
            block, block + kappa, block + kappa + search->half, (struct graph *)(block + sets)};
    }
    return true;
}

struct backtrack *backtrack_new(unsigned length, unsigned kappa)
{
    struct backtrack *const search = calloc(1, sizeof *search);

    if (search == NULL)
        return NULL;
    search->length = length;
    search->half = length / 2;
    search->kappa = kappa;
    search->pairs = kappa * (length / 2 - 1);
    search->all = UINT64_MAX >> (MAX - length);
    for (unsigned i = 0; i < 2 * length; i++) {
        search->modulo[i] = (uint8_t)(i % length);
        search->columns[i] =
            (struct column){(uint8_t)(i % kappa), (uint8_t)((i - i % kappa) % length)};
        search->residue |= bit(search->columns[i].shift);
    }
    if (allocate_levels(search))
        return search;
    backtrack_free(search);
    return NULL;
}

void backtrack_free(struct backtrack *search)
{
    if (search == NULL)
        return;
    free(search->blocks);
    free(search->levels);
    free(search);
}

/* Adds an edge to the graph of columns first and first + gap. False if it closes a short cycle. */
static inline bool join(const struct backtrack *search, const struct state *state, unsigned first,
                        unsigned gap, unsigned x, unsigned y)
{
    const unsigned length = search->length;
    struct graph *const graph = &state->graphs[first * search->half + gap - 1];
    const struct column second = search->columns[first + gap];
    const uint8_t a = graph->far_end[x];
    const uint8_t b = graph->far_end[y];
    const unsigned edges = ++graph->edges;

    if (a == y)
        return edges == length;
    graph->far_end[a] = b;
    graph->far_end[b] = a;
    if (edges + 1 < length) {
        const unsigned difference = search->modulo[length + b - a];

        state->banned[first * length + difference] |= bit(a);
        state->banned[second.list * length + difference] |=
            bit(search->modulo[length + a - second.shift]);
    }
    return true;
}

/* Adds the edge {x, y} of a list to every graph that has one of the list's columns. */
static bool join_everywhere(const struct backtrack *search, const struct state *state,
                            unsigned list, unsigned x, unsigned y)
{
    for (unsigned gap = 1; gap <= search->half; gap++) {
        const unsigned first = search->columns[list + search->length - gap].list;
        const unsigned shift = search->columns[first + gap].shift;

        if (!join(search, state, list, gap, x, y) ||
            !join(search, state, first, gap, search->modulo[x + shift], search->modulo[y + shift]))
            return false;
    }
    return true;
}

/* For each list and difference, the x for which {x, x + difference} can still be placed. */
static uint64_t candidates(const struct backtrack *search, const struct state *state, unsigned list,
                           unsigned difference)
{
    const unsigned back = search->length - difference;
    const uint64_t *const banned = &state->banned[list * search->length];
    const uint64_t free = state->free[list];

    return state->open[difference] & free & ~banned[difference] &
           shifted(search, free & ~banned[back], back);
}

/* A need is an element of a list, or else a difference from a residue. */
struct need {
    unsigned options;
    unsigned list;
    unsigned element; /* or the residue */
    unsigned difference;
};

static void consider(struct need *best, struct need need)
{
    if (need.options < best->options)
        *best = need;
}

/* Counts for all of a list's elements at once, up to three options each. */
static void consider_elements(const struct backtrack *search, const struct state *state,
                              unsigned list, const uint64_t starts[], struct need *best)
{
    uint64_t over[4] = {0};

    for (unsigned difference = 1; difference < search->half; difference++) {
        const uint64_t ends[] = {starts[difference],
                                 shifted(search, starts[difference], difference)};

        for (unsigned i = 0; i < 2; i++) {
            over[3] |= over[2] & ends[i];
            over[2] |= over[1] & ends[i];
            over[1] |= over[0] & ends[i];
            over[0] |= ends[i];
        }
    }
    for (unsigned options = 0; options < 4; options++) {
        const uint64_t elements = state->free[list] & ~over[options];

        if (elements != 0)
            consider(best, (struct need){options, list, lowest(elements), 0});
    }
}

static void consider_differences(const struct backtrack *search, const struct state *state,
                                 const uint64_t starts[], struct need *best)
{
    for (unsigned difference = 1; difference < search->half; difference++) {
        for (unsigned residue = 0; residue < search->kappa; residue++) {
            unsigned options = 0;

            if ((state->open[difference] & bit(residue)) == 0)
                continue;
            for (unsigned list = 0; list < search->kappa; list++)
                options += (unsigned)__builtin_popcountll(starts[list * search->half + difference] &
                                                          search->residue << residue);
            consider(best, (struct need){options, 0, residue, difference});
        }
    }
}

/* Puts a move for each x of a set at a random place among the level's moves. */
static void offer(struct backtrack *search, struct level *level, unsigned list, uint64_t set,
                  unsigned difference)
{
    for (; set != 0; set &= set - 1) {
        const unsigned place = backtrack_random(&search->random, level->left + 1);

        level->moves[level->left++] = level->moves[place];
        level->moves[place] =
            (struct move){(uint8_t)list, (uint8_t)lowest(set), (uint8_t)difference};
    }
}

static void choose_moves(struct backtrack *search, struct level *level)
{
    const unsigned half = search->half;
    uint64_t *const starts = search->starts;
    struct need need = {.options = UINT_MAX};

    level->left = 0;
    for (unsigned list = 0; list < search->kappa; list++) {
        for (unsigned d = 1; d < half; d++)
            starts[list * half + d] = candidates(search, &level->state, list, d);
        consider_elements(search, &level->state, list, &starts[list * half], &need);
    }
    if (need.options > 1)
        consider_differences(search, &level->state, starts, &need);

    for (unsigned list = 0; need.difference != 0 && list < search->kappa; list++)
        offer(search, level, list,
              starts[list * half + need.difference] & search->residue << need.element,
              need.difference);
    for (unsigned d = 1; need.difference == 0 && need.options > 0 && d < half; d++) {
        const unsigned before = search->modulo[need.element + search->length - d];

        offer(search, level, need.list,
              starts[need.list * half + d] & (bit(need.element) | bit(before)), d);
    }
}

/* The two elements of a pair add up to an odd number exactly when their difference is odd. */
static bool parity_allows(const struct backtrack *search, const uint8_t unused[])
{
    const unsigned elements = search->length * (search->length - 1) / 2;
    const unsigned differences = search->half * (search->half - 1) / 2;
    unsigned sum = 0;

    for (unsigned list = 0; list < search->kappa; list++)
        sum += elements - list - unused[list] + differences;
    return sum % 2 == 0;
}

static bool start_graph(const struct backtrack *search, const uint8_t unused[], unsigned first,
                        unsigned gap)
{
    const struct state *const state = &search->levels[0].state;
    const struct column second = search->columns[first + gap];
    const unsigned second_unused = search->modulo[unused[second.list] + second.shift];

    for (unsigned vertex = 0; vertex < search->length; vertex++)
        state->graphs[first * search->half + gap - 1].far_end[vertex] = (uint8_t)vertex;
    return join(search, state, first, gap, first, search->modulo[first + gap]) &&
           unused[first] != second_unused &&
           join(search, state, first, gap, unused[first], second_unused);
}

void backtrack_start(struct backtrack *search, const uint8_t unused[], uint64_t seed)
{
    struct level *const root = &search->levels[0];
    bool possible = parity_allows(search, unused);

    search->depth = 0;
    search->random = seed;
    root->left = 0;
    memset(search->blocks, 0, search->state_words * sizeof(uint64_t));
    for (unsigned difference = 1; difference < search->half; difference++)
        root->state.open[difference] = search->all;
    for (unsigned list = 0; list < search->kappa; list++) {
        root->state.free[list] = search->all & ~bit(list) & ~bit(unused[list]);
        for (unsigned gap = 1; possible && gap <= search->half; gap++)
            possible = start_graph(search, unused, list, gap);
    }
    if (possible)
        choose_moves(search, root);
}

void backtrack_require(struct backtrack *search, unsigned x)
{
    struct level *const root = &search->levels[0];

    if (root->left == 0)
        return;
    root->left = 0;
    offer(search, root, 0, candidates(search, &root->state, 0, 1) & bit(x), 1);
}

static bool place(const struct backtrack *search, const struct level *level, struct move move)
{
    const struct state *const next = &level[1].state;
    const unsigned y = search->modulo[move.x + move.difference];

    memcpy(next->free, level->state.free, search->state_words * sizeof(uint64_t));
    next->free[move.list] &= ~(bit(move.x) | bit(y));
    next->open[move.difference] &= ~(search->residue << search->columns[move.x].list);
    return join_everywhere(search, next, move.list, move.x, y);
}

enum backtrack_result backtrack_next(struct backtrack *search, uint64_t *budget)
{
    while (*budget > 0) {
        struct level *const level = &search->levels[search->depth];

        if (level->left == 0) {
            if (search->depth == 0)
                return BACKTRACK_EXHAUSTED;
            search->depth--;
            continue;
        }
        --*budget;
        if (!place(search, level, level->moves[--level->left]))
            continue;
        if (search->depth + 1 == search->pairs)
            return BACKTRACK_FOUND;
        choose_moves(search, &search->levels[++search->depth]);
    }
    return BACKTRACK_PAUSED;
}

void backtrack_starter(const struct backtrack *search, uint8_t elements[])
{
    unsigned filled[MAX] = {0};

    for (unsigned depth = 0; depth < search->pairs; depth++) {
        const struct move move = search->levels[depth].moves[search->levels[depth].left];
        uint8_t *const pair = &elements[move.list * (search->length - 2) + filled[move.list]];

        pair[0] = move.x;
        pair[1] = search->modulo[move.x + move.difference];
        filled[move.list] += 2;
    }
}
