/* The thread of a threaded run that harms disks, and runs the jobs that a daemon would. */
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#include "race.h"
#include "repair/resize.h"
#include "util/memory.h"
#include "util/minmax.h"

enum { NAP_MICROSECONDS = 2000, NAP_BITS = 15 };

struct keeper {
    struct race *race;
    struct random *random;
    struct machine *machine;
    struct array_status *status;
    bay_set faulty;  /* its fault has struck, or is coming */
    bay_set emptied; /* it will not be used without a command */
    bool rotten;
    unsigned leaving; /* the bay that the spare is taking over from, while it is */
};

bool keeper_accept(struct race *race, unsigned edges, long result, const char *what)
{
    if (result == -EIO && (edges % 2 == 1 || edges != race->outage_edges))
        usleep(NAP_MICROSECONDS);
    else
        report_if_error(result, what);
    return result >= 0;
}

/* NULL if no member lives in this bay. */
static const struct member_status *find_member(struct keeper *keeper, unsigned bay)
{
    array_status(keeper->race->volume.array, keeper->status);
    for (unsigned i = 0; i < keeper->status->member_count; i++) {
        if (keeper->status->members[i].state != MEMBER_NONE &&
            strcmp(keeper->status->members[i].path, keeper->machine->bays[bay].path) == 0)
            return &keeper->status->members[i];
    }
    return NULL;
}

static bool is_online(struct keeper *keeper, unsigned bay)
{
    const struct member_status *const member = find_member(keeper, bay);

    return member && member->state == MEMBER_ONLINE;
}

static void set_fault(struct keeper *keeper, unsigned bay, enum fault fault)
{
    rig_lock();
    machine_set_fault(keeper->machine, &keeper->machine->bays[bay], fault);
    rig_unlock();
}

static void put_in_new_disk(struct keeper *keeper, unsigned bay)
{
    report_trace(TRACE_STEPS, "%s gets a new disk", keeper->machine->bays[bay].path);
    rig_lock();
    machine_swap_disk(keeper->machine, &keeper->machine->bays[bay], disk_new());
    rig_unlock();
}

/* Jobs */

static int walk(struct volume *volume, enum repair_kind kind, unsigned steps,
                struct repair_progress *progress)
{
    struct repair *job;
    int result = repair_start(volume, kind, &job);

    *progress = (struct repair_progress){0};
    if (result < 0)
        return result;
    do
        result = repair_step(job);
    while (result > 0 && --steps > 0);
    repair_progress(job, progress);
    repair_end(job);
    if (progress->unrecoverable > 0)
        report_failure("a walk found %" PRIu64 " cells beyond repair", progress->unrecoverable);
    return result;
}

static void report_damage(void *argument, const char *path)
{
    (void)argument;
    report_failure("%s is listed as damaged", path);
}

void keeper_verify(struct volume *volume, bool whole)
{
    struct repair_progress progress;

    report_if_error(fs_list_damaged(volume->fs, report_damage, NULL), "listing damaged files");
    report_if_error(walk(volume, REPAIR_VERIFY, UINT_MAX, &progress), "verifying");
    if (whole && progress.repairable > 0)
        report_failure("%" PRIu64 " cells, labels or headers are wrong", progress.repairable);
}

static void note_if_replaced(struct keeper *keeper)
{
    struct harm *const harm = &keeper->race->harm;
    const unsigned others = ~(1U << keeper->leaving);

    if (!harm->replacing || !find_member(keeper, harm->spare))
        return;
    report_trace(TRACE_STEPS, "%s has taken over", keeper->machine->bays[harm->spare].path);
    rig_lock();
    *harm = (struct harm){.members = (harm->members & others) | bay_set_of(harm->spare),
                          .suspects = harm->suspects & others,
                          .spare = keeper->leaving};
    rig_unlock();
    keeper->faulty &= others;
    keeper->emptied &= others;
    keeper->race->events[RACE_REPLACEMENTS]++;
}

/* A removal may also have been given up. */
static void note_if_removed(struct keeper *keeper)
{
    struct harm *const harm = &keeper->race->harm;

    if (!harm->unsure || members_moves(keeper->race->volume.array->members).leaving != 0)
        return;

    const unsigned bay = (unsigned)__builtin_ctz(harm->unsure);
    const bay_set gone = find_member(keeper, bay) ? 0 : harm->unsure;
    rig_lock();
    *harm = (struct harm){
        .members = harm->members & ~gone, .suspects = harm->suspects & ~gone, .spare = harm->spare};
    rig_unlock();
    keeper->faulty &= ~gone;
    keeper->emptied &= ~gone;
    keeper->race->events[RACE_REMOVALS] += gone != 0;
}

