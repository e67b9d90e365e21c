/* Upgrading, growing, shrinking and rebalancing, and what has to be true afterwards. */
#include <errno.h>
#include <inttypes.h>

#include "fs/move.h"
#include "repair/resize.h"
#include "sim.h"

static struct members *members_of(const struct sim *sim)
{
    return sim->volume.array->members;
}

static bay_set bays_of(const struct sim *sim, member_set set)
{
    char path[PATH_MAX];
    bay_set bays = 0;

    for (unsigned index = 0; index < members_count(members_of(sim)); index++) {
        member_copy_path(members_of(sim), index, path);
        if (member_set_has(set, index) && member_exists(members_of(sim), index))
            bays |= machine_find_bay(sim->machine, path);
    }
    return bays;
}

/* Sizes */

static unsigned count_ample(const struct sim *sim, bay_set bays)
{
    unsigned count = 0;

    for (unsigned bay = 0; bay < sim->machine->bay_count; bay++)
        count += bay_set_has(bays, bay) && sim->machine->bays[bay].size == 0;
    return count;
}

/* Data leaves 3 MiB free, and a disk needs 4 MiB more to be put into a new zone. */
static uint64_t choose_size(struct sim *sim)
{
    enum { LEFT_FREE = 3 << 20, WORTH_A_ZONE = 4 << 20 };

    if (!(sim->story.traits & TRAIT_UNEQUAL) || random_one_in(&sim->random, 2))
        return 0;

    const uint64_t bytes = sim->story.shape.journal_size + LEFT_FREE +
                           (random_one_in(&sim->random, 3) ? WORTH_A_ZONE : 0);
    return bytes / PAGE_BYTES + 32 + random_magnitude(&sim->random, 10);
}

void reshape_begin(struct sim *sim)
{
    const unsigned format = sim->story.shape.format;
    const bay_set members = bay_set_of(sim->story.plan->length) - 1;

    sim->story.roster =
        (struct roster){.members = members, .least_format = format, .most_format = format};
    for (unsigned bay = 0; format > 1 && bay < sim->story.plan->length; bay++) {
        if (count_ample(sim, members) > MIN_MEMBERS)
            sim->machine->bays[bay].size = choose_size(sim);
        if (sim->machine->bays[bay].size)
            report_trace(TRACE_STEPS, "%s has %" PRIu64 " pages", sim->machine->bays[bay].path,
                         sim->machine->bays[bay].size);
    }
}

bool reshape_lacks_room(const struct sim *sim)
{
    const struct roster *const roster = &sim->story.roster;

    return count_ample(sim, roster->members & ~roster->departing & ~trouble_suspects(sim)) <
           MIN_MEMBERS;
}

/* The roster */

static void note_departure(struct sim *sim, unsigned bay)
{
    const struct bay *const gone = &sim->machine->bays[bay];

    if (!bay_set_has(sim->story.roster.departing, bay))
        report_failure("%s is no member any more, though nobody removed it", gone->path);
    report_trace(TRACE_STEPS, "%s has left", gone->path);
    sim_count(sim, gone->fault >= FAULT_CUT_OFF ? EVENT_REMOVE_DEAD : EVENT_REMOVE);
    trouble_forget(sim, bay);
}

static void check_zones(const struct sim *sim)
{
    for (enum zone zone = 0; zone < ZONE_COUNT; zone++) {
        const member_set set = members_of_zone(members_of(sim), zone);

        if (set != 0 && bay_set_size(bays_of(sim, set)) != member_set_size(set))
            report_failure("a member that has been removed is still in zone %u", (unsigned)zone);
    }
}

void reshape_observe(struct sim *sim)
{
    struct roster *const roster = &sim->story.roster;
    const bay_set found = bays_of(sim, UINT64_MAX);
    const unsigned format = members_format(members_of(sim));

    if (format < roster->least_format || format > roster->most_format)
        report_failure("the volume has format %u", format);
    if ((found & ~roster->members & ~roster->joining) != 0)
        report_failure("bays %#x hold members, though nobody added them", found & ~roster->members);
    for (unsigned bay = 0; bay < sim->machine->bay_count; bay++) {
        if (bay_set_has(roster->members & ~found, bay))
            note_departure(sim, bay);
        if (bay_set_has(found & ~roster->members, bay))
            sim_count(sim, EVENT_ADD);
    }
    if (roster->meta_zone != members_meta_zone(members_of(sim)))
        sim_count(sim, EVENT_MOVED_DATABASE);
    roster->meta_zone = members_meta_zone(members_of(sim));
    roster->members = found;
    roster->joining &= ~found;
    roster->promised &= reshape_lacks_room(sim) ? 0 : found;
    check_zones(sim);
}

