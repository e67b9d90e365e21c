/*
 * libccode: C-Codes and quasi-C-Codes, double-parity array codes that need only XOR.
 *
 * A stripe of a code of length N = 2n or 2n + 1 has N columns of n cells, numbered
 * column * rows + row. The last cell of column i < 2n is parity i. Every other cell holds data and
 * is XORed into the two parities that its pair names. Any two columns can be recovered from the
 * rest.
 *
 * A code of length 2n + 1 is the code of length 2n with the same starter, plus column 2n, whose
 * row r holds the pair {r, r + n}. Length 3 has an empty starter, and is three equal copies.
 *
 * Cells may have any size and alignment, but must not overlap. A stripe is passed as an array
 * of pointers, indexed by cell number. Functions that can fail return 0 or a negative errno
 * value. Only the functions that make a code or a plan allocate. A code never changes, so any
 * number of threads may share it; they may share a plan while none of them plans with it.
 */
#ifndef CCODE_H
#define CCODE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

enum {
    CCODE_MIN_ODD_LENGTH = 3,
    CCODE_MIN_LENGTH = 4, /* of the even ones */
    CCODE_MAX_LENGTH = 256,
    CCODE_MAX_TEXT = 1 << 20, /* bytes in the text given to ccode_new() */
    CCODE_ERROR_SIZE = 1536,
};

struct ccode;
struct ccode_plan;

/* Why a code could not be made, in words. Wherever one is asked for, NULL is allowed. */
struct ccode_error {
    char text[CCODE_ERROR_SIZE];
};

/* Codes */

/*
 * Makes and verifies the code that a text names: "auto" (or NULL), "table", "a", "b", "quasi",
 * a starter such as "1-2,3-5" or "{{1,2},{3,5}}", a multi-starter with "/" between its lists,
 * or "bcode:" and a starter in the multiplicative group modulo the prime 2n + 1. The empty
 * starter is "{}". Any of them may end in "-twin". Fails with -ERANGE for a length out of range,
 * -ENOENT if the named family has no code of this length, -EINVAL if the text cannot be read or is
 * no code, or -ENOMEM. A starter whose kappa does not divide n may suit length 2n but not 2n + 1.
 */
int ccode_new(unsigned length, const char *text, struct ccode **code, struct ccode_error *error);

/*
 * Makes and verifies a code from numbers as ccode_starter() gives them. They need not be
 * trusted, and may be NULL if count is 0. Fails with -ERANGE, -EINVAL or -ENOMEM.
 */
int ccode_from_starter(unsigned length, unsigned kappa, const uint8_t *elements, size_t count,
                       struct ccode **code, struct ccode_error *error);

/* Accepts NULL. Plans must be freed first. */
void ccode_free(struct ccode *code);

unsigned ccode_length(const struct ccode *code);

/* Cells in a column, the parity included: length / 2, rounded down. */
unsigned ccode_rows(const struct ccode *code);

/* Parity cells in a stripe, and so the columns that end in one: 2 * rows. */
unsigned ccode_parities(const struct ccode *code);

/* The number of lists in the starter: 1 for a cyclic code. */
unsigned ccode_kappa(const struct ccode *code);

/*
 * The starter, list by list and pair by pair: kappa * (parities - 2) elements, which the code
 * owns. Each pair has its smaller element first and each list is sorted, however it was given;
 * that is also the order of the rows.
 */
const uint8_t *ccode_starter(const struct ccode *code, size_t *count);

/* The same as text that ccode_new() reads, such as "1-2,3-5". The code owns it. */
const char *ccode_text(const struct ccode *code);

/* The two parities (and so columns) that cover a data cell. -EINVAL for any other cell. */
int ccode_pair(const struct ccode *code, unsigned cell, unsigned pair[2]);

/* Coding */

/* Computes every parity cell from the data cells. */
void ccode_encode(const struct ccode *code, void *const cells[], size_t size);

/* Brings a data cell's two parities up to date after it changed from before to after. */
void ccode_update(void *parity_x, void *parity_y, const void *before, const void *after,
                  size_t size);

/* Sets target, which may be one of the sources, to their XOR; to zeros if there are none. */
void ccode_xor(void *target, const void *const sources[], size_t count, size_t size);

/* Whether every parity matches the data. Changes no cell. */
bool ccode_check(const struct ccode *code, void *const cells[], size_t size);

/*
 * Finds the one column whose replacement makes the stripe consistent. Changes no cell. Fails with
 * -ENOENT if nothing is wrong, or -EBADMSG if no single column is to blame. Damage to two or more
 * columns can look like damage to another one.
 */
int ccode_locate(const struct ccode *code, void *const cells[], size_t size, unsigned *column);

/* Recovery */

/* Makes an empty plan with room for any recovery in this code. Fails with -ENOMEM. */
int ccode_plan_new(const struct ccode *code, struct ccode_plan **plan);

/* Accepts NULL. */
void ccode_plan_free(struct ccode_plan *plan);

/*
 * Replaces the plan with one that recovers the cells that are both erased and wanted. Each array
 * has a flag per cell; a NULL wanted means all. Fails with -ENODATA if the surviving cells do not
 * determine them all; the plan then recovers those that they do determine.
 */
int ccode_plan_cells(struct ccode_plan *plan, const bool erased[], const bool wanted[]);

/*
 * Replaces the plan with one that recovers a whole column from 3/4 of the cells that Reed-Solomon
 * would read, or (3n - 1) / (4n - 2) of them at length 2n + 1. All other columns must be there.
 * Fails with -EINVAL if there is no such column.
 */
int ccode_plan_column(struct ccode_plan *plan, unsigned column);

/* Whether the plan needs the contents of this surviving cell. */
bool ccode_plan_reads(const struct ccode_plan *plan, unsigned cell);

/* Whether the plan recovers this cell: it is erased, wanted and solvable. */
bool ccode_plan_recovers(const struct ccode_plan *plan, unsigned cell);

/* Runs a plan. Cells that it neither reads nor recovers are not touched, and may be NULL. */
void ccode_plan_run(const struct ccode_plan *plan, void *const cells[], size_t size);

#ifdef __cplusplus
}
#endif

#endif
