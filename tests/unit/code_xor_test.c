/* Each kernel that this processor runs, against loops over single bytes and the portable kernel. */
#include "code/code.h"
#include "code_fixture.h"

enum { ROOM = 2400, BUFFERS = 20 };

static const size_t sizes[] = {1, 7, 8, 15, 16, 33, 63, 64, 65, 255, 256, 1023, 1024, 1025, 2300};

static uint8_t actual[BUFFERS][ROOM];
static uint8_t expected[BUFFERS][ROOM];

static void for_each_kernel(void (*check)(const struct xor_kernel *))
{
    const struct xor_kernel *kernels[XOR_MAX_KERNELS];
    const size_t count = xor_list_kernels(kernels);

    EXPECT(kernels[0] == &xor_portable && kernels[count - 1] == xor_best_kernel());
    for (size_t i = 0; i < count; i++) {
        printf("# %s\n", kernels[i]->name);
        check(kernels[i]);
    }
}

/* Whole buffers are compared afterwards, which also catches a write outside the cell. */
static void scramble(size_t starts[BUFFERS])
{
    fill_randomly(actual, sizeof actual);
    memcpy(expected, actual, sizeof actual);
    for (size_t i = 0; i < BUFFERS; i++)
        starts[i] = random_below(65);
}

/* The target is buffer count, or in place one of the sources. */
static void check_one_gather(const struct xor_kernel *kernel, size_t count, size_t size,
                             size_t target)
{
    const void *sources[BUFFERS];
    size_t starts[BUFFERS];

    scramble(starts);
    for (size_t i = 0; i < count; i++)
        sources[i] = &actual[i][starts[i]];
    for (size_t offset = 0; offset < size; offset++) {
        uint8_t sum = 0;

        for (size_t i = 0; i < count; i++)
            sum ^= actual[i][starts[i] + offset];
        expected[target][starts[target] + offset] = sum;
    }
    kernel->gather(&actual[target][starts[target]], sources, count, size);
    EXPECT(memcmp(actual, expected, sizeof actual) == 0);
}

static void check_gather(const struct xor_kernel *kernel)
{
    for (size_t i = 0; i < sizeof sizes / sizeof sizes[0]; i++) {
        for (unsigned count = 1; count < BUFFERS; count += 1 + count / 4) {
            check_one_gather(kernel, count, sizes[i], count);
            check_one_gather(kernel, count, sizes[i], random_below(count));
        }
    }
}

static void kernels_gather(void)
{
    for_each_kernel(check_gather);
}

static void check_update(const struct xor_kernel *kernel)
{
    for (size_t i = 0; i < sizeof sizes / sizeof sizes[0]; i++) {
        size_t starts[BUFFERS];

        scramble(starts);
        for (size_t offset = 0; offset < sizes[i]; offset++) {
            const uint8_t change = actual[2][starts[2] + offset] ^ actual[3][starts[3] + offset];

            expected[0][starts[0] + offset] ^= change;
            expected[1][starts[1] + offset] ^= change;
        }
        kernel->update(&actual[0][starts[0]], &actual[1][starts[1]], &actual[2][starts[2]],
                       &actual[3][starts[3]], sizes[i]);
        EXPECT(memcmp(actual, expected, sizeof actual) == 0);
    }
}

static void kernels_update(void)
{
    for_each_kernel(check_update);
}

static void recover_pairs(const struct stripe *stripe)
{
    static bool erased[MAX_CELLS];
    const unsigned rows = ccode_rows(stripe->code);

    for (unsigned first = 0; first < ccode_length(stripe->code); first++) {
        for (unsigned second = 0; second < first; second++) {
            for (unsigned cell = 0; cell < stripe->count; cell++)
                erased[cell] = cell / rows == first || cell / rows == second;
            memset(stripe->cells[first * rows], 0, rows * stripe->size);
            memset(stripe->cells[second * rows], 0, rows * stripe->size);
            EXPECT(ccode_plan_cells(stripe->plan, erased, NULL) == 0);
            ccode_plan_run(stripe->plan, stripe->cells, stripe->size);
            EXPECT(is_intact(stripe));
        }
    }
}

/* The odd size misaligns the cells, and needs a second slice, long runs, vectors and bytes. */
static void check_stripes(const struct xor_kernel *kernel)
{
    for (unsigned length = 3; length <= XOR_LONGEST_UNROLLED + 2; length++) {
        struct ccode *const code = make_code(length, "auto");

        code->kernel = kernel;
        const struct stripe stripe = make_stripe(code, CODE_SLICE + 1024 + 64 + 3);
        code->kernel = &xor_portable;
        EXPECT(ccode_check(code, stripe.cells, stripe.size));
        code->kernel = kernel;
        recover_pairs(&stripe);
        free_stripe(&stripe);
        ccode_free(code);
    }
}

static void kernels_code_stripes(void)
{
    for_each_kernel(check_stripes);
}

static void plain_xor_takes_any_count(void)
{
    const void *const sources[] = {"\x01\x10", "\x02\x30", "\x04\x70"};
    uint8_t target[2];

    ccode_xor(target, sources, 3, sizeof target);
    EXPECT(target[0] == 0x07 && target[1] == 0x50);
    ccode_xor(target, sources, 0, sizeof target);
    EXPECT(target[0] == 0 && target[1] == 0);
}

int main(void)
{
    static const struct tap_test tests[] = {
        {"every kernel XORs cells of any size and alignment", kernels_gather},
        {"every kernel updates two parities", kernels_update},
        {"every kernel encodes like the portable one and recovers every pair",
         kernels_code_stripes},
        {"ccode_xor takes any number of sources", plain_xor_takes_any_count},
    };

    return TAP_RUN(tests);
}
