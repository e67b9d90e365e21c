/*
 * Which members get new stripes, and so how much fits. A stripe spans every member with room, which
 * is what reaches the limit for double parity: the sum of the disks less the two largest.
 */
#include "array/backing/state.h"

enum {
    /* No zone is made for less room than this share of a disk, so equal disks keep one code. */
    WORTH_SHARE = 128,
    LEAST_WORTH = 4 << 20,
    LEAST_SHARE_OF_A_MOVE = 1 << 20,
    FILE_OVERHEAD = TABLE_OFFSET + 5 * CELL_SIZE, /* its headers, and its host's own records */
};

/* In bytes, by index. */
struct rooms {
    unsigned count;
    member_set staying;
    member_set online;
    bool has_vacant_zone;
    uint64_t bytes[MAX_MEMBERS];
    uint64_t worth[MAX_MEMBERS]; /* what it takes to be put into a new zone */
    struct room found[MAX_MEMBERS];
};

static bool refuses(const struct room *room)
{
    return room->refused == LACK_INODES || room->refused == LACK_HIDDEN;
}

static uint64_t meta_bytes(const struct backing *backing)
{
    return bytes_for(MIN_MEMBERS, backing->meta_cells);
}

static member_set meta_members(const struct backing *backing)
{
    return members_of_zone(backing->members, members_meta_zone(backing->members));
}

/* What the database leaves over on the members that do not hold it is no reason for a zone. */
static void survey(struct backing *backing, member_set leaving, struct rooms *rooms)
{
    struct members *const members = backing->members;

    rooms->count = members_rooms(members, rooms->found);
    rooms->staying = rooms->online = 0;
    rooms->has_vacant_zone = members_find_zone(members, 0) != ZONE_META;
    for (unsigned index = 0; index < rooms->count; index++) {
        const struct room *const room = &rooms->found[index];

        if (member_exists(members, index) && !member_set_has(leaving, index))
            rooms->staying |= member_set_of(index);
        if (room->online)
            rooms->online |= member_set_of(index);
        rooms->bytes[index] = refuses(room) ? 0 : room->available;
        rooms->worth[index] =
            max_u64(room->total / WORTH_SHARE, LEAST_WORTH) +
            (member_set_has(meta_members(backing), index) ? 0 : meta_bytes(backing));
    }
}

static member_set leaving_now(const struct backing *backing)
{
    return members_moves(backing->members).leaving;
}

static uint64_t least_of(const uint64_t bytes[], member_set set)
{
    uint64_t least = UINT64_MAX;

    for (; set != 0; set &= set - 1)
        least = min_u64(least, bytes[__builtin_ctzll(set)]);
    return least;
}

static uint64_t cells_fitting(const uint64_t bytes[], member_set set)
{
    return member_set_size(set) < MIN_MEMBERS
               ? 0
               : cells_in(member_set_size(set), least_of(bytes, set));
}

static member_set find_worthy(const struct rooms *rooms)
{
    member_set set = 0;

    for (unsigned index = 0; index < rooms->count; index++)
        set |= rooms->bytes[index] >= rooms->worth[index] ? member_set_of(index) : 0;
    return set & rooms->staying;
}

/* Where a width has no code, the fullest sit out. Going by powers of two keeps the zones few. */
static member_set trim(const struct rooms *rooms, member_set set)
{
    while (member_set_size(set) > MIN_MEMBERS && !segments_allow_width(member_set_size(set))) {
        const int zeros = __builtin_clzll(least_of(rooms->bytes, set) | 1);
        unsigned last = 0;

        for (unsigned index = 0; index < rooms->count; index++) {
            if (member_set_has(set, index) && __builtin_clzll(rooms->bytes[index] | 1) == zeros)
                last = index;
        }
        set &= ~member_set_of(last);
    }
    return set;
}

