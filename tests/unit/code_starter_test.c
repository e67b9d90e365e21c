/* Making codes from names, typed starters and stored numbers. */
#include "code_fixture.h"

#include <errno.h>

struct example {
    unsigned length;
    const char *text;
    const char *outcome;
};

#define EXPECT_EACH(check, examples)                                                               \
    expect_each(check, examples, sizeof(examples) / sizeof *(examples))

static void expect_each(bool (*check)(const struct example *), const struct example examples[],
                        size_t count)
{
    for (size_t i = 0; i < count; i++)
        EXPECT(check(&examples[i]));
}

static bool gives_starter(const struct example *example)
{
    struct ccode *const code = make_code(example->length, example->text);
    const bool same = strcmp(ccode_text(code), example->outcome) == 0;

    if (!same)
        printf("# %s gave %s\n", example->text, ccode_text(code));
    ccode_free(code);
    return same;
}

static bool is_refused(const struct example *example)
{
    struct ccode_error error;
    struct ccode *code;
    const int result = ccode_new(example->length, example->text, &code, &error);

    if (result < 0 && code == NULL && strstr(error.text, example->outcome) != NULL)
        return true;
    printf("# %s gave \"%s\"\n", example->text, error.text);
    return false;
}

static void constructions_give_known_starters(void)
{
    static const struct example examples[] = {
        {3, "auto", "{}"},
        {3, " \\{ \\}-twin", "{}"},
        {7, "a-twin", "1-3,4-5"},
        {7, "bcode:2-6,3-5", "1-5,2-3"},
        {9, "quasi", "1-2,3-6,4-7/2-4,3-5,6-7"},
        {4, "table-twin", "2-3"},
        {6, "table-twin", "1-5,3-4"},
        {8, "table-twin", "1-4,2-5,6-7/0-6,3-4,5-7"},
        {10, "table-twin", "1-7,2-9,4-5,6-8"},
        {4, "a", "1-2"},
        {4, "b", "2-3"},
        {4, "a-twin", "2-3"},
        {4, "b-twin", "1-2"},
        {6, "a", "1-5,2-3"},
        {6, "b", "1-5,3-4"},
        {6, "a-twin", "1-3,4-5"},
        {6, "b-twin", "1-2,3-5"},
        {8, "quasi", "1-2,3-6,4-7/2-4,3-5,6-7"},
        {8, "quasi-twin", "2-4,3-5,6-7/0-3,2-7,5-6"},
        {10, "a", "1-5,2-3,4-7,6-8"},
        {10, "b", "2-3,4-7,5-9,6-8"},
        {10, "a-twin", "2-6,3-4,5-8,7-9"},
        {10, "b-twin", "1-2,3-6,4-8,5-7"},
        {12, "quasi", "1-4,2-5,3-8,6-11,9-10/2-10,3-11,4-6,5-7,8-9"},
        {12, "quasi-twin", "2-10,3-11,4-6,5-7,8-9/0-5,2-9,3-4,7-10,8-11"},
        {12, "a", "1-6,2-10,3-5,4-7,8-9"},
        {12, "b", "2-10,3-5,4-7,6-11,8-9"},
        {12, "a-twin", "2-7,3-11,4-6,5-8,9-10"},
        {12, "b-twin", "1-9,2-4,3-6,5-10,7-8"},
        {6, "1-2,3-5-twin", "1-5,3-4"},
        {6, "bcode:{2,6},{3,5}", "1-5,2-3"},
        {6, "bcode:2-6,3-5-twin", "1-3,4-5"},
    };

    EXPECT_EACH(gives_starter, examples);
}

static void auto_prefers_cyclic_codes(void)
{
    for (unsigned length = 3; length <= 61; length++) {
        struct ccode *code;
        const int result = ccode_new(length, "auto", &code, NULL);
        const unsigned even = length - length % 2;
        const bool quasi = even == 8 || even == 44 || even == 56;

        EXPECT(result == (even == 48 ? -ENOENT : 0));
        EXPECT(even == 48 || ccode_kappa(code) == (quasi ? 2 : 1));
        ccode_free(code);
    }
}

