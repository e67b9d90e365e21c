/*
 * A code as a graph. Vertex i is the equation of parity i, and a data cell is the edge between its
 * two parities. Parity cell i is the edge from i to one more vertex, the ground, numbered
 * parities. The cells that leave any set of vertices XOR to zero; all recovery follows from that.
 *
 * Every code of one length has the same graph. An even length has all edges but the diameters
 * {i, i + rows}, and an odd one adds those as its last column. Codes differ only in which column
 * holds which edge.
 */
#ifndef CCODEFS_CODE_CODE_H
#define CCODEFS_CODE_CODE_H

#include "ccode.h"
#include "code/xor.h"

enum { CODE_MAX_VERTICES = CCODE_MAX_LENGTH + 1, CODE_SLICE = 4096 };

struct ccode {
    unsigned length;
    unsigned parities;
    unsigned rows;
    unsigned kappa;
    const struct xor_kernel *kernel;
    uint16_t (*ends)[2]; /* each cell's two vertices */
    uint16_t *equations; /* see code_equation() */
    uint8_t *starter;
    char *text;
};

static inline unsigned code_cells(const struct ccode *code)
{
    return code->length * code->rows;
}

static inline unsigned code_parity(const struct ccode *code, unsigned column)
{
    return (column + 1) * code->rows - 1;
}

/*
 * The length - 1 cells at a vertex v: the data cells that lead to v - 1, v - 2 and so on round to
 * v + 1, then the parity. Encoding then starts each equation with what the last left in the cache.
 */
static inline uint16_t *code_equation(const struct ccode *code, unsigned vertex)
{
    return &code->equations[vertex * (code->length - 1)];
}

static inline unsigned code_other_end(const struct ccode *code, unsigned cell, unsigned vertex)
{
    return (unsigned)code->ends[cell][0] + code->ends[cell][1] - vertex;
}

/* Sets target to the XOR of size bytes, from offset on, of the listed cells. count is not 0. */
void code_gather(const struct ccode *code, void *target, void *const cells[], const uint16_t list[],
                 size_t count, size_t offset, size_t size);

/* Solves one equation per parity in turn, each for the last of its length - 1 cells. */
void code_solve(const struct ccode *code, void *const cells[], const uint16_t equations[],
                size_t size);

/* Large cells are worked on in slices, so that a cell's second use finds it in the cache. */
static inline size_t code_slice(size_t size, size_t offset)
{
    return size - offset < CODE_SLICE ? size - offset : CODE_SLICE;
}

#endif
