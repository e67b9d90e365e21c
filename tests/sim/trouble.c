/* What goes wrong with disks, kept within the promise: at most two are suspect at a time. */
#include "sim.h"

enum { TOLERATED = 2, COUNTDOWN_BITS = 7 };

bay_set trouble_suspects(const struct sim *sim)
{
    bay_set suspects = 0;

    for (unsigned i = 0; i < sim->machine->bay_count; i++)
        suspects |= sim->story.harm[i].suspect ? bay_set_of(i) : 0;
    return suspects;
}

unsigned trouble_count_suspects(const struct sim *sim)
{
    return bay_set_size(trouble_suspects(sim));
}

bool trouble_hides_full_disk(const struct sim *sim)
{
    for (unsigned i = 0; i < sim->machine->bay_count; i++) {
        if (sim->story.harm[i].filled && sim->story.harm[i].suspect)
            return true;
    }
    return false;
}

/* On equal disks a write does not go by that guess: the widest zone is tried in any case. */
bool trouble_has_full_disk(const struct sim *sim)
{
    for (unsigned i = 0; i < sim->machine->bay_count; i++) {
        if (sim->machine->bays[i].page_limit)
            return true;
    }
    return sim->story.traits & TRAIT_UNEQUAL && trouble_hides_full_disk(sim);
}

bool trouble_is_about(const struct sim *sim)
{
    return trouble_count_suspects(sim) > 0 || trouble_has_full_disk(sim);
}

void trouble_forget(struct sim *sim, unsigned bay)
{
    disk_release(sim->story.harm[bay].backup);
    sim->story.harm[bay] = (struct record_of_harm){.scrapped = sim->story.harm[bay].rotten};
    sim->machine->bays[bay].page_limit = 0;
}

void trouble_provide_disk(struct sim *sim, unsigned bay, uint64_t size)
{
    struct machine *const machine = sim->machine;
    const uint64_t choice = random_mix(sim->random.state, bay);
    const unsigned other = (unsigned)(choice / 4 % machine->bay_count);
    const unsigned from = sim_is_member(sim, other) || other == sim->story.spare ? bay : other;
    struct disk *disk = machine->bays[from].disk;

    if (choice % 4 == 0 || size != 0 || sim->story.harm[from].scrapped ||
        disk_find(disk, DISK_ROOT, "journal") < 0) {
        disk = disk_new();
    } else {
        report_trace(TRACE_STEPS, "%s gets the disk that was %s", machine->bays[bay].path,
                     machine->bays[from].path);
        sim_count(sim, EVENT_REUSE);
        sim->story.reused = true;
        disk_retain(disk);
        machine_swap_disk(machine, &machine->bays[from], disk_new());
    }
    machine_swap_disk(machine, &machine->bays[bay], disk);
    machine->bays[bay].size = size;
    sim->story.harm[bay].scrapped = false;
}

unsigned trouble_choose_member(struct sim *sim)
{
    for (;;) {
        unsigned bay = random_below(&sim->random, sim->machine->bay_count - 1);

        bay += bay >= sim->story.spare;
        if (sim_is_member(sim, bay))
            return bay;
    }
}

/* Once two disks are suspect, only they can be harmed further. */
static unsigned choose_victim(struct sim *sim)
{
    for (;;) {
        const unsigned bay = trouble_choose_member(sim);

        if (sim->story.harm[bay].suspect || trouble_count_suspects(sim) < TOLERATED) {
            sim->story.harm[bay].suspect = true;
            return bay;
        }
    }
}

static void schedule_fault(struct sim *sim, struct bay *bay, enum fault fault)
{
    if (random_one_in(&sim->random, 3)) {
        machine_set_fault(sim->machine, bay, fault);
    } else {
        bay->coming = fault;
        bay->countdown = random_magnitude(&sim->random, COUNTDOWN_BITS);
    }
}

