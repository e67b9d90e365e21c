/*
 * A depth-first search through the starters that give codes. It is a tool for the command, not
 * part of the installed library. Each thread needs its own.
 */
#ifndef CCODEFS_CODE_BACKTRACK_H
#define CCODEFS_CODE_BACKTRACK_H

#include <stdbool.h>
#include <stdint.h>

enum {
    BACKTRACK_MAX_LENGTH = 64,     /* sets of elements are 64-bit words */
    BACKTRACK_MAX_ELEMENTS = 1024, /* kappa * length; memory grows with its square */
};

enum backtrack_result { BACKTRACK_FOUND, BACKTRACK_PAUSED, BACKTRACK_EXHAUSTED };

struct backtrack;

/* The length must be even and within the limits, and kappa must divide it. NULL without memory. */
struct backtrack *backtrack_new(unsigned length, unsigned kappa);
void backtrack_free(struct backtrack *search);

/*
 * Starts over on the starters whose list i leaves out unused[i], which is not i. The seed decides
 * the order in which they are tried.
 */
void backtrack_start(struct backtrack *search, const uint8_t unused[], uint64_t seed);

/* Straight after a start: keeps only the starters whose first list has the pair {x, x + 1}. */
void backtrack_require(struct backtrack *search, unsigned x);

/* Goes on to the next code, taking one from the budget for each pair tried. */
enum backtrack_result backtrack_next(struct backtrack *search, uint64_t *budget);

/* The starter just found, as ccode_from_starter() takes it. */
void backtrack_starter(const struct backtrack *search, uint8_t elements[]);

/* The same sequence on every machine, so that a seed names a result. */
unsigned backtrack_random(uint64_t *state, unsigned limit);

#endif
