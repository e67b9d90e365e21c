/* The ways to present a code. Those that take no writer print to standard output. */
#ifndef CCODEFS_CLI_CODE_SHOW_H
#define CCODEFS_CLI_CODE_SHOW_H

#include "ccode.h"
#include "util/json.h"

/* The object of "code show --json", under a key or NULL as in util/json.h. */
void code_show_json(struct json *json, const char *key, const struct ccode *code);

/* One line: the kind of code, its length and its starter. */
void code_show_summary(const struct ccode *code);

void code_show_array(const struct ccode *code);
void code_show_matrix(const struct ccode *code);
void code_show_dot(const struct ccode *code);

/* The share of a stripe that holds data. */
static inline double code_efficiency(unsigned length)
{
    return (double)(length - 2) / length;
}

#endif
