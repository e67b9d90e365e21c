/* Past the promise, a volume may refuse, fail reads or go back in time, but never lie (R1). */
#include <inttypes.h>

#include "backend/checksum.h"
#include "sim.h"
#include "util/memory.h"
#include "util/minmax.h"

enum { SLOTS = 1 << 17 };

/* A set of checksums, each of one block at its place in its file. */
struct blocks {
    size_t count;
    uint64_t slots[SLOTS];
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

void beyond_note_blocks(struct blocks *blocks, const struct node *node)
{
    for (size_t offset = 0; offset < node_size(node); offset += CELL_SIZE) {
        const uint64_t key = key_of(node->inode, offset, node->contents->bytes + offset,
                                    (size_t)min_u64(CELL_SIZE, node_size(node) - offset));
        uint64_t *const slot = find_slot(blocks, key);

        blocks->count += *slot == 0;
        *slot = key;
        if (blocks->count > SLOTS / 2)
            report_failure("the workload is too long to remember all its blocks");
    }
}

static void check_file(struct sim *sim, const struct stat *attributes)
{
    const uint64_t inode = attributes->st_ino;
    const uint64_t size = min_u64((uint64_t)attributes->st_size, MAX_FILE_SIZE);
    uint8_t block[CELL_SIZE];

    for (uint64_t offset = 0; offset < size; offset += CELL_SIZE) {
        const ssize_t got = fs_read(sim->volume.fs, inode, offset, sizeof block, block);

        sim_count(sim, got < 0 ? EVENT_LOST_BLOCK : EVENT_GOOD_BLOCK);
        if (got >= 0 && !*find_slot(sim->story.blocks, key_of(inode, offset, block, (size_t)got)))
            report_failure("inode %" PRIu64 " never held what is read at %" PRIu64 " (R1)", inode,
                           offset);
    }
}

static void check_files(struct sim *sim)
{
    uint64_t directories[MAX_NODES] = {FS_ROOT};
    size_t count = 1;

    for (size_t i = 0; i < count; i++) {
        for (unsigned name = 0; name < NAMES; name++) {
            struct stat attributes;

            if (fs_lookup(sim->volume.fs, directories[i], tree_name(name), &attributes) < 0)
                continue;
            if (S_ISREG(attributes.st_mode))
                check_file(sim, &attributes);
            else if (S_ISDIR(attributes.st_mode) && count < MAX_NODES)
                directories[count++] = attributes.st_ino;
        }
    }
}

static void harm_disk(struct sim *sim, unsigned index, bool may_restore)
{
    struct bay *const bay = &sim->machine->bays[index];
    const struct disk *const backup = may_restore ? sim->story.harm[index].backup : NULL;
    const unsigned harm = random_below(&sim->random, 8);

    report_trace(TRACE_STEPS, "%s is harmed in way %u", bay->path, harm);
    sim->story.harm[index].suspect = true;
    if (harm == 0)
        machine_set_fault(sim->machine, bay, FAULT_UNPLUGGED);
    else if (harm == 1 && backup)
        machine_swap_disk(sim->machine, bay, disk_copy(backup));
    else if (harm == 2 && backup)
        disk_restore_file(bay->disk, backup, &sim->random);
    else
        disk_rot(bay->disk, true, &sim->random);
}

/* A repair must not turn what is lost into something that reads. */
static void try_repair(struct sim *sim, enum repair_kind kind)
{
    struct repair *job;

    report_trace(TRACE_STEPS, "repair of kind %d", kind);
    if (repair_start(&sim->volume, kind, &job) < 0)
        return;
    while (repair_step(job) > 0)
        continue;
    repair_end(job);
    check_files(sim);
}

static void open_and_check(struct sim *sim, struct array_options options)
{
    struct failure failure;

    if (life_open(sim, options, &failure) < 0) {
        report_trace(TRACE_STEPS, "  refused: %s", failure.text);
        sim_count(sim, EVENT_REFUSAL);
        return;
    }
    check_files(sim);
    if (!options.read_only) {
        try_repair(sim, REPAIR_CATCH_UP);
        try_repair(sim, REPAIR_SCRUB);
    }
    (void)volume_close(&sim->volume);
}

/* An old file is known by its siblings, so all disks are harmed only where none can have one. */
void beyond_check(struct sim *sim)
{
    const unsigned length = sim->story.plan->length;
    const unsigned most = trouble_count_suspects(sim) == 0 ? length : length - 1;
    const unsigned count = 3 + random_magnitude(&sim->random, 2) % (most - 2);

    while (trouble_count_suspects(sim) < count) {
        const unsigned bay = random_below(&sim->random, sim->machine->bay_count);

        if (bay != sim->story.spare)
            harm_disk(sim, bay, count < length);
    }
    open_and_check(sim, (struct array_options){.read_only = true, .salvage = true});
    open_and_check(sim, (struct array_options){0});
    open_and_check(sim, (struct array_options){.read_only = true});
}
