/* Numbers as people type them. Each function returns whether the text is one. */
#ifndef CCODEFS_CLI_QUANTITY_H
#define CCODEFS_CLI_QUANTITY_H

#include <stdbool.h>
#include <stdint.h>

/* Decimal digits, then K, M, G or T for a power of 1024, then B or iB: 4096, 64k, 1.5GiB. */
bool quantity_parse_size(const char *text, uint64_t *bytes);

/* A size, with or without /s. */
bool quantity_parse_rate(const char *text, uint64_t *bytes_a_second);

/* Up to a year: seconds, or numbers with s, m, h, d, w or those words, as in 10m or 1h30min. */
bool quantity_parse_time(const char *text, double *seconds);

/* The same, in whole seconds. */
bool quantity_parse_seconds(const char *text, unsigned *seconds);

#endif
