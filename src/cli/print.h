/* Output for people. A name from a disk or a user never reaches the terminal as a control code. */
#ifndef CCODEFS_CLI_PRINT_H
#define CCODEFS_CLI_PRINT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

/* Writes text with its control characters as \xNN. */
void print_text(FILE *out, const char *text);

/* Writes text as one word of a shell command. */
void print_shell_word(FILE *out, const char *text);

/* One line on standard output, escaped as by print_text(). */
__attribute__((format(printf, 1, 2))) void print_line(const char *format, ...);

/* The same on standard error, after "ccodefs: ". */
__attribute__((format(printf, 1, 2))) void print_error(const char *format, ...);

/* Whether the stream is a terminal that can redraw a line; and whether it also wants colour. */
bool print_is_terminal(FILE *out);
bool print_wants_colour(FILE *out);

/* Short enough to return by value, so that several fit in one printf(). */
struct phrase {
    char text[48];
};

struct phrase phrase_size(uint64_t bytes);
struct phrase phrase_duration(uint64_t seconds);
struct phrase phrase_time(int64_t seconds_since_1970);

/* As in "1 file" and "2 files". */
struct phrase phrase_count(uint64_t count, const char *noun);

#endif
