#include "array/members/room.h"

#include <inttypes.h>

#include "util/minmax.h"

enum {
    /* Data leaves this much free on each backend, for metadata, folders and a swollen journal. */
    FLOOR_BYTES = 1 << 20,
    /* And a share of the disk where freed stripes keep their space, which metadata cannot use. */
    FLOOR_SHARE = 128,
    LARGEST_FLOOR = 256 << 20,

    /* In format 2 it leaves more, through which data can move to wider stripes. */
    PASSAGE_SHARE = 256,
    SMALL_PASSAGE = 2 << 20,
    LARGE_PASSAGE = 256 << 20,
    LEFT_BY_MOVING = 256 << 10,

    RESERVE_SHARE = 32,
    SMALL_RESERVE = 8 << 20,
    LARGE_RESERVE = 256 << 20,
    LARGE_WRITTEN_RESERVE = 16 << 20,

    /* A host that refuses with more than this free has another reason. */
    PLENTY_BYTES = 16 << 20,
};

static unsigned count_sharers(const struct members *members, unsigned slot)
{
    const uint64_t file_system = backend_facts(members->slots[slot].backend)->file_system;
    unsigned sharers = 1;

    for (unsigned other = 0; other < members_slots(members); other++)
        sharers += other != slot && member_is_working(members, other) &&
                   backend_facts(members->slots[other].backend)->file_system == file_system;
    return sharers;
}

static uint64_t choose_goal(const struct host *host, uint64_t total)
{
    const uint64_t most =
        host->space.kind == IO_HOST_UNKNOWN ? LARGE_WRITTEN_RESERVE : LARGE_RESERVE;
    const uint64_t least = min_u64(SMALL_RESERVE, total / 4);

    if (!host_needs_reserve(host) || host->reserve_error)
        return 0;
    return round_up(min_u64(max_u64(total / RESERVE_SHARE, least + 1), most + 1) - 1,
                    RESERVE_PIECE);
}

/* A refusal stands until the backend gives space again, or its host shows more than it did. */
static enum lack standing_refusal(const struct refusal *refusal, const struct io_space *space)
{
    const bool eased = refusal->lack == LACK_INODES
                           ? space->inodes > refusal->inodes
                           : space->available > refusal->available + FLOOR_BYTES;

    return eased ? LACK_NONE : refusal->lack;
}

static enum lack lack_of(const struct room *room)
{
    if (room->reserve_is_low && (room->refused != LACK_NONE || !room->reserve_can_grow))
        return LACK_RESERVE;
    if (room->refused != LACK_NONE)
        return room->refused;
    if (room->available < FLOOR_BYTES)
        return LACK_BYTES;
    return room->inodes == 0 ? LACK_INODES : LACK_NONE;
}

/* Needs state_lock. The slot must have a backend. */
static struct room room_of(const struct members *members, unsigned slot)
{
    struct room room = {.working = member_is_working(members, slot),
                        .online = member_is_online(members, slot),
                        .host = backend_host(members->slots[slot].backend)};
    const struct host *const host = &room.host;
    const struct io_space *const space = &host->space;
    const unsigned sharers = count_sharers(members, slot);
    const uint64_t total = space->total / sharers;
    const bool keeps = space->kind == IO_HOST_SNAPSHOTS || space->kind == IO_HOST_UNKNOWN;
    const uint64_t passage =
        members->version == 1
            ? 0
            : min_u64(max_u64(total / PASSAGE_SHARE, SMALL_PASSAGE), LARGE_PASSAGE);
    const uint64_t floor =
        FLOOR_BYTES + passage + (keeps ? min_u64(total / FLOOR_SHARE, LARGEST_FLOOR) : 0);
    /* A volume that is only being planned has no journal yet, and no database. */
    const uint64_t unmade =
        !members->planned
            ? 0
            : members->label->journal_size +
                  (member_set_has(members->zones[ZONE_META], slot) ? FIRST_META_BYTES : 0);

    room.goal = choose_goal(host, total);
    room.free = excess_u64(space->available / sharers, unmade);
    room.total = excess_u64(total, members->label->journal_size + floor + room.goal);
    room.available = excess_u64(room.free, floor + excess_u64(room.goal, host->reserve));
    room.for_meta = excess_u64(room.free + excess_u64(host->reserve, room.goal / 4 * 3), passage);
    room.for_moving = excess_u64(room.free, LEFT_BY_MOVING + excess_u64(room.goal, host->reserve));
    room.inodes = space->counts_inodes ? space->inodes / sharers : UINT32_MAX;
    /* A volume that was full before it ever had a reserve goes on without one. */
    room.reserve_is_low = host->has_reserve && host->reserve < room.goal / 2;
    room.reserve_can_grow =
        host->reserve < room.goal &&
        space->available >= (host->has_reserve ? RESERVE_PIECE : room.goal) + RESERVE_PIECE;
    room.refused = standing_refusal(&members->slots[slot].refusal, space);
    room.lack = lack_of(&room);
    return room;
}

struct room member_room(struct members *members, unsigned slot)
{
    pthread_mutex_lock(&members->state_lock);
    const struct room room =
        member_is_working(members, slot) ? room_of(members, slot) : (struct room){0};
    pthread_mutex_unlock(&members->state_lock);
    return room;
}

/*
 * The member that had the most room is in the most stripes, so it is the yardstick, unless others'
 * files have taken that room. If all were full, it is the one that has got most back; but what was
 * noted of a rebuilt one is only a guess.
 */