/* Commands */

static void begin_command(struct sim *sim, const char *name, bay_set bays)
{
    upkeep_end_job(sim);
    report_trace(TRACE_STEPS, "%s (bays %#x)", name, bays);
    sim->resizing = true;
}

/* Whether it succeeded. Fails on a refusal that nothing excuses. */
static bool end_command(struct sim *sim, int result, const struct failure *failure)
{
    struct label_replacement replacement;

    sim->resizing = false;
    reshape_observe(sim);
    if (result == 0)
        return true;
    report_trace(TRACE_STEPS, "  refused: %s", failure->text);
    if (!(result == -EBUSY && members_find_replacement(members_of(sim), &replacement)) &&
        !(result == -EOPNOTSUPP && members_format(members_of(sim)) == 1) &&
        !(result == -ENOSPC && (trouble_has_full_disk(sim) || trouble_hides_full_disk(sim))) &&
        !(result == -ENODEV && trouble_is_about(sim)))
        report_failure("refused: %s", failure->text);
    return false;
}

static size_t list_paths(const struct sim *sim, bay_set bays, const char *paths[MAX_BAYS])
{
    size_t count = 0;

    for (unsigned bay = 0; bay < sim->machine->bay_count; bay++) {
        if (bay_set_has(bays, bay))
            paths[count++] = sim->machine->bays[bay].path;
    }
    return count;
}

static void upgrade(struct sim *sim)
{
    struct failure failure;

    begin_command(sim, "upgrade", 0);
    sim->story.roster.most_format = FORMAT_VERSION;
    if (end_command(sim, assembly_upgrade(sim->volume.array->assembly, &failure), &failure)) {
        sim->story.roster.least_format = FORMAT_VERSION;
        sim_count(sim, EVENT_UPGRADE);
    }
}

static void ask_to_add(struct sim *sim, bay_set bays)
{
    const bool full = backing_capacity(sim->volume.array->backing).available == 0;
    const char *paths[MAX_BAYS];
    const size_t count = list_paths(sim, bays, paths);
    struct failure failure;

    begin_command(sim, "add", bays);
    sim->story.roster.joining = bays;

    const int result =
        assembly_add(sim->volume.array->assembly, paths, count, sim->story.reused, &failure);
    if (end_command(sim, result, &failure) && sim->story.roster.joining != 0)
        report_failure("a disk that has been added is no member");
    if (result == 0 && full)
        sim_count(sim, EVENT_ADD_WHEN_FULL);
    sim->story.roster.joining = 0;
}

static void add_disks(struct sim *sim)
{
    bay_set bays = 0;

    for (unsigned bay = 0; bay < sim->machine->bay_count; bay++) {
        if (sim_is_member(sim, bay) || bay == sim->story.spare ||
            (bays != 0 && !random_one_in(&sim->random, 3)))
            continue;
        bays |= bay_set_of(bay);
        trouble_provide_disk(sim, bay, choose_size(sim));
    }
    sim->story.roster.departing &= ~bays;
    if (bays != 0)
        ask_to_add(sim, bays);
}

/* The trouble that a removal is most likely to meet is that of the disk itself. */
static void remove_disk(struct sim *sim)
{
    struct roster *const roster = &sim->story.roster;
    const bay_set suspects = trouble_suspects(sim);
    const unsigned bay = suspects != 0 && random_one_in(&sim->random, 2)
                             ? (unsigned)__builtin_ctz(suspects)
                             : trouble_choose_member(sim);
    const char *const path = sim->machine->bays[bay].path;
    struct failure failure;

    if (sim->story.leaving != NO_BAY ||
        count_ample(sim, roster->members & ~roster->departing & ~bay_set_of(bay)) < MIN_MEMBERS)
        return;
    begin_command(sim, "remove", bay_set_of(bay));
    roster->departing |= bay_set_of(bay);
    members_probe(members_of(sim));
    if (end_command(sim, resize_remove(&sim->volume, &path, 1, &failure), &failure) &&
        !(sim->story.traits & TRAIT_FILL))
        roster->promised |= bay_set_of(bay);
}

