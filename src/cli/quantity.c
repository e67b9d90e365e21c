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
        text += strncmp(text + 1, "iB", 2) == 0 ? 2 : 1;
    return text + (*text == 'B');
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

bool quantity_parse_seconds(const char *text, unsigned *seconds)
{
    uint64_t value;
    const char *const rest = take_whole(text, &value);

    *seconds = (unsigned)value;
    return rest && *rest == '\0' && value <= MAX_SECONDS;
}