/* The widest of the zones there are, among those in which so many cells fit. */
static member_set find_widest(const struct backing *backing, const struct rooms *rooms,
                              uint64_t cells)
{
    member_set widest = 0;

    for (enum zone zone = ZONE_DATA; zone < ZONE_OTHER_META; zone++) {
        const member_set set = members_of_zone(backing->members, zone);

        if (member_set_size(set) > member_set_size(widest) && (set & ~rooms->staying) == 0 &&
            cells_fitting(rooms->bytes, set) >= cells)
            widest = set;
    }
    return widest;
}

static member_set pick(const struct backing *backing, const struct rooms *rooms, uint64_t cells)
{
    const member_set widest = find_widest(backing, rooms, cells);
    const member_set worthy = find_worthy(rooms);

    return rooms->has_vacant_zone && member_set_size(worthy) > member_set_size(widest) &&
                   cells_fitting(rooms->bytes, trim(rooms, worthy)) >= cells
               ? trim(rooms, worthy)
               : widest;
}

/* Uses up the rooms as writing would, and returns the cells that this stores. */
static uint64_t fill(const struct backing *backing, struct rooms *rooms)
{
    uint64_t cells = 0;

    for (member_set set; (set = pick(backing, rooms, 1)) != 0;) {
        const unsigned width = member_set_size(set);
        const bool some_sit_out = member_set_size(find_worthy(rooms)) > width;
        const uint64_t part = max_u64(cells_in(width, least_of(rooms->bytes, set) >> some_sit_out),
                                      stripe_cells(width));

        cells += part;
        for (; set != 0; set &= set - 1)
            rooms->bytes[__builtin_ctzll(set)] -= bytes_for(width, part);
    }
    return cells;
}

static int make_zone(struct backing *backing, member_set set, enum zone *zone)
{
    *zone = ZONE_DATA;
    return member_set_size(set) < MIN_MEMBERS ? -ENOSPC
                                              : segments_make_zone(backing->segments, set, zone);
}

int backing_choose_zone(struct backing *backing, uint64_t cells, enum zone *zone)
{
    struct rooms rooms;

    *zone = ZONE_DATA;
    if (members_format(backing->members) == 1)
        return 0;
    survey(backing, leaving_now(backing), &rooms);

    member_set set = pick(backing, &rooms, cells);
    if (set == 0)
        set = find_widest(backing, &rooms, 0);
    return make_zone(backing, set ? set : trim(&rooms, rooms.staying), zone);
}

bool backing_is_open(const struct backing *backing, enum zone zone)
{
    const member_set set = members_of_zone(backing->members, zone);

    return set != 0 && (set & leaving_now(backing)) == 0;
}

/* Data moves to no member that is out, unless it has one there already. */
static member_set find_target(const struct rooms *rooms, member_set kept)
{
    return trim(rooms, (kept & rooms->staying) | (find_worthy(rooms) & rooms->online));
}

bool backing_wants_move(struct backing *backing, enum zone zone)
{
    const member_set source = members_of_zone(backing->members, zone);
    struct rooms rooms;

    if (source == 0 || zone_is_meta(zone))
        return false;
    survey(backing, leaving_now(backing), &rooms);
    return (source & ~rooms.staying) != 0 ||
           member_set_size(find_target(&rooms, source)) > member_set_size(source);
}

