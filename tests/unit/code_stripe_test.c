/* Updating, checking, locating and planning, through the public interface. */
#include "code_fixture.h"

#include <errno.h>
#include <pthread.h>

static const unsigned lengths[] = {3, 4, 5, 6, 7, 8, 9, 10, 12, 13, 16, 17, 44, 45, 60, 61};

static void for_each_stripe(size_t size, void (*check)(const struct stripe *))
{
    for (size_t i = 0; i < sizeof lengths / sizeof lengths[0]; i++) {
        struct ccode *const code = make_code(lengths[i], "auto");
        const struct stripe stripe = make_stripe(code, size);

        check(&stripe);
        free_stripe(&stripe);
        ccode_free(code);
    }
}

static unsigned count_reads(const struct stripe *stripe)
{
    unsigned reads = 0;

    for (unsigned cell = 0; cell < stripe->count; cell++)
        reads += ccode_plan_reads(stripe->plan, cell);
    return reads;
}

/* Runs the plan with nothing but the cells that it admits to using. */
static void run_on_declared_cells(const struct stripe *stripe)
{
    static void *cells[MAX_CELLS];

    for (unsigned cell = 0; cell < stripe->count; cell++) {
        const bool recovered = ccode_plan_recovers(stripe->plan, cell);

        if (recovered)
            fill_randomly(stripe->cells[cell], stripe->size);
        cells[cell] =
            recovered || ccode_plan_reads(stripe->plan, cell) ? stripe->cells[cell] : NULL;
    }
    ccode_plan_run(stripe->plan, cells, stripe->size);
    EXPECT(is_intact(stripe));
}

static void update_each_cell(const struct stripe *stripe)
{
    const unsigned rows = ccode_rows(stripe->code);

    for (unsigned cell = 0; cell < stripe->count; cell++) {
        unsigned pair[2];

        if (cell % rows == rows - 1 && cell / rows < ccode_parities(stripe->code)) {
            EXPECT(ccode_pair(stripe->code, cell, pair) == -EINVAL);
            continue;
        }
        EXPECT(ccode_pair(stripe->code, cell, pair) == 0);
        fill_randomly(stripe->cells[cell], stripe->size);
        ccode_update(stripe->cells[pair[0] * rows + rows - 1],
                     stripe->cells[pair[1] * rows + rows - 1],
                     stripe->original + cell * stripe->size, stripe->cells[cell], stripe->size);
        EXPECT(cell % 7 != 0 || ccode_check(stripe->code, stripe->cells, stripe->size));
    }
    EXPECT(ccode_check(stripe->code, stripe->cells, stripe->size));
}

static void updates_keep_parity(void)
{
    for_each_stripe(67, update_each_cell);
}

static void recover_each_cell(const struct stripe *stripe)
{
    static bool erased[MAX_CELLS];

    for (unsigned cell = 0; cell < stripe->count; cell++) {
        erased[cell] = true;
        EXPECT(ccode_plan_cells(stripe->plan, erased, NULL) == 0);
        erased[cell] = false;
        EXPECT(ccode_plan_recovers(stripe->plan, cell));
        EXPECT(count_reads(stripe) == ccode_length(stripe->code) - 2);
        run_on_declared_cells(stripe);
    }
}

static void one_cell_takes_one_equation(void)
{
    for_each_stripe(3, recover_each_cell);
}

static void recover_each_column(const struct stripe *stripe)
{
    const unsigned length = ccode_length(stripe->code);
    const unsigned rows = ccode_rows(stripe->code);

    for (unsigned column = 0; column < length; column++) {
        EXPECT(ccode_plan_column(stripe->plan, column) == 0);
        for (unsigned cell = 0; cell < stripe->count; cell++)
            EXPECT(ccode_plan_recovers(stripe->plan, cell) == (cell / rows == column));
        if (length % 2 == 0)
            EXPECT(4 * count_reads(stripe) == 3 * (length - 2) * rows);
        else
            EXPECT(2 * count_reads(stripe) == (3 * rows - 1) * rows);
        run_on_declared_cells(stripe);
    }
    EXPECT(ccode_plan_column(stripe->plan, length) == -EINVAL);
    EXPECT(count_reads(stripe) == 0);
}

static void one_column_takes_three_quarters(void)
{
    for_each_stripe(130, recover_each_column);
}