/* Data moves to no member that is out, so too few may be left. */
static bool is_excused(const struct harm *harm, enum repair_kind kind, int error)
{
    if (error == -ENOSPC && kind == REPAIR_MOVE)
        return bay_set_size(harm->members & ~harm->unsure & ~harm->suspects) < MIN_MEMBERS;
    return error == -ENODEV && harm->suspects != 0;
}

/* Returns whether the job is complete. */
static bool run_job(struct keeper *keeper, enum repair_kind kind, unsigned steps)
{
    struct race *const race = keeper->race;
    const unsigned edges = race->outage_edges;
    struct repair_progress progress;

    report_trace(TRACE_STEPS, kind == REPAIR_SCRUB  ? "scrub"
                              : kind == REPAIR_MOVE ? "move"
                                                    : "catch up");
    const int result = walk(&race->volume, kind, steps, &progress);
    report_trace(TRACE_STEPS, "the job gives %d", result);
    if (!is_excused(&race->harm, kind, result))
        (void)keeper_accept(race, edges, result, "a repair job");
    if (race_is_harmless(race) && progress.repaired + progress.repairable > 0)
        report_failure("a job found something to repair, though nothing was harmed");
    note_if_replaced(keeper);
    note_if_removed(keeper);
    race->events[RACE_MOVED_BLOCKS] += kind == REPAIR_MOVE ? progress.done / CELL_SIZE : 0;
    race->events[RACE_SCRUBS] += kind == REPAIR_SCRUB && result == 0;
    return result == 0;
}

static void run_some_job(struct keeper *keeper)
{
    const bool calm = !keeper->race->harm.suspects && !keeper->race->harm.replacing;
    const bool scrub = calm || random_one_in(keeper->random, 4);
    const bool move = resize_is_due(&keeper->race->volume) && !random_one_in(keeper->random, 4);

    (void)run_job(keeper,
                  move    ? REPAIR_MOVE
                  : scrub ? REPAIR_SCRUB
                          : REPAIR_CATCH_UP,
                  1 + random_below(keeper->random, 8));
}

/* A refusal is no failure here: if it lasts, the volume never becomes whole. */
static void ask_to_rebuild(struct keeper *keeper)
{
    struct race *const race = keeper->race;
    struct failure failure;

    pthread_mutex_lock(&race->membership);
    members_probe(race->volume.array->members);
    if (assembly_rebuild(race->volume.array->assembly, NULL, 0, false, &failure) < 0)
        report_trace(TRACE_STEPS, "rebuild refused: %s", failure.text);
    pthread_mutex_unlock(&race->membership);
}

/* Harm */

static unsigned choose_member(struct keeper *keeper)
{
    for (;;) {
        const unsigned bay = random_below(keeper->random, keeper->machine->bay_count);

        if (bay_set_has(keeper->race->harm.members, bay))
            return bay;
    }
}

static bool may_harm(const struct keeper *keeper, unsigned bay)
{
    return !(keeper->faulty >> bay & 1) &&
           __builtin_popcount(keeper->race->harm.suspects | 1U << bay) <= 2;
}

static void foretell_fault(struct keeper *keeper, unsigned bay, enum fault fault)
{
    keeper->faulty |= 1U << bay;
    rig_lock();
    keeper->race->harm.suspects |= 1U << bay;
    keeper->machine->bays[bay].coming = fault;
    keeper->machine->bays[bay].countdown = random_magnitude(keeper->random, 9);
    rig_unlock();
}

static void break_disk(struct keeper *keeper)
{
    const unsigned bay = choose_member(keeper);

    if (may_harm(keeper, bay))
        foretell_fault(keeper, bay,
                       (enum fault)(1 + random_below(keeper->random, FAULT_UNPLUGGED)));
}

/* Only segment files rot, so that the disk stays known by its labels. */
static void rot_disk(struct keeper *keeper)
{
    const unsigned bay = choose_member(keeper);
    struct bay *const victim = &keeper->machine->bays[bay];

    if (!may_harm(keeper, bay))
        return;
    report_trace(TRACE_STEPS, "%s rots", victim->path);
    rig_lock();
    keeper->race->harm.suspects |= 1U << bay;
    for (int i = 0; i < victim->disk->count; i++) {
        struct entry *const entry = &victim->disk->entries[i];

        if (entry->parent != DISK_ROOT && random_one_in(keeper->random, 3))
            file_rot(&entry->file, keeper->random);
    }
    rig_unlock();
    keeper->rotten = true;
    keeper->race->events[RACE_ROTS]++;
}