int backing_choose_move(struct backing *backing, enum zone source, enum move_kind kind, bool settle,
                        uint64_t *cells, enum zone *target)
{
    const member_set from = members_of_zone(backing->members, source);
    struct rooms rooms;
    uint64_t bytes[MAX_MEMBERS];
    member_set roomy = 0;

    survey(backing, leaving_now(backing), &rooms);
    if (least_of(rooms.bytes, rooms.online) < HOST_TIGHT_BYTES) {
        const int result = backing_measure(backing);

        if (result != 0)
            return result;
        survey(backing, leaving_now(backing), &rooms);
    }

    const unsigned least =
        from & ~rooms.staying ? MIN_MEMBERS : member_set_size(from) + (kind == MOVE_WIDEN);
    member_set set = find_target(&rooms, from);
    const bool pays_back = kind != MOVE_JOIN && member_set_size(set) >= member_set_size(from);

    for (unsigned index = 0; index < rooms.count; index++) {
        const bool lent = pays_back && member_set_has(from, index) && !refuses(&rooms.found[index]);

        bytes[index] = lent ? rooms.found[index].for_moving : rooms.bytes[index];
        roomy |= rooms.bytes[index] >= LEAST_SHARE_OF_A_MOVE ? member_set_of(index) : 0;
    }

    uint64_t fitting = cells_fitting(bytes, set);
    if (fitting == 0 && settle) {
        set = find_target(&rooms, from & roomy);
        fitting = cells_fitting(rooms.bytes, set);
    }
    if (fitting == 0 || member_set_size(set) < least)
        return -ENOSPC;
    *cells = min_u64(*cells, fitting);
    return make_zone(backing, set, target);
}

/* Those that are online come first, then those with the most room. Gives the least of theirs. */
static member_set choose_meta(const struct backing *backing, const struct rooms *rooms,
                              uint64_t *least)
{
    member_set set = 0;

    *least = UINT64_MAX;
    for (unsigned chosen = 0; chosen < MIN_MEMBERS; chosen++) {
        unsigned best = MAX_MEMBERS;
        uint64_t best_rank = 0;

        for (unsigned index = 0; index < rooms->count; index++) {
            const struct room *const room = &rooms->found[index];
            const uint64_t bytes = refuses(room) ? 0 : room->for_meta;
            const bool sure = room->online && bytes >= meta_bytes(backing);
            const uint64_t rank = (uint64_t)sure << 63 | (bytes + 1);

            if (member_set_has(rooms->staying & ~set, index) && rank > best_rank) {
                best = index;
                best_rank = rank;
            }
        }
        if (best == MAX_MEMBERS) {
            *least = 0;
            return 0;
        }
        set |= member_set_of(best);
        *least = min_u64(*least, (best_rank << 1 >> 1) - 1);
    }
    return set;
}

/* It goes to a member that is out only if it has to leave where it is. */
static bool suits_meta(const struct backing *backing, const struct rooms *rooms, member_set set)
{
    return members_format(backing->members) > 1 && set != meta_members(backing) &&
           ((set & ~rooms->online) == 0 || (meta_members(backing) & ~rooms->staying) != 0);
}

member_set backing_choose_meta(struct backing *backing)
{
    struct rooms rooms;
    uint64_t least;

    survey(backing, leaving_now(backing), &rooms);

    const member_set set = choose_meta(backing, &rooms, &least);
    return least >= meta_bytes(backing) && suits_meta(backing, &rooms, set) ? set : 0;
}

static uint64_t count_for_meta(const struct backing *backing, const struct rooms *rooms)
{
    const member_set set = meta_members(backing);
    uint64_t here = UINT64_MAX;
    uint64_t elsewhere;

    for (unsigned index = 0; index < rooms->count; index++) {
        if (member_set_has(set & rooms->online, index))
            here = min_u64(here, rooms->found[index].for_meta);
    }
    if (!suits_meta(backing, rooms, choose_meta(backing, rooms, &elsewhere)))
        elsewhere = 0;
    return max_u64(here == UINT64_MAX || set == 0 ? 0 : cells_in(member_set_size(set), here),
                   cells_in(MIN_MEMBERS, excess_u64(elsewhere, meta_bytes(backing))));
}

/* Each new segment takes an inode, and the first takes a folder too. */
static uint64_t bytes_with_inodes(const struct backing *backing, unsigned index, uint64_t inodes)
{
    uint64_t made = 0;
    uint64_t largest = 0;

    for (enum zone zone = ZONE_DATA; zone < ZONE_OTHER_META; zone++) {
        if (!member_set_has(members_of_zone(backing->members, zone), index))
            continue;

        const struct geometry *const geometry = segments_geometry(backing->segments, zone);
        const uint64_t bytes = geometry->segment_stripes * column_bytes(geometry->columns);
        made += members_zone_segments(backing->members, zone) * bytes;
        largest = max_u64(largest, bytes);
    }
    return largest == 0 ? UINT64_MAX
                        : made + min_u64(excess_u64(inodes, made == 0), MAX_SEGMENTS) * largest;
}