/* A cell is determined when no sum of other erased cells looks the same to the equations. */
static bool is_determined(const struct stripe *stripe, const bool erased[], unsigned cell)
{
    struct basis others = {0};

    for (unsigned other = 0; other < stripe->count; other++) {
        if (erased[other] && other != cell)
            basis_add(&others, cell_vector(stripe->code, other));
    }
    return basis_add(&others, cell_vector(stripe->code, cell));
}

static void check_plan(const struct stripe *stripe, const bool erased[], const bool wanted[])
{
    const int result = ccode_plan_cells(stripe->plan, erased, wanted);
    bool complete = true;

    for (unsigned cell = 0; cell < stripe->count; cell++) {
        const bool needed = erased[cell] && (wanted == NULL || wanted[cell]);
        const bool possible = needed && is_determined(stripe, erased, cell);

        EXPECT(ccode_plan_recovers(stripe->plan, cell) == possible);
        EXPECT(!erased[cell] || !ccode_plan_reads(stripe->plan, cell));
        complete = complete && needed == possible;
    }
    EXPECT(result == (complete ? 0 : -ENODATA));
    run_on_declared_cells(stripe);
}

static void erase_at_random(const struct stripe *stripe)
{
    static bool erased[MAX_CELLS];
    static bool wanted[MAX_CELLS];

    for (unsigned trial = 0; trial < 60000 / stripe->count; trial++) {
        const unsigned expected = random_below(2 * ccode_length(stripe->code));

        for (unsigned cell = 0; cell < stripe->count; cell++) {
            erased[cell] = random_below(stripe->count) < expected;
            wanted[cell] = random_below(3) == 0;
        }
        check_plan(stripe, erased, trial % 2 == 0 ? NULL : wanted);
    }
}

static void exactly_the_determined_cells_are_recovered(void)
{
    for_each_stripe(5, erase_at_random);
}

static void erase_every_set(unsigned length)
{
    struct ccode *const code = make_code(length, "auto");
    const struct stripe stripe = make_stripe(code, 2);
    bool erased[32] = {false};

    for (unsigned pattern = 0; pattern < 1U << stripe.count; pattern++) {
        for (unsigned cell = 0; cell < stripe.count; cell++)
            erased[cell] = pattern >> cell & 1;
        check_plan(&stripe, erased, NULL);
    }
    free_stripe(&stripe);
    ccode_free(code);
}

/* This includes a cell between two cycles, which no single equation solves. */
static void every_erasure_up_to_length_6(void)
{
    for (unsigned length = 3; length <= 6; length++)
        erase_every_set(length);
}

static void length_3_is_three_copies(void)
{
    struct ccode *const code = make_code(3, NULL);
    char copies[3][5] = {"", "", "data"};
    void *const cells[] = {copies[0], copies[1], copies[2]};

    ccode_encode(code, cells, sizeof copies[0]);
    EXPECT(memcmp(copies, "data\0data\0data", sizeof copies) == 0);
    ccode_free(code);
}

static void want_each_cell_of_two_columns(const struct stripe *stripe)
{
    static bool erased[MAX_CELLS];
    static bool wanted[MAX_CELLS];
    const unsigned lost = 2 * ccode_rows(stripe->code);

    memset(erased, true, lost);
    for (unsigned cell = 0; cell < lost; cell++) {
        wanted[cell] = true;
        check_plan(stripe, erased, wanted);
        wanted[cell] = false;
        EXPECT(ccode_plan_recovers(stripe->plan, cell));
    }
}

static void one_cell_of_two_columns(void)
{
    for_each_stripe(70, want_each_cell_of_two_columns);
}

static void flip_a_bit(const struct stripe *stripe, unsigned cell, size_t offset)
{
    ((uint8_t *)stripe->cells[cell])[offset] ^= (uint8_t)(1U << random_below(8));
}

static void expect_culprit(const struct stripe *stripe, unsigned column)
{
    unsigned found = column + 1;

    EXPECT(!ccode_check(stripe->code, stripe->cells, stripe->size));
    EXPECT(ccode_locate(stripe->code, stripe->cells, stripe->size, &found) == 0);
    EXPECT(found == column);
    EXPECT(ccode_plan_column(stripe->plan, found) == 0);
    ccode_plan_run(stripe->plan, stripe->cells, stripe->size);
    EXPECT(is_intact(stripe));
}

