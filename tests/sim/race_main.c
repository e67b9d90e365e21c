/* The threaded run's command line, and its threads. */
#include <ccode.h>
#include <getopt.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "backend/backend.h"
#include "backend/geometry.h"
#include "race.h"
#include "util/clock.h"

static const char usage[] =
    "Usage: race [OPTION...]\n"
    "  --seed N     the first seed (1)\n"
    "  --seeds N    how many to run (1)\n"
    "  --changes N  to files, at least, in each (500)\n"
    "  --trouble N  the sum of: 1 disks fail, 2 are replaced, 4 rot, 8 leave three at a time,\n"
    "               16 are added and removed; 0 keeps them healthy (by default, each seed "
    "chooses)\n"
    "  --trace N    1 shows what is done to the disks, and the volume's log\n";

enum { EXIT_USAGE = 2, ALL_TRAITS = 31, ANY_TRAITS, MORE_BAYS = 2, PATIENCE_SECONDS = 240 };

struct plan {
    uint64_t seed;
    uint64_t seeds;
    uint64_t changes;
    uint64_t traits;
};

/* Threads */

struct actor {
    void (*act)(struct actor *actor);
    unsigned nap_bits; /* of the microseconds between its acts */
    struct race *race;
    struct writer *writer;
    struct random random;
    pthread_t thread;
};

static atomic_bool stopping;

/* Right after an fsync is when one that returned too early shows. */
static void write_files(struct actor *actor)
{
    files_change(actor->race, actor->writer, &actor->random);
    if (!random_one_in(&actor->random, 3))
        return;
    files_sync(actor->race, fs_sync);
    if (random_one_in(&actor->random, 16))
        cut_power(actor->race, &actor->random);
}

static _Thread_local struct actor *lingerer;

/* Long enough for commits to change the mark both before and after it is read. */
static void linger_at_marks(uint64_t offset)
{
    if (lingerer && offset == MARK_OFFSET)
        usleep(random_below(&lingerer->random, 40000));
}

static void read_files(struct actor *actor)
{
    lingerer = actor->race->whole_stripes ? actor : NULL;
    files_read(actor->race, &actor->random);
}

static void checkpoint(struct actor *actor)
{
    files_sync(actor->race, fs_checkpoint);
}

static void maintain(struct actor *actor)
{
    struct race *const race = actor->race;
    const unsigned edges = race->outage_edges;

    (void)keeper_accept(race, edges, fs_maintain(race->volume.fs), "upkeep");
}

static void probe(struct actor *actor)
{
    members_probe(actor->race->volume.array->members);
    if (!race_is_harmless(actor->race))
        return;
    pthread_mutex_lock(&actor->race->membership);
    rig_expect_spotless(actor->race->volume.array);
    pthread_mutex_unlock(&actor->race->membership);
}

static void readmit(struct actor *actor)
{
    pthread_mutex_lock(&actor->race->membership);
    (void)volume_readmit(&actor->race->volume);
    pthread_mutex_unlock(&actor->race->membership);
}

static void cut(struct actor *actor)
{
    cut_power(actor->race, &actor->random);
}

static void *repeat(void *argument)
{
    struct actor *const actor = argument;

    while (!stopping) {
        usleep(random_below(&actor->random, 1U << actor->nap_bits));
        actor->act(actor);
    }
    return NULL;
}

static void *keep(void *argument)
{
    struct actor *const actor = argument;

    keeper_run(actor->race, &actor->random);
    return NULL;
}

static void start(struct actor *actor, void *(*run)(void *), struct race *race, uint64_t seed)
{
    actor->race = race;
    actor->random.state = seed;
    report_if_error(-pthread_create(&actor->thread, NULL, run, actor), "starting a thread");
}

