/* Lives, and the crashes that branch them. */
#include <ccode.h>
#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#include "schedule.h"
#include "sim.h"
#include "util/memory.h"
#include "util/minmax.h"

enum { MAX_CRASHES = 4, LATER_STEPS = 16, MORE_BAYS = 2, PATIENCE_SECONDS = 120 };

void life_choose_step(struct sim *sim, const struct step steps[], size_t count)
{
    unsigned total = 0;
    const struct step *chosen = NULL;

    for (size_t i = 0; i < count; i++) {
        if ((sim->story.traits & steps[i].trait) != steps[i].trait)
            continue;
        total += steps[i].weight;
        if (random_below(&sim->random, total) < steps[i].weight)
            chosen = &steps[i];
    }
    if (chosen)
        chosen->take(sim);
}

/* Opening */

static void tell_time(struct timespec *now)
{
    clock_gettime(CLOCK_REALTIME, now);
}

/* Whether the disks that can be counted on may be no majority (R10). */
static bool lacks_majority(const struct sim *sim)
{
    const struct roster *const roster = &sim->story.roster;

    return 2 * min_u64(trouble_count_suspects(sim), 2) >=
           bay_set_size(roster->members & ~roster->departing);
}

static struct volume_options options_for(const struct sim *sim, struct array_options options)
{
    options.io = &sim->machine->io;
    options.cache_size = sim->story.cache_size;
    options.degraded |= lacks_majority(sim);
    return (struct volume_options){.array = options, .fs = {.clock = tell_time}};
}

size_t life_list_paths(const struct sim *sim, unsigned first, const char *paths[MAX_BAYS])
{
    const struct roster *const roster = &sim->story.roster;
    const bay_set listed = roster->members | roster->joining | roster->departing |
                           (sim->story.leaving != NO_BAY ? bay_set_of(sim->story.spare) : 0);
    size_t count = 0;

    for (unsigned i = 0; i < sim->machine->bay_count; i++) {
        const unsigned bay = (first + i) % sim->machine->bay_count;

        if (bay_set_has(listed, bay))
            paths[count++] = sim->machine->bays[bay].path;
    }
    return count;
}

int life_open(struct sim *sim, struct array_options options, struct failure *failure)
{
    const struct volume_options all = options_for(sim, options);
    const char *paths[MAX_BAYS];
    const size_t count = life_list_paths(sim, random_below(&sim->random, MAX_BAYS), paths);

    report_trace(TRACE_STEPS, "open%s", options.read_only ? " read-only" : "");
    sim->machine->frozen = options.read_only;
    return volume_open(paths, count, &all, &sim->volume, failure);
}

/* After a crash the volume may be complete already, and then opening it has to work. */
static void create(struct sim *sim)
{
    const struct volume_options options = options_for(sim, (struct array_options){0});
    const char *paths[MAX_BAYS];
    const size_t count = life_list_paths(sim, 0, paths);
    struct failure failure;

    report_trace(TRACE_STEPS, "create");
    if (volume_create(paths, count, &sim->story.shape, &options, &failure) < 0)
        report_trace(sim->story.crashes ? TRACE_STEPS : TRACE_NOTHING, "refused: %s", failure.text);
    sim->story.created = true;
}

static void report_fault(void *argument, const char *text)
{
    (void)argument;
    report_failure("check: %s", text);
}

/* Reads the volume into the model, and returns the digest. */
static uint64_t open_and_compare(struct sim *sim, bool read_only)
{
    struct failure failure;

    if (life_open(sim, (struct array_options){.read_only = read_only}, &failure) < 0)
        report_failure("the volume does not open: %s", failure.text);
    tree_read(&sim->tree, sim->volume.fs);

    const uint64_t digest = tree_digest(&sim->tree);
    size_t age = 0;
    while (age < sim->story.history_count && sim->story.history[age] != digest)
        age++;
    if (age == sim->story.history_count) {
        tree_print(&sim->tree, "found");
        report_failure("the tree is none of the %zu since the last fsync (R2)", age);
    }
    report_trace(TRACE_STEPS, "found %016" PRIx64 ", state %zu of %zu", digest, age + 1,
                 sim->story.history_count);
    return digest;
}

void life_check(struct sim *sim)
{
    report_if_error(fs_check(sim->volume.fs, report_fault, NULL), "check");
}

static void close_read_only(struct sim *sim)
{
    report_if_error(volume_close(&sim->volume), "closing a read-only volume");
    sim->machine->frozen = false;
}

static bool is_fault_coming(const struct machine *machine)
{
    for (unsigned i = 0; i < machine->bay_count; i++) {
        if (machine->bays[i].coming != FAULT_NONE)
            return true;
    }
    return false;
}

