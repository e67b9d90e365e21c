#include "util/json.h"

#include <inttypes.h>
#include <math.h>

/* The bytes in the multi-byte UTF-8 character at text, or 0 if there is none. */
static size_t sequence_length(const unsigned char *text)
{
    static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};

    if (text[0] < 0xc0 || text[0] >= 0xf8)
        return 0;
    const size_t length = text[0] < 0xe0 ? 2 : text[0] < 0xf0 ? 3 : 4;
    uint32_t character = text[0] & (0x7fU >> length);

    for (size_t i = 1; i < length; i++) {
        if ((text[i] & 0xc0) != 0x80)
            return 0;
        character = character << 6 | (text[i] & 0x3fU);
    }
    const bool surrogate = character >= 0xd800 && character <= 0xdfff;
    return character < smallest[length] || character > 0x10ffff || surrogate ? 0 : length;
}

static void write_quoted(FILE *out, const char *value)
{
    (void)fputc('"', out);
    for (const unsigned char *at = (const unsigned char *)value; *at != '\0';) {
        const size_t length = *at < 0x80 ? 1 : sequence_length(at);

        if (length == 0)
            (void)fputs("\\ufffd", out);
        else if (*at == '"' || *at == '\\')
            (void)fprintf(out, "\\%c", *at);
        else if (*at < 0x20 || *at == 0x7f)
            (void)fprintf(out, "\\u%04x", *at);
        else
            (void)fwrite(at, 1, length, out);
        at += length == 0 ? 1 : length;
    }
    (void)fputc('"', out);
}

static void begin_value(struct json *json, const char *key)
{
    if (json->after_value)
        (void)fputs(", ", json->out);
    if (key != NULL) {
        write_quoted(json->out, key);
        (void)fputs(": ", json->out);
    }
}

static void end_value(struct json *json)
{
    json->after_value = json->depth > 0;
    if (json->depth == 0)
        (void)fputc('\n', json->out);
}

static void write_literal(struct json *json, const char *key, const char *literal)
{
    begin_value(json, key);
    (void)fputs(literal, json->out);
    end_value(json);
}

static void open_bracket(struct json *json, const char *key, char bracket)
{
    begin_value(json, key);
    (void)fputc(bracket, json->out);
    json->depth++;
    json->after_value = false;
}

static void close_bracket(struct json *json, char bracket)
{
    (void)fputc(bracket, json->out);
    json->depth--;
    end_value(json);
}

void json_begin_object(struct json *json, const char *key)
{
    open_bracket(json, key, '{');
}

void json_end_object(struct json *json)
{
    close_bracket(json, '}');
}

void json_begin_array(struct json *json, const char *key)
{
    open_bracket(json, key, '[');
}

void json_end_array(struct json *json)
{
    close_bracket(json, ']');
}

void json_string(struct json *json, const char *key, const char *value)
{
    if (value == NULL) {
        json_null(json, key);
        return;
    }
    begin_value(json, key);
    write_quoted(json->out, value);
    end_value(json);
}

void json_uint(struct json *json, const char *key, uint64_t value)
{
    begin_value(json, key);
    (void)fprintf(json->out, "%" PRIu64, value);
    end_value(json);
}

void json_int(struct json *json, const char *key, int64_t value)
{
    begin_value(json, key);
    (void)fprintf(json->out, "%" PRId64, value);
    end_value(json);
}

void json_double(struct json *json, const char *key, double value)
{
    char literal[32] = "null";

    if (isfinite(value))
        (void)snprintf(literal, sizeof literal, "%.15g", value);
    write_literal(json, key, literal);
}

void json_bool(struct json *json, const char *key, bool value)
{
    write_literal(json, key, value ? "true" : "false");
}

void json_null(struct json *json, const char *key)
{
    write_literal(json, key, "null");
}