static void spellings_give_the_same_code(void)
{
    static const char six[] = "1-2,3-5";
    static const char eight[] = "1-2,3-5,4-6/0-3,2-7,4-5";
    static const struct example examples[] = {
        {6, " 1 - 2 ,\t3-5\r\n", six},
        {6, "5-3,2-1", six},
        {6, "1-2\n3-5\n", six},
        {6,
         "01-02,\xc2\xa0"
         "03-05",
         six},
        {6, "{{1,2},{3,5}}", six},
        {6, "{2, 1}, {3, 5}", six},
        {6, "{1-2, 3-5}", six},
        {6, "{{{1,2},{3,5}}}", six},
        {6, "\\{\\{1,2\\},\\,\\{3,5\\}\\}", six},
        {6, " table\n", six},
        {8, "{{1,2},{3,5},{4,6}} / {{0,3},{2,7},{4,5}}", eight},
        {8, "{{{1,2},{3,5},{4,6}},{{0,3},{2,7},{4,5}}}", eight},
        {8, "{{1,2},{3,5},{4,6}}\n{{0,3},{2,7},{4,5}}", eight},
        {8, "{1,2},{3,5},{4,6}/{0,3},{2,7},{4,5}", eight},
    };

    EXPECT_EACH(gives_starter, examples);
}

static void mistakes_are_given_a_position(void)
{
    static const struct example examples[] = {
        {6, "", "position 1: expected auto, table"},
        {6, "ab", "position 1: expected auto, table"},
        {6, "a-twins", "position 7: expected the end, found 's'"},
        {6, "1-2;3-5", "position 4: expected ',', found ';'"},
        {6, "1-2,3-x", "position 7: expected a number, found 'x'"},
        {6, "1-2,\r\n3+5", "line 2, position 2: expected '-'"},
        {6, "1-2,3-5,", "position 9: expected a pair after ',', found the end"},
        {6, "1-2,3-6", "position 7: number out of range"},
        {6, "1-2,3-4294967301", "position 7: number out of range"},
        {6, "1\xe2\x86\x92,3-5", "position 2: expected '-', found byte 0xe2"},
        {6, "1-2", "position 4: too few pairs"},
        {6, "1-2,3-5,4-1", "position 9: too many pairs"},
        {6, "{{1,2},{3,5}", "position 13: expected '}'"},
        {6, "{{1,2},{3,5}}}", "position 14: expected -twin or the end"},
        {6, "{{1,2,3},{3,5}}", "position 6: expected '}'"},
        {6, "{1,2},{{3,5}}", "position 8: expected no more braces"},
        {6, "{{{{1,2},{3,5}}}}", "position 4: expected a number"},
        {6, "bcode:0-6,3-5", "position 7: number out of range"},
        {4, "1-2/2-3/3-0/0-1/1-2", "position 17: expected no more lists"},
    };

    EXPECT_EACH(is_refused, examples);
}

static void refusals_say_why(void)
{
    static const struct example examples[] = {
        {10, "1-2,3-5,4-8,6-8", "element 8 is used twice, in 4-8 and 6-8"},
        {6, "1-1,3-5", "element 1 is used twice, in 1-1"},
        {6, "0-1,3-5", "element 0 is the column's own parity"},
        {8, "1-2,3-5,4-6/1-3,2-7,4-5", "must be left out, in 1-3 of list 1"},
        {6, "1-2,4-5", "difference 1 occurs twice, in 1-2 and 4-5"},
        {6, "1-4,2-3", "difference 3, in 1-4, is half the length"},
        {8, "1-2,3-6,5-7",
         "columns 0 and 1 cannot be recovered together: their pairs form the path 0-6-3-2-1 "
         "between"},
        {4, "1-2/2-3/3-0", "the number of lists, 3, does not divide the length, 4"},
        {6, "bcode:2-3,4-5", "after taking logarithms, difference 1 occurs twice"},
        {8, "a", "9 is not a prime"},
        {8, "bcode:2-3,4-5,6-7", "9 is not prime"},
        {4, "quasi", "3 is not a prime of at least 5"},
        {40, "table", "the table has no code of length 40"},
        {49, "auto", "no code of length 49 is known"},
        {11, "1-2,3-9,4-8,5-7/0-3,2-4,5-8,6-7",
         "columns 0 and 10 cannot be recovered together: their pairs form the cycle 3-8-4-9-3"},
        {5, "1-2/2-3/3-0", "3, does not divide the length less one, 4"},
        {7, "1-2,3-6", "at length 7 the elements are 0 to 5"},
        {3, "0-1", "position 1: expected {}"},
        {3, "{}/{}", "position 3: expected -twin or the end"},
        {3, "bcode:{}", "3 is too small"},
        {4, "{}", "position 2: expected a number"},
        {257, "auto", "not a number from 3 to 256"},
        {2, "auto", "not a number from 3 to 256"},
        {258, "auto", "not a number from 3 to 256"},
    };

    EXPECT_EACH(is_refused, examples);
}