static bool is_better_yardstick(const struct label_member *recorded, uint64_t available,
                                uint64_t best_before, uint64_t best_available)
{
    const uint64_t kept = min_u64(recorded->room, available);
    const uint64_t best_kept = min_u64(best_before, best_available);

    if (max_u64(kept, best_kept) >= FLOOR_BYTES)
        return kept > best_kept;
    if (max_u64(recorded->room, best_before) >= FLOOR_BYTES)
        return recorded->room > best_before;
    return recorded->standing == STANDING_ONLINE && available > best_available;
}

/* Needs state_lock. */
static unsigned find_rooms(const struct members *members, struct room rooms[])
{
    const struct label_member *const recorded = members->label->members;
    const unsigned count = members->count;
    struct room yardstick = {0};
    uint64_t before = 0;

    for (unsigned index = 0; index < count; index++) {
        rooms[index] =
            member_is_working(members, index) ? room_of(members, index) : (struct room){0};
        if (rooms[index].online &&
            (!yardstick.online || is_better_yardstick(&recorded[index], rooms[index].available,
                                                      before, yardstick.available))) {
            yardstick = rooms[index];
            before = recorded[index].room;
        }
    }
    for (unsigned index = 0; index < count; index++) {
        struct room *const room = &rooms[index];
        const uint64_t guess = excess_u64(recorded[index].room + yardstick.available, before);

        if (room->online || !member_exists(members, index))
            continue;
        *room = (struct room){.working = room->working,
                              .total = yardstick.total,
                              .available = room->working ? min_u64(room->available, guess) : guess,
                              .inodes = UINT32_MAX};
        room->for_meta = room->for_moving = room->available + SMALL_PASSAGE;
    }
    return count;
}

unsigned members_rooms(struct members *members, struct room rooms[MAX_MEMBERS])
{
    pthread_mutex_lock(&members->state_lock);
    const unsigned count = find_rooms(members, rooms);
    pthread_mutex_unlock(&members->state_lock);
    return count;
}

static void record(struct members *members, unsigned index, struct room room)
{
    members->label->members[index].room = min_u64(room.available, UINT64_C(1) << 59);
}

void room_record_newcomer(struct members *members, unsigned index)
{
    if (members->version > 1 && member_is_online(members, index))
        record(members, index, member_room(members, index));
}

void room_record(struct members *members)
{
    struct room rooms[MAX_MEMBERS];

    if (members->version == 1 || members_are_suspended(members))
        return;
    for (unsigned index = 0, count = find_rooms(members, rooms); index < count; index++)
        record(members, index, rooms[index]);
}

/* A backend that was failed for being full is still known for that once it has been let go. */
struct member_space room_describe(const struct members *members, unsigned slot)
{
    const struct member *const member = &members->slots[slot];

    if (member->state == MEMBER_FAILED)
        return (struct member_space){.lack = member->refusal.lack};
    if (!member_is_readable(members, slot) || !member->backend)
        return (struct member_space){0};

    const struct room room = room_of(members, slot);
    return (struct member_space){room.host.space.total, room.host.space.available,
                                 room.host.reserve, room.lack};
}

const char *lack_text(enum lack lack)
{
    static const char *const texts[LACK_KINDS] = {
        [LACK_NONE] = "has room",
        [LACK_BYTES] = "is full",
        [LACK_INODES] = "is full: its file system has no inodes left",
        [LACK_RESERVE] = "is full, and so is the room for overwriting; does it have snapshots?",
        [LACK_HIDDEN] = "is full, though its file system shows room; does it have a quota?",
    };

    return texts[lack];
}

/* Logging may block, so it is done without the lock. */
void member_log_lack(struct members *members, unsigned slot)
{
    struct backend *backend = NULL;

    pthread_mutex_lock(&members->state_lock);
    const unsigned index = member_of_slot(members, slot);
    const struct member_space space = room_describe(members, slot);
    if (space.lack != LACK_NONE && member_is_working(members, slot))
        backend = backend_retain(members->slots[slot].backend);
    pthread_mutex_unlock(&members->state_lock);
    if (backend)
        log_message(LOG_LEVEL_WARNING, "backend %u (%s) %s (%" PRIu64 " KiB free)", index,
                    backend_facts(backend)->path, lack_text(space.lack), space.free >> 10);
    backend_release(backend);
}

static struct refusal refusal_of(const struct room *room, enum lack lack)
{
    return (struct refusal){lack, room->host.space.available, room->host.space.inodes};
}

void member_note_refusal(struct members *members, unsigned slot)
{
    pthread_mutex_lock(&members->state_lock);
    const struct room room = room_of(members, slot);
    const enum lack of_bytes = room.free < PLENTY_BYTES ? LACK_BYTES : LACK_HIDDEN;
    /* XFS counts its free inodes from its free bytes. */
    const bool of_inodes = room.inodes < 2 && room.host.space.available >= 2 * FLOOR_BYTES;
    members->slots[slot].refusal = refusal_of(&room, of_inodes ? LACK_INODES : of_bytes);
    pthread_mutex_unlock(&members->state_lock);
    if (room.refused == LACK_NONE)
        member_log_lack(members, slot);
}

void member_note_success(struct members *members, unsigned slot)
{
    pthread_mutex_lock(&members->state_lock);
    members->slots[slot].refusal.lack = LACK_NONE;
    pthread_mutex_unlock(&members->state_lock);
}

/* Only one that is online can refuse. */
bool member_has_room(struct members *members, unsigned slot, uint64_t bytes)
{
    bool fits = true;

    pthread_mutex_lock(&members->state_lock);
    if (member_is_online(members, slot)) {
        const struct room room = room_of(members, slot);

        fits = room.available >= bytes;
        if (!fits && room.refused == LACK_NONE)
            members->slots[slot].refusal = refusal_of(&room, LACK_BYTES);
    }
    pthread_mutex_unlock(&members->state_lock);
    return fits;
}
