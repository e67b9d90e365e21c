/* The unit tests' harness: a table of named functions, reported in the Test Anything Protocol. */
#ifndef CCODEFS_TESTS_TAP_H
#define CCODEFS_TESTS_TAP_H

#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

struct tap_test {
    const char *name;
    void (*run)(void);
};

/* Ends the running test as failed unless the condition holds. */
#define EXPECT(condition) tap_expect((condition), #condition, __FILE__, __LINE__)

#define TAP_RUN(tests) tap_run((tests), sizeof(tests) / sizeof((tests)[0]))

static inline void tap_expect(bool holds, const char *condition, const char *file, int line)
{
    if (holds)
        return;
    printf("# %s:%d: expected %s\n", file, line, condition);
    (void)fflush(stdout);
    _exit(EXIT_FAILURE);
}

/* Runs each test in a process of its own, so that a crash fails only that test. */
static inline int tap_run(const struct tap_test *tests, size_t count)
{
    int result = EXIT_SUCCESS;

    printf("1..%zu\n", count);
    for (size_t i = 0; i < count; i++) {
        int status = -1;

        (void)fflush(stdout);
        const pid_t child = fork();
        if (child == 0) {
            tests[i].run();
            exit(EXIT_SUCCESS);
        }
        if (child < 0 || waitpid(child, &status, 0) != child || status != 0)
            result = EXIT_FAILURE;
        printf("%s %zu - %s\n", status == 0 ? "ok" : "not ok", i + 1, tests[i].name);
    }
    return result;
}

#endif
