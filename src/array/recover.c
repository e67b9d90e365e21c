/*
 * Each member's column is its home plus its own journal, so replay needs no parity. The cells that
 * a missing or rotten record held are erasures, solved once every group has been replayed.
 *
 * Only the last group can be incomplete, and a torn record looks like a rotten one. So that group
 * is kept if its missing cells can be solved, and is then journaled again where it is missing
 * before anything goes home (R3). If they cannot, more than two parts are gone, and it is dropped.
 */
#include "array/recover.h"

#include <inttypes.h>
#include <stdlib.h>

#include "array/commit.h"
#include "array/fresh.h"
#include "array/labels.h"
#include "array/members.h"
#include "array/view.h"
#include "util/bytes.h"
#include "util/log.h"
#include "util/memory.h"

/* No writer comes near this; it keeps a forged journal from taking all memory (R12). */
enum { MAX_REPLAYED_SEGMENTS = 1 << 15 };

struct replay {
    struct array *array;
    struct journal_index index;
    uint64_t last; /* the last group replayed */
    /* That group's manifest, and who has a valid record of it. */
    struct manifest manifest;
    bool recorded[MAX_MEMBERS];
    bool lacks_records; /* an online member has none of some group that changed its cells */
    uint64_t cut_short; /* as journals_find_cut_short() gives it */
    uint64_t away;      /* a bit for each whose file was away where the last group was unsolved */
    recover_hook *prepare;
    uint64_t read_errors[MAX_MEMBERS]; /* as they were after the scan */
};

/* Stale members serve a read-only array, but their journals are never replayed. */
static void touch_stripes(struct array *array, struct segment *segment, uint64_t stripe,
                          uint64_t count)
{
    segment_note_use(array, segment, 0);
    segment_touch(array, segment, stripe, count);
    for (unsigned member = 0; member < array->geometry.columns; member++) {
        if (!member_is_online(array, member))
            stamps_set_behind(array, segment, member, stripe, count);
    }
}

static int check_bounds(const struct array *array)
{
    if (segments_dirty_count(array) > MAX_REPLAYED_SEGMENTS ||
        overlay_load(array->overlay).buffers > 2 * commit_most_held(array))
        return -EUCLEAN;
    return 0;
}

/* A file has a group's fresh stripes if it bears the mark of that commit, or a later one. */
static int replay_run(struct array *array, uint64_t group, const struct stripe_range *run)
{
    struct segment *segment;
    const int result = segment_get(array, run->zone, run->stripe, &segment);

    if (result != 0)
        return result;
    touch_stripes(array, segment, run->stripe, run->count);
    fresh_add_run(array, &array->unstamped, *run);
    for (unsigned member = 0; member < array->geometry.columns; member++) {
        if (segment->files[member].mark - mark_of_commit(array, group) > UINT32_MAX)
            stamps_set_behind(array, segment, member, run->stripe, run->count);
    }
    segment_put(array, segment);
    return check_bounds(array);
}

/* The base may be torn, but only within ranges that the journal holds. The checksum will tell. */
static void read_base(struct array *array, const struct segment *segment, struct held_cell *cell)
{
    const struct geometry *const geometry = &array->geometry;
    struct batch *const batch = batch_new(array->slots);

    batch_read(batch, cell->member, segment->id,
               geometry_cell_offset(geometry, address_stripe(geometry, cell->address),
                                    address_cell(geometry, cell->address) % geometry->rows),
               cell->durable, CELL_SIZE);
    (void)members_run(array, batch);
    batch_free(batch);
}

/* Until its member's record is applied, the cell has a checksum that nothing matches. */
static int replay_address(struct array *array, const struct change *change)
{
    const struct geometry *const geometry = &array->geometry;
    const enum zone zone = address_zone(change->address);
    const uint64_t stripe = address_stripe(geometry, change->address);
    struct segment *segment;

    int result = segment_get(array, zone, stripe, &segment);
    if (result != 0)
        return result;
    touch_stripes(array, segment, stripe, 1);
    if (segment->member_of[address_cell(geometry, change->address) / geometry->rows] !=
        change->member) {
        result = -EUCLEAN;
    } else if (member_is_online(array, change->member)) {
        memset(overlay_restore(array->overlay, change->address, change->member)->sum, 0,
               CHECKSUM_SIZE);
    }
    segment_put(array, segment);
    return result != 0 ? result : check_bounds(array);
}

