#include "cli/print.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "util/memory.h"

static bool is_control(char c)
{
    return (unsigned char)c < 0x20 || c == 0x7f;
}

void print_text(FILE *out, const char *text)
{
    for (; *text; text++) {
        if (is_control(*text))
            (void)fprintf(out, "\\x%02x", (unsigned)*text);
        else
            (void)fputc(*text, out);
    }
}

void print_shell_word(FILE *out, const char *text)
{
    static const char plain[] =
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789/._-+:,@%=";

    if (*text && text[strspn(text, plain)] == '\0') {
        (void)fputs(text, out);
        return;
    }
    (void)fputc('\'', out);
    for (; *text; text++) {
        if (*text == '\'')
            (void)fputs("'\\''", out);
        else if (is_control(*text))
            (void)fprintf(out, "'$'\\x%02x''", (unsigned)*text);
        else
            (void)fputc(*text, out);
    }
    (void)fputc('\'', out);
}

__attribute__((format(printf, 2, 0))) static void print_escaped(FILE *out, const char *format,
                                                                va_list arguments)
{
    char *text;

    if (vasprintf(&text, format, arguments) < 0)
        text = NULL;
    print_text(out, memory_require(text));
    (void)fputc('\n', out);
    free(text);
}

void print_line(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    print_escaped(stdout, format, arguments);
    va_end(arguments);
}

void print_error(const char *format, ...)
{
    va_list arguments;

    (void)fflush(stdout);
    (void)fputs("ccodefs: ", stderr);
    va_start(arguments, format);
    print_escaped(stderr, format, arguments);
    va_end(arguments);
}

bool print_is_terminal(FILE *out)
{
    const char *const kind = getenv("TERM");

    return isatty(fileno(out)) && !(kind && strcmp(kind, "dumb") == 0);
}

bool print_wants_colour(FILE *out)
{
    const char *const refusal = getenv("NO_COLOR");

    return print_is_terminal(out) && !(refusal && *refusal);
}

__attribute__((format(printf, 1, 2))) static struct phrase make_phrase(const char *format, ...)
{
    struct phrase phrase;
    va_list arguments;

    va_start(arguments, format);
    (void)vsnprintf(phrase.text, sizeof phrase.text, format, arguments);
    va_end(arguments);
    return phrase;
}

struct phrase phrase_size(uint64_t bytes)
{
    const char *unit = "KMGTPE";
    double value = (double)bytes / 1024;

    if (bytes < 1024)
        return make_phrase("%" PRIu64 " B", bytes);
    for (; value >= 1024; unit++)
        value /= 1024;
    return make_phrase("%.1f %ciB", value, *unit);
}

struct phrase phrase_duration(uint64_t seconds)
{
    if (seconds < 60)
        return make_phrase("%" PRIu64 " s", seconds);
    if (seconds < 3600)
        return make_phrase("%" PRIu64 " min %" PRIu64 " s", seconds / 60, seconds % 60);
    return make_phrase("%" PRIu64 " h %" PRIu64 " min", seconds / 3600, seconds / 60 % 60);
}

struct phrase phrase_time(int64_t seconds_since_1970)
{
    const time_t when = (time_t)seconds_since_1970;
    struct phrase phrase;
    struct tm local;

    if (!localtime_r(&when, &local) ||
        strftime(phrase.text, sizeof phrase.text, "%Y-%m-%d %H:%M", &local) == 0)
        return make_phrase("at an unknown time");
    return phrase;
}

struct phrase phrase_count(uint64_t count, const char *noun)
{
    return make_phrase("%" PRIu64 " %s%s", count, noun, count == 1 ? "" : "s");
}
