#include "fuzz.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "util/log.h"
#include "util/memory.h"

int LLVMFuzzerInitialize(const int *argc, char ***argv);
int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size);

int LLVMFuzzerInitialize(const int *argc, char ***argv)
{
    (void)argc;
    (void)argv;
    log_set_target(LOG_TO_NOWHERE);
    fuzz_prepare();
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
    fuzz_try(bytes, size);
    return 0;
}

void fuzz_add_seed(const void *bytes, size_t size)
{
    static unsigned count;
    const char *const folder = getenv("FUZZ_SEEDS");
    char path[PATH_MAX];

    if (!folder)
        return;
    (void)snprintf(path, sizeof path, "%s/seed-%u", folder, count++);

    FILE *const file = fopen(path, "we");
    REQUIRE(file != NULL);
    REQUIRE(fwrite(bytes, 1, size, file) == size);
    REQUIRE(fclose(file) == 0);
}

uint8_t *fuzz_copy(const uint8_t *bytes, size_t size)
{
    return memcpy(memory_allocate(size), bytes, size);
}

void fuzz_fail(const char *condition, const char *file, int line)
{
    (void)fprintf(stderr, "%s:%d: required %s\n", file, line, condition);
    abort();
}
