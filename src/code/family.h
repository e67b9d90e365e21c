/* The known constructions. Each takes a starter whose order is set, and fills in the rest. */
#ifndef CCODEFS_CODE_FAMILY_H
#define CCODEFS_CODE_FAMILY_H

#include "code/starter.h"

/* The table's starter as text, or NULL. */
const char *family_table(unsigned order);

/* Whether the families, which need a prime of at least 5, can use this number. */
bool family_accepts(unsigned number);

/* For an order of p - 1. */
void family_a(struct starter *starter);
void family_b(struct starter *starter);

/* For an order of 2 (p - 1). */
void family_quasi(struct starter *starter);

/* Turns a B-Code's starter, with elements 1 to p - 1 = order, into a C-Code's. */
void family_take_logarithms(struct starter *starter);

#endif
