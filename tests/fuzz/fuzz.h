/* What the libFuzzer targets share. Each is a program of its own; run.sh builds and runs them. */
#ifndef CCODEFS_FUZZ_FUZZ_H
#define CCODEFS_FUZZ_FUZZ_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Each target defines these two. The first runs once, and gives valid inputs to fuzz_add_seed(). */
void fuzz_prepare(void);
void fuzz_try(const uint8_t *bytes, size_t size);

/* Writes an input into the folder that $FUZZ_SEEDS names, if it names one. */
void fuzz_add_seed(const void *bytes, size_t size);

/* A copy to change, exactly as long so that the sanitizer sees any overrun. The caller frees it. */
uint8_t *fuzz_copy(const uint8_t *bytes, size_t size);

#define REQUIRE(condition) ((condition) ? (void)0 : fuzz_fail(#condition, __FILE__, __LINE__))
_Noreturn void fuzz_fail(const char *condition, const char *file, int line);

#endif
