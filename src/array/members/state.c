/* Making the members, and asking about them. */
#include "array/members/state.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>

#include "backend/geometry.h"
#include "util/memory.h"
#include "util/rwlock.h"
#include "util/shortage.h"

/* Descriptors. A member needs its directory, its journal, a socket, and a file with its folder. */
enum { OWN_FILES = 18, FILES_PER_MEMBER = 5, OPEN_FILE_BUDGET = 512 };

/* How many files each of so many members may keep open (R12). The journal counts as one. */
static size_t open_files_each(unsigned count)
{
    const uint64_t spare =
        excess_u64(shortage_limit(RLIMIT_NOFILE), OWN_FILES + FILES_PER_MEMBER * count);

    return (size_t)max_u64(min_u64(spare / 4 * 3, OPEN_FILE_BUDGET) / count, 2);
}

static uint64_t largest_file(const struct label *label)
{
    uint64_t size = label->journal_size;
    struct geometry geometry;

    for (unsigned width = label->version == 1 ? label->length : MIN_MEMBERS; width <= label->length;
         width++) {
        if (geometry_init(&geometry, width, label_region_stripes(label, width),
                          label->segment_regions))
            size = max_u64(size, geometry.data_offset + (uint64_t)geometry.segment_stripes *
                                                            (geometry.rows - 1) * CELL_SIZE);
    }
    return size;
}

int members_check_limits(const struct label *label, bool read_only, struct failure *failure)
{
    const unsigned files = OWN_FILES + FILES_PER_MEMBER * label->length;
    const uint64_t size = read_only ? 0 : largest_file(label);

    if (shortage_limit(RLIMIT_NOFILE) < files)
        return failure_set(failure, -EMFILE,
                           "the limit on open files: is %" PRIu64 ", and %u backends need %u; "
                           "raise ulimit -n",
                           shortage_limit(RLIMIT_NOFILE), label->length, files);
    if (shortage_limit(RLIMIT_FSIZE) < size)
        return failure_set(failure, -EFBIG,
                           "the limit on the size of files: is %" PRIu64 " bytes, and a backend's "
                           "files grow to %" PRIu64 "; raise ulimit -f",
                           shortage_limit(RLIMIT_FSIZE), size);
    return 0;
}

struct members *members_new(const struct label *label, const struct backend_options *options,
                            bool salvage)
{
    struct members *const members = memory_zeroed(1, sizeof *members);

    members->options = *options;
    members->options.open_files = open_files_each(label->length);
    members->count = label->length;
    members->total = member_set_size(label_members(label));
    members->salvage = salvage;
    members->read_only = options->read_only;
    members->planned = options->read_only && label->unfinished;
    members->label = memory_allocate(sizeof *label);
    memcpy(members->label, label,
           offsetof(struct label, members) + label->length * sizeof label->members[0]);
    members->label_unsettled = true;
    members->version = label->version;
    members->rebalancing = label->rebalancing;
    members->meta_zone = label->meta_zone;
    for (size_t zone = 0; zone < ZONE_COUNT; zone++) {
        members->zones[zone] = label->zones[zone].members;
        members->zone_segments[zone] = label->zones[zone].segments;
    }
    for (size_t nth = 0; nth < (size_t)2 * LABEL_META_STAMPS; nth++) {
        members->meta_marks[nth] = label->meta_marks[nth];
        members->meta_stamps[nth] = label->meta_stamps[nth];
    }
    for (unsigned slot = 0; slot < members_slots(members); slot++)
        members->slots[slot].state = MEMBER_MISSING;
    for (unsigned index = 0; index < members->count; index++) {
        struct member *const member = &members->slots[index];

        memcpy(member->id, label->members[index].id, ID_SIZE);
        if (label->members[index].standing == STANDING_REMOVED)
            member->state = MEMBER_NONE;
        members->leaving |= label->members[index].leaving ? member_set_of(index) : 0;
        member->may_rejoin = label->clean && label->members[index].standing == STANDING_ONLINE;
        member->offline = label->members[index].offline;
        member->drive = label->members[index].drive;
        for (size_t kind = 0; kind < ERROR_KINDS; kind++)
            member->errors[kind] = label->members[index].errors[kind];
    }
    pthread_mutex_init(&members->label_lock, NULL);
    rwlock_init(&members->slots_lock);
    pthread_mutex_init(&members->state_lock, NULL);
    return members;
}

void members_free(struct members *members)
{
    for (unsigned slot = 0; slot < members_slots(members); slot++)
        backend_release(members->slots[slot].backend);
    pthread_mutex_destroy(&members->label_lock);
    pthread_rwlock_destroy(&members->slots_lock);
    pthread_mutex_destroy(&members->state_lock);
    map_clear(&members->bad_cells);
    free(members->label);
    free(members);
}

