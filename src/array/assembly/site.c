#include "array/assembly/site.h"

#include <stdio.h>
#include <string.h>

#include "backend/disk.h"
#include "backend/owner.h"

/* Simulated disks are in none of the kernel's tables. */
static struct disk_site locate(const struct members *members, const char *path, uint64_t device)
{
    if (members_options(members)->io == &io_posix)
        return disk_locate(path, device);
    return (struct disk_site){.file_system = device, .disk = device, .mount = device};
}

static bool is_on_root(const struct members *members, const struct backend_facts *facts,
                       const struct disk_site *site)
{
    const struct io *const io = members_options(members)->io;
    struct io_identity root;

    return facts->on_root || (io->identify(io->context, IO_NO_DIRECTORY, "/", &root) == 0 &&
                              locate(members, "/", root.device).file_system == site->file_system);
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
    if (home && home->backend)
        return candidate_facts(home);
    return slot < members_slots(plan->members) ? facts_of_slot(plan->members, slot) : NULL;
}

static struct surroundings survey(const struct plan *plan, const struct backend_facts *target,
                                  unsigned member)
{
    const struct members *const members = plan->members;
    const struct disk_site site = locate(members, target->path, target->identity.device);
    struct surroundings found = {.on_root = is_on_root(members, target, &site),
                                 .others_apart = true};
    uint64_t disks[MAX_SLOTS];
    unsigned holders[MAX_SLOTS];
    size_t count = 0;

    for (unsigned slot = 0; slot < MAX_SLOTS; slot++) {
        const struct backend_facts *const facts = facts_of_home(plan, slot);
        const unsigned holder = member_of_slot(members, slot);

        if (!facts)
            continue;

        const struct disk_site other = locate(members, facts->path, facts->identity.device);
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

static bool lacks_parent(const struct members *members, const struct backend_facts *facts)
{
    const struct io *const io = members_options(members)->io;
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

    for (unsigned index = 0; index < members_count(plan->members) && !candidate->label; index++) {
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

    if (lacks_parent(plan->members, candidate_facts(candidate)))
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

    if (result != 0 || (member < members_count(plan->members) &&
                        is_as_before(&plan->recorded[member], facts, &around)))
        return result;
    if (members_options(plan->members)->io == &io_posix &&
        disk_is_not_mounted(facts->path, mountpoint))
        return failure_set(failure, -EXDEV, "%s: fstab has a disk for %s, which is not mounted;",
                           candidate->given, mountpoint);
    if (!owner_can_reach(facts->path))
        return failure_set(failure, -EACCES, "%s: the volume's owner, user %u, cannot get there;",
                           candidate->given, owner_user());
    return around.disks_differ ? check_site(plan, candidate, &around, failure) : 0;
}

int site_check(const struct plan *plan, const struct candidate *candidate, unsigned member,
               struct failure *failure)
{
    if (plan->force || assembly_match(plan->assembly, candidate) >= MATCH_STALE)
        return 0;

    const int result = check_place(plan, candidate, member, failure);
    if (result != 0)
        failure_append(failure, " %s--force uses it as it is",
                       plan->is_spare ? "only rebuild " : "");
    return result;
}

/*
 * The owner writes the labels, and so could name any empty directory there, or put a link to it,
 * for root to hand over.
 */
int site_check_not_lured(const struct plan *plan, const struct candidate *candidate,
                         struct failure *failure)
{
    const struct backend_facts *const facts = candidate_facts(candidate);
    const size_t length = parent_length(facts->path);
    bool plausible = !facts->on_root;

    for (unsigned slot = 0; slot < members_slots(plan->members); slot++) {
        const struct backend_facts *const other = facts_of_slot(plan->members, slot);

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

bool site_shares_disk(const struct plan *plan, const struct candidate *candidate, unsigned member)
{
    return survey(plan, candidate_facts(candidate), member).sharing_disk != NULL;
}
