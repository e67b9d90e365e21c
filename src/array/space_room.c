/* The members' room: what their hosts show, what their reserves cover, and why they refuse. */
#include "array/space_room.h"

#include <inttypes.h>
#include <string.h>

#include "array/members.h"
#include "array/overlay.h"
#include "util/log.h"

enum {
    /* Data leaves this much free on each backend, for metadata, folders and a swollen journal. */
    FLOOR_BYTES = 1 << 20,
    /* And a share of the disk where freed stripes keep their space, which metadata cannot use. */
    FLOOR_SHARE = 128,
    LARGEST_FLOOR = 256 << 20,

    RESERVE_SHARE = 32,
    SMALL_RESERVE = 8 << 20,
    LARGE_RESERVE = 256 << 20,
    LARGE_WRITTEN_RESERVE = 16 << 20,

    /* A host that refuses with more than this free has another reason. */
    PLENTY_BYTES = 16 << 20,
};

/* One member's share of its host, in bytes. */
struct room {
    struct host host;
    uint64_t goal; /* for its reserve */
    uint64_t free;
    uint64_t total; /* these two are for data */
    uint64_t available;
    uint64_t inodes;
};

static uint64_t column_bytes(const struct array *array)
{
    return (uint64_t)array->geometry.rows * (CELL_SIZE + CHECKSUM_SIZE);
}

static uint64_t cells_in(const struct array *array, uint64_t bytes)
{
    return bytes / column_bytes(array) * array->geometry.data_cells;
}

static uint64_t file_system_of(const struct array *array, unsigned slot)
{
    return backend_facts(array->members[slot].backend)->file_system;
}

static uint64_t choose_goal(const struct host *host, uint64_t total)
{
    const uint64_t most =
        host->space.kind == IO_HOST_UNKNOWN ? LARGE_WRITTEN_RESERVE : LARGE_RESERVE;
    const uint64_t least = min_u64(SMALL_RESERVE, total / 4);

    if (!host_needs_reserve(host))
        return 0;
    return round_up(min_u64(max_u64(total / RESERVE_SHARE, least + 1), most + 1) - 1,
                    RESERVE_PIECE);
}

/* Needs state_lock, as do all that take a room. The slot must have a backend. */
static struct room room_of(const struct array *array, unsigned slot)
{
    struct room room = {.host = backend_host(array->members[slot].backend)};
    const struct io_space *const space = &room.host.space;
    unsigned sharers = 1;

    for (unsigned other = 0; other < array->slots; other++)
        sharers += other != slot && member_is_working(array, other) &&
                   file_system_of(array, other) == file_system_of(array, slot);

    const uint64_t total = space->total / sharers;
    const bool keeps = space->kind == IO_HOST_SNAPSHOTS || space->kind == IO_HOST_UNKNOWN;
    const uint64_t floor = FLOOR_BYTES + (keeps ? min_u64(total / FLOOR_SHARE, LARGEST_FLOOR) : 0);

    room.goal = room.host.reserve_error ? 0 : choose_goal(&room.host, total);
    room.free = space->available / sharers;
    room.total = excess_u64(total, array->label->journal_size + floor + room.goal);
    room.available = excess_u64(room.free, floor + excess_u64(room.goal, room.host.reserve));
    room.inodes = space->counts_inodes ? space->inodes / sharers : UINT32_MAX;
    return room;
}

/* A volume that was full before it ever had a reserve goes on without one. */
static bool reserve_is_low(const struct room *room)
{
    return room->host.has_reserve && room->host.reserve < room->goal / 2;
}

static bool reserve_can_grow(const struct room *room)
{
    const uint64_t step = room->host.has_reserve ? RESERVE_PIECE : room->goal;

    return room->host.reserve < room->goal && room->host.space.available >= step + RESERVE_PIECE;
}

/* A refusal stands until the backend gives space again, or its host shows more than it did. */
static enum lack standing_refusal(const struct array *array, unsigned slot, const struct room *room)
{
    const struct refusal *const refusal = &array->space.refusals[slot];
    const struct io_space *const space = &room->host.space;
    const bool eased = refusal->lack == LACK_INODES
                           ? space->inodes > refusal->inodes
                           : space->available > refusal->available + FLOOR_BYTES;

    return eased ? LACK_NONE : refusal->lack;
}

/* XFS counts its free inodes from its free bytes. */
static bool lacks_inodes(const struct room *room)
{
    return room->inodes < 2 && room->host.space.available >= 2 * FLOOR_BYTES;
}

static enum lack lack_of(const struct array *array, unsigned slot, const struct room *room)
{
    const enum lack refused = standing_refusal(array, slot, room);