static void oversized_text_is_refused(void)
{
    static char text[CCODE_MAX_TEXT + 2];
    const struct example fits = {4, text + 1, "1-2"};
    const struct example too_long = {4, text, "too long"};

    (void)snprintf(text, sizeof text, "%*s", CCODE_MAX_TEXT + 1, "1-2");
    EXPECT(gives_starter(&fits));
    EXPECT(is_refused(&too_long));
}

static void starters_come_back_from_numbers_and_text(void)
{
    static const unsigned lengths[] = {3, 4, 5, 8, 9, 44, 60, 252, 253, 256};

    for (size_t i = 0; i < sizeof lengths / sizeof lengths[0]; i++) {
        struct ccode *const code = make_code(lengths[i], "auto-twin");
        const struct example text = {lengths[i], ccode_text(code), ccode_text(code)};
        struct ccode *again;
        size_t count;
        const uint8_t *const elements = ccode_starter(code, &count);

        EXPECT(ccode_from_starter(lengths[i], ccode_kappa(code), elements, count, &again, NULL) ==
               0);
        EXPECT(strcmp(ccode_text(again), ccode_text(code)) == 0);
        EXPECT(gives_starter(&text));
        ccode_free(again);
        ccode_free(code);
    }
}

static void length_3_needs_no_numbers(void)
{
    static const uint8_t pair[] = {0, 1};
    struct ccode *code;

    EXPECT(ccode_from_starter(3, 2, NULL, 0, &code, NULL) == -EINVAL);
    EXPECT(ccode_from_starter(3, 1, pair, 2, &code, NULL) == -EINVAL);
    EXPECT(ccode_from_starter(3, 1, NULL, 0, &code, NULL) == 0);
    EXPECT(ccode_rows(code) == 1 && ccode_parities(code) == 2);
    ccode_free(code);
}

static void damaged_numbers_are_refused(void)
{
    uint8_t elements[] = {1, 2, 3, 5, 4, 8, 6, 9};
    struct ccode *code;

    EXPECT(ccode_from_starter(10, 0, elements, 0, &code, NULL) == -EINVAL);
    EXPECT(ccode_from_starter(10, 3, elements, 8, &code, NULL) == -EINVAL);
    EXPECT(ccode_from_starter(10, 2, elements, 8, &code, NULL) == -EINVAL);
    EXPECT(ccode_from_starter(10, 1, elements, 7, &code, NULL) == -EINVAL);
    EXPECT(ccode_from_starter(0, 1, elements, 8, &code, NULL) == -ERANGE);
    for (size_t i = 0; i < sizeof elements; i++) {
        for (unsigned change = 1; change <= 256; change++) {
            elements[i]++;
            const int result = ccode_from_starter(10, 1, elements, 8, &code, NULL);
            /* Moving an end of a pair to the unused 7 can give another code. */
            EXPECT(elements[i] == 7 || result == (change == 256 ? 0 : -EINVAL));
            ccode_free(code);
        }
    }
}

static void mangled_text_gives_a_code_or_a_reason(void)
{
    static const char alphabet[] = "0123456789-,/{}\\ \n\xc2";

    for (unsigned trial = 0; trial < 50000; trial++) {
        char texts[][48] = {"{{{1,2},{3,5},{4,6}},{{0,3},{2,7},{4,5}}}",
                            "1-2,3-5,4-6/0-3,2-7,4-5-twin"};
        char *const text = texts[trial % 2];
        struct ccode_error error;
        struct ccode *code;

        for (unsigned edits = 1 + random_below(3); edits > 0; edits--)
            text[random_below(sizeof texts[0] - 1)] = alphabet[random_below(sizeof alphabet)];
        const int result = ccode_new(8, text, &code, &error);
        EXPECT(result == (code == NULL ? -EINVAL : 0));
        EXPECT((code == NULL) == (error.text[0] != '\0'));
        ccode_free(code);
    }
}

int main(void)
{
    static const struct tap_test tests[] = {
        {"families, twins and B-Codes give the known starters", constructions_give_known_starters},
        {"auto is cyclic except at 8, 44 and 56, has nothing at 48, and does the same one above",
         auto_prefers_cyclic_codes},
        {"a starter may be spelled in many ways", spellings_give_the_same_code},
        {"a mistake in the text is given a position", mistakes_are_given_a_position},
        {"what is no code is refused with the reason", refusals_say_why},
        {"oversized text is refused", oversized_text_is_refused},
        {"a code comes back from its numbers and its text",
         starters_come_back_from_numbers_and_text},
        {"length 3 has one list and no numbers", length_3_needs_no_numbers},
        {"stored numbers that are no code are refused", damaged_numbers_are_refused},
        {"mangled text gives a code or a reason", mangled_text_gives_a_code_or_a_reason},
    };

    return TAP_RUN(tests);
}
