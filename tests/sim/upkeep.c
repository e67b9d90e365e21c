/* What a daemon and its administrator do: readmit, rebuild, replace and scrub. */
#include <errno.h>
#include <inttypes.h>

#include "fs/move.h"
#include "repair/resize.h"
#include "sim.h"

enum { MAX_JOB_STEPS = 100000 };

static const struct array_status *status_of(struct sim *sim)
{
    static struct array_status status;

    array_status(sim->volume.array, &status);
    return &status;
}

/* NULL if no member lives in this bay. */
static const struct member_status *find_member(struct sim *sim, unsigned bay)
{
    const struct array_status *const status = status_of(sim);

    for (unsigned i = 0; i < status->member_count; i++) {
        if (status->members[i].state != MEMBER_NONE &&
            strcmp(status->members[i].path, sim->machine->bays[bay].path) == 0)
            return &status->members[i];
    }
    return NULL;
}

static void probe_and_readmit(struct sim *sim)
{
    members_probe(sim->volume.array->members);
    (void)volume_readmit(&sim->volume);
}

void upkeep_tick(struct sim *sim)
{
    report_trace(TRACE_STEPS, "tick");
    sim->machine->milliseconds += 1000 + random_magnitude(&sim->random, 16);
    probe_and_readmit(sim);
    (void)workload_accept(sim, fs_maintain(sim->volume.fs), "upkeep");

    for (unsigned bay = 0; bay < sim->machine->bay_count; bay++) {
        const struct member_status *const member = find_member(sim, bay);

        if (member && !sim->story.harm[bay].suspect && bay != sim->story.spare &&
            (member->state == MEMBER_FAILED || member->state == MEMBER_MISSING))
            report_failure("%s is out, though nothing was done to it (R9)", member->path);
    }
}

/* Replacing */

static void hand_over(bay_set *set, unsigned from, unsigned to)
{
    if (bay_set_has(*set, from))
        *set ^= bay_set_of(from) | bay_set_of(to);
}

/* After a crash only the newcomer's own label may say so; a writing mount settles the matter. */
static void note_if_replaced(struct sim *sim)
{
    struct story *const story = &sim->story;

    if (story->leaving == NO_BAY || members_are_read_only(sim->volume.array->members) ||
        !find_member(sim, story->spare))
        return;
    report_trace(TRACE_STEPS, "%s has taken over", sim->machine->bays[story->spare].path);
    sim_count(sim, EVENT_REPLACE);
    story->harm[story->spare].suspect = story->harm[story->leaving].suspect;
    hand_over(&story->roster.members, story->leaving, story->spare);
    hand_over(&story->roster.departing, story->leaving, story->spare);
    hand_over(&story->roster.promised, story->leaving, story->spare);
    story->spare = story->leaving;
    story->leaving = NO_BAY;
    trouble_forget(sim, story->spare);
}

static void ask_to_replace(struct sim *sim)
{
    const char *const from = sim->machine->bays[sim->story.leaving].path;
    const char *const to = sim->machine->bays[sim->story.spare].path;
    struct failure failure;

    report_trace(TRACE_STEPS, "replace %s with %s", from, to);

    const int result =
        assembly_replace(sim->volume.array->assembly, from, to, sim->story.reused, &failure);
    if (result == 0)
        return;
    if (!trouble_is_about(sim) &&
        !(result == -EBUSY && bay_set_has(sim->story.roster.departing, sim->story.leaving)))
        report_failure("replace: %s", failure.text);
    report_trace(TRACE_STEPS, "  refused: %s", failure.text);
    sim->story.leaving = NO_BAY;
}

static void replace_disk(struct sim *sim)
{
    const unsigned bay = random_below(&sim->random, sim->machine->bay_count);

    if (sim->story.leaving != NO_BAY || !sim_is_member(sim, bay))
        return;
    upkeep_end_job(sim);
    trouble_provide_disk(sim, sim->story.spare, sim->machine->bays[bay].size);
    sim->story.leaving = bay;
    ask_to_replace(sim);
}

void upkeep_resume_replace(struct sim *sim)
{
    note_if_replaced(sim);
    if (sim->story.leaving == NO_BAY)
        return;
    if (random_one_in(&sim->random, 3))
        sim->story.leaving = NO_BAY;
    else
        ask_to_replace(sim);
}

