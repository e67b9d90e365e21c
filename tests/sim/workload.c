/* Operations on files, each done to the model and to the volume. */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>

#include "backend/checksum.h"
#include "sim.h"
#include "util/memory.h"
#include "util/minmax.h"

enum { FILE_STRIPES = 5 };

/* The model's history */

void workload_acknowledge(struct sim *sim)
{
    sim->story.history[0] = tree_digest(&sim->tree);
    sim->story.history_count = 1;
}

bool workload_accept(struct sim *sim, long result, const char *what)
{
    if (result >= 0)
        return true;
    report_trace(TRACE_STEPS, "  %s: %s", what, strerror((int)-result));
    if (result == -ENOSPC && trouble_has_full_disk(sim))
        sim_count(sim, EVENT_NO_SPACE);
    else if (result != -EIO || !sim->story.outage)
        report_if_error(result, what);
    return false;
}

static struct tree *begin(struct sim *sim)
{
    tree_assign(&sim->next, &sim->tree);
    return &sim->next;
}

/* A crash in the midst of an operation may already show its effect. */
static void predict(struct sim *sim)
{
    const uint64_t digest = tree_digest(&sim->next);

    report_trace(TRACE_STEPS, "  gives %016" PRIx64, digest);
    sim->story.history[sim->story.history_count++] = digest;
}

static void conclude(struct sim *sim, long result, const char *what)
{
    if (workload_accept(sim, result, what))
        tree_assign(&sim->tree, &sim->next);
    else
        sim->story.history_count--;
}

static void predict_contents(struct sim *sim, unsigned index)
{
    if (sim->story.blocks)
        beyond_note_blocks(sim->story.blocks, &sim->next.nodes[index]);
    predict(sim);
}

/* Whether a block of the first node is the second's, which is all zeros past its end. */
static bool has_block_of(const struct node *node, const struct node *other, size_t offset)
{
    for (size_t at = offset; at < min_u64(offset + CELL_SIZE, node_size(node)); at++) {
        if (node->contents->bytes[at] != (at < node_size(other) ? other->contents->bytes[at] : 0))
            return false;
    }
    return true;
}

void workload_settle_doubt(struct sim *sim)
{
    const unsigned index = sim->doubted;
    struct tree found = {0};

    if (index == 0)
        return;
    tree_assign(&found, &sim->tree);
    node_read(&found.nodes[index], sim->volume.fs);

    const size_t size = node_size(&found.nodes[index]);
    if (size < node_size(&sim->tree.nodes[index]) || size > node_size(&sim->next.nodes[index]))
        report_failure("a failed write left a size of %zu", size);
    for (size_t offset = 0; offset < size; offset += CELL_SIZE) {
        if (!has_block_of(&found.nodes[index], &sim->tree.nodes[index], offset) &&
            !has_block_of(&found.nodes[index], &sim->next.nodes[index], offset))
            report_failure("a failed write left the block at %zu neither old nor new", offset);
    }
    tree_assign(&sim->next, &found);
    tree_clear(&found);
    predict_contents(sim, index);
    conclude(sim, 0, "settle");
    sim->doubted = 0;
}

/* Choosing */

/* A node of this type, or of any if that is zero. The root stands for none. */
static unsigned choose_node(struct sim *sim, mode_t type)
{
    unsigned chosen = TREE_ROOT;
    unsigned count = 0;

    for (unsigned i = type == S_IFDIR ? TREE_ROOT : TREE_ROOT + 1; i < MAX_NODES; i++) {
        const mode_t mode = sim->tree.nodes[i].mode;

        if (mode && (!type || (mode & S_IFMT) == type) && random_one_in(&sim->random, ++count))
            chosen = i;
    }
    return chosen;
}

struct slot {
    unsigned directory;
    uint64_t inode; /* the directory's */
    unsigned name;
    unsigned node;
};

/* Tries for a name that is taken, or for one that is not. */
static struct slot choose_slot(struct sim *sim, bool taken)
{
    struct slot slot = {.directory = choose_node(sim, S_IFDIR)};
    const struct node *const directory = &sim->tree.nodes[slot.directory];

    slot.inode = directory->inode;
    slot.name = random_below(&sim->random, NAMES);
    for (unsigned i = 0; i < NAMES && (directory->children[slot.name] != 0) != taken; i++)
        slot.name = (slot.name + 1) % NAMES;
    slot.node = directory->children[slot.name];
    return slot;
}