    if (reserve_is_low(room) && (refused != LACK_NONE || !reserve_can_grow(room)))
        return LACK_RESERVE;
    if (refused != LACK_NONE)
        return refused;
    if (room->available < FLOOR_BYTES)
        return LACK_BYTES;
    return room->inodes == 0 ? LACK_INODES : LACK_NONE;
}

static void record_refusal(struct array *array, unsigned slot, const struct room *room,
                           enum lack lack)
{
    array->space.refusals[slot] =
        (struct refusal){lack, room->host.space.available, room->host.space.inodes};
}

const char *array_lack_text(enum lack lack)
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

/* Takes the lock, since logging may block. */
static void log_lack(struct array *array, unsigned slot)
{
    struct backend *backend = NULL;
    struct member_space space;

    pthread_mutex_lock(&array->state_lock);
    const unsigned index = member_of_slot(array, slot);
    space_describe(array, slot, &space);
    if (space.lack != LACK_NONE && member_is_working(array, slot))
        backend = backend_retain(array->members[slot].backend);
    pthread_mutex_unlock(&array->state_lock);
    if (backend)
        log_message(LOG_LEVEL_WARNING, "backend %u (%s) %s (%" PRIu64 " KiB free)", index,
                    backend_facts(backend)->path, array_lack_text(space.lack), space.free >> 10);
    backend_release(backend);
}

void space_note_refusal(struct array *array, unsigned slot)
{
    pthread_mutex_lock(&array->state_lock);
    const struct room room = room_of(array, slot);
    const bool news = standing_refusal(array, slot, &room) == LACK_NONE;
    const enum lack of_bytes = room.free < PLENTY_BYTES ? LACK_BYTES : LACK_HIDDEN;
    record_refusal(array, slot, &room, lacks_inodes(&room) ? LACK_INODES : of_bytes);
    pthread_mutex_unlock(&array->state_lock);
    if (news)
        log_lack(array, slot);
}

void space_note_success(struct array *array, unsigned slot)
{
    pthread_mutex_lock(&array->state_lock);
    array->space.refusals[slot].lack = LACK_NONE;
    pthread_mutex_unlock(&array->state_lock);
}

bool space_has_room(struct array *array, uint64_t stripes)
{
    bool fits = true;

    pthread_mutex_lock(&array->state_lock);
    for (unsigned index = 0; index < array->geometry.columns; index++) {
        if (!member_is_online(array, index))
            continue;

        const struct room room = room_of(array, index);
        if (room.available / column_bytes(array) >= stripes)
            continue;
        fits = false;
        if (standing_refusal(array, index, &room) == LACK_NONE)
            record_refusal(array, index, &room, LACK_BYTES);
    }
    pthread_mutex_unlock(&array->state_lock);
    return fits;
}

void array_explain_refusal(struct array *array, uint64_t cells)
{
    (void)space_has_room(array, divide_up(cells, array->geometry.data_cells));
    for (unsigned index = 0; index < array->geometry.columns; index++)
        log_lack(array, index);
}

/* A backend that was failed for being full is still known for that once it has been let go. */
void space_describe(struct array *array, unsigned slot, struct member_space *space)
{
    *space = (struct member_space){0};
    if (array->members[slot].state == MEMBER_FAILED)
        space->lack = array->space.refusals[slot].lack;
    if (!member_is_readable(array, slot) || !array->members[slot].backend)
        return;

    const struct room room = room_of(array, slot);
    *space = (struct member_space){room.host.space.total, room.host.space.available,
                                   room.host.reserve, lack_of(array, slot, &room)};
}

/* Each new segment takes an inode, and the first takes a folder too. */
static uint64_t cells_with_inodes(const struct array *array, uint64_t inodes)
{
    const struct geometry *const geometry = &array->geometry;
    const uint64_t made = array->segment_counts[ZONE_DATA];
    const uint64_t segments = min_u64(made + excess_u64(inodes, made == 0), MAX_SEGMENTS);

    return segments * geometry->segment_stripes * geometry->data_cells;
}

static void limit_space(const struct array *array, unsigned index, struct array_space *space)
{
    const struct room room = room_of(array, index);
    const enum lack refused = standing_refusal(array, index, &room);
    const uint64_t lendable = excess_u64(room.host.reserve, room.goal / 4 * 3);

    space->total = min_u64(space->total, cells_in(array, room.total));
    space->total = min_u64(space->total, cells_with_inodes(array, room.inodes));
    space->available = min_u64(space->available, cells_in(array, room.available));
    space->for_meta = min_u64(space->for_meta, cells_in(array, room.free + lendable));
    if (refused == LACK_INODES || refused == LACK_HIDDEN)
        space->available = 0;
    space->blocked |= lack_of(array, index, &room) == LACK_RESERVE;
}

