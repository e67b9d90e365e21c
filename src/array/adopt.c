/* Giving members new homes, on an explicit command (R7). */
#include "array/adopt.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "array/admit.h"
#include "array/members.h"
#include "backend/disk.h"
#include "backend/owner.h"
#include "util/log.h"
#include "util/memory.h"
#include "util/resolve.h"

/* Who goes where. Nothing is written until all of it has been checked. */
struct plan {
    struct array *array;
    bool force;
    struct candidates *candidates;
    struct candidate *homes[MAX_MEMBERS];
    struct label_member recorded[MAX_MEMBERS];
};

static int why_not(const struct array *array)
{
    return array->options.read_only ? -EROFS : -EIO;
}

/* Takes the admit lock and looks at the paths. NULL if the array can take no backend now. */
static struct plan *plan_begin(struct array *array, const char *const paths[], size_t count,
                               bool force, struct failure *failure)
{
    array_probe(array);
    if (array->options.read_only || array_is_suspended(array)) {
        failure_set(failure, 0, "the volume is %s",
                    array->options.read_only
                        ? "read-only: mount it for writing first"
                        : "suspended: more than two backends are out; bring them back first");
        return NULL;
    }

    struct plan *const plan = memory_zeroed(1, sizeof *plan);
    plan->array = array;
    plan->force = force;
    pthread_mutex_lock(&array->admit_lock);
    admit_release_departed(array);
    pthread_mutex_lock(&array->commit_lock);
    memcpy(plan->recorded, array->label->members, array->geometry.columns * sizeof *plan->recorded);
    pthread_mutex_unlock(&array->commit_lock);
    plan->candidates = candidates_new(&array->backend_options);
    candidates_add(plan->candidates, paths, count, false);
    return plan;
}

static int plan_end(struct plan *plan, int result)
{
    candidates_free(plan->candidates);
    pthread_mutex_unlock(&plan->array->admit_lock);
    free(plan);
    return result;
}

static const struct backend_facts *facts_of_slot(const struct array *array, unsigned slot)
{
    return member_is_working(array, slot) ? backend_facts(array->members[slot].backend) : NULL;
}

/* The working slot that is this very directory, or -1. */
static int slot_at(const struct array *array, const struct candidate *candidate)
{
    for (unsigned slot = 0; slot < array->slots && candidate->error == 0; slot++) {
        const struct backend_facts *const facts = facts_of_slot(array, slot);

        if (facts && strcmp(facts->path, candidate_facts(candidate)->path) == 0)
            return (int)slot;
    }
    return -1;
}

static enum kinship kinship_of(struct array *array, const struct candidate *candidate)
{
    return candidate->label ? admit_kinship(array, candidate->label) : KIN_FOREIGN;
}

static int check_contents(const struct plan *plan, const struct candidate *candidate,
                          struct failure *failure)
{
    const enum kinship kinship = kinship_of(plan->array, candidate);
    const enum backend_contents contents = candidate_facts(candidate)->contents;

    if (candidate->label && kinship == KIN_FOREIGN)
        return failure_set(failure, -EEXIST, "%s: belongs to another volume", candidate->given);
    if (candidate->label && kinship < KIN_RETIRED && !plan->force)
        return failure_set(failure, -EEXIST,
                           "%s: may hold changes that this volume lacks; --force overwrites them",
                           candidate->given);
    if (!candidate->label && contents == CONTENTS_OTHER)
        return failure_set(failure, -ENOTEMPTY, "%s: is not empty", candidate->given);
    if (!candidate->label && contents == CONTENTS_SEGMENTS && !plan->force)
        return failure_set(failure, -ENOTEMPTY,
                           "%s: is not empty: it holds a backend whose labels cannot be read; "
                           "--force overwrites it",
                           candidate->given);
    return 0;
}

static int check_apart(const struct plan *plan, const struct candidate *candidate,
                       struct failure *failure)
{
    int result = 0;

    for (unsigned slot = 0; result == 0 && slot < plan->array->slots; slot++) {
        const struct backend_facts *const facts = facts_of_slot(plan->array, slot);

        if (facts)
            result = candidate_check_apart(facts, candidate_facts(candidate), failure);
    }
    for (const struct candidate *other = plan->candidates->items; result == 0 && other < candidate;
         other++) {
        if (other->error == 0 && slot_at(plan->array, other) < 0)
            result =
                candidate_check_apart(candidate_facts(other), candidate_facts(candidate), failure);
    }
    return result;
}