static void break_disk(struct sim *sim)
{
    struct bay *const bay = &sim->machine->bays[choose_victim(sim)];

    sim_count(sim, EVENT_DISK_FAULT);
    schedule_fault(sim, bay, (enum fault)(1 + random_below(&sim->random, FAULT_KINDS - 1)));
}

static void unplug_disk(struct sim *sim)
{
    sim_count(sim, EVENT_DISK_FAULT);
    machine_set_fault(sim->machine, &sim->machine->bays[choose_victim(sim)], FAULT_UNPLUGGED);
}

static void mend_disk(struct sim *sim)
{
    for (unsigned i = 0; i < sim->machine->bay_count; i++) {
        if (sim->machine->bays[i].fault != FAULT_NONE && random_one_in(&sim->random, 2))
            machine_set_fault(sim->machine, &sim->machine->bays[i], FAULT_NONE);
    }
}

static void rot(struct sim *sim, bool closed)
{
    const unsigned bay = choose_victim(sim);

    report_trace(TRACE_STEPS, "%s rots", sim->machine->bays[bay].path);
    sim_count(sim, EVENT_ROT);
    sim->story.harm[bay].rotten = true;
    disk_rot(sim->machine->bays[bay].disk, closed, &sim->random);
}

static void rot_in_use(struct sim *sim)
{
    rot(sim, false);
}

static void rot_at_rest(struct sim *sim)
{
    rot(sim, true);
}

static void exchange_disk(struct sim *sim)
{
    const unsigned bay = choose_victim(sim);

    report_trace(TRACE_STEPS, "%s is exchanged for an empty disk", sim->machine->bays[bay].path);
    sim_count(sim, EVENT_REBUILD);
    sim->story.harm[bay].backup_is_foreign = sim->story.harm[bay].emptied = true;
    machine_swap_disk(sim->machine, &sim->machine->bays[bay], disk_new());
}

static void back_up(struct sim *sim)
{
    for (unsigned i = 0; i < sim->machine->bay_count; i++) {
        struct record_of_harm *const harm = &sim->story.harm[i];

        if (!sim_is_member(sim, i) || (harm->backup && random_one_in(&sim->random, 2)))
            continue;
        report_trace(TRACE_STEPS, "%s is backed up", sim->machine->bays[i].path);
        disk_release(harm->backup);
        harm->backup = disk_copy(sim->machine->bays[i].disk);
        harm->backup_is_foreign = harm->rotten || harm->emptied;
        for (int entry = 0; entry < harm->backup->count; entry++)
            disk_sync(harm->backup, entry);
    }
}

static void restore(struct sim *sim)
{
    const unsigned index = choose_victim(sim);
    struct record_of_harm *const harm = &sim->story.harm[index];
    struct bay *const bay = &sim->machine->bays[index];

    if (!harm->backup)
        return;
    report_trace(TRACE_STEPS, "%s is restored", bay->path);
    sim_count(sim, EVENT_RESTORE);
    harm->rotten |= harm->backup_is_foreign;
    harm->restored = true;
    if (random_one_in(&sim->random, 2))
        disk_restore_file(bay->disk, harm->backup, &sim->random);
    else
        machine_swap_disk(sim->machine, bay, disk_copy(harm->backup));
}

bool trouble_expose_old_files(struct sim *sim)
{
    bool any = false;
    uint8_t byte;

    for (unsigned i = 0; i < sim->machine->bay_count; i++) {
        struct disk *const disk = sim->machine->bays[i].disk;

        for (int entry = 0; sim->story.harm[i].restored && entry < disk->count; entry++) {
            struct file *const file = &disk->entries[entry].file;

            for (size_t page = 0; page < TABLE_OFFSET / PAGE_BYTES; page++) {
                if (file_read(file, page * PAGE_BYTES, &byte, 1) >= 0)
                    continue;
                file_rot_page(file, page, ROT_NOISE, &sim->random);
                any = true;
            }
        }
    }
    return any;
}