void array_space(struct array *array, struct array_space *space)
{
    *space = (struct array_space){UINT64_MAX, UINT64_MAX, UINT64_MAX, false};
    pthread_mutex_lock(&array->state_lock);
    for (unsigned index = 0; index < array->geometry.columns; index++) {
        if (member_is_online(array, index))
            limit_space(array, index, space);
    }
    pthread_mutex_unlock(&array->state_lock);
    if (space->total == UINT64_MAX)
        *space = (struct array_space){0};
}

bool space_is_tight(struct array *array)
{
    struct array_space space;

    array_space(array, &space);
    return space.available < cells_in(array, HOST_TIGHT_BYTES);
}

uint64_t space_piece_stripes(const struct geometry *geometry)
{
    uint64_t stripes = 1;

    while (2 * stripes * geometry->rows * CELL_SIZE <= RESERVE_PIECE &&
           geometry->segment_stripes % (2 * stripes) == 0)
        stripes *= 2;
    return stripes;
}

/* What the working members' hosts come to. */
struct survey {
    bool unexamined;
    bool any_reserve;
    bool drawn_on;
    bool can_grow;
    bool low;
    bool spent; /* what is left is for mounting */
    bool lacks_allocation;
    uint64_t unit;
    uint64_t least_reserve;
};

static void survey_member(const struct array *array, unsigned slot, struct survey *survey)
{
    const struct room room = room_of(array, slot);
    const struct host *const host = &room.host;
    const bool unknown = host->space.kind == IO_HOST_UNKNOWN;

    survey->unexamined |= !host->examined;
    survey->any_reserve |= room.goal > 0;
    survey->can_grow |= reserve_can_grow(&room);
    survey->lacks_allocation |= host->lacks_allocation;
    if (host->space.kind == IO_HOST_SNAPSHOTS)
        survey->unit = max_u64(survey->unit, space_piece_stripes(&array->geometry));
    if (host->lacks_punching)
        survey->unit = array->geometry.segment_stripes;
    if (!member_is_online(array, slot) || !host->has_reserve)
        return;
    survey->drawn_on |= host->reserve < room.goal;
    survey->low |= reserve_is_low(&room);
    /* An unknown host's reserve is spent on guesses, and too small to pace a roomy disk by. */
    survey->spent |= !unknown && host->reserve + room.free < 2 * RESERVE_PIECE;
    if (!unknown || room.free < HOST_TIGHT_BYTES)
        survey->least_reserve = min_u64(survey->least_reserve, host->reserve);
}

/*
 * A cell in memory may need three blocks: in the journal, at home and for its checksum. It comes
 * with two more on other members. A third of a reserve is staked at a time.
 */
static struct survey take_survey(struct array *array)
{
    struct space_state *const state = &array->space;
    struct survey survey = {.unit = 1, .least_reserve = UINT64_MAX};

    pthread_mutex_lock(&array->state_lock);
    const uint64_t epoch = array->lag_epoch;
    for (unsigned slot = 0; slot < array->slots; slot++) {
        if (member_is_working(array, slot))
            survey_member(array, slot, &survey);
    }
    if (!survey.unexamined)
        state->unit = survey.unit;
    state->most_held =
        survey.least_reserve == UINT64_MAX ? 0 : survey.least_reserve / 3 / CELL_SIZE + 1;
    state->lacks_allocation = survey.lacks_allocation;
    state->drawn_on = survey.drawn_on;
    state->plain_epoch = survey.unexamined || survey.any_reserve ? 0 : epoch + 1;
    pthread_mutex_unlock(&array->state_lock);
    return survey;
}

static bool has_no_room_for_reserve(struct array *array, unsigned slot)
{
    pthread_mutex_lock(&array->state_lock);
    const struct room room =
        member_is_working(array, slot) ? room_of(array, slot) : (struct room){0};
    pthread_mutex_unlock(&array->state_lock);
    return host_needs_reserve(&room.host) && (!room.host.has_reserve || reserve_is_low(&room));
}

/* Needs membership. */
static void note_poor_reserve(struct array *array, unsigned slot)
{
    struct backend *const backend = array->members[slot].backend;
    const struct host host = backend_host(backend);

    if (host.has_reserve)
        space_note_refusal(array, slot);
    else if (!array->creating && !atomic_exchange(&array->space.warned, true))
        log_message(LOG_LEVEL_WARNING,
                    "backend %u (%s) has no reserve: %s; writes may be lost if it is full after a "
                    "snapshot",
                    member_of_slot(array, slot), backend_facts(backend)->path,
                    strerror(host.reserve_error ? -host.reserve_error : ENOSPC));
}