static int replay_manifest(struct array *array, const struct manifest *manifest)
{
    int result = 0;

    for (size_t i = 0; result == 0 && i < manifest->fresh_count; i++)
        result = replay_run(array, manifest->group, &manifest->fresh[i]);
    for (size_t i = 0; result == 0 && i < manifest->change_count; i++)
        result = replay_address(array, &manifest->changes[i]);
    return result;
}

static struct held_cell *find_held(struct array *array, uint64_t address)
{
    const uint64_t stripe = address_stripe(&array->geometry, address);

    return overlay_find(overlay_shard(array->overlay, address_zone(address), stripe), address);
}

static void apply_change(struct array *array, const struct change *change)
{
    struct held_cell *const cell = find_held(array, change->address);

    if (!cell || cell->member != change->member)
        return;
    if (cell->lost && change->length < CELL_SIZE) {
        struct segment *const segment = segment_find(
            array, address_zone(cell->address), address_stripe(&array->geometry, cell->address));

        read_base(array, segment, cell);
        segment_put(array, segment);
    }
    cell->lost = false;
    memcpy(cell->durable + change->offset, change->bytes, change->length);
    bytes_store64(cell->sum, change->checksum);
}

/* Replays the group whose entries start at *next. Returns -ENOENT if no record of it is valid. */
static int replay_group(struct replay *replay, size_t *next)
{
    struct array *const array = replay->array;
    const uint64_t group = replay->last + 1;
    int result = -ENOENT;

    for (; *next < replay->index.count && replay->index.entries[*next].group == group; ++*next) {
        const struct journal_entry *const entry = &replay->index.entries[*next];
        struct manifest manifest;
        uint8_t *const bytes = journals_read(array, entry, &manifest);
        const bool first = result == -ENOENT;

        if (!bytes)
            continue;
        if (first)
            result = replay_manifest(array, &manifest);
        for (size_t i = 0; result == 0 && i < manifest.change_count; i++) {
            if (manifest.changes[i].member == entry->member)
                apply_change(array, &manifest.changes[i]);
        }
        if (first) {
            manifest_free(&replay->manifest);
            replay->manifest = manifest;
            memset(replay->recorded, false, sizeof replay->recorded);
        } else {
            manifest_free(&manifest);
        }
        replay->recorded[entry->member] = true;
        free(bytes);
    }
    if (result == 0)
        replay->last = group;
    for (size_t i = 0; result == 0 && i < replay->manifest.change_count; i++) {
        const unsigned member = replay->manifest.changes[i].member;

        replay->lacks_records |= member_is_online(array, member) && !replay->recorded[member];
    }
    return array_is_suspended(array) ? -EIO : result;
}

/* Solves the lost cells among those of one stripe. */
static int solve_stripe(struct view *view, struct held_cell *const cells[], size_t count)
{
    struct array *const array = view->array;
    const struct geometry *const geometry = &array->geometry;
    const uint64_t address = cells[0]->address;

    int result =
        view_open(view, address_zone(address), address_stripe(geometry, address), 1, VIEW_CHANGE);
    if (result != 0)
        return result;
    for (size_t i = 0; i < count; i++) {
        if (cells[i]->lost)
            view_require(view, address_cell(geometry, cells[i]->address), cells[i]->durable);
    }
    result = view_load(view);
    for (size_t i = 0; result == 0 && i < count; i++) {
        struct held_cell *const cell = cells[i];

        if (cell->lost && view->solved[address_cell(geometry, cell->address)]) {
            bytes_store64(cell->sum, cell_checksum(array, cell->address, cell->durable));
            cell->lost = false;
        }
    }
    view_close(view);
    return result;
}

