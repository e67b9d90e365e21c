/*
 * Past the promise, a volume may refuse, fail reads or go back in time, but never lie (R1). And
 * once the disks and files that were only away or unreadable are back, repair must have cost
 * nothing (R13).
 */
#include <inttypes.h>
#include <stdlib.h>

#include "backend/checksum.h"
#include "repair/resize.h"
#include "schedule.h"
#include "sim.h"
#include "util/memory.h"
#include "util/minmax.h"

enum { SLOTS = 1 << 17 };

/* A set of checksums, each of one block at its place in its file. */
struct blocks {
    size_t count;
    uint64_t slots[SLOTS];
};

/* What has been taken from a bay, and will be brought back. Rot stays. */
struct absence {
    struct disk *original; /* NULL if nothing has */
    bool whole;
    bool *files; /* by entry of the original */
};

struct blocks *beyond_new_blocks(void)
{
    return memory_zeroed(1, sizeof(struct blocks));
}

static uint64_t *find_slot(struct blocks *blocks, uint64_t key)
{
    size_t slot = key % SLOTS;

    while (blocks->slots[slot] != 0 && blocks->slots[slot] != key)
        slot = (slot + 1) % SLOTS;
    return &blocks->slots[slot];
}

static uint64_t key_of(uint64_t inode, uint64_t offset, const uint8_t *bytes, size_t size)
{
    return checksum_bytes(bytes, size, random_mix(inode, offset)) | UINT64_C(1) << 63;
}

static void add_key(struct blocks *blocks, uint64_t key)
{
    uint64_t *const slot = find_slot(blocks, key);

    blocks->count += *slot == 0;
    *slot = key;
    if (blocks->count > SLOTS / 2)
        report_failure("the workload is too long to remember all its blocks");
}

void beyond_note_blocks(struct blocks *blocks, const struct node *node)
{
    for (size_t offset = 0; offset < node_size(node); offset += CELL_SIZE)
        add_key(blocks, key_of(node->inode, offset, node->contents->bytes + offset,
                               (size_t)min_u64(CELL_SIZE, node_size(node) - offset)));
}

/* Salvage after half a checkpoint whose records are gone. It says that files may be mixed. */
static bool warns_of_mixing(const struct sim *sim)
{
    const struct label *const label = members_label(sim->volume.array->members);

    return journal_lacks_commits(sim->volume.array->journal) && label->sealed > label->checkpoint;
}

static void check_file(struct sim *sim, const struct stat *attributes, struct blocks *readable)
{
    const uint64_t inode = attributes->st_ino;
    const uint64_t size = min_u64((uint64_t)attributes->st_size, MAX_FILE_SIZE);
    uint8_t block[CELL_SIZE];

    for (uint64_t offset = 0; offset < size; offset += CELL_SIZE) {
        const ssize_t got = fs_read(sim->volume.fs, inode, offset, sizeof block, block);

        sim_count(sim, got < 0 ? EVENT_LOST_BLOCK : EVENT_GOOD_BLOCK);
        if (got < 0)
            continue;

        const uint64_t key = key_of(inode, offset, block, (size_t)got);
        if (!*find_slot(sim->story.blocks, key) && warns_of_mixing(sim))
            continue;
        if (!*find_slot(sim->story.blocks, key))
            report_failure("inode %" PRIu64 " never held what is read at %" PRIu64 " (R1)", inode,
                           offset);
        if (readable)
            add_key(readable, key);
    }
}

/* Notes the blocks that read in readable, unless that is NULL. */
static void check_files(struct sim *sim, struct blocks *readable)
{
    uint64_t directories[MAX_NODES] = {FS_ROOT};
    size_t count = 1;

    for (size_t i = 0; i < count; i++) {
        for (unsigned name = 0; name < NAMES; name++) {
            struct stat attributes;

            if (fs_lookup(sim->volume.fs, directories[i], tree_name(name), &attributes) < 0)
                continue;
            if (S_ISREG(attributes.st_mode))
                check_file(sim, &attributes, readable);
            else if (S_ISDIR(attributes.st_mode) && count < MAX_NODES)
                directories[count++] = attributes.st_ino;
        }
    }
}

static struct absence *begin_absence(struct absence *absence, const struct disk *disk)
{
    if (!absence->original) {
        absence->original = disk_copy(disk);
        absence->files = memory_zeroed((size_t)disk->count, sizeof *absence->files);
    }
    return absence;
}

static void take_files(struct sim *sim, struct disk *disk, struct absence *absence)
{
    const unsigned odds = 1 + random_below(&sim->random, 5);

    for (int i = 0; i < disk->count && !absence->whole; i++) {
        if (random_one_in(&sim->random, odds) && disk_take_file(disk, i))
            absence->files[i] = true;
    }
}

