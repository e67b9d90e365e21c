/*
 * libccode against ISA-L on one thread, as tab-separated rows.
 *
 * Both work on the same memory: stripes of length columns, each of length / 2 cells of 4 KiB.
 * ISA-L takes the last two columns as its parity. Contenders take turns, and each figure is the
 * median round in GB/s of data: a stripe's data cells, or for an update the one cell. Plans and
 * tables are made beforehand, and each recovery is checked before it is timed.
 */
#include "ccode.h"

#include <isa-l/erasure_code.h>
#include <isa-l/raid.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum {
    CELL = 4096,
    MAX_LENGTH = 16,
    MAX_CELLS = MAX_LENGTH * MAX_LENGTH / 2,
    TABLE_SIZE = 32 * 2 * MAX_LENGTH,
    POOL_SIZE = 512 << 20,
    ROUNDS = 15,
    MAX_CONTENDERS = 3,
};

struct stripe {
    void *cells[MAX_CELLS];
    uint8_t *columns[MAX_LENGTH];
};

struct bench {
    int length;
    int rows;
    int column_size;
    struct ccode *code;
    struct ccode_plan *plan; /* for columns 0 and 1 */
    unsigned pair[2];        /* of cell 0 */
    uint8_t encode_tables[TABLE_SIZE];
    uint8_t decode_tables[TABLE_SIZE];
    _Alignas(CELL) uint8_t fresh[CELL];
    _Alignas(CELL) uint8_t change[CELL];
};

struct contender {
    const char *name;
    void (*run)(struct bench *bench, struct stripe *stripe);
};

/* The first contender is libccode; it is compared with the fastest of the others. */
struct work {
    const char *name;
    bool whole_stripe;
    double target_in_cache;
    double target_in_memory;
    struct contender contenders[MAX_CONTENDERS];
};

static void require(bool holds, const char *what)
{
    if (holds)
        return;
    (void)fprintf(stderr, "code_bench: could not %s\n", what);
    exit(EXIT_FAILURE);
}

static void our_encode(struct bench *bench, struct stripe *stripe)
{
    ccode_encode(bench->code, stripe->cells, CELL);
}

static void isal_pq_gen(struct bench *bench, struct stripe *stripe)
{
    pq_gen(bench->length, bench->column_size, (void **)stripe->columns);
}

static void isal_encode(struct bench *bench, struct stripe *stripe)
{
    ec_encode_data(bench->column_size, bench->length - 2, 2, bench->encode_tables, stripe->columns,
                   &stripe->columns[bench->length - 2]);
}

static void our_recover(struct bench *bench, struct stripe *stripe)
{
    ccode_plan_run(bench->plan, stripe->cells, CELL);
}

static void isal_recover(struct bench *bench, struct stripe *stripe)
{
    ec_encode_data(bench->column_size, bench->length - 2, 2, bench->decode_tables,
                   &stripe->columns[2], stripe->columns);
}

static void *our_parity(const struct bench *bench, const struct stripe *stripe, size_t which)
{
    return stripe->columns[bench->pair[which]] + bench->column_size - CELL;
}

static void our_update(struct bench *bench, struct stripe *stripe)
{
    ccode_update(our_parity(bench, stripe, 0), our_parity(bench, stripe, 1), stripe->cells[0],
                 bench->fresh, CELL);
}

static void isal_add(struct bench *bench, struct stripe *stripe, uint8_t *change)
{
    ec_encode_data_update(CELL, bench->length - 2, 2, 0, bench->encode_tables, change,
                          &stripe->columns[bench->length - 2]);
}

/* ISA-L takes the difference between the old cell and the new, so that has to be made first. */
static void isal_update(struct bench *bench, struct stripe *stripe)
{
    void *vectors[] = {stripe->cells[0], bench->fresh, bench->change};

    xor_gen(3, CELL, vectors);
    isal_add(bench, stripe, bench->change);
}

static void isal_update_alone(struct bench *bench, struct stripe *stripe)
{
    isal_add(bench, stripe, stripe->cells[0]);
}

static const struct work works[] = {
    {"encode",
     true,
     1.0,
     1.0,
     {{"ccode", our_encode}, {"pq_gen", isal_pq_gen}, {"ec_encode_data", isal_encode}}},
    {"recover-two", true, 1.5, 1.1, {{"ccode", our_recover}, {"ec_encode_data", isal_recover}}},
    {"update",
     false,
     1.2,
     1.2,
     {{"ccode", our_update}, {"xor_gen+ec_encode_data_update", isal_update}}},
    {"update-peer-given-difference",
     false,
     1.2,
     1.2,
     {{"ccode", our_update}, {"ec_encode_data_update", isal_update_alone}}},
};