static bool is_any_faulty(const struct machine *machine)
{
    for (unsigned i = 0; i < machine->bay_count; i++) {
        if (machine->bays[i].fault != FAULT_NONE && machine->bays[i].fault < FAULT_MOVED)
            return true;
    }
    return is_fault_coming(machine);
}

static void recover(struct sim *sim)
{
    /* A disk that fails in between may take a group with it that was never acknowledged. */
    const bool steady = !is_any_faulty(sim->machine);
    const bool look_first = random_one_in(&sim->random, 3);
    uint64_t seen = 0;

    if (look_first) {
        seen = open_and_compare(sim, true);
        upkeep_verify(sim, false);
        life_check(sim);
        close_read_only(sim);
    }
    if (open_and_compare(sim, false) != seen && look_first && steady)
        report_failure("the tree differs from the one that a read-only opening showed");
    /* An fsync now would have nothing to do, so what can be seen must already be durable. */
    workload_acknowledge(sim);
    if (!look_first)
        life_check(sim);
    upkeep_resume_replace(sim);
    reshape_resume(sim);
}

static void close_volume(struct sim *sim)
{
    report_trace(TRACE_STEPS, "close");
    upkeep_end_job(sim);
    sim->pinned = 0;
    if (workload_accept(sim, volume_close(&sim->volume), "close"))
        workload_acknowledge(sim);
    sim->doubted = 0;
}

/* Branching */

static struct sim *new_sim(const struct story *story, uint64_t seed)
{
    struct sim *const sim = memory_zeroed(1, sizeof *sim);

    sim->story = *story;
    sim->seed = sim->random.state = seed;
    for (unsigned i = 0; i < MAX_BAYS; i++)
        disk_retain(story->harm[i].backup);
    return sim;
}

static struct sim *branch(const struct sim *parent)
{
    struct sim *const sim = new_sim(&parent->story, random_mix(parent->seed, parent->changes));

    sim->machine = machine_copy(parent->machine, random_next(&sim->random));
    schedule_switch(sim->machine);
    return sim;
}

static void end_life(struct sim *sim, const struct sim *parent)
{
    for (unsigned i = 0; i < MAX_BAYS; i++)
        disk_release(sim->story.harm[i].backup);
    tree_clear(&sim->tree);
    tree_clear(&sim->next);
    machine_free(sim->machine);
    free(sim);
    schedule_switch(parent ? parent->machine : NULL);
}

/* A healed volume must survive a power cut with the loss of any two disks. */
static void prove_redundant(const struct sim *parent)
{
    struct sim *const sim = branch(parent);

    report_trace(TRACE_STEPS, "prove redundancy");
    machine_lose_power(sim->machine);
    while (trouble_count_suspects(sim) < 2) {
        const unsigned bay = random_below(&sim->random, sim->machine->bay_count);

        if (sim_is_member(sim, bay)) {
            sim->story.harm[bay].suspect = true;
            machine_set_fault(sim->machine, &sim->machine->bays[bay], FAULT_UNPLUGGED);
        }
    }
    open_and_compare(sim, true);
    close_read_only(sim);
    end_life(sim, parent);
}

/* Living */

void life_remount(struct sim *sim)
{
    close_volume(sim);
    if (random_one_in(&sim->random, 2))
        machine_lose_power(sim->machine);
    trouble_offline(sim);
    recover(sim);
}

static void take_steps(struct sim *sim, unsigned count)
{
    static const struct step steps[] = {
        {workload_step, 70, TRAIT_NONE}, {trouble_step, 12, TRAIT_NONE},
        {upkeep_step, 17, TRAIT_NONE},   {life_remount, 1, TRAIT_NONE},
        {reshape_step, 7, TRAIT_RESIZE},
    };

    while (count-- > 0)
        life_choose_step(sim, steps, sizeof steps / sizeof *steps);
}

static void begin_life(struct sim *sim)
{
    if (sim->story.created)
        trouble_offline(sim);
    else
        create(sim);
    recover(sim);
}

static void finish_life(struct sim *sim)
{
    upkeep_heal(sim);
    if (random_one_in(&sim->random, 2)) {
        prove_redundant(sim);
        close_volume(sim);
    } else {
        close_volume(sim);
        prove_redundant(sim);
    }
}

static void before_change(void *argument);

static void watch_changes(struct sim *sim, bool watch)
{
    sim->machine->before_change = watch ? before_change : NULL;
    sim->machine->argument = sim;
}