static void cancel_replace(struct sim *sim)
{
    if (sim->story.leaving == NO_BAY)
        return;
    upkeep_end_job(sim);
    report_trace(TRACE_STEPS, "cancel the replacement");
    assembly_cancel_replace(sim->volume.array->assembly);
    note_if_replaced(sim);
    sim->story.leaving = NO_BAY;
}

/* Jobs */

void upkeep_end_job(struct sim *sim)
{
    if (sim->job)
        repair_end(sim->job);
    sim->job = NULL;
    note_if_replaced(sim);
}

static void start_job(struct sim *sim, enum repair_kind kind)
{
    static const char *const names[] = {"catch up", "scrub", "verify", "move"};

    upkeep_end_job(sim);
    report_trace(TRACE_STEPS, "%s", names[kind]);
    sim->job_kind = kind;
    if (kind == REPAIR_SCRUB)
        sim_count(sim, EVENT_SCRUB);
    if (!workload_accept(sim, repair_start(&sim->volume, kind, &sim->job), names[kind]))
        sim->job = NULL;
}

static struct repair_progress progress_of(const struct sim *sim)
{
    struct repair_progress progress;

    repair_progress(sim->job, &progress);
    if (progress.unrecoverable > 0)
        report_failure("a walk found %" PRIu64 " cells beyond repair", progress.unrecoverable);
    return progress;
}

/* A restored file whose headers cannot be read might be the current one, and is waited for (R13).
 */
static int step_walk(struct sim *sim)
{
    const int result = repair_step(sim->job);
    struct repair *again;

    if (result != -ENODATA || !trouble_expose_old_files(sim))
        return result;
    report_trace(TRACE_STEPS, "the headers of restored files read again");
    report_if_error(repair_start(&sim->volume, sim->job_kind, &again), "repair");
    repair_end(sim->job);
    sim->job = again;
    return 1;
}

static int step_job(struct sim *sim)
{
    if (sim->job_kind != REPAIR_MOVE)
        return step_walk(sim);

    const uint64_t before = progress_of(sim).done;
    sim->resizing = true;
    const int result = repair_step(sim->job);
    sim->resizing = false;
    sim->story.tally->events[EVENT_MOVED_BLOCK] += (progress_of(sim).done - before) / CELL_SIZE;
    reshape_observe(sim);
    return result;
}

/*
 * One step of a job covers all of a volume this small. So the linker sends here some calls that
 * jobs make with no lock held, and files change as if on another thread.
 */
typedef int lag_finder(struct segments *segments, enum zone zone, uint64_t region, uint32_t count);
lag_finder upkeep_enter_region __asm__("__wrap_segments_regions_lag");
lag_finder real_regions_lag __asm__("__real_segments_regions_lag");
__typeof__(backing_choose_move) upkeep_choose_move __asm__("__wrap_backing_choose_move");
__typeof__(backing_choose_move) real_choose_move __asm__("__real_backing_choose_move");
__typeof__(fs_move_metadata) upkeep_move_metadata __asm__("__wrap_fs_move_metadata");
__typeof__(fs_move_metadata) real_move_metadata __asm__("__real_fs_move_metadata");
__typeof__(fs_drop_zone) upkeep_drop_zone __asm__("__wrap_fs_drop_zone");
__typeof__(fs_drop_zone) real_drop_zone __asm__("__real_fs_drop_zone");
__typeof__(assembly_dismiss) upkeep_dismiss __asm__("__wrap_assembly_dismiss");
__typeof__(assembly_dismiss) real_dismiss __asm__("__real_assembly_dismiss");

/* A life that has branched off in the midst of a step makes these calls too, on its own volume. */
static struct sim *interleaved;

static void interleave(struct sim *sim)
{
    static const struct step steps[] = {
        {workload_step, 12, TRAIT_NONE},
        {upkeep_tick, 1, TRAIT_NONE},
        {trouble_meddle, 1, TRAIT_NONE},
    };

    while (sim->interleavings > 0 && random_one_in(&sim->random, 2)) {
        sim->interleavings--;
        life_choose_step(sim, steps, sizeof steps / sizeof *steps);
    }
}

