/*
 * A streaming JSON writer. Start with: struct json json = {.out = stdout};
 *
 * Every value takes the key that it has in the enclosing object, or NULL inside an array and at
 * the top. A newline follows the outermost value. Write errors are left in the stream, for ferror.
 */
#ifndef CCODEFS_UTIL_JSON_H
#define CCODEFS_UTIL_JSON_H

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

struct json {
    FILE *out;
    unsigned depth;
    bool after_value;
};

void json_begin_object(struct json *json, const char *key);
void json_end_object(struct json *json);
void json_begin_array(struct json *json, const char *key);
void json_end_array(struct json *json);

/* Each byte that is no part of valid UTF-8 becomes U+FFFD, in keys too. NULL becomes null. */
void json_string(struct json *json, const char *key, const char *value);

void json_uint(struct json *json, const char *key, uint64_t value);
void json_int(struct json *json, const char *key, int64_t value);

/* Infinities and NaN, which JSON lacks, become null. */
void json_double(struct json *json, const char *key, double value);

void json_bool(struct json *json, const char *key, bool value);
void json_null(struct json *json, const char *key);

#endif