static int check_target(struct plan *plan, struct candidate *candidate, struct failure *failure)
{
    const int slot = slot_at(plan->array, candidate);

    if (slot >= 0)
        return failure_set(failure, -EEXIST, "%s: is already backend %u of this volume",
                           candidate->given, member_of_slot(plan->array, (unsigned)slot));

    int result = candidate_check_usable(candidate, failure);
    if (result == 0)
        result = check_apart(plan, candidate, failure);
    if (result == 0)
        result = check_contents(plan, candidate, failure);
    if (result != 0)
        return result;
    candidates_lock(plan->candidates, candidate);
    result = candidate_check_usable(candidate, failure);
    return result != 0 ? result : check_contents(plan, candidate, failure);
}

/* Simulated disks are in none of the kernel's tables. */
static struct disk_site locate(const struct array *array, const char *path, uint64_t device)
{
    if (array->options.io == &io_posix)
        return disk_locate(path, device);
    return (struct disk_site){.file_system = device, .disk = device, .mount = device};
}

static bool is_on_root(const struct array *array, const struct backend_facts *facts,
                       const struct disk_site *site)
{
    const struct io *const io = array->options.io;
    struct io_identity root;

    return facts->on_root || (io->identify(io->context, IO_NO_DIRECTORY, "/", &root) == 0 &&
                              locate(array, "/", root.device).file_system == site->file_system);
}

/* How a directory lies towards the backends that a member's new home would have beside it. */
struct surroundings {
    bool on_root;
    bool disks_differ;        /* the volume is not all on one */
    bool others_apart;        /* no two of the other backends share a disk */
    bool beside_mounts;       /* it is on the file system that holds their disks' mount points */
    bool shares_device;       /* with one of them: all that a label records */
    const char *sharing_disk; /* the path of one that it shares a disk with */
};

static const struct backend_facts *facts_of_home(const struct plan *plan, unsigned slot)
{
    const struct candidate *const home = slot < MAX_MEMBERS ? plan->homes[slot] : NULL;

    /* One that has been attached has given its backend to the slot. */
    return home && home->backend ? candidate_facts(home) : facts_of_slot(plan->array, slot);
}

static struct surroundings survey(const struct plan *plan, const struct backend_facts *target,
                                  unsigned member)
{
    const struct array *const array = plan->array;
    const struct disk_site site = locate(array, target->path, target->identity.device);
    struct surroundings found = {.on_root = is_on_root(array, target, &site), .others_apart = true};
    uint64_t disks[MAX_SLOTS];
    unsigned holders[MAX_SLOTS];
    size_t count = 0;

    for (unsigned slot = 0; slot < array->slots; slot++) {
        const struct backend_facts *const facts = facts_of_home(plan, slot);
        const unsigned holder = member_of_slot(array, slot);

        if (!facts)
            continue;

        const struct disk_site other = locate(array, facts->path, facts->identity.device);
        for (size_t i = 0; i < count; i++) {
            found.disks_differ |= disks[i] != other.disk;
            if (disks[i] == other.disk && holders[i] != holder && holders[i] != member &&
                holder != member)
                found.others_apart = false;
        }
        disks[count] = other.disk;
        holders[count++] = holder;
        found.beside_mounts |= other.mount_beneath == site.mount && other.mount != site.mount;
        found.shares_device |=
            holder != member && facts->identity.device == target->identity.device;
        if (holder != member && other.disk == site.disk)
            found.sharing_disk = facts->path;
    }
    return found;
}

static size_t parent_length(const char *path)
{
    return (size_t)(strrchr(path, '/') - path);
}

static bool lacks_parent(const struct array *array, const struct backend_facts *facts)
{
    const struct io *const io = array->options.io;
    struct io_identity identity;
    char parent[PATH_MAX];

    (void)snprintf(parent, sizeof parent, "%.*s/", (int)parent_length(facts->path), facts->path);
    return facts->contents == CONTENTS_ABSENT &&
           io->identify(io->context, IO_NO_DIRECTORY, parent, &identity) == -ENOENT;
}

/* Whether a directory is where a member was, and that member lay no better. */
static bool is_as_before(const struct label_member *recorded, const struct backend_facts *facts,
                         const struct surroundings *around)
{
    return strcmp(recorded->path, facts->path) == 0 && around->on_root <= recorded->on_root &&
           (around->on_root || recorded->shares_disk) &&
           around->shares_device <= recorded->shares_disk;
}