/* Returns whether it has brought back old files. */
static bool harm_disk(struct sim *sim, unsigned index, bool may_restore, struct absence *absence)
{
    struct bay *const bay = &sim->machine->bays[index];
    const struct disk *const backup = may_restore ? sim->story.harm[index].backup : NULL;
    const unsigned harm = random_below(&sim->random, 12);

    report_trace(TRACE_STEPS, "%s is harmed in way %u", bay->path, harm);
    sim->story.harm[index].suspect = true;
    if (harm <= 1) {
        machine_set_fault(sim->machine, bay, FAULT_UNPLUGGED);
    } else if (harm == 2 && backup) {
        begin_absence(absence, bay->disk)->whole = true;
        machine_swap_disk(sim->machine, bay, disk_copy(backup));
    } else if (harm == 3 && backup) {
        begin_absence(absence, bay->disk);

        const int file = disk_restore_file(bay->disk, backup, &sim->random);
        if (file >= 0 && !absence->whole)
            absence->files[file] = true;
    } else if (harm <= 5) {
        take_files(sim, bay->disk, begin_absence(absence, bay->disk));
    } else if (harm <= 7) {
        bay->misreading = random_next(&sim->random);
    } else {
        disk_rot(bay->disk, true, &sim->random);
    }
    return (harm == 2 || harm == 3) && backup;
}

static void bring_back(struct machine *machine, const struct absence absences[])
{
    for (unsigned i = 0; i < machine->bay_count; i++) {
        const struct absence *const absence = &absences[i];
        struct bay *const bay = &machine->bays[i];

        machine_set_fault(machine, bay, FAULT_NONE);
        bay->misreading = 0;
        if (absence->whole)
            machine_swap_disk(machine, bay, disk_copy(absence->original));
        for (int file = 0; absence->original && !absence->whole && file < absence->original->count;
             file++) {
            if (absence->files[file])
                disk_return_file(bay->disk, absence->original, file);
        }
    }
}

/* A repair must not turn what is lost into something that reads. */
static void try_repair(struct sim *sim, enum repair_kind kind)
{
    struct repair_progress progress;
    struct repair *job;

    report_trace(TRACE_STEPS, "repair of kind %d", kind);
    if (repair_start(&sim->volume, kind, &job) < 0)
        return;
    while (repair_step(job) > 0)
        continue;
    repair_progress(job, &progress);
    if (kind == REPAIR_MOVE)
        sim->story.tally->events[EVENT_MOVED_BLOCK] += progress.done / CELL_SIZE;
    repair_end(job);
    check_files(sim, NULL);
}

/* Goes on with what was wanted before the crash, and asks for more. */
static void try_move(struct sim *sim)
{
    const char *const path = sim->machine->bays[trouble_choose_member(sim)].path;
    struct failure ignored;

    if (random_one_in(&sim->random, 2)) {
        report_trace(TRACE_STEPS, "remove %s", path);
        (void)resize_remove(&sim->volume, &path, 1, &ignored);
    } else {
        (void)resize_rebalance(&sim->volume, &ignored);
    }
    if (resize_is_due(&sim->volume))
        try_repair(sim, REPAIR_MOVE);
}

/* Returns the last group, or UINT64_MAX if the volume does not open. */
static uint64_t open_and_check(struct sim *sim, struct array_options options,
                               struct blocks *readable)
{
    struct failure failure;

    if (life_open(sim, options, &failure) < 0) {
        report_trace(TRACE_STEPS, "  refused: %s", failure.text);
        sim_count(sim, EVENT_REFUSAL);
        return UINT64_MAX;
    }

    const uint64_t group = journal_committed(sim->volume.array->journal);
    check_files(sim, readable);
    if (!options.read_only) {
        try_repair(sim, REPAIR_CATCH_UP);
        try_repair(sim, REPAIR_SCRUB);
        if (sim->story.traits & TRAIT_RESIZE)
            try_move(sim);
    }
    (void)volume_close(&sim->volume);
    return group;
}

static const struct absence no_absences[MAX_BAYS];
static const struct array_options salvaging = {.read_only = true, .salvage = true};

static struct machine *enter_copy(struct sim *sim)
{
    struct machine *const machine = sim->machine;

    sim->machine = machine_copy(machine, random_next(&sim->random));
    schedule_switch(sim->machine);
    return machine;
}

static void leave_copy(struct sim *sim, struct machine *machine)
{
    machine_free(sim->machine);
    sim->machine = machine;
    schedule_switch(machine);
}

/* Reads what a copy of the machine would give with everything back. */
static uint64_t look_ahead(struct sim *sim, const struct absence absences[],
                           struct blocks *readable)
{
    struct machine *const machine = enter_copy(sim);

    report_trace(TRACE_STEPS, "with everything back");
    bring_back(sim->machine, absences);

    const uint64_t group = open_and_check(sim, salvaging, readable);
    leave_copy(sim, machine);
    return group;
}

static void compare(struct sim *sim, const struct blocks *before, struct blocks *after)
{
    size_t missing = 0;

    for (size_t slot = 0; slot < SLOTS; slot++)
        missing += before->slots[slot] != 0 && !*find_slot(after, before->slots[slot]);
    if (missing > 0)
        report_failure("repair has cost %zu of %zu blocks (R13)", missing, before->count);
    sim->story.tally->events[EVENT_SPARED_BLOCK] += before->count;
}

