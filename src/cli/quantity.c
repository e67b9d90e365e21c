#include "cli/quantity.h"

#include <ctype.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_SECONDS = 366 * 24 * 3600 };

static const char digits[] = "0123456789";

/* These two return the rest of the text, or NULL. */
static const char *take_whole(const char *text, uint64_t *value)
{
    errno = 0;
    *value = strtoull(text, NULL, 10);
    return isdigit((unsigned char)*text) && errno == 0 ? text + strspn(text, digits) : NULL;
}

static const char *take_size(const char *text, uint64_t *bytes)
{
    static const char units[] = "KMGT";
    double fraction = 0;
    uint64_t whole;

    if (!(text = take_whole(text, &whole)))
        return NULL;
    if (text[0] == '.' && isdigit((unsigned char)text[1])) {
        fraction = strtod(text, NULL);
        text += 1 + strspn(text + 1, digits);
    }
    const char *const unit = *text ? strchr(units, toupper((unsigned char)*text)) : NULL;
    const unsigned shift = unit ? 10 * (unsigned)(unit - units + 1) : 0;
    if (whole > (uint64_t)INT64_MAX >> shift || fraction >= 1 || (fraction > 0 && !unit))
        return NULL;
    *bytes = (whole << shift) + (uint64_t)(fraction * (double)(UINT64_C(1) << shift));
    if (unit)
        text += strncasecmp(text + 1, "iB", 2) == 0 ? 2 : 1;
    /* Mb would be megabits, but mb is what a hurried hand makes of MB. */
    return text + (*text == 'B' || (*text == 'b' && unit && islower((unsigned char)text[-1])));
}

bool quantity_parse_size(const char *text, uint64_t *bytes)
{
    const char *const rest = take_size(text, bytes);

    return rest && *rest == '\0';
}

bool quantity_parse_rate(const char *text, uint64_t *bytes_a_second)
{
    const char *const rest = take_size(text, bytes_a_second);

    return rest && (*rest == '\0' || strcmp(rest, "/s") == 0);
}

/* Returns the seconds in the unit that so many letters spell, or zero. */
static unsigned find_time_unit(const char *text, size_t length)
{
    static const struct {
        const char *name;
        unsigned seconds;
    } units[] = {{"s", 1},       {"sec", 1},    {"second", 1},   {"m", 60},      {"min", 60},
                 {"minute", 60}, {"h", 3600},   {"hr", 3600},    {"hour", 3600}, {"d", 86400},
                 {"day", 86400}, {"w", 604800}, {"week", 604800}};

    /* To systemd, M is a month. */
    if (length == 1 && *text == 'M')
        return 0;
    length -= length > 2 && tolower((unsigned char)text[length - 1]) == 's';
    for (size_t i = 0; i < sizeof units / sizeof units[0]; i++) {
        if (strlen(units[i].name) == length && strncasecmp(units[i].name, text, length) == 0)
            return units[i].seconds;
    }
    return 0;
}

bool quantity_parse_time(const char *text, double *seconds)
{
    const char *at = text;

    for (*seconds = 0; isdigit((unsigned char)at[*at == '.']); at += strspn(at, " ")) {
        char *end;
        const double number = strtod(at, &end);

        if (end != at + strspn(at, "0123456789."))
            return false;

        const char *const name = end + strspn(end, " ");
        const size_t length = strcspn(name, "0123456789. ");
        const unsigned unit = at == text && *end == '\0' ? 1 : find_time_unit(name, length);
        if (unit == 0)
            return false;
        *seconds += number * unit;
        at = name + length;
    }
    return at != text && *at == '\0' && *seconds <= MAX_SECONDS;
}

bool quantity_parse_seconds(const char *text, unsigned *seconds)
{
    double exact;

    if (!quantity_parse_time(text, &exact))
        return false;
    *seconds = (unsigned)(exact + 1e-6);
    return exact - *seconds < 1e-6;
}