/* The others go on until the keeper has made the volume whole. */
static void run_threads(struct race *race, uint64_t changes, struct random *random)
{
    struct actor actors[] = {
        [WRITERS] = {.act = read_files, .nap_bits = 12},
        {.act = read_files, .nap_bits = 12},
        {.act = read_files, .nap_bits = 14},
        {.act = checkpoint, .nap_bits = 16 + random_below(random, 4)},
        {.act = maintain, .nap_bits = 13},
        {.act = probe, .nap_bits = 15},
        {.act = readmit, .nap_bits = 13},
        {.act = cut, .nap_bits = 18},
    };
    const size_t count = sizeof actors / sizeof *actors;
    struct actor keeper;

    stopping = false;
    for (unsigned i = 0; i < WRITERS; i++)
        actors[i] = (struct actor){.act = write_files, .nap_bits = 11, .writer = race->writers[i]};
    for (size_t i = 0; i < count; i++)
        start(&actors[i], repeat, race, random_next(random));
    start(&keeper, keep, race, random_next(random));

    while (race->events[RACE_CHANGES] < changes)
        usleep(10000);
    race->ending = true;
    pthread_join(keeper.thread, NULL);
    stopping = true;
    for (size_t i = 0; i < count; i++)
        pthread_join(actors[i].thread, NULL);
}

/* Volumes */

/*
 * Segments are small, and the linker sends this call here to make the backends' tables of open
 * descriptors smaller still, so that files are closed between being written and being committed.
 */
__typeof__(backend_enlist) race_enlist __asm__("__wrap_backend_enlist");
__typeof__(backend_enlist) real_enlist __asm__("__real_backend_enlist");

static atomic_size_t table_size;

void race_enlist(struct backend *backend, const uint8_t volume_id[ID_SIZE],
                 const uint8_t member_id[ID_SIZE], size_t open_files)
{
    (void)open_files;
    real_enlist(backend, volume_id, member_id, table_size);
}

/* Runs fast, so that upkeep which is due after seconds happens. */
static void tell_time(struct timespec *now)
{
    const uint64_t microseconds = clock_microseconds() * 100;

    *now = (struct timespec){.tv_sec = (time_t)(microseconds / 1000000),
                             .tv_nsec = (long)(microseconds % 1000000) * 1000};
}

static void make_volume(struct race *race, struct random *random)
{
    const struct volume_options options = {
        .array = {.io = &race->rig->io,
                  .cache_size = race->cache_size,
                  .backend_timeout = random_one_in(random, 4) ? 0 : PATIENCE_SECONDS},
        .fs = {.clock = tell_time}};
    const char *paths[MAX_BAYS];
    const size_t count = cut_list_paths(race->rig->machine, race->harm, paths);
    struct failure failure;
    struct ccode *code;

    report_if_error(ccode_new(race->length, NULL, &code, NULL), "making the code");

    struct array_shape shape = {.code = code};
    shape.journal_size = (uint64_t)CELL_SIZE << (4 + random_below(random, 6));
    shape.region_stripes = 1 + random_below(random, 2);
    shape.segment_regions = race->whole_stripes ? MAX_SEGMENT_REGIONS : 2 + random_below(random, 3);
    table_size = 3 + random_below(random, 6);
    report_if_error(volume_create(paths, count, &shape, &options, &failure), failure.text);
    report_if_error(volume_open(paths, count, &options, &race->volume, &failure), failure.text);
    race->stripe_cells = array_geometry(race->volume.array, ZONE_DATA)->data_cells;
    ccode_free(code);
}

static void close_volume(struct race *race, struct random *random)
{
    struct array *const array = race->volume.array;

    files_sync(race, fs_checkpoint);
    files_compare(race, race->volume.fs, files_acknowledged(race), files_begun(race));
    keeper_verify(&race->volume, true);
    if (race_is_harmless(race))
        rig_expect_spotless(array);
    if (!race->whole_stripes && !(race->traits & RACE_RESIZE) &&
        members_zone_segments(array->members, ZONE_DATA) <= table_size)
        report_failure("too few changes to overflow a table of descriptors");
    report_if_error(volume_close(&race->volume), "close");
    cut_power(race, random);
}

static struct rig *make_rig(unsigned bays, struct random *random)
{
    struct rig_odds odds;

    odds.delay = 8U << random_below(random, 6);
    odds.spell = 20000U << random_below(random, 4);
    odds.miss = random_below(random, 4) * 3;

    struct machine *const machine = machine_new(bays, random_next(random));
    struct rig *const rig = rig_new(machine, odds, random_next(random));

    if (random_one_in(random, 2))
        rig->host_kind = (enum io_host_kind)(1 + random_below(random, IO_HOST_UNKNOWN));
    machine->lacks_extents = rig->host_kind == IO_HOST_UNKNOWN && random_one_in(random, 2);
    return rig;
}