int upkeep_enter_region(struct segments *segments, enum zone zone, uint64_t region, uint32_t count)
{
    if (interleaved && interleaved->volume.array->segments == segments)
        interleave(interleaved);
    return real_regions_lag(segments, zone, region, count);
}

int upkeep_choose_move(struct backing *backing, enum zone source, enum move_kind kind, bool settle,
                       uint64_t *cells, enum zone *target)
{
    const int result = real_choose_move(backing, source, kind, settle, cells, target);

    if (interleaved && interleaved->volume.array->backing == backing)
        interleave(interleaved);
    return result;
}

int upkeep_move_metadata(struct fs *fs)
{
    if (interleaved && interleaved->volume.fs == fs)
        interleave(interleaved);
    return real_move_metadata(fs);
}

int upkeep_drop_zone(struct fs *fs, enum zone zone)
{
    if (interleaved && interleaved->volume.fs == fs)
        interleave(interleaved);
    return real_drop_zone(fs, zone);
}

int upkeep_dismiss(struct assembly *assembly, unsigned index)
{
    if (interleaved && interleaved->volume.array->assembly == assembly)
        interleave(interleaved);
    return real_dismiss(assembly, index);
}

static int step_amid_work(struct sim *sim)
{
    struct sim *const outer = interleaved;

    interleaved = sim;
    sim->interleavings = random_magnitude(&sim->random, 5);
    const int result = step_job(sim);
    interleaved = outer;
    return result;
}

void upkeep_advance_job(struct sim *sim)
{
    if (!sim->job && resize_is_due(&sim->volume) && !random_one_in(&sim->random, 3))
        start_job(sim, REPAIR_MOVE);
    if (!sim->job)
        start_job(sim, random_one_in(&sim->random, 4) ? REPAIR_SCRUB : REPAIR_CATCH_UP);
    if (!sim->job)
        return;

    const int result = step_amid_work(sim);
    report_trace(TRACE_STEPS, "repair step: %d", result);
    (void)progress_of(sim);
    if (!(result == -ENODEV && trouble_is_about(sim)) &&
        !(result == -ENOSPC && sim->job_kind == REPAIR_MOVE && reshape_lacks_room(sim)))
        (void)workload_accept(sim, result, "repair");
    if (result <= 0 || random_one_in(&sim->random, 8))
        upkeep_end_job(sim);
}

struct repair_progress upkeep_run_job(struct sim *sim, enum repair_kind kind)
{
    int result = 1;

    start_job(sim, kind);
    for (unsigned steps = 0; result > 0; steps++) {
        if (steps == MAX_JOB_STEPS)
            report_failure("a walk does not end");
        result = step_job(sim);
    }
    report_if_error(result, "repair");

    const struct repair_progress progress = progress_of(sim);
    repair_end(sim->job);
    sim->job = NULL;
    return progress;
}

void upkeep_verify(struct sim *sim, bool whole)
{
    const uint64_t wrong = upkeep_run_job(sim, REPAIR_VERIFY).repairable;

    if (whole && wrong > 0)
        report_failure("%" PRIu64 " cells, labels or headers are wrong after healing", wrong);
}

/* Healing */

static bool is_any_rotten(const struct sim *sim)
{
    for (unsigned i = 0; i < sim->machine->bay_count; i++) {
        if (sim->story.harm[i].rotten)
            return true;
    }
    return false;
}

/* Never forced while a disk is away, which would build on its empty mount point. */
static int adopt(struct sim *sim, bool force, struct failure *failure)
{
    upkeep_end_job(sim);
    report_trace(TRACE_STEPS, "rebuild");

    const int result = assembly_rebuild(sim->volume.array->assembly, NULL, 0, force, failure);
    if (result < 0)
        report_trace(TRACE_STEPS, "  refused: %s", failure->text);
    return result;
}

static void try_rebuild(struct sim *sim)
{
    struct failure failure;

    members_probe(sim->volume.array->members);
    (void)adopt(sim, false, &failure);
}

static bool is_out(struct sim *sim, unsigned bay)
{
    const struct member_status *const member = find_member(sim, bay);

    return member && member->state != MEMBER_ONLINE && member->state != MEMBER_REBUILDING;
}