/* Of the widest zone. */
static size_t stripe_bytes(const struct sim *sim)
{
    uint64_t cells = 1;

    for (enum zone zone = ZONE_DATA; zone < ZONE_OTHER_META; zone++) {
        if (members_of_zone(sim->volume.array->members, zone) != 0)
            cells = max_u64(cells, array_geometry(sim->volume.array, zone)->data_cells);
    }
    return (size_t)cells * CELL_SIZE;
}

static size_t choose_offset(struct sim *sim, const struct node *node)
{
    const size_t size = (size_t)min_u64(node_size(node), FILE_STRIPES * stripe_bytes(sim));
    const unsigned choice = random_below(&sim->random, 8);

    if (choice == 0)
        return size + random_magnitude(&sim->random, 15);
    if (choice <= 2)
        return size;

    const size_t offset = random_below(&sim->random, size);
    return choice <= 4 ? offset - offset % CELL_SIZE : offset;
}

static size_t choose_length(struct sim *sim)
{
    const size_t large = (size_t)min_u64(FS_WRITE_STEP, 3 * stripe_bytes(sim));

    switch (random_below(&sim->random, 8)) {
    case 0:
        return 1 + random_below(&sim->random, large);
    case 1:
        return stripe_bytes(sim) * (1 + random_below(&sim->random, large / stripe_bytes(sim)));
    case 2:
    case 3:
        return (size_t)CELL_SIZE * (1 + random_below(&sim->random, 3));
    default:
        return 1 + random_magnitude(&sim->random, 14);
    }
}

static bool is_empty(const struct node *node)
{
    static const uint8_t none[NAMES];

    return memcmp(node->children, none, NAMES) == 0;
}

/* Contents */

static void write_to(struct sim *sim, unsigned index)
{
    const struct node *const node = &sim->tree.nodes[index];
    const size_t offset = choose_offset(sim, node);
    const size_t length = choose_length(sim);
    uint8_t *const bytes = memory_allocate(length);

    report_trace(TRACE_STEPS, "write %" PRIu64 " %zu+%zu", node->inode, offset, length);
    random_fill(&sim->random, bytes, length);
    node_edit(&begin(sim)->nodes[index], (size_t)max_u64(node_size(node), offset + length), offset,
              bytes, length);
    predict_contents(sim, index);

    const ssize_t done = fs_write(sim->volume.fs, node->inode, offset, length, bytes);
    const bool whole = done == (ssize_t)length;
    if (!whole && sim->story.outage) {
        sim->doubted = index;
    } else if (!whole && done > 0 && trouble_has_full_disk(sim)) {
        sim->story.history_count--;
        node_edit(&begin(sim)->nodes[index],
                  (size_t)max_u64(node_size(node), offset + (size_t)done), offset, bytes,
                  (size_t)done);
        predict_contents(sim, index);
    } else if (!whole && done >= 0) {
        report_failure("a write stopped after %zd bytes for no reason", done);
    }
    free(bytes);
    conclude(sim, sim->doubted ? -EIO : done, "write");
}

static void write_file(struct sim *sim)
{
    const unsigned index = choose_node(sim, S_IFREG);

    if (index != TREE_ROOT)
        write_to(sim, index);
}

static void read_file(struct sim *sim)
{
    const struct node *const node = &sim->tree.nodes[choose_node(sim, S_IFREG)];
    if (node_size(node) == 0)
        return;

    const size_t offset = random_below(&sim->random, node_size(node));
    const size_t length = (size_t)min_u64(choose_length(sim), node_size(node) - offset);
    uint8_t *const bytes = memory_allocate(length);

    report_trace(TRACE_STEPS, "read %" PRIu64 " %zu+%zu", node->inode, offset, length);
    const ssize_t got = fs_read(sim->volume.fs, node->inode, offset, length, bytes);
    if (workload_accept(sim, got, "read") &&
        ((size_t)got != length || memcmp(bytes, node->contents->bytes + offset, length) != 0))
        report_failure("a read gave other bytes than were written (R1)");
    free(bytes);
}

static void truncate_file(struct sim *sim)
{
    const unsigned index = choose_node(sim, S_IFREG);
    const struct node *const node = &sim->tree.nodes[index];
    if (index == TREE_ROOT)
        return;

    const size_t size = random_one_in(&sim->random, 3) ? 0 : choose_offset(sim, node);
    struct stat attributes = {.st_size = (off_t)size};

    report_trace(TRACE_STEPS, "truncate %" PRIu64 " %zu", node->inode, size);
    node_edit(&begin(sim)->nodes[index], size, 0, NULL, 0);
    predict_contents(sim, index);
    conclude(sim, fs_setattr(sim->volume.fs, node->inode, FS_SET_SIZE, &attributes), "truncate");
}