/* The mount point of a disk that did not come up is an empty directory on the disk beneath it. */
static int check_not_fallen(const struct plan *plan, const struct candidate *candidate,
                            const struct surroundings *around, struct failure *failure)
{
    const struct backend_facts *const facts = candidate_facts(candidate);

    for (unsigned index = 0; index < plan->array->geometry.columns && !candidate->label; index++) {
        const struct label_member *const recorded = &plan->recorded[index];
        const bool onto_root = facts->on_root && !recorded->on_root;

        if (strcmp(recorded->path, facts->path) == 0 &&
            (onto_root || (around->shares_device && !recorded->shares_disk)))
            return failure_set(failure, -EXDEV,
                               "%s: now lies on %s, and did not before; is its disk mounted?",
                               candidate->given,
                               onto_root ? "the root file system" : "the disk of another backend");
    }
    return 0;
}

/* Catches the slips of the hand that cost a volume on separate disks its redundancy. */
static int check_site(const struct plan *plan, const struct candidate *candidate,
                      const struct surroundings *around, struct failure *failure)
{
    const char *const path = candidate->given;

    if (lacks_parent(plan->array, candidate_facts(candidate)))
        return failure_set(failure, -EXDEV,
                           "%s: its parent does not exist; is it spelled right, and its disk "
                           "mounted?",
                           path);
    if (around->sharing_disk && around->others_apart)
        return failure_set(failure, -EXDEV,
                           "%s: lies on the disk of another backend, %s, so one failure would "
                           "cost both;",
                           path, around->sharing_disk);
    if (!around->sharing_disk && (around->on_root || around->beside_mounts))
        return failure_set(failure, -EXDEV, "%s: lies on %s; is its disk mounted?", path,
                           around->on_root ? "the root file system"
                                           : "the file system that holds the disks' mount points");
    return 0;
}

static int check_place(const struct plan *plan, const struct candidate *candidate, unsigned member,
                       struct failure *failure)
{
    const struct backend_facts *const facts = candidate_facts(candidate);
    const struct surroundings around = survey(plan, facts, member);
    const int result = check_not_fallen(plan, candidate, &around, failure);
    char mountpoint[PATH_MAX];

    if (result != 0 || (member < plan->array->geometry.columns &&
                        is_as_before(&plan->recorded[member], facts, &around)))
        return result;
    if (plan->array->options.io == &io_posix && disk_is_not_mounted(facts->path, mountpoint))
        return failure_set(failure, -EXDEV, "%s: fstab has a disk for %s, which is not mounted;",
                           candidate->given, mountpoint);
    if (!owner_can_reach(facts->path))
        return failure_set(failure, -EACCES, "%s: the volume's owner, user %u, cannot get there;",
                           candidate->given, owner_user());
    return around.disks_differ ? check_site(plan, candidate, &around, failure) : 0;
}

static int check_disk(const struct plan *plan, const struct candidate *candidate, unsigned member,
                      struct failure *failure)
{
    if (plan->force || kinship_of(plan->array, candidate) >= KIN_STALE)
        return 0;

    const int result = check_place(plan, candidate, member, failure);
    if (result != 0)
        failure_append(failure, " --force uses it as it is");
    return result;
}

/*
 * The owner writes the labels, and so could name any empty directory there, or put a link to it,
 * for root to hand over.
 */
static int check_not_lured(const struct plan *plan, const struct candidate *candidate,
                           struct failure *failure)
{
    const struct backend_facts *const facts = candidate_facts(candidate);
    const size_t length = parent_length(facts->path);
    bool plausible = !facts->on_root;

    for (unsigned slot = 0; slot < plan->array->slots; slot++) {
        const struct backend_facts *const other = facts_of_slot(plan->array, slot);

        plausible |= other && parent_length(other->path) == length &&
                     strncmp(other->path, facts->path, length) == 0;
    }
    if (owner_user() == 0 || owner_has(facts->path) ||
        (plausible && strcmp(facts->path, candidate->given) == 0))
        return 0;
    return failure_set(failure, -EPERM,
                       "%s: would be handed over to user %u, who owns the volume; "
                       "if that is right, name it",
                       facts->path, owner_user());
}

/* A directory keeps its identity, and so what it holds, only where that was always its place. */
static int attach(struct plan *plan, struct candidate *candidate, unsigned member,
                  bool as_understudy, struct failure *failure)
{
    struct array *const array = plan->array;
    const struct io *const io = array->options.io;
    const enum kinship kinship = kinship_of(array, candidate);
    uint8_t id[ID_SIZE];

    if (kinship >= KIN_RETIRED && candidate->label->member_index == member &&
        (kinship == KIN_RETIRED || !as_understudy))
        memcpy(id, candidate->label->member_id, ID_SIZE);
    else
        io->random(io->context, id, ID_SIZE);
    if (!plan->recorded[member].shares_disk &&
        survey(plan, candidate_facts(candidate), member).sharing_disk)
        log_message(LOG_LEVEL_WARNING, "%s: shares a disk with another backend", candidate->given);
    return admit_attach(array, candidate, member, as_understudy, id, failure);
}