static int solve_lost_cells(struct array *array)
{
    size_t count;
    struct held_cell **const cells = overlay_list_durable(array->overlay, &count);
    struct view *const view = view_take(array);
    int result = 0;

    for (size_t first = 0, end = 0; result == 0 && first < count; first = end) {
        const uint64_t address = cells[first]->address;
        const uint64_t limit =
            address - address_cell(&array->geometry, address) + array->geometry.cells;
        bool any = false;

        for (; end < count && cells[end]->address < limit; end++) {
            struct held_cell *const cell = cells[end];

            cell->lost =
                bytes_load64(cell->sum) != cell_checksum(array, cell->address, cell->durable);
            any |= cell->lost;
        }
        if (any)
            result = solve_stripe(view, &cells[first], end - first);
    }
    for (size_t i = 0; i < count; i++)
        cells[i]->durable_lost = cells[i]->lost;
    view_give(view);
    free(cells);
    return result;
}

/* Forgets any earlier attempt, and replays up to a group or the first that has no valid record. */
static int replay_up_to(struct replay *replay, uint64_t limit)
{
    struct array *const array = replay->array;
    size_t next = 0;
    int result = 0;

    overlay_free(array->overlay);
    segments_free(array->segments);
    array->overlay = overlay_new(&array->geometry);
    array->segments = segments_new();
    for (unsigned slot = 0; slot < array->slots; slot++)
        array->members[slot].lagging = false;

    array->unstamped.count = 0;
    replay->lacks_records = false;
    replay->last = array->checkpointed;
    while (result == 0 && replay->last < limit)
        result = replay_group(replay, &next);
    return result == 0 || result == -ENOENT ? solve_lost_cells(array) : result;
}

/* A bit for each online member whose file lacks a region that has changed, or is not there. */
static uint64_t find_files_away(const struct array *array, const struct segment *segment,
                                unsigned region)
{
    uint64_t away = 0;

    for (unsigned member = 0; member < array->geometry.columns; member++) {
        const struct segment_file *const file = &segment->files[member];

        if (member_is_online(array, member) &&
            (bitmap_get(file->behind, region) || (file->stamp == 0 && file->mark == 0)))
            away |= UINT64_C(1) << member;
    }
    return away;
}

/* Whether a cell that the last group's missing records held is still unknown. */
static bool last_is_unsolved(struct replay *replay)
{
    struct array *const array = replay->array;
    bool unsolved = false;

    for (size_t i = 0; i < replay->manifest.change_count; i++) {
        const struct change *const change = &replay->manifest.changes[i];
        const struct held_cell *const cell = find_held(array, change->address);
        const uint64_t stripe = address_stripe(&array->geometry, change->address);

        if (!cell || !cell->lost || replay->recorded[change->member])
            continue;

        struct segment *const segment = segment_find(array, address_zone(cell->address), stripe);
        replay->away |= find_files_away(array, segment, geometry_region(&array->geometry, stripe));
        segment_put(array, segment);
        unsolved = true;
    }
    return unsolved;
}

static int replay_all(struct replay *replay, struct failure *failure)
{
    struct array *const array = replay->array;
    const struct journal_index *const index = &replay->index;
    const bool sealed = array->label->sealed > array->checkpointed;
    const uint64_t seen =
        index->count ? index->entries[index->count - 1].group : array->checkpointed;
    const uint64_t limit = sealed ? array->label->sealed : seen;
    const uint64_t proven = sealed || limit == array->checkpointed ? limit : limit - 1;

    unsigned online;
    int result;

    /* A member that fails midway leaves cells that look final, and are not. */
    do {
        online = array->online;
        result = replay_up_to(replay, limit);
        if (result == 0 && replay->last > proven && last_is_unsolved(replay))
            result = replay_up_to(replay, proven);
    } while (result == 0 && array->online != online);
    if (result == -EUCLEAN && array->options.salvage)
        result = replay_up_to(replay, replay->last);
    if (result == -EUCLEAN)
        return failure_set(failure, result,
                           "cannot recover the volume: its journal makes no sense");
    if (result != 0)
        return failure_set(failure, result, "cannot recover the volume: too many backends failed");
    if (replay->last >= proven)
        return 0;

    failure_set(failure, -EUCLEAN,
                "cannot recover the volume: every record of commit %" PRIu64 " of %" PRIu64
                " is damaged or on a missing backend; bring the backends back, "
                "or copy out what is left with `ccodefs extract`%s",
                replay->last + 1, proven,
                sealed ? "" : ", or give it up with `ccodefs check --repair`");
    if (!array->options.salvage && (sealed || !array->options.accept_loss))
        return -EUCLEAN;
    log_message(LOG_LEVEL_ERROR, "commits from %" PRIu64 " on are lost: files may be out of date",
                replay->last + 1);
    array->lacks_commits = true;
    return 0;
}