static void crash(const struct sim *parent)
{
    struct sim *const sim = branch(parent);
    const bool killed = random_one_in(&sim->random, 4);

    report_trace(TRACE_STEPS, "=== crash %u: %s before change %" PRIu64, ++sim->story.crashes,
                 killed ? "killed" : "power cut", parent->changes);
    sim_count(sim, killed ? EVENT_KILL : EVENT_POWER_CUT);
    if (sim->story.crashes > 1)
        sim_count(sim, EVENT_REPEATED_CRASH);
    if (parent->resizing)
        sim_count(sim, EVENT_CRASH_IN_RESIZE);
    if (!killed)
        machine_lose_power(sim->machine);

    if (sim->story.plan->beyond) {
        beyond_check(sim);
    } else {
        sim->cut = 1 + random_magnitude(&sim->random, 9);
        watch_changes(sim, sim->story.crashes < MAX_CRASHES &&
                               (killed || random_one_in(&sim->random, 2)));
        begin_life(sim);
        if (random_one_in(&sim->random, 3))
            take_steps(sim, random_below(&sim->random, LATER_STEPS));
        finish_life(sim);
    }
    report_trace(TRACE_STEPS, "=== end of crash %u", sim->story.crashes);
    end_life(sim, parent);
}

static bool is_cut(const struct sim *sim)
{
    const struct plan *const plan = sim->story.plan;

    if (sim->story.crashes > 0)
        return sim->changes == sim->cut;
    if (plan->cut > 0)
        return sim->changes == plan->cut;
    return random_mix(sim->changes, sim->seed) % plan->sample == 0;
}

static void before_change(void *argument)
{
    struct sim *const sim = argument;
    const bool first = sim->story.crashes == 0;

    sim->changes++;
    if (!is_cut(sim) || sim->doubted)
        return;
    alarm(PATIENCE_SECONDS);
    if (first)
        sim->story.tally->cut = sim->changes;
    crash(sim);
    if (first)
        sim->story.tally->cut = 0;
}

static void choose_shape(struct sim *sim)
{
    struct story *const story = &sim->story;
    const struct plan *const plan = story->plan;
    const bool is_old = random_mix(sim->seed, 0) % 4 == 0 && plan->length % 2 == 0;

    story->shape.format = plan->format ? plan->format : is_old ? 1 : FORMAT_VERSION;
    if (plan->resize == CHOICE_NEVER)
        story->traits &= ~(unsigned)TRAIT_RESIZE;
    if (plan->resize == CHOICE_ALWAYS)
        story->traits |= TRAIT_RESIZE;
}

static void choose_story(struct sim *sim)
{
    struct story *const story = &sim->story;
    struct random *const random = &sim->random;

    story->traits = (unsigned)random_next(random);
    if (!random_one_in(random, 3))
        story->traits &= ~(unsigned)TRAIT_FILL;
    choose_shape(sim);
    /* On a full disk a group must fit the journal; elsewhere a small one is filled more often. */
    story->shape.journal_size =
        story->traits & TRAIT_FILL ? 4 << 20 : (uint64_t)CELL_SIZE * (4 + random_below(random, 40));
    story->shape.region_stripes = 1 + random_below(random, 4);
    story->shape.segment_regions = 2 + random_below(random, 7);
    story->cache_size = random_one_in(random, 4) ? 256 << 10 : 0;
    story->node_limit = 4 + random_below(random, MAX_NODES - 3);
    story->spare = story->plan->length;
    story->leaving = NO_BAY;

    const unsigned bays = story->plan->length + 1 + (story->traits & TRAIT_RESIZE ? MORE_BAYS : 0);
    sim->machine = machine_new((unsigned)min_u64(bays, MAX_BAYS), random_next(random));
    sim->machine->lacks_extents = !(story->traits & TRAIT_FILL) && random_one_in(random, 8);
    reshape_begin(sim);
    report_trace(TRACE_STEPS,
                 "format %u, traits %03x, journal %" PRIu64 ", segments of %u by %u stripes",
                 story->shape.format, story->traits & 0x1ff, story->shape.journal_size,
                 story->shape.segment_regions, story->shape.region_stripes);
}

void life_simulate(const struct plan *plan, struct tally *tally)
{
    const struct story story = {.plan = plan, .tally = tally, .history_count = 1};
    struct sim *const sim = new_sim(&story, random_mix(plan->seed, plan->length));
    struct ccode *code;

    alarm(PATIENCE_SECONDS);
    report_if_error(ccode_new(plan->length, NULL, &code, NULL), "making the code");
    sim->story.shape.code = code;
    sim->story.blocks = plan->beyond ? beyond_new_blocks() : NULL;
    choose_story(sim);
    schedule_switch(sim->machine);

    /* Creation and an empty volume are much alike for all seeds, so most begin later. */
    const bool from_the_start = !plan->beyond && plan->seed % 8 == 0;
    watch_changes(sim, from_the_start);
    begin_life(sim);
    take_steps(sim, from_the_start ? 0 : 10 + random_below(&sim->random, 100));
    watch_changes(sim, true);
    take_steps(sim, plan->steps);
    finish_life(sim);

    free(sim->story.blocks);
    end_life(sim, NULL);
    ccode_free(code);
}