static void rebalance(struct sim *sim)
{
    struct failure failure;

    begin_command(sim, "rebalance", 0);
    if (end_command(sim, resize_rebalance(&sim->volume, &failure), &failure))
        sim_count(sim, EVENT_REBALANCE);
}

static void cancel(struct sim *sim)
{
    struct failure failure = {.text = "cannot cancel"};

    if (resize_is_due(&sim->volume))
        sim_count(sim, EVENT_CANCEL);
    begin_command(sim, "cancel", 0);
    sim->story.roster.promised = 0;
    if (end_command(sim, resize_cancel(&sim->volume), &failure) && resize_is_due(&sim->volume))
        report_failure("a move is due though it was cancelled");
}

void reshape_step(struct sim *sim)
{
    static const struct step steps[] = {
        {add_disks, 4, TRAIT_NONE},
        {remove_disk, 5, TRAIT_NONE},
        {rebalance, 2, TRAIT_NONE},
        {cancel, 1, TRAIT_NONE},
    };

    if (members_format(members_of(sim)) == 1 && random_one_in(&sim->random, 5))
        upgrade(sim);
    else
        life_choose_step(sim, steps, sizeof steps / sizeof *steps);
    if (resize_is_due(&sim->volume) && !random_one_in(&sim->random, 3))
        upkeep_advance_job(sim);
}

void reshape_resume(struct sim *sim)
{
    reshape_observe(sim);
    if (sim->story.crashes > 0 && resize_is_due(&sim->volume))
        sim_count(sim, EVENT_RESUMED_MOVE);
    if (sim->story.roster.joining != 0 && random_one_in(&sim->random, 2))
        ask_to_add(sim, sim->story.roster.joining);
    sim->story.roster.joining = 0;
}

/* Finishing */

static void take_attributes(const struct sim *sim, struct stat attributes[MAX_NODES])
{
    for (unsigned i = 0; i < MAX_NODES; i++) {
        attributes[i] = (struct stat){0};
        if (sim->tree.nodes[i].mode)
            report_if_error(fs_getattr(sim->volume.fs, sim->tree.nodes[i].inode, &attributes[i]),
                            "getattr");
    }
}

static bool is_same_time(struct timespec a, struct timespec b)
{
    return a.tv_sec == b.tv_sec && a.tv_nsec == b.tv_nsec;
}

static bool are_alike(const struct stat *a, const struct stat *b)
{
    return a->st_ino == b->st_ino && a->st_mode == b->st_mode && a->st_size == b->st_size &&
           a->st_blocks == b->st_blocks && is_same_time(a->st_atim, b->st_atim) &&
           is_same_time(a->st_mtim, b->st_mtim) && is_same_time(a->st_ctim, b->st_ctim);
}

static void move_and_compare(struct sim *sim)
{
    struct stat before[MAX_NODES];
    struct stat after[MAX_NODES];
    struct tree found = {0};

    take_attributes(sim, before);
    sim->machine->milliseconds += 1000;
    (void)upkeep_run_job(sim, REPAIR_MOVE);
    take_attributes(sim, after);
    for (unsigned i = 0; i < MAX_NODES; i++) {
        if (!are_alike(&before[i], &after[i]))
            report_failure("moving has changed inode %" PRIu64, sim->tree.nodes[i].inode);
    }
    tree_read(&found, sim->volume.fs);
    if (tree_digest(&found) != tree_digest(&sim->tree))
        report_failure("moving has changed the tree (R1)");
    tree_clear(&found);
    life_check(sim);
}

static void count_narrow_zones(struct sim *sim)
{
    for (enum zone zone = ZONE_DATA; zone < ZONE_OTHER_META; zone++) {
        if (members_zone_segments(members_of(sim), zone) > 0 &&
            member_set_size(members_of_zone(members_of(sim), zone)) <
                members_total(members_of(sim)))
            sim_count(sim, EVENT_NARROW_ZONE);
    }
}

void reshape_finish(struct sim *sim)
{
    struct roster *const roster = &sim->story.roster;
    const bay_set leaving = bays_of(sim, members_moves(members_of(sim)).leaving);

    if (resize_is_due(&sim->volume))
        move_and_compare(sim);
    reshape_observe(sim);
    if (resize_is_due(&sim->volume) || (roster->members & (leaving | roster->promised)) != 0)
        report_failure("a move that was asked for has not been done");
    roster->departing = 0;
    count_narrow_zones(sim);
}
