/*
 * Starters, as a user types them and as a label holds them. The first byte is the length. What is
 * accepted must be able to recover two columns, and must read back from its own text.
 */
#include <ccode.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "fuzz.h"
#include "util/memory.h"

/* Longer codes have the same parser, and take much longer to verify. */
enum { LENGTH_LIMIT = 64 };

static void add_text(unsigned length, const char *text)
{
    char seed[256];
    const int size = snprintf(seed, sizeof seed, "%c%s", (int)length, text);

    fuzz_add_seed(seed, (size_t)size);
}

void fuzz_prepare(void)
{
    static const char *const texts[] = {"auto",  "table",   "a-twin",        "b",
                                        "quasi", "1-2,3-5", "{{1,2},{3,5}}", "bcode:2-6,3-5"};
    static const uint8_t numbers[] = {6, 1, 1, 2, 3, 5};
    struct ccode *code;

    for (size_t i = 0; i < sizeof texts / sizeof *texts; i++)
        add_text(6, texts[i]);
    add_text(3, "{}");
    add_text(7, "1-2,3-5");
    add_text(11, "1-2,3-9,4-8,5-7/0-3,2-4,5-8,6-7"); /* a code only at length 10 */
    REQUIRE(ccode_new(8, NULL, &code, NULL) == 0);
    add_text(8, ccode_text(code));
    ccode_free(code);
    fuzz_add_seed(numbers, sizeof numbers);
}

static void check_and_free(struct ccode *code, size_t choice)
{
    const unsigned length = ccode_length(code);
    const unsigned rows = ccode_rows(code);
    bool erased[LENGTH_LIMIT * LENGTH_LIMIT / 2] = {false};
    struct ccode_plan *plan;
    struct ccode *again;

    memset(erased, true, rows);
    memset(erased + (1 + choice % (length - 1)) * rows, true, rows);
    REQUIRE(ccode_plan_new(code, &plan) == 0);
    REQUIRE(ccode_plan_cells(plan, erased, NULL) == 0);
    ccode_plan_free(plan);

    REQUIRE(ccode_new(length, ccode_text(code), &again, NULL) == 0);
    REQUIRE(strcmp(ccode_text(again), ccode_text(code)) == 0);
    ccode_free(again);
    ccode_free(code);
}

void fuzz_try(const uint8_t *bytes, size_t size)
{
    if (size < 2)
        return;

    const unsigned length = bytes[0] % LENGTH_LIMIT;
    char *const text = memcpy(memory_zeroed(size, 1), bytes + 1, size - 1);
    struct ccode_error error;
    struct ccode *code;

    if (ccode_new(length, text, &code, &error) == 0)
        check_and_free(code, size);
    else
        REQUIRE(strlen(error.text) > 0);
    if (ccode_from_starter(length, bytes[1], bytes + 2, size - 2, &code, &error) == 0)
        check_and_free(code, size);
    free(text);
}
