#include "tap.h"
#include "util/json.h"

#include <math.h>
#include <string.h>

static char output[512];

static struct json begin(void)
{
    const struct json json = {.out = fmemopen(output, sizeof output, "w")};

    EXPECT(json.out != NULL);
    return json;
}

static bool wrote(const struct json *json, const char *expected)
{
    return fclose(json->out) == 0 && strcmp(output, expected) == 0;
}

static void values_nest(void)
{
    struct json json = begin();

    json_begin_object(&json, NULL);
    json_begin_array(&json, "a");
    json_uint(&json, NULL, UINT64_MAX);
    json_int(&json, NULL, -1);
    json_double(&json, NULL, 0.5);
    json_double(&json, NULL, NAN);
    json_begin_object(&json, NULL);
    json_end_object(&json);
    json_end_array(&json);
    json_bool(&json, "\"", true);
    json_string(&json, "c", NULL);
    json_end_object(&json);
    EXPECT(wrote(&json, "{\"a\": [18446744073709551615, -1, 0.5, null, {}], "
                        "\"\\\"\": true, \"c\": null}\n"));
}

static void any_bytes_make_a_valid_string(void)
{
    static const char *const cases[][2] = {
        {"\"\\\n\x7f", "\"\\\"\\\\\\u000a\\u007f\"\n"},
        {"\xc3\xa9\xe2\x82\xac\xf4\x8f\xbf\xbf", "\"\xc3\xa9\xe2\x82\xac\xf4\x8f\xbf\xbf\"\n"},
        {"\xff\x80x", "\"\\ufffd\\ufffdx\"\n"},
        {"\xe2\x82", "\"\\ufffd\\ufffd\"\n"},
        {"\xc0\xaf", "\"\\ufffd\\ufffd\"\n"},
        {"\xed\xa0\x80", "\"\\ufffd\\ufffd\\ufffd\"\n"},
        {"\xf4\x90\x80\x80", "\"\\ufffd\\ufffd\\ufffd\\ufffd\"\n"},
    };

    for (size_t i = 0; i < sizeof cases / sizeof cases[0]; i++) {
        struct json json = begin();

        json_string(&json, NULL, cases[i][0]);
        EXPECT(wrote(&json, cases[i][1]));
    }
}

int main(void)
{
    static const struct tap_test tests[] = {
        {"JSON values nest, with commas between them", values_nest},
        {"any bytes make a valid JSON string", any_bytes_make_a_valid_string},
    };

    return TAP_RUN(tests);
}