/* Someone else's files take all but a little of one disk or of all. */
static void fill_disks(struct sim *sim)
{
    const bool all = random_one_in(&sim->random, 2);
    const unsigned one = trouble_choose_member(sim);

    for (unsigned i = 0; i < sim->machine->bay_count; i++) {
        struct bay *const bay = &sim->machine->bays[i];

        if (sim_is_member(sim, i) && (all || i == one)) {
            bay->page_limit = disk_count_pages(bay->disk) + random_magnitude(&sim->random, 12);
            sim->story.harm[i].filled = true;
            report_trace(TRACE_STEPS, "%s fills up", bay->path);
        }
    }
}

static void end_outage(struct sim *sim)
{
    for (unsigned i = 0; i < sim->machine->bay_count; i++)
        machine_set_fault(sim->machine, &sim->machine->bays[i], FAULT_NONE);
}

/*
 * Three disks or more vanish and return (R8); any two of them may be left behind. If they lost
 * their caches, and with those the open group's fresh stripes, it may take a new mount to go on.
 */
static void have_outage(struct sim *sim)
{
    const unsigned members = bay_set_size(sim->story.roster.members);
    const unsigned count = 3 + random_magnitude(&sim->random, 2) % (members - 2);
    const bool unplugged = random_one_in(&sim->random, 3);

    if (trouble_count_suspects(sim) > 0 || sim->story.leaving != NO_BAY)
        return;
    upkeep_end_job(sim);
    report_trace(TRACE_STEPS, "an outage begins");
    sim_count(sim, EVENT_OUTAGE);
    sim->story.outage = true;
    while (trouble_count_suspects(sim) < count) {
        const unsigned bay = trouble_choose_member(sim);

        sim->story.harm[bay].suspect = true;
        schedule_fault(sim, &sim->machine->bays[bay],
                       (enum fault)(FAULT_MOVED + random_below(&sim->random, 2U + unplugged)));
    }
    for (unsigned steps = random_below(&sim->random, 12); steps > 0 && !sim->doubted; steps--)
        (random_one_in(&sim->random, 4) ? upkeep_tick : workload_step)(sim);

    end_outage(sim);
    upkeep_await_returns(sim);
    if (members_are_suspended(sim->volume.array->members) && !unplugged)
        report_failure("the volume stays suspended, though its disks are back (R8)");
    if (members_are_suspended(sim->volume.array->members))
        life_remount(sim);
    sim->story.outage = false;
    workload_settle_doubt(sim);
    upkeep_heal(sim);
}

void trouble_meddle(struct sim *sim)
{
    static const struct step steps[] = {
        {mend_disk, 5, TRAIT_NONE},  {break_disk, 5, TRAIT_FAULTS},
        {rot_in_use, 4, TRAIT_ROT},  {exchange_disk, 2, TRAIT_REBUILD},
        {back_up, 3, TRAIT_RESTORE}, {fill_disks, 3, TRAIT_FILL},
    };

    if (trouble_count_suspects(sim) <= TOLERATED)
        life_choose_step(sim, steps, sizeof steps / sizeof *steps);
}

void trouble_step(struct sim *sim)
{
    static const struct step steps[] = {
        {trouble_meddle, 7, TRAIT_NONE},
        {have_outage, 1, TRAIT_OUTAGE},
    };

    life_choose_step(sim, steps, sizeof steps / sizeof *steps);
}

void trouble_offline(struct sim *sim)
{
    static const struct step steps[] = {
        {unplug_disk, 8, TRAIT_NONE},      {mend_disk, 3, TRAIT_NONE},
        {break_disk, 3, TRAIT_FAULTS},     {rot_at_rest, 8, TRAIT_ROT},
        {exchange_disk, 2, TRAIT_REBUILD}, {restore, 8, TRAIT_RESTORE},
    };

    if (sim->story.outage) {
        end_outage(sim);
        sim->story.outage = false;
    }
    if (trouble_count_suspects(sim) > TOLERATED)
        return;
    for (unsigned count = random_below(&sim->random, 4); count > 0; count--)
        life_choose_step(sim, steps, sizeof steps / sizeof *steps);
}
