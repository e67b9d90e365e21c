#include "code/starter_parse.h"
#include "code/family.h"
#include "code/reason.h"

#include <errno.h>
#include <string.h>

/* A set of lists, a list, a pair. */
enum { MAX_DEPTH = 3 };

struct parser {
    const char *text;
    const char *at;
    struct starter *starter;
    struct ccode_error *error;
    unsigned lowest;     /* the smallest element allowed */
    unsigned depth;      /* braces now open */
    unsigned pair_depth; /* braces around the first pair, and so around every pair */
    size_t count;        /* elements so far */
};

static bool take_exactly(struct parser *parser, const char *word)
{
    const size_t size = strlen(word);

    if (strncmp(parser->at, word, size) != 0)
        return false;
    parser->at += size;
    return true;
}

static bool take_comment(struct parser *parser)
{
    const bool found = *parser->at == '#';

    if (found)
        parser->at += strcspn(parser->at, "\r\n");
    return found;
}

static void skip_spaces(struct parser *parser)
{
    /* Text pasted from a paper brings no-break and thin spaces, or LaTeX's. */
    do
        parser->at += strspn(parser->at, " \t\r\n\v\f");
    while (take_exactly(parser, "\xc2\xa0") || take_exactly(parser, "\xe2\x80\x89") ||
           take_exactly(parser, "\xe2\x80\xaf") || take_exactly(parser, "\\,") ||
           take_exactly(parser, "\\ ") || take_comment(parser));
}

/* It also brings LaTeX's dash, or Unicode's hyphens, dashes and minus signs. */
static bool take_dash(struct parser *parser)
{
    static const char *const dashes[] = {"--",           "-",
                                         "\xe2\x80\x90", "\xe2\x80\x91",
                                         "\xe2\x80\x92", "\xe2\x80\x93",
                                         "\xe2\x80\x94", "\xe2\x80\x95",
                                         "\xe2\x81\x83", "\xe2\x88\x92",
                                         "\xef\xb9\x98", "\xef\xb9\xa3",
                                         "\xef\xbc\x8d"};

    skip_spaces(parser);
    for (size_t i = 0; i < sizeof dashes / sizeof dashes[0]; i++) {
        if (take_exactly(parser, dashes[i]))
            return true;
    }
    return false;
}

static bool take_twin(struct parser *parser)
{
    struct parser ahead = *parser;
    const bool found = take_dash(&ahead) && take_exactly(&ahead, "twin");

    if (found)
        parser->at = ahead.at;
    return found;
}

static bool take(struct parser *parser, const char *word)
{
    skip_spaces(parser);
    return take_exactly(parser, word);
}

static bool take_opening(struct parser *parser)
{
    if (parser->depth == MAX_DEPTH || !(take(parser, "{") || take(parser, "\\{")))
        return false;
    parser->depth++;
    return true;
}

static bool take_closing(struct parser *parser)
{
    if (parser->depth == 0 || !(take(parser, "}") || take(parser, "\\}")))
        return false;
    parser->depth--;
    return true;
}

static bool is_digit(char character)
{
    return character >= '0' && character <= '9';
}

/* Begins a message with where the parser stands, counted in characters from 1. */
static void say_position(const struct parser *parser)
{
    unsigned line = 1;
    unsigned position = 1;

    for (const char *at = parser->text; at < parser->at; at++) {
        if (*at == '\n' || (*at == '\r' && at[1] != '\n')) {
            line++;
            position = 1;
        } else if ((*at & 0xc0) != 0x80) {
            position++;
        }
    }
    if (strpbrk(parser->text, "\r\n") != NULL)
        reason_add(parser->error, 0, "line %u, ", line);
    reason_add(parser->error, 0, "position %u: ", position);
}

static int expected(struct parser *parser, const char *what)
{
    skip_spaces(parser);
    const unsigned char found = (unsigned char)*parser->at;

    say_position(parser);
    reason_add(parser->error, 0, "expected %s, found ", what);
    if (found == '\0')
        return reason_add(parser->error, -EINVAL, "the end");
    if (found < ' ' || found > '~')
        return reason_add(parser->error, -EINVAL, "byte 0x%02x, which is not printable ASCII",
                          found);
    return reason_add(parser->error, -EINVAL, "'%c'", found);
}

static int read_element(struct parser *parser)
{
    const unsigned highest = parser->lowest + parser->starter->order - 1;
    unsigned value = 0;

    skip_spaces(parser);
    const char *end = parser->at;
    if (!is_digit(*end))
        return expected(parser, "a number");
    for (; is_digit(*end) && value <= highest; end++)
        value = value * 10 + (unsigned)(*end - '0');
    if (value < parser->lowest || value > highest) {
        say_position(parser);
        return reason_add(parser->error, -EINVAL,
                          "number out of range; at length %u the elements are %u to %u",
                          parser->starter->length, parser->lowest, highest);
    }
    parser->at = end;
    parser->starter->elements[parser->count++] = (uint16_t)value;
    return 0;
}

/* Reads x-y or {x,y}, and the braces that open before it. */
static int read_pair(struct parser *parser)
{
    bool braced = false;

    while (take_opening(parser))
        braced = true;
    if (parser->count == 0)
        parser->pair_depth = parser->depth;
    if (parser->depth < parser->pair_depth)
        return expected(parser, "'{'");
    if (parser->depth > parser->pair_depth) {
        parser->at--;
        return expected(parser, "no more braces than the first pair has");
    }
    int result = read_element(parser);
    if (result < 0)
        return result;
    const bool is_set = braced && take(parser, ",");
    if (!is_set && !take_dash(parser))
        return expected(parser, braced ? "','" : "'-'");
    result = read_element(parser);
    if (result == 0 && is_set && !take_closing(parser))
        return expected(parser, "'}'");
    return result;
}