static void set_up(struct bench *bench, int length)
{
    uint8_t matrix[MAX_LENGTH * MAX_LENGTH];
    uint8_t inverse[MAX_LENGTH * MAX_LENGTH];
    bool erased[MAX_CELLS] = {false};
    const int data = length - 2;

    bench->length = length;
    bench->rows = length / 2;
    bench->column_size = bench->rows * CELL;
    memset(erased, true, 2 * (size_t)bench->rows);
    memset(bench->fresh, 0x5a, CELL);
    require(ccode_new((unsigned)length, "auto", &bench->code, NULL) == 0 &&
                ccode_plan_new(bench->code, &bench->plan) == 0 &&
                ccode_plan_cells(bench->plan, erased, NULL) == 0 &&
                ccode_pair(bench->code, 0, bench->pair) == 0,
            "make a code and a plan");

    gf_gen_cauchy1_matrix(matrix, length, data);
    ec_init_tables(data, 2, &matrix[data * data], bench->encode_tables);
    require(gf_invert_matrix(&matrix[2 * data], inverse, data) == 0, "invert ISA-L's matrix");
    ec_init_tables(data, 2, inverse, bench->decode_tables);
}

static struct stripe *lay_out(const struct bench *bench, uint8_t *pool, size_t count)
{
    struct stripe *const stripes = calloc(count, sizeof *stripes);

    require(stripes != NULL, "allocate the stripes");
    for (size_t i = 0; i < count; i++) {
        for (int cell = 0; cell < bench->length * bench->rows; cell++, pool += CELL) {
            stripes[i].cells[cell] = pool;
            if (cell % bench->rows == 0)
                stripes[i].columns[cell / bench->rows] = pool;
        }
    }
    return stripes;
}

static void check_recovery(struct bench *bench, struct stripe *stripe,
                           void (*encode)(struct bench *, struct stripe *),
                           void (*recover)(struct bench *, struct stripe *))
{
    static uint8_t saved[MAX_LENGTH * CELL];
    const size_t size = 2 * (size_t)bench->column_size;

    encode(bench, stripe);
    memcpy(saved, stripe->columns[0], size);
    memset(stripe->columns[0], 0, size);
    recover(bench, stripe);
    require(memcmp(saved, stripe->columns[0], size) == 0, "recover two columns");
}

static double seconds(void)
{
    struct timespec time;

    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
    return (double)time.tv_sec + (double)time.tv_nsec * 1e-9;
}

/* A round moves as much data as the pool holds, also when it uses only a part of each stripe. */
static double time_round(struct bench *bench, const struct work *work, size_t contender,
                         struct stripe stripes[], size_t count)
{
    const size_t bytes =
        work->whole_stripe ? (size_t)((bench->length - 2) * bench->column_size) : CELL;
    const size_t calls = count > 1 ? count : POOL_SIZE / bytes;
    const double start = seconds();

    for (size_t i = 0; i < calls; i++)
        work->contenders[contender].run(bench, &stripes[count > 1 ? i : 0]);
    return (double)(calls * bytes) / (seconds() - start) / 1e9;
}

static int compare_speeds(const void *left, const void *right)
{
    const double difference = *(const double *)left - *(const double *)right;

    return (difference > 0) - (difference < 0);
}

static void measure(struct bench *bench, const struct work *work, struct stripe stripes[],
                    size_t count)
{
    double speeds[MAX_CONTENDERS][ROUNDS] = {0};
    size_t peer = 1;

    for (size_t round = 0; round < ROUNDS; round++) {
        for (size_t i = 0; i < MAX_CONTENDERS && work->contenders[i].run != NULL; i++)
            speeds[i][round] = time_round(bench, work, i, stripes, count);
    }
    for (size_t i = 0; i < MAX_CONTENDERS; i++) {
        qsort(speeds[i], ROUNDS, sizeof speeds[i][0], compare_speeds);
        if (i > peer && speeds[i][ROUNDS / 2] > speeds[peer][ROUNDS / 2])
            peer = i;
    }
    const double ours = speeds[0][ROUNDS / 2];
    const double theirs = speeds[peer][ROUNDS / 2];
    const double target = count > 1 ? work->target_in_memory : work->target_in_cache;

    printf("%s\t%d\t%s\t%.1f\t%s\t%.1f\t%.2f\t%.1f\t%s\n", work->name, bench->length,
           count > 1 ? "memory" : "cache", ours, work->contenders[peer].name, theirs, ours / theirs,
           target, ours >= target * theirs ? "yes" : "no");
    (void)fflush(stdout);
}

int main(void)
{
    static const int lengths[] = {6, 8, 12, 16};
    static struct bench bench;
    uint8_t *const pool = aligned_alloc(CELL, POOL_SIZE);

    require(pool != NULL, "allocate 512 MiB");
    for (uint64_t i = 0; i < POOL_SIZE; i++)
        pool[i] = (uint8_t)(i * i * 0x9e3779b97f4a7c15U >> 56);
    printf("work\tlength\twhere\tccode_gbps\tpeer\tpeer_gbps\tratio\ttarget\tmet\n");
    for (size_t i = 0; i < sizeof lengths / sizeof lengths[0]; i++) {
        set_up(&bench, lengths[i]);
        const size_t count = POOL_SIZE / (size_t)(bench.length * bench.column_size);
        struct stripe *const stripes = lay_out(&bench, pool, count);

        check_recovery(&bench, stripes, our_encode, our_recover);
        check_recovery(&bench, stripes, isal_encode, isal_recover);
        for (size_t work = 0; work < sizeof works / sizeof works[0]; work++) {
            measure(&bench, &works[work], stripes, 1);
            measure(&bench, &works[work], stripes, count);
        }
        free(stripes);
        ccode_plan_free(bench.plan);
        ccode_free(bench.code);
    }
    free(pool);
    return 0;
}