/* Once a fault has been noticed, only a job of this thread's can make its disk count again. */
static void await_notice(struct keeper *keeper, unsigned bay)
{
    while (is_online(keeper, bay))
        usleep(NAP_MICROSECONDS);
}

static void return_disk(struct keeper *keeper)
{
    if (!keeper->faulty)
        return;

    const unsigned bay = (unsigned)__builtin_ctz(keeper->faulty);
    await_notice(keeper, bay);
    set_fault(keeper, bay, FAULT_NONE);
    keeper->faulty &= ~(1U << bay);
    keeper->race->events[RACE_RETURNS]++;
}

static void exchange_disk(struct keeper *keeper)
{
    const unsigned bay = choose_member(keeper);

    if (!may_harm(keeper, bay))
        return;
    foretell_fault(keeper, bay, FAULT_UNPLUGGED);
    await_notice(keeper, bay);
    put_in_new_disk(keeper, bay);
    keeper->faulty &= ~(1U << bay);
    keeper->emptied |= 1U << bay;
    ask_to_rebuild(keeper);
    keeper->race->events[RACE_REBUILDS]++;
}

static void replace_disk(struct keeper *keeper)
{
    struct race *const race = keeper->race;
    const struct bay *const bays = keeper->machine->bays;
    struct failure failure;

    if (race->harm.suspects || race->harm.replacing || race->harm.unsure)
        return;
    keeper->leaving = choose_member(keeper);
    report_trace(TRACE_STEPS, "replace %s", bays[keeper->leaving].path);
    put_in_new_disk(keeper, race->harm.spare);
    rig_lock();
    race->harm.replacing = true;
    rig_unlock();
    pthread_mutex_lock(&race->membership);
    if (assembly_replace(race->volume.array->assembly, bays[keeper->leaving].path,
                         bays[race->harm.spare].path, false, &failure) < 0)
        report_failure("replace: %s", failure.text);
    pthread_mutex_unlock(&race->membership);
}

static void cancel_replace(struct keeper *keeper)
{
    struct race *const race = keeper->race;

    if (!race->harm.replacing)
        return;
    report_trace(TRACE_STEPS, "cancel the replacement");
    pthread_mutex_lock(&race->membership);
    assembly_cancel_replace(race->volume.array->assembly);
    pthread_mutex_unlock(&race->membership);
    rig_lock();
    race->harm.replacing = false;
    rig_unlock();
}

/* Resizing */

static void set_roster(struct keeper *keeper, bay_set members, bay_set unsure)
{
    rig_lock();
    keeper->race->harm.members = members;
    keeper->race->harm.unsure = unsure;
    rig_unlock();
}

static void add_disk(struct keeper *keeper, unsigned bay)
{
    struct race *const race = keeper->race;
    const char *const path = keeper->machine->bays[bay].path;
    struct failure failure;

    put_in_new_disk(keeper, bay);
    report_trace(TRACE_STEPS, "add %s", path);
    set_roster(keeper, race->harm.members | bay_set_of(bay), bay_set_of(bay));
    pthread_mutex_lock(&race->membership);
    if (assembly_add(race->volume.array->assembly, &path, 1, false, &failure) < 0)
        report_failure("add: %s", failure.text);
    pthread_mutex_unlock(&race->membership);
    set_roster(keeper, race->harm.members, 0);
    race->events[RACE_ADDITIONS]++;
}

static void remove_disk(struct keeper *keeper, unsigned bay)
{
    struct race *const race = keeper->race;
    const char *const path = keeper->machine->bays[bay].path;
    struct failure failure;

    report_trace(TRACE_STEPS, "remove %s", path);
    set_roster(keeper, race->harm.members, bay_set_of(bay));
    pthread_mutex_lock(&race->membership);
    members_probe(race->volume.array->members);
    if (resize_remove(&race->volume, &path, 1, &failure) < 0)
        report_failure("remove: %s", failure.text);
    pthread_mutex_unlock(&race->membership);
}