/* The last group that a recovery would keep now, if it cared for nothing; else UINT64_MAX. */
static uint64_t recover_alone(struct sim *sim)
{
    struct machine *const machine = enter_copy(sim);
    const struct array_options options = {.io = &sim->machine->io, .degraded = true};
    const char *paths[MAX_BAYS];
    struct failure failure;
    struct array *array;
    uint64_t group = UINT64_MAX;

    if (array_open(paths, life_list_paths(sim, 0, paths), &options, &array, &failure) == 0) {
        group = journal_committed(array->journal);
        array_abandon(array);
    }
    leave_copy(sim, machine);
    return group;
}

/* Runs every repair, with everything back or not, and fails if less can be read afterwards. */
static void repair_and_compare(struct sim *sim, const struct absence absences[])
{
    struct blocks *const before = beyond_new_blocks();
    struct blocks *const after = beyond_new_blocks();
    const uint64_t group = look_ahead(sim, absences, before);
    const uint64_t reached = recover_alone(sim);

    open_and_check(sim, (struct array_options){0}, NULL);
    open_and_check(sim, (struct array_options){.read_only = true}, NULL);
    look_ahead(sim, absences, after);
    /* An original that is put back over its repaired successor can only be older. */
    look_ahead(sim, no_absences, after);

    /* Recovery cannot tell a group whose records are rotten or away from one that was torn. */
    if (reached != UINT64_MAX && reached != group)
        sim_count(sim, EVENT_OTHER_GROUP);
    else
        compare(sim, before, after);
    free(before);
    free(after);
}

/* The sets of bays whose files vouch for each other: each data zone's, and for labels, all. */
struct siblings {
    bay_set sets[ZONE_OTHER_META];
};

static struct siblings find_siblings(const struct sim *sim)
{
    struct machine *const machine = machine_copy(sim->machine, 0);
    const struct scan_options options = {.backend = {.io = &machine->io, .read_only = true},
                                         .peeking = true};
    const char *paths[MAX_BAYS];
    struct siblings siblings = {{0}};
    struct failure failure;
    struct scan *scan;

    schedule_switch(machine);
    for (unsigned i = 0; i < machine->bay_count; i++)
        machine_set_fault(machine, &machine->bays[i], FAULT_NONE);
    if (scan_existing(paths, life_list_paths(sim, 0, paths), &options, &scan, &failure) < 0)
        report_failure("the labels cannot be read: %s", failure.text);

    const struct label *const label = scan_label(scan);
    for (enum zone zone = 0; zone < ZONE_OTHER_META; zone++) {
        const member_set set =
            zone == ZONE_META ? label_members(label) : label->zones[zone].members;

        for (unsigned index = 0; index < label->length; index++) {
            if (member_set_has(set, index))
                siblings.sets[zone] |= machine_find_bay(machine, label->members[index].path);
        }
    }
    scan_free(scan);
    machine_free(machine);
    schedule_switch(sim->machine);
    return siblings;
}

/* An old file is known only by a current sibling, which is the one exception to R1. */
static bool would_be_known(const struct siblings *siblings, bay_set old, bay_set harmed)
{
    for (size_t i = 0; i < ZONE_OTHER_META; i++) {
        if ((siblings->sets[i] & old) != 0 && (siblings->sets[i] & ~harmed) == 0)
            return false;
    }
    return true;
}

static void harm_disks(struct sim *sim, struct absence absences[])
{
    enum { TRIES = 200 };
    const struct siblings siblings = find_siblings(sim);
    const unsigned members = bay_set_size(sim->story.roster.members);
    bay_set old = trouble_suspects(sim);
    const unsigned most = (unsigned)max_u64(old ? members - 1 : members, 3);
    const unsigned count = 3 + random_magnitude(&sim->random, 2) % (most - 2);

    for (unsigned tries = 0; tries < TRIES && trouble_count_suspects(sim) < count; tries++) {
        const unsigned bay = random_below(&sim->random, sim->machine->bay_count);
        const bay_set harmed = trouble_suspects(sim) | bay_set_of(bay);

        if (sim_is_member(sim, bay) && would_be_known(&siblings, old, harmed) &&
            harm_disk(sim, bay, would_be_known(&siblings, old | bay_set_of(bay), harmed),
                      &absences[bay]))
            old |= bay_set_of(bay);
    }
}

void beyond_check(struct sim *sim)
{
    struct absence absences[MAX_BAYS] = {{0}};

    harm_disks(sim, absences);
    /* So that each copy of the machine meets the same disks. */
    for (unsigned i = 0; i < sim->machine->bay_count; i++)
        sim->machine->bays[i].coming = FAULT_NONE;
    open_and_check(sim, salvaging, NULL);
    repair_and_compare(sim, absences);
    bring_back(sim->machine, absences);
    repair_and_compare(sim, no_absences);
    for (unsigned i = 0; i < MAX_BAYS; i++) {
        disk_release(absences[i].original);
        free(absences[i].files);
    }
}