/*
 * Gives every online member a durable record of the last group. What a dead process wrote may
 * still be only in the host's cache, so the records that were found are synced too.
 */
static int complete_last_group(struct replay *replay)
{
    struct array *const array = replay->array;
    struct manifest *const manifest = &replay->manifest;
    struct batch *const batch = batch_new(array->slots);
    bool lacking[MAX_MEMBERS] = {false};
    static const uint8_t nothing[1];

    for (size_t i = 0; i < manifest->change_count; i++) {
        struct change *const change = &manifest->changes[i];
        const struct held_cell *const cell = find_held(array, change->address);
        const bool known = cell && !cell->lost;

        change->offset = 0;
        change->length = known ? CELL_SIZE : 0;
        change->checksum = known ? bytes_load64(cell->sum) : 0;
        change->bytes = known ? cell->durable : nothing;
    }
    for (unsigned member = 0; member < array->geometry.columns; member++)
        lacking[member] = !replay->recorded[member];
    members_add(array, batch, OP_SYNC, (struct file_id){.kind = FILE_JOURNAL}, 0, 0);

    const int result = members_run(array, batch);
    batch_free(batch);
    return result != 0 ? result : commit_to_journals(array, manifest, lacking);
}

static int make_durable(struct replay *replay, struct failure *failure)
{
    struct array *const array = replay->array;

    int result = replay->prepare(array, failure);
    if (result != 0)
        return result;
    result = labels_begin(array);
    if (result == 0 && replay->last > array->label->sealed)
        result = complete_last_group(replay);
    if (result == 0)
        result = checkpoint_run(array, CHECKPOINT_ALWAYS);
    if (result != 0)
        failure_set(failure, result, "cannot recover the volume: %s",
                    result == -ENOSPC ? "a backend is full; free some space on it"
                                      : "too many backends failed");
    return result;
}

/* Members that are out, though the labels count on them: they may have more than anyone here. */
static unsigned count_missed(const struct array *array)
{
    unsigned count = 0;

    for (unsigned index = 0; index < array->geometry.columns; index++)
        count += !member_is_online(array, index) &&
                 array->label->members[index].standing == STANDING_ONLINE;
    return count;
}

static int refuse(struct failure *failure, const char *why)
{
    return failure_set(failure, -EUCLEAN,
                       "cannot recover the volume without loss: %s; bring back the backends and "
                       "files that are away, or mount with -o ro; if they are gone for good, run "
                       "`ccodefs check --repair`",
                       why);
}

/* A checkpoint ends all records, also those of a group that nobody here has heard of. */
static int check_journals(struct replay *replay, struct failure *failure)
{
    struct array *const array = replay->array;

    replay->cut_short = journals_find_cut_short(array);
    for (unsigned index = 0; index < array->geometry.columns; index++)
        replay->read_errors[index] = array->members[index].errors[ERROR_READ];

    const unsigned unheard =
        (unsigned)__builtin_popcountll(replay->cut_short) + count_missed(array);
    if (array->label->sealed > array->checkpointed ||
        unheard < min_u64(MANIFEST_COPIES, array->online + count_missed(array)))
        return 0;
    return refuse(failure, "too many journals are missing or unreadable");
}