static void resize(struct keeper *keeper)
{
    struct race *const race = keeper->race;
    const unsigned bay = random_below(keeper->random, keeper->machine->bay_count);
    struct failure failure;

    if (race->harm.replacing)
        return;
    if (race->harm.unsure || bay == race->harm.spare) {
        if (resize_rebalance(&race->volume, &failure) < 0 && !race->harm.suspects)
            report_failure("rebalance: %s", failure.text);
    } else if (!bay_set_has(race->harm.members, bay)) {
        add_disk(keeper, bay);
    } else if (bay_set_size(race->harm.members) > MIN_MEMBERS) {
        remove_disk(keeper, bay);
    }
    run_some_job(keeper);
}

/* Healing */

static void end_faults(struct keeper *keeper)
{
    while (keeper->faulty)
        return_disk(keeper);
}

static bool is_whole(struct keeper *keeper)
{
    for (unsigned bay = 0; bay < keeper->machine->bay_count; bay++) {
        if (bay_set_has(keeper->race->harm.members, bay) && !is_online(keeper, bay))
            return false;
    }
    return !keeper->race->harm.replacing;
}

static void catch_up(struct keeper *keeper)
{
    while (!run_job(keeper, REPAIR_CATCH_UP, UINT_MAX) || !is_whole(keeper)) {
        do {
            if (keeper->emptied)
                ask_to_rebuild(keeper);
            usleep(NAP_MICROSECONDS);
        } while (!members_want_catch_up(keeper->race->volume.array->members) && !is_whole(keeper));
    }
}

static void heal(struct keeper *keeper)
{
    struct race *const race = keeper->race;

    if (!race->harm.suspects && !race->harm.replacing)
        return;
    report_trace(TRACE_STEPS, "heal");
    end_faults(keeper);
    catch_up(keeper);
    /* A scrub that goes on from where it was does not see rot that came behind it. */
    for (unsigned scrubs = 0; keeper->rotten && scrubs < 2;) {
        scrubs += run_job(keeper, REPAIR_SCRUB, UINT_MAX);
        catch_up(keeper);
    }
    report_trace(TRACE_STEPS, "whole");
    keeper->rotten = false;
    keeper->emptied = 0;
    rig_lock();
    race->harm.suspects = 0;
    rig_unlock();
}

/* May strike amid a rebuild. The disks keep their caches, or the volume need not resume. */
static void have_outage(struct keeper *keeper)
{
    struct race *const race = keeper->race;
    const unsigned count =
        (unsigned)min_u64(3 + random_below(keeper->random, 2), bay_set_size(race->harm.members));

    if (keeper->rotten)
        heal(keeper);
    end_faults(keeper);
    report_trace(TRACE_STEPS, "outage");
    race->outage_edges++;
    while (bay_set_size(keeper->faulty) < count)
        foretell_fault(keeper, choose_member(keeper),
                       random_one_in(keeper->random, 2) ? FAULT_MOVED : FAULT_CUT_OFF);
    run_some_job(keeper);
    for (unsigned bay = 0; bay < keeper->machine->bay_count; bay++) {
        if (keeper->faulty >> bay & 1)
            await_notice(keeper, bay);
    }
    usleep(random_magnitude(keeper->random, NAP_BITS));
    heal(keeper);
    race->outage_edges++;
    race->events[RACE_OUTAGES]++;
}

void keeper_run(struct race *race, struct random *random)
{
    static const struct {
        void (*take)(struct keeper *keeper);
        unsigned trait;
    } steps[] = {
        {run_some_job, 0},
        {run_some_job, 0},
        {heal, 0},
        {break_disk, RACE_FAULTS},
        {break_disk, RACE_FAULTS},
        {return_disk, RACE_FAULTS},
        {return_disk, RACE_FAULTS},
        {exchange_disk, RACE_FAULTS},
        {rot_disk, RACE_ROT},
        {replace_disk, RACE_REPLACE},
        {have_outage, RACE_OUTAGE},
        {cancel_replace, RACE_REPLACE},
        {resize, RACE_RESIZE},
        {resize, RACE_RESIZE},
        {resize, RACE_RESIZE},
    };
    struct keeper keeper = {.race = race,
                            .random = random,
                            .machine = race->rig->machine,
                            .status = memory_allocate(sizeof *keeper.status)};

    while (!race->ending) {
        const unsigned step = random_below(random, sizeof steps / sizeof *steps);

        if ((race->traits & steps[step].trait) != steps[step].trait)
            continue;
        usleep(random_magnitude(random, NAP_BITS));
        steps[step].take(&keeper);
    }
    heal(&keeper);
    while (resize_is_due(&race->volume))
        (void)run_job(&keeper, REPAIR_MOVE, UINT_MAX);
    free(keeper.status);
}