static int replenish(struct array *array)
{
    struct batch *const batch = batch_new(array->slots);

    pthread_rwlock_rdlock(&array->membership);
    pthread_mutex_lock(&array->state_lock);
    for (unsigned slot = 0; slot < array->slots; slot++) {
        if (member_is_working(array, slot))
            batch_add(batch, slot, OP_RESERVE, (struct file_id){0}, array->label->journal_size,
                      room_of(array, slot).goal);
    }
    pthread_mutex_unlock(&array->state_lock);

    const int result = members_run(array, batch);
    for (unsigned slot = 0; result == 0 && slot < array->slots; slot++) {
        if (member_is_online(array, slot) && has_no_room_for_reserve(array, slot))
            note_poor_reserve(array, slot);
    }
    pthread_rwlock_unlock(&array->membership);
    batch_free(batch);
    return result;
}

static bool refuses(const struct survey *survey, bool deleting)
{
    return deleting ? survey->spent : survey->low;
}

int array_admit(struct array *array, bool deleting)
{
    if (array->space.plain_epoch == array->lag_epoch + 1 || array->options.read_only ||
        array_is_suspended(array))
        return 0;

    struct survey survey = take_survey(array);
    if (!survey.unexamined && !refuses(&survey, deleting))
        return 0;

    const int result = replenish(array);
    survey = take_survey(array);
    return result == 0 && refuses(&survey, deleting) ? -ENOSPC : result;
}

int array_tend_reserves(struct array *array)
{
    if (array->online < array->geometry.columns && array->space.unit == 0)
        return 0;

    const struct survey survey = take_survey(array);
    const int result = survey.unexamined || survey.can_grow ? replenish(array) : 0;

    (void)take_survey(array);
    return result;
}

/* Where a member that is online does without a reserve, redundancy is not made to wait for one. */
int array_renew_reserves(struct array *array)
{
    const int result = replenish(array);
    bool required = result == 0;

    (void)take_survey(array);
    pthread_rwlock_rdlock(&array->membership);
    for (unsigned slot = 0; slot < array->slots; slot++)
        required &= !member_is_online(array, slot) || !has_no_room_for_reserve(array, slot);
    for (unsigned slot = 0; required && slot < array->slots; slot++) {
        if (!member_is_online(array, slot) && has_no_room_for_reserve(array, slot)) {
            space_note_refusal(array, slot);
            member_fail(array, slot, -ENOSPC);
        }
    }
    pthread_rwlock_unlock(&array->membership);
    return result;
}

int space_start_reserves(struct array *array, struct failure *failure)
{
    const int result = replenish(array);

    if (result != 0)
        return failure_set(failure, result, "cannot set space aside: %s", strerror(-result));
    for (unsigned index = 0; index < array->geometry.columns; index++) {
        struct backend *const backend = array->members[index].backend;
        const int error = backend_host(backend).reserve_error;

        if (error != 0)
            return failure_set(failure, error,
                               "%s: cannot serve as a backend: its file system does not let a "
                               "file be filled and cut short: %s",
                               backend_facts(backend)->path, strerror(-error));
        if (has_no_room_for_reserve(array, index))
            return failure_set(failure, -ENOSPC,
                               "%s: is too full: its file system makes no promise about "
                               "overwrites, and there is no room for a reserve",
                               backend_facts(backend)->path);
    }
    return 0;
}

/* A file's headers and mark count as much as a cell. */
static uint64_t cells_staked(struct array *array)
{
    return overlay_load(array->overlay).buffers + 3 * segments_dirty_count(array);
}

uint64_t space_cells_covered(struct array *array)
{
    const uint64_t most = array->space.most_held;

    return most == 0 ? UINT64_MAX : excess_u64(most, cells_staked(array)) / 3;
}

/* After a snapshot, only the part of a journal that has been written again is overwritten in place.
 */
bool space_wants_checkpoint(struct array *array)
{
    const uint64_t most = array->space.most_held;

    for (unsigned index = 0; index < array->geometry.columns && array->space.drawn_on; index++) {
        if (array->members[index].journal_end > RESERVE_PIECE / 2)
            return true;
    }
    return most != 0 && cells_staked(array) > most / 2;
}

uint64_t array_space_unit(const struct array *array)
{
    return array->space.unit;
}

uint64_t array_space_epoch(const struct array *array)
{
    return array->lag_epoch + array->space.doubts;
}

void array_doubt_space(struct array *array)
{
    array->space.doubts_live = true;
    array->space.doubts++;
}

bool array_take_doubt(struct array *array)
{
    return atomic_exchange(&array->space.doubts_live, false);
}