static bool pair_follows(struct parser *parser)
{
    skip_spaces(parser);
    return is_digit(*parser->at) || *parser->at == '{' || strncmp(parser->at, "\\{", 2) == 0;
}

static bool end_follows(struct parser *parser)
{
    skip_spaces(parser);
    struct parser ahead = *parser;
    return *parser->at == '\0' || take_twin(&ahead);
}

static int wrong_size(struct parser *parser, const char *problem)
{
    skip_spaces(parser);
    say_position(parser);
    return reason_add(parser->error, -EINVAL, "too %s pairs; a list for length %u has %u", problem,
                      parser->starter->length, parser->starter->order / 2 - 1);
}

/* Reads one list and the braces that close after it. */
static int read_list(struct parser *parser)
{
    const size_t full = parser->count + parser->starter->order - 2;
    bool closed = false;

    for (;;) {
        const int result = read_pair(parser);
        if (result < 0)
            return result;
        while (take_closing(parser))
            closed = true;
        if (closed || end_follows(parser) || *parser->at == '/')
            return parser->count == full ? 0 : wrong_size(parser, "few");
        if (!take(parser, ",") && !pair_follows(parser))
            return expected(parser, "','");
        if (parser->count == full)
            return pair_follows(parser) ? wrong_size(parser, "many")
                                        : expected(parser, "a pair after ','");
    }
}

static int read_empty_list(struct parser *parser)
{
    parser->starter->kappa = 1;
    if (take_opening(parser) && take_closing(parser))
        return 0;
    return expected(parser, STARTER_EMPTY ", as length 3 has no pairs");
}

static int read_lists(struct parser *parser)
{
    struct starter *const starter = parser->starter;

    if (starter->length == CCODE_MIN_ODD_LENGTH)
        return read_empty_list(parser);
    for (starter->kappa = 1;; starter->kappa++) {
        const int result = read_list(parser);
        if (result < 0)
            return result;
        if (!take(parser, "/") && !take(parser, ",") && !pair_follows(parser))
            return parser->depth == 0 ? 0 : expected(parser, "'}'");
        if (starter->kappa == starter->order)
            return expected(parser, "no more lists than columns");
    }
}

static int read_table(struct parser *parser)
{
    const char *const text = family_table(parser->starter->order);
    struct parser table = {.text = text, .at = text, .starter = parser->starter};

    if (text == NULL)
        return reason_add(parser->error, -ENOENT, "the table has no code of length %u",
                          parser->starter->length);
    return read_lists(&table);
}

static int construct(struct parser *parser, void (*family)(struct starter *), unsigned prime)
{
    if (!family_accepts(prime))
        return reason_add(parser->error, -ENOENT,
                          "this family has no code of length %u: %u is not a prime of at least 5",
                          parser->starter->length, prime);
    family(parser->starter);
    return 0;
}

/* The table is cyclic but for length 8, where nothing is. */
static int choose(struct parser *parser)
{
    const unsigned order = parser->starter->order;

    if (family_table(order) != NULL)
        return read_table(parser);
    if (family_accepts(order + 1))
        return construct(parser, family_a, order + 1);
    if (family_accepts(order / 2 + 1))
        return construct(parser, family_quasi, order / 2 + 1);
    return reason_add(parser->error, -ENOENT, "no code of length %u is known",
                      parser->starter->length);
}

static int read_bcode(struct parser *parser)
{
    const unsigned prime = parser->starter->order + 1;

    if (!family_accepts(prime))
        return reason_add(parser->error, -ENOENT,
                          "a B-Code's starter needs a prime length%s, and %u is %s",
                          parser->starter->length == prime ? "" : " + 1", prime,
                          prime == CCODE_MIN_ODD_LENGTH ? "too small" : "not prime");
    parser->lowest = 1;
    const int result = read_lists(parser);
    if (result == 0)
        family_take_logarithms(parser->starter);
    return result;
}

/* Takes a name only where it is not the beginning of a longer word. */
static bool take_name(struct parser *parser, const char *name)
{
    const size_t size = strlen(name);

    return strspn(parser->at, "abcdefghijklmnopqrstuvwxyz0123456789") == size &&
           take_exactly(parser, name);
}

static int read_code(struct parser *parser)
{
    const unsigned order = parser->starter->order;

    if (pair_follows(parser))
        return read_lists(parser);
    if (take(parser, "bcode:"))
        return read_bcode(parser);
    if (take_name(parser, "auto"))
        return choose(parser);
    if (take_name(parser, "table"))
        return read_table(parser);
    if (take_name(parser, "a"))
        return construct(parser, family_a, order + 1);
    if (take_name(parser, "b"))
        return construct(parser, family_b, order + 1);
    if (take_name(parser, "quasi"))
        return construct(parser, family_quasi, order / 2 + 1);
    return expected(parser, "auto, table, a, b, quasi or a starter such as 1-2,3-5");
}

int starter_parse(struct starter *starter, const char *text, bool *twin, struct ccode_error *error)
{
    struct parser parser = {.text = text, .at = text, .starter = starter, .error = error};

    if (strnlen(text, CCODE_MAX_TEXT + 1) > CCODE_MAX_TEXT)
        return reason_add(error, -EINVAL, "too long for a code: over %d bytes", CCODE_MAX_TEXT);
    const int result = read_code(&parser);
    if (result < 0)
        return result;
    *twin = take_twin(&parser);
    skip_spaces(&parser);
    if (*parser.at != '\0')
        return expected(&parser, *twin ? "the end" : "-twin or the end");

    /* Reasons found from here on speak of the logarithms, not of the numbers typed. */
    if (parser.lowest == 1)
        reason_add(error, 0, "after taking logarithms, ");
    return 0;
}