static void damage_each_column(const struct stripe *stripe)
{
    const unsigned length = ccode_length(stripe->code);
    const unsigned rows = ccode_rows(stripe->code);
    unsigned found;

    EXPECT(ccode_locate(stripe->code, stripe->cells, stripe->size, &found) == -ENOENT);
    for (unsigned skipped = 0; skipped < length; skipped += 1 + rows / 10) {
        const unsigned column = length - 1 - skipped;

        flip_a_bit(stripe, column * rows + random_below(rows), stripe->size - 1);
        expect_culprit(stripe, column);
        flip_a_bit(stripe, column * rows + rows - 1, random_below((unsigned)stripe->size));
        expect_culprit(stripe, column);
        fill_randomly(stripe->cells[column * rows], rows * stripe->size);
        expect_culprit(stripe, column);
    }
    flip_a_bit(stripe, 0, 0);
    flip_a_bit(stripe, rows, stripe->size - 1);
    EXPECT(ccode_locate(stripe->code, stripe->cells, stripe->size, &found) == -EBADMSG);
}

static void a_wrong_column_is_located(void)
{
    for_each_stripe(9, damage_each_column);
    for_each_stripe(4099, damage_each_column);
}

static void empty_cells_are_harmless(void)
{
    struct ccode *const code = make_code(4, NULL);
    void *const cells[8] = {NULL};
    unsigned pair[2];

    ccode_encode(code, cells, 0);
    ccode_update(NULL, NULL, NULL, NULL, 0);
    ccode_xor(NULL, NULL, 0, 0);
    EXPECT(ccode_check(code, cells, 0));
    EXPECT(ccode_pair(code, 8, pair) == -EINVAL);
    ccode_free(code);
}

struct worker {
    pthread_t thread;
    struct stripe stripe;
    const struct ccode_plan *shared;
};

static void *recover_repeatedly(void *argument)
{
    const struct worker *const worker = argument;
    const struct stripe *const stripe = &worker->stripe;

    for (unsigned round = 0; round < 2000; round++) {
        memset(stripe->bytes, 0, ccode_rows(stripe->code) * stripe->size);
        EXPECT(ccode_plan_column(stripe->plan, 0) == 0);
        ccode_plan_run(round % 2 == 0 ? stripe->plan : worker->shared, stripe->cells, stripe->size);
        ccode_encode(stripe->code, stripe->cells, stripe->size);
        EXPECT(is_intact(stripe));
    }
    return NULL;
}

static void threads_share_a_code(void)
{
    struct ccode *const code = make_code(10, "auto");
    struct ccode_plan *shared;
    struct worker workers[4];

    EXPECT(ccode_plan_new(code, &shared) == 0 && ccode_plan_column(shared, 0) == 0);
    for (size_t i = 0; i < 4; i++) {
        workers[i] = (struct worker){.stripe = make_stripe(code, 300), .shared = shared};
        EXPECT(pthread_create(&workers[i].thread, NULL, recover_repeatedly, &workers[i]) == 0);
    }
    for (size_t i = 0; i < 4; i++) {
        EXPECT(pthread_join(workers[i].thread, NULL) == 0);
        free_stripe(&workers[i].stripe);
    }
    ccode_plan_free(shared);
    ccode_free(code);
}

int main(void)
{
    static const struct tap_test tests[] = {
        {"updating two parities keeps a stripe consistent", updates_keep_parity},
        {"one lost cell is recovered from length - 2 reads", one_cell_takes_one_equation},
        {"one lost column takes about 3/4 of Reed-Solomon's reads",
         one_column_takes_three_quarters},
        {"a plan recovers exactly the wanted cells that are determined",
         exactly_the_determined_cells_are_recovered},
        {"that holds for every set of erased cells up to length 6", every_erasure_up_to_length_6},
        {"length 3 is three equal copies", length_3_is_three_copies},
        {"one cell of two lost columns is recovered without the others", one_cell_of_two_columns},
        {"a silently wrong column is found from the equations", a_wrong_column_is_located},
        {"cells of no bytes are harmless", empty_cells_are_harmless},
        {"threads may share a code and a plan", threads_share_a_code},
    };

    return TAP_RUN(tests);
}