static bool is_any_awaited(struct sim *sim)
{
    for (unsigned bay = 0; bay < sim->machine->bay_count; bay++) {
        if (is_out(sim, bay) && !sim->story.harm[bay].rotten && !sim->story.harm[bay].emptied)
            return true;
    }
    return false;
}

void upkeep_await_returns(struct sim *sim)
{
    enum { MAX_SECONDS = 3600, MAX_SECONDS_SUSPENDED = 3 };
    unsigned seconds = 0;

    do {
        if (++seconds > MAX_SECONDS)
            report_failure("a disk that is back is not picked up");
        sim->machine->milliseconds += 1000;
        probe_and_readmit(sim);
    } while (members_are_suspended(sim->volume.array->members) ? seconds < MAX_SECONDS_SUSPENDED
                                                               : is_any_awaited(sim));
}

/* Any disk but an empty or a rotten one has to be taken back as it is. */
static void bring_all_in(struct sim *sim)
{
    struct failure failure;

    upkeep_await_returns(sim);
    (void)adopt(sim, false, &failure);
    for (unsigned bay = 0; bay < sim->machine->bay_count; bay++) {
        if (!is_out(sim, bay) || !sim->story.harm[bay].rotten)
            continue;
        sim->story.harm[bay].backup_is_foreign = true;
        if (adopt(sim, true, &failure) < 0 || is_out(sim, bay)) {
            report_trace(TRACE_STEPS, "%s is wiped", sim->machine->bays[bay].path);
            machine_swap_disk(sim->machine, &sim->machine->bays[bay], disk_new());
            (void)adopt(sim, false, &failure);
        }
    }
}

static bool is_healthy(struct sim *sim)
{
    const struct array_status *const status = status_of(sim);

    for (unsigned i = 0; i < status->member_count; i++) {
        if (status->members[i].state != MEMBER_ONLINE && status->members[i].state != MEMBER_NONE)
            return false;
    }
    return status->redundancy == 2;
}

/* A fault that has ended may be noticed only now, and then it takes another round. */
static void catch_up(struct sim *sim)
{
    enum { ROUNDS = 3 };

    for (unsigned round = 0; round == 0 || !is_healthy(sim); round++) {
        if (round == ROUNDS)
            report_failure("the volume stays degraded, though all its disks work");
        bring_all_in(sim);
        (void)upkeep_run_job(sim, REPAIR_CATCH_UP);
        note_if_replaced(sim);
    }
}

void upkeep_heal(struct sim *sim)
{
    report_trace(TRACE_STEPS, "heal");
    upkeep_end_job(sim);
    for (unsigned i = 0; i < sim->machine->bay_count; i++) {
        machine_set_fault(sim->machine, &sim->machine->bays[i], FAULT_NONE);
        sim->machine->bays[i].page_limit = 0;
    }
    catch_up(sim);
    cancel_replace(sim);
    if (is_any_rotten(sim)) {
        struct scrub_record record;

        /* A scrub that goes on from where it was does not see rot that came behind it. */
        repair_last_scrub(&sim->volume, &record);
        if (record.interrupted)
            (void)upkeep_run_job(sim, REPAIR_SCRUB);
        (void)upkeep_run_job(sim, REPAIR_SCRUB);
        catch_up(sim);
    }
    reshape_finish(sim);
    upkeep_verify(sim, true);
    for (unsigned i = 0; i < sim->machine->bay_count; i++) {
        struct record_of_harm *const harm = &sim->story.harm[i];

        harm->suspect = harm->rotten = harm->emptied = harm->restored = false;
    }
}

void upkeep_step(struct sim *sim)
{
    static const struct step steps[] = {
        {upkeep_tick, 12, TRAIT_NONE},    {upkeep_advance_job, 12, TRAIT_NONE},
        {upkeep_heal, 3, TRAIT_NONE},     {try_rebuild, 6, TRAIT_REBUILD},
        {replace_disk, 3, TRAIT_REPLACE}, {cancel_replace, 1, TRAIT_REPLACE},
    };

    life_choose_step(sim, steps, sizeof steps / sizeof *steps);
}