/* Online members that could not give something that replay wanted. That may pass. */
static unsigned count_misread(const struct replay *replay)
{
    const struct array *const array = replay->array;
    unsigned count = 0;

    for (unsigned index = 0; index < array->geometry.columns; index++)
        count += member_is_online(array, index) &&
                 ((replay->cut_short | replay->away) >> index & 1 ||
                  array->members[index].errors[ERROR_READ] != replay->read_errors[index]);
    return count;
}

/* Whether the last group may have been dropped for a third fault, and not for being torn. */
static bool drops_in_doubt(const struct replay *replay)
{
    const struct array *const array = replay->array;
    const struct journal_index *const index = &replay->index;

    return index->count > 0 && index->entries[index->count - 1].group > replay->last &&
           array->label->sealed == array->checkpointed &&
           array->online + 2 < array->geometry.columns + count_misread(replay);
}

static bool holds_lost_cells(struct array *array)
{
    size_t count;
    struct held_cell **const cells = overlay_list_durable(array->overlay, &count);

    while (count > 0 && !cells[count - 1]->lost)
        count--;
    free(cells);
    return count > 0;
}

/* The regions in which the checkpoint would outdate something that may yet come back. */
static struct array_region *list_risks(const struct replay *replay, size_t *count)
{
    struct array *const array = replay->array;
    const uint32_t regions = array->geometry.segment_regions;
    const bool everywhere =
        count_missed(array) > 0 ||
        ((replay->lacks_records || count_misread(replay) > 0) && holds_lost_cells(array));
    struct segment_list list = segments_list(array, true);
    struct array_region *risks = NULL;
    size_t capacity = 0;

    *count = 0;
    for (size_t i = 0; i < list.count; i++) {
        const struct segment *const segment = list.items[i];

        for (uint32_t region = 0; region < regions; region++) {
            if (!bitmap_get(segment->touched, region) ||
                !(everywhere || find_files_away(array, segment, region)))
                continue;
            risks = memory_grow(risks, &capacity, *count + 1, sizeof *risks);
            risks[(*count)++] =
                (struct array_region){segment->id.zone, segment->id.number * regions + region};
        }
    }
    segments_put_list(array, &list);
    return risks;
}

static int check_risks(const struct replay *replay, struct failure *failure)
{
    struct array *const array = replay->array;
    size_t count;
    struct array_region *const risks = list_risks(replay, &count);

    array->options.read_only = array->looks_ahead = true;
    const bool safe =
        count == 0 || !array->options.can_spare || array->options.can_spare(array, risks, count);
    array->options.read_only = array->looks_ahead = false;
    free(risks);
    return safe ? 0 : refuse(failure, "blocks beside the last changes cannot be read or solved");
}

/* A member that fails on the way is one more that is away, so no label records it unchecked. */
static int make_durable_with_care(struct replay *replay, struct failure *failure)
{
    struct array *const array = replay->array;

    if (drops_in_doubt(replay))
        return refuse(failure, "part of the last commit cannot be read");
    for (;;) {
        const unsigned online = array->online;

        int result = check_risks(replay, failure);
        array->least_online = online;
        if (result == 0)
            result = make_durable(replay, failure);
        array->least_online = 0;
        if (result == 0 || array->online == online || array_is_suspended(array))
            return result;
    }
}

bool array_is_clean(const struct array *array)
{
    return array->label->clean;
}

bool array_lacks_commits(const struct array *array)
{
    return array->lacks_commits;
}

int recover(struct array *array, recover_hook *prepare, struct failure *failure)
{
    const bool careful = !array->options.read_only && !array->options.accept_loss;
    struct replay replay = {.array = array, .prepare = prepare};

    int result = journals_scan(array, &replay.index);
    if (result != 0)
        failure_set(failure, result, "cannot recover the volume: too many backends failed");
    if (result == 0 && careful)
        result = check_journals(&replay, failure);
    if (result == 0)
        result = replay_all(&replay, failure);
    if (result == 0) {
        array->committed = replay.last;
        array->group = replay.last + 1;
    }
    if (result == 0 && !array->options.read_only)
        result =
            careful ? make_durable_with_care(&replay, failure) : make_durable(&replay, failure);
    manifest_free(&replay.manifest);
    free(replay.index.entries);
    return result;
}