static void allocate_file(struct sim *sim)
{
    static const int modes[] = {0, FALLOC_FL_KEEP_SIZE, FALLOC_FL_ZERO_RANGE,
                                FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE};
    const unsigned index = choose_node(sim, S_IFREG);
    const struct node *const node = &sim->tree.nodes[index];
    if (index == TREE_ROOT)
        return;

    const int mode = modes[random_below(&sim->random, sizeof modes / sizeof *modes)];
    const size_t offset = choose_offset(sim, node);
    const size_t length = choose_length(sim);
    const size_t end = mode & FALLOC_FL_KEEP_SIZE ? 0 : offset + length;

    report_trace(TRACE_STEPS, "fallocate %" PRIu64 " %zu+%zu, mode %d", node->inode, offset, length,
                 mode);
    node_edit(&begin(sim)->nodes[index], (size_t)max_u64(node_size(node), end), offset, NULL,
              mode & ~FALLOC_FL_KEEP_SIZE ? length : 0);
    predict_contents(sim, index);

    const int result = fs_fallocate(sim->volume.fs, node->inode, mode, offset, length);
    if (result == -EIO)
        sim->doubted = index;
    conclude(sim, result, "fallocate");
}

/* Names */

static void create_node(struct sim *sim)
{
    static const mode_t types[] = {S_IFREG, S_IFREG, S_IFREG, S_IFREG, S_IFDIR, S_IFLNK};
    const mode_t type = types[random_below(&sim->random, sizeof types / sizeof *types)];
    const struct fs_new_inode what = {
        .mode = type | 0777,
        .target = type == S_IFLNK ? tree_name(random_below(&sim->random, NAMES)) : NULL};
    const struct slot slot = choose_slot(sim, false);
    struct stat attributes = {0};
    unsigned index = 0;

    while (index < sim->story.node_limit && sim->tree.nodes[index].mode)
        index++;
    if (slot.node != 0 || index == sim->story.node_limit)
        return;

    struct node *const node = &begin(sim)->nodes[index];
    report_trace(TRACE_STEPS, "create %" PRIu64 "/%c, mode %o", slot.inode, 'a' + slot.name,
                 what.mode);
    node->mode = what.mode;
    if (what.target)
        node_edit(node, strlen(what.target), 0, what.target, strlen(what.target));
    sim->next.nodes[slot.directory].children[slot.name] = (uint8_t)index;
    predict(sim);

    const int result =
        fs_create(sim->volume.fs, slot.inode, tree_name(slot.name), &what, &attributes);
    node->inode = attributes.st_ino;
    conclude(sim, result, "create");
    if (result == 0 && type == S_IFREG)
        write_to(sim, index);
}

static void link_file(struct sim *sim)
{
    const unsigned index = choose_node(sim, S_IFREG);
    const uint64_t inode = sim->tree.nodes[index].inode;
    const struct slot slot = choose_slot(sim, false);
    struct stat attributes;

    if (index == TREE_ROOT || slot.node != 0)
        return;
    report_trace(TRACE_STEPS, "link %" PRIu64 " as %" PRIu64 "/%c", inode, slot.inode,
                 'a' + slot.name);
    begin(sim)->nodes[slot.directory].children[slot.name] = (uint8_t)index;
    predict(sim);
    conclude(sim, fs_link(sim->volume.fs, inode, slot.inode, tree_name(slot.name), &attributes),
             "link");
}

static void remove_node(struct sim *sim)
{
    const struct slot slot = choose_slot(sim, true);
    const struct node *const node = &sim->tree.nodes[slot.node];

    if (slot.node == 0 || !is_empty(node))
        return;
    report_trace(TRACE_STEPS, "remove %" PRIu64 "/%c", slot.inode, 'a' + slot.name);
    /* An open file outlives its name, and after a crash the next opening has to reclaim it. */
    if (S_ISREG(node->mode) && random_one_in(&sim->random, 4)) {
        if (sim->pinned)
            fs_unpin(sim->volume.fs, sim->pinned, 1);
        sim->pinned = node->inode;
        fs_pin(sim->volume.fs, sim->pinned);
    }
    tree_unlink(begin(sim), slot.directory, slot.name);
    predict(sim);
    conclude(sim,
             (S_ISDIR(node->mode) ? fs_rmdir : fs_unlink)(sim->volume.fs, slot.inode,
                                                          tree_name(slot.name)),
             "remove");
}