static void run_seed(const struct plan *plan, uint64_t seed, uint64_t totals[RACE_EVENT_KINDS])
{
    struct random random = {random_mix(seed, 0)};
    const unsigned traits = seed % 2 == 0   ? 1 + random_below(&random, ALL_TRAITS)
                            : seed % 4 == 1 ? RACE_RESIZE
                                            : 0;
    struct race race = {.length = 4 + 2 * (unsigned)(seed % 3) - (unsigned)(seed / 2 % 2),
                        .traits = plan->traits == ANY_TRAITS ? traits : (unsigned)plan->traits,
                        .whole_stripes = seed % 8 == 3,
                        .cache_size = random_one_in(&random, 3) ? 512 << 10 : 0,
                        .membership = PTHREAD_MUTEX_INITIALIZER};

    printf("seed %" PRIu64 ": length %u, trouble %u\n", seed, race.length, race.traits);
    (void)fflush(stdout);
    alarm((unsigned)(PATIENCE_SECONDS + plan->changes / 10));
    race.harm = (struct harm){.members = bay_set_of(race.length) - 1, .spare = race.length};
    race.rig = make_rig(race.length + 1 + MORE_BAYS, &random);
    race.rig->around_read = linger_at_marks;
    for (unsigned i = 0; i < WRITERS; i++)
        race.writers[i] = files_new_writer(i);
    make_volume(&race, &random);
    race.rig->loses_news = race_is_harmless(&race);
    run_threads(&race, plan->changes, &random);
    close_volume(&race, &random);

    rig_free(race.rig);
    for (unsigned i = 0; i < WRITERS; i++)
        files_free_writer(race.writers[i]);
    for (size_t i = 0; i < RACE_EVENT_KINDS; i++)
        totals[i] += race.events[i];
}

/* The command line */

static _Noreturn void refuse(void)
{
    (void)fputs(usage, stderr);
    exit(EXIT_USAGE);
}

static uint64_t number_up_to(uint64_t most)
{
    char *end;
    const uint64_t value = strtoull(optarg, &end, 10);

    if (end == optarg || *end || value > most) {
        (void)fprintf(stderr, "race: %s: not a number from 0 to %" PRIu64 "\n", optarg, most);
        refuse();
    }
    return value;
}

static struct plan parse(int argc, char *argv[])
{
    static const struct option options[] = {
        {"seed", required_argument, NULL, 's'},    {"seeds", required_argument, NULL, 'n'},
        {"changes", required_argument, NULL, 'c'}, {"trouble", required_argument, NULL, 'f'},
        {"trace", required_argument, NULL, 't'},   {0},
    };
    struct plan plan = {.seed = 1, .seeds = 1, .changes = 500, .traits = ANY_TRAITS};

    for (int option; (option = getopt_long(argc, argv, "", options, NULL)) != -1;) {
        if (option == 's')
            plan.seed = number_up_to(INT64_MAX);
        else if (option == 'n')
            plan.seeds = number_up_to(INT_MAX);
        else if (option == 'c')
            plan.changes = number_up_to(INT_MAX);
        else if (option == 'f')
            plan.traits = number_up_to(ALL_TRAITS);
        else if (option == 't')
            report_set_level((enum trace_level)number_up_to(TRACE_IO));
        else
            refuse();
    }
    if (optind < argc)
        refuse();
    return plan;
}

static void give_up(int signal_number)
{
    static const char text[] = "FAILED: a thread hangs, or the volume never becomes whole\n";

    (void)signal_number;
    (void)!write(STDERR_FILENO, text, sizeof text - 1);
    _exit(EXIT_FAILURE);
}

int main(int argc, char *argv[])
{
    static const char *const names[RACE_EVENT_KINDS] = {
        "changes", "reads",     "fsyncs",   "checkpoints",  "power cuts",
        "scrubs",  "returns",   "rebuilds", "replacements", "disks rotted",
        "outages", "additions", "removals", "blocks moved",
    };
    uint64_t totals[RACE_EVENT_KINDS] = {0};

    report_set_level(TRACE_NOTHING);
    const struct plan plan = parse(argc, argv);

    (void)signal(SIGALRM, give_up);
    for (uint64_t i = 0; i < plan.seeds; i++)
        run_seed(&plan, plan.seed + i, totals);
    for (size_t i = 0; i < RACE_EVENT_KINDS; i++) {
        if (totals[i] > 0)
            printf("%12" PRIu64 " %s\n", totals[i], names[i]);
    }
    return EXIT_SUCCESS;
}
