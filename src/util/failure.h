/* A failure in words, carried from where its cause is known to where it is shown. */
#ifndef CCODEFS_UTIL_FAILURE_H
#define CCODEFS_UTIL_FAILURE_H

enum { FAILURE_TEXT_SIZE = 2048 };

/* The text reads "WHAT: WHY", with the next step where there is one. */
struct failure {
    char text[FAILURE_TEXT_SIZE];
};

/* Replaces the text and returns error, so that a caller can write return failure_set(...). */
__attribute__((format(printf, 3, 4))) int failure_set(struct failure *failure, int error,
                                                      const char *format, ...);

/* Adds to the text; what does not fit is cut off. */
__attribute__((format(printf, 2, 3))) void failure_append(struct failure *failure,
                                                          const char *format, ...);

#endif