void state_set(struct members *members, unsigned slot, enum member_state state)
{
    struct member *const member = &members->slots[slot];
    const bool was_online = member->state == MEMBER_ONLINE;

    /* The count errs low, so nobody skips a member's write and still finds the array working. */
    if (was_online && state != MEMBER_ONLINE)
        members->online--;
    member->state = state;
    if (!was_online && state == MEMBER_ONLINE)
        members->online++;
    member->paused = false;
    if (state != MEMBER_MISSING)
        member->offline = false;
    if (state == MEMBER_ONLINE || state == MEMBER_REBUILDING)
        member->reason[0] = '\0';
    if (state == MEMBER_STALE)
        member->may_rejoin = false;
    else if (state != MEMBER_REBUILDING)
        member->pauses = 0;
}

unsigned members_count(const struct members *members)
{
    return members->count;
}

unsigned members_total(const struct members *members)
{
    return members->total;
}

unsigned members_format(const struct members *members)
{
    return members->version;
}

struct moves members_moves(const struct members *members)
{
    return (struct moves){members->leaving, members->rebalancing};
}

unsigned members_slots(const struct members *members)
{
    return members->count + 1;
}

unsigned members_replacement_slot(const struct members *members)
{
    return members->count;
}

unsigned members_online(const struct members *members)
{
    return members->online;
}

const struct backend_options *members_options(const struct members *members)
{
    return &members->options;
}

const struct label *members_label(const struct members *members)
{
    return members->label;
}

bool members_are_read_only(const struct members *members)
{
    return members->read_only;
}

bool members_are_salvaged(const struct members *members)
{
    return members->salvage;
}

void members_set_read_only(struct members *members, bool read_only)
{
    members->read_only = read_only;
}

void members_count_on(struct members *members, unsigned online)
{
    members->least_online = online;
}

bool members_are_suspended(const struct members *members)
{
    const unsigned online = members->online;

    return (online + 2 < members->total && !members->salvage) || online < members->least_online;
}

int members_check(const struct members *members)
{
    return members_are_suspended(members) ? -EIO : 0;
}

void members_hold(struct members *members)
{
    pthread_rwlock_rdlock(&members->slots_lock);
}

void members_hold_alone(struct members *members)
{
    pthread_rwlock_wrlock(&members->slots_lock);
}

void members_release(struct members *members)
{
    pthread_rwlock_unlock(&members->slots_lock);
}

unsigned member_of_slot(const struct members *members, unsigned slot)
{
    return slot == members_replacement_slot(members) ? members->replaced : slot;
}

struct backend *member_backend(const struct members *members, unsigned slot)
{
    return members->slots[slot].backend;
}

const char *member_path(const struct members *members, unsigned slot)
{
    return backend_facts(members->slots[slot].backend)->path;
}

const uint8_t *member_id(const struct members *members, unsigned slot)
{
    return members->slots[slot].id;
}

enum member_state member_state(const struct members *members, unsigned slot)
{
    return members->slots[slot].state;
}

bool member_exists(const struct members *members, unsigned slot)
{
    return member_state(members, slot) != MEMBER_NONE;
}

bool member_is_online(const struct members *members, unsigned slot)
{
    return member_state(members, slot) == MEMBER_ONLINE;
}

bool member_is_working(const struct members *members, unsigned slot)
{
    const enum member_state state = member_state(members, slot);

    return state == MEMBER_ONLINE || state == MEMBER_REBUILDING;
}

bool member_is_readable(const struct members *members, unsigned slot)
{
    return member_is_working(members, slot) ||
           (members->read_only && member_state(members, slot) == MEMBER_STALE);
}

bool member_is_whole(const struct members *members, unsigned slot)
{
    return member_is_online(members, slot) && !members->slots[slot].lagging;
}

bool member_is_paused(const struct members *members, unsigned slot)
{
    return members->slots[slot].paused;
}

bool member_may_rejoin(const struct members *members, unsigned slot)
{
    return members->slots[slot].may_rejoin;
}

uint64_t member_errors(const struct members *members, unsigned slot, enum error_kind kind)
{
    return members->slots[slot].errors[kind];
}

void member_count_errors(struct members *members, unsigned slot, enum error_kind kind,
                         uint64_t count)
{
    members->slots[slot].errors[kind] += count;
}

unsigned member_rest(const struct members *members, unsigned slot)
{
    return members->slots[slot].rest;
}

void member_set_rest(struct members *members, unsigned slot, unsigned seconds)
{
    members->slots[slot].rest = seconds;
}