/* The first member without a home that is out, or failing that, one that is only being filled. */
static int next_homeless(const struct plan *plan, const bool settled[])
{
    for (int working = 0; working < 2; working++) {
        for (unsigned index = 0; index < plan->array->geometry.columns; index++) {
            if (!plan->homes[index] && !settled[index] && !member_is_online(plan->array, index) &&
                member_is_working(plan->array, index) == working)
                return (int)index;
        }
    }
    return -1;
}

/* Directories that already belong to a member go to that member; then the rest, in order. */
static int place_given(struct plan *plan, struct failure *failure)
{
    struct array *const array = plan->array;
    bool settled[MAX_SLOTS] = {false};
    bool placed[MAX_CANDIDATES] = {false};

    for (size_t i = 0; i < plan->candidates->count; i++) {
        struct candidate *const candidate = &plan->candidates->items[i];
        const int slot = slot_at(array, candidate);

        /* The same command again, after an interruption. */
        if (slot >= 0 &&
            (!member_is_online(array, (unsigned)slot) || array->members[slot].lagging)) {
            settled[slot] = placed[i] = true;
            continue;
        }

        const int result = check_target(plan, candidate, failure);
        if (result != 0)
            return result;
        if (kinship_of(array, candidate) < KIN_STALE)
            continue;

        const unsigned index = candidate->label->member_index;
        if (member_is_working(array, index) || plan->homes[index])
            return failure_set(failure, -EEXIST, "%s: is a second copy of backend %u",
                               candidate->given, index);
        plan->homes[index] = candidate;
        placed[i] = true;
    }
    for (size_t i = 0; i < plan->candidates->count; i++) {
        struct candidate *const candidate = &plan->candidates->items[i];
        const int index = placed[i] ? 0 : next_homeless(plan, settled);

        if (placed[i])
            continue;
        if (index < 0)
            return failure_set(failure, -EINVAL,
                               "%s: is not needed: no other backend is missing; "
                               "to move a working one, use `ccodefs replace`",
                               candidate->given);
        const int result = check_disk(plan, candidate, (unsigned)index, failure);
        if (result != 0)
            return result;
        plan->homes[index] = candidate;
    }
    return 0;
}

static int place_at_old_path(struct plan *plan, unsigned index, struct failure *failure)
{
    struct candidates *const candidates = plan->candidates;
    const char *const path = plan->recorded[index].path;
    struct backend *const hung = plan->array->members[index].backend;

    if (hung && backend_is_busy(hung))
        return failure_set(failure, -ETIMEDOUT, "%s: does not answer; name a new directory", path);
    candidates_add(candidates, &path, 1, false);

    struct candidate *const candidate = &candidates->items[candidates->count - 1];
    int result = 0;
    if (candidate->error == 0 && candidate_facts(candidate)->contents == CONTENTS_ABSENT)
        result = failure_set(failure, -ENOENT,
                             "%s: does not exist, so backend %u has nowhere to go; "
                             "make that directory, or name a new one",
                             path, index);
    if (result == 0 && candidate->label && plan->recorded[index].left_behind)
        result = failure_set(failure, -EEXIST,
                             "%s: stayed behind when the other backends were moved or copied; "
                             "if it is this volume's, name it",
                             path);
    if (result == 0)
        result = check_target(plan, candidate, failure);
    if (result == 0 && kinship_of(plan->array, candidate) >= KIN_STALE &&
        candidate->label->member_index != index)
        result = failure_set(failure, -EEXIST, "%s: now holds backend %u", path,
                             candidate->label->member_index);
    if (result == 0)
        result = check_disk(plan, candidate, index, failure);
    if (result == 0 && !candidate->label)
        result = check_not_lured(plan, candidate, failure);
    if (result == 0)
        plan->homes[index] = candidate;
    return result;
}