static bool can_rename(const struct tree *tree, const struct slot *from, const struct slot *to)
{
    const struct node *const victim = &tree->nodes[to->node];

    if (from->node == 0 || from->node == to->node || tree_contains(tree, from->node, to->directory))
        return false;
    return to->node == 0 ||
           (S_ISDIR(victim->mode) == S_ISDIR(tree->nodes[from->node].mode) && is_empty(victim));
}

static void rename_node(struct sim *sim)
{
    const struct slot from = choose_slot(sim, true);
    const struct slot to = choose_slot(sim, random_one_in(&sim->random, 2));

    if (!can_rename(&sim->tree, &from, &to))
        return;
    report_trace(TRACE_STEPS, "rename %" PRIu64 "/%c to %" PRIu64 "/%c", from.inode,
                 'a' + from.name, to.inode, 'a' + to.name);
    tree_unlink(begin(sim), to.directory, to.name);
    sim->next.nodes[to.directory].children[to.name] = (uint8_t)from.node;
    sim->next.nodes[from.directory].children[from.name] = 0;
    predict(sim);
    conclude(sim,
             fs_rename(sim->volume.fs, from.inode, tree_name(from.name), to.inode,
                       tree_name(to.name), 0),
             "rename");
}

/* Attributes */

static void change_mode(struct sim *sim)
{
    const unsigned index = choose_node(sim, S_IFREG);
    const uint64_t inode = sim->tree.nodes[index].inode;
    struct stat attributes = {.st_mode = S_IFREG | random_below(&sim->random, 01000)};

    if (index == TREE_ROOT)
        return;
    report_trace(TRACE_STEPS, "chmod %" PRIu64 " %o", inode, attributes.st_mode);
    begin(sim)->nodes[index].mode = attributes.st_mode;
    predict(sim);
    conclude(sim, fs_setattr(sim->volume.fs, inode, FS_SET_MODE, &attributes), "chmod");
}

static void set_note(struct sim *sim)
{
    const unsigned index = choose_node(sim, 0);
    const struct node *const node = &sim->tree.nodes[index];
    const size_t size = 1 + random_below(&sim->random, MAX_NOTE);
    uint8_t note[MAX_NOTE];

    if (index == TREE_ROOT || S_ISLNK(node->mode))
        return;
    report_trace(TRACE_STEPS, "setxattr %" PRIu64 ", %zu bytes", node->inode, size);
    random_fill(&sim->random, note, size);
    begin(sim)->nodes[index].note = checksum_bytes(note, size, 0);
    predict(sim);
    conclude(sim, fs_setxattr(sim->volume.fs, node->inode, tree_note_name, note, size, 0),
             "setxattr");
}

/* Durability */

static void commit(struct sim *sim)
{
    report_trace(TRACE_STEPS, "fsync");
    if (workload_accept(sim, fs_sync(sim->volume.fs), "fsync"))
        workload_acknowledge(sim);
}

static void checkpoint(struct sim *sim)
{
    report_trace(TRACE_STEPS, "checkpoint");
    if (workload_accept(sim, fs_checkpoint(sim->volume.fs), "checkpoint"))
        workload_acknowledge(sim);
}

void workload_step(struct sim *sim)
{
    static const struct step steps[] = {
        {write_file, 26, TRAIT_NONE},   {read_file, 4, TRAIT_NONE},
        {truncate_file, 6, TRAIT_NONE}, {allocate_file, 3, TRAIT_NONE},
        {create_node, 14, TRAIT_NONE},  {link_file, 1, TRAIT_NONE},
        {remove_node, 8, TRAIT_NONE},   {rename_node, 4, TRAIT_NONE},
        {change_mode, 1, TRAIT_NONE},   {set_note, 4, TRAIT_NONE},
        {commit, 25, TRAIT_NONE},       {checkpoint, 4, TRAIT_NONE},
    };
    enum { STATES_IN_A_STEP = 4 };

    if (sim->story.history_count + STATES_IN_A_STEP > MAX_HISTORY)
        commit(sim);
    else
        life_choose_step(sim, steps, sizeof steps / sizeof *steps);
}