/* What is left of a member's room for stripes, once they have their segment files. */
static uint64_t bytes_within_files(const struct backing *backing, uint64_t bytes)
{
    uint64_t files = 0;

    for (enum zone zone = ZONE_DATA; zone < ZONE_OTHER_META; zone++) {
        if (members_of_zone(backing->members, zone) == 0)
            continue;

        const struct geometry *const geometry = segments_geometry(backing->segments, zone);
        files = max_u64(
            files, divide_up(bytes, geometry->segment_stripes * column_bytes(geometry->columns)));
    }
    return excess_u64(bytes, files * FILE_OVERHEAD);
}

struct backing_capacity backing_capacity(struct backing *backing)
{
    struct backing_capacity capacity = {0};
    struct rooms rooms;

    survey(backing, leaving_now(backing), &rooms);
    if (rooms.online == 0)
        return capacity;
    capacity.for_meta = count_for_meta(backing, &rooms);
    for (unsigned index = 0; index < rooms.count; index++)
        rooms.bytes[index] = bytes_within_files(backing, rooms.bytes[index]);
    capacity.available = fill(backing, &rooms);
    for (unsigned index = 0; index < rooms.count; index++) {
        const struct room *const room = &rooms.found[index];

        if (member_set_has(find_worthy(&rooms), index))
            capacity.unusable += rooms.bytes[index];
        capacity.blocked |= room->lack == LACK_RESERVE;
        rooms.bytes[index] = min_u64(room->total, bytes_with_inodes(backing, index, room->inodes));
    }
    capacity.total = fill(backing, &rooms);
    return capacity;
}

/* With these zones emptied first, by how many cells would their data not fit? */
static uint64_t count_excess(const struct backing *backing, struct rooms rooms, member_set among,
                             const struct zone_usage usage[ZONE_COUNT])
{
    uint64_t cells = 0;

    for (enum zone zone = ZONE_DATA; zone < ZONE_OTHER_META; zone++) {
        member_set set = members_of_zone(backing->members, zone);

        if ((set & among) == 0)
            continue;

        const uint64_t bytes =
            bytes_for(member_set_size(set), usage[zone].used + usage[zone].slack);
        cells += usage[zone].used;
        for (; set != 0; set &= set - 1)
            rooms.bytes[__builtin_ctzll(set)] += bytes;
    }
    /* Moving leaves a little of each member unused. */
    for (unsigned index = 0; index < rooms.count; index++) {
        rooms.bytes[index] = excess_u64(
            rooms.bytes[index], max_u64(rooms.found[index].total / WORTH_SHARE, LEAST_WORTH));
        rooms.worth[index] = column_bytes(MAX_MEMBERS);
    }
    return excess_u64(cells, fill(backing, &rooms));
}

uint64_t backing_shortfall(struct backing *backing, member_set leaving,
                           const struct zone_usage usage[ZONE_COUNT])
{
    struct rooms rooms;
    uint64_t for_meta = 0;

    survey(backing, leaving, &rooms);
    /* The database goes first, and is in both places for a while. */
    if ((meta_members(backing) & leaving) != 0) {
        uint64_t least;
        const member_set set = choose_meta(backing, &rooms, &least);

        for_meta = divide_up(excess_u64(meta_bytes(backing), least), CELL_SIZE);
        for (unsigned index = 0; index < rooms.count; index++) {
            if (member_set_has(set & ~meta_members(backing), index))
                rooms.bytes[index] = excess_u64(rooms.bytes[index], meta_bytes(backing));
        }
    }
    return max_u64(for_meta, min_u64(count_excess(backing, rooms, leaving, usage),
                                     count_excess(backing, rooms, UINT64_MAX, usage)));
}