static int adopt(struct plan *plan, struct failure *failure)
{
    struct array *const array = plan->array;
    bool any = array_wants_catch_up(array);
    int refusal = 0;

    int result = place_given(plan, failure);
    for (unsigned index = 0; result == 0 && index < array->geometry.columns; index++) {
        struct failure reason;

        if (!plan->homes[index] && !member_is_working(array, index)) {
            const int refused = place_at_old_path(plan, index, &reason);

            if (refused != 0)
                log_message(LOG_LEVEL_WARNING, "%s", reason.text);
            if (refused != 0 && (refusal == 0 || refusal == -ENOENT))
                refusal = failure_set(failure, refused, "%s", reason.text);
        }
        any |= plan->homes[index] != NULL;
    }
    for (unsigned index = 0; result == 0 && index < array->geometry.columns; index++) {
        if (plan->homes[index])
            result = attach(plan, plan->homes[index], index, false, failure);
    }
    return result != 0 || any ? result : refusal;
}

int array_adopt(struct array *array, const char *const paths[], size_t count, bool force,
                struct failure *failure)
{
    if (count > array->geometry.columns)
        return failure_set(failure, -EINVAL, "%zu directories: the volume has only %u backends",
                           count, array->geometry.columns);

    struct plan *const plan = plan_begin(array, paths, count, force, failure);
    return plan ? plan_end(plan, adopt(plan, failure)) : why_not(array);
}

static int adopt_spare(struct plan *plan, unsigned member, struct failure *failure)
{
    struct candidate *const spare = &plan->candidates->items[0];

    if (member >= plan->array->geometry.columns || member_is_working(plan->array, member))
        return failure_set(failure, -EALREADY, "backend %u: is not missing", member);

    int result = check_target(plan, spare, failure);
    if (result == 0 && kinship_of(plan->array, spare) >= KIN_STALE &&
        spare->label->member_index != member)
        result = failure_set(failure, -EEXIST, "%s: holds backend %u", spare->given,
                             spare->label->member_index);
    if (result == 0)
        result = check_disk(plan, spare, member, failure);
    return result != 0 ? result : attach(plan, spare, member, false, failure);
}

int array_adopt_spare(struct array *array, unsigned member, const char *path,
                      struct failure *failure)
{
    struct plan *const plan = plan_begin(array, &path, 1, false, failure);

    return plan ? plan_end(plan, adopt_spare(plan, member, failure)) : why_not(array);
}

int array_check_spare(struct array *array, const char *path, struct failure *failure)
{
    struct plan *const plan = plan_begin(array, &path, 0, false, failure);

    if (!plan)
        return why_not(array);
    plan->candidates->patience = SHORT_GRACE_MS;
    candidates_add(plan->candidates, &path, 1, false);

    const struct candidate *const spare = &plan->candidates->items[0];
    const int result = candidate_check_usable(spare, failure);
    return plan_end(plan, result != 0 ? result : check_disk(plan, spare, MAX_MEMBERS, failure));
}

/* Whether this very replacement has gone on by itself since a restart, and is complete. */
static bool is_replaced(const struct plan *plan, const struct candidate *old,
                        const struct candidate *target)
{
    const int slot = slot_at(plan->array, target);

    return slot >= 0 && (unsigned)slot != understudy_slot(plan->array) &&
           label_is_former_path(&plan->recorded[slot], old->given);
}

static int replace(struct plan *plan, struct failure *failure)
{
    struct array *const array = plan->array;
    const struct candidate *const old = &plan->candidates->items[0];
    struct candidate *const target = &plan->candidates->items[1];
    const int slot = slot_at(array, old);
    const unsigned understudy = understudy_slot(array);

    if (slot < 0 && is_replaced(plan, old, target))
        return 0;
    if (slot < 0 || (unsigned)slot == understudy)
        return failure_set(failure, -ENOENT,
                           "%s: is not a working backend of this volume; "
                           "to restore a missing one, use `ccodefs rebuild`",
                           old->given);
    if (slot_at(array, target) == (int)understudy && array->understudy_of == (unsigned)slot)
        return 0;
    if (member_is_working(array, understudy))
        return failure_set(failure, -EBUSY, "%s: another replacement is under way", old->given);

    int result = check_target(plan, target, failure);
    if (result == 0 && kinship_of(array, target) >= KIN_STALE && !plan->force)
        result = failure_set(failure, -EEXIST,
                             "%s: holds backend %u of this volume; --force overwrites it",
                             target->given, target->label->member_index);
    if (result == 0)
        result = check_disk(plan, target, (unsigned)slot, failure);
    return result != 0 ? result : attach(plan, target, (unsigned)slot, true, failure);
}

int array_replace(struct array *array, const char *old_path, const char *new_path, bool force,
                  struct failure *failure)
{
    const char *const paths[] = {old_path, new_path};
    struct plan *const plan = plan_begin(array, paths, 2, force, failure);

    return plan ? plan_end(plan, replace(plan, failure)) : why_not(array);
}
