#include "fs/space/slots.h"

#include "fs/space/state.h"
#include "fs/tables/totals.h"
#include "util/minmax.h"

/* In cells. */
enum {
    GROWING_FILE = 64, /* one so large that meets another gets a slot, */
    GROWTH = 8,        /* of so many times its size */
    SCATTERED_FILE = 1024,
    SCATTERED_WRITE = 4,
    /* The ends of scattered pieces are slack until their neighbours come. So much is borne. */
    SLACK_BORNE = 4096,
    USED_PER_SLACK_BORNE = 16,
};

/* Each segment costs the hosts a file, so slots spread over only so many times what is used. */
enum { SPREAD = 16 };

/* For how long it is remembered that files grew side by side, and that one grew out of order. */
enum { CROWD_MEMORY = 64, GUARD_MILLISECONDS = 600000 };

/* Sizes double, so that slots nest. */
static uint64_t slot_for(const struct fs *fs, uint64_t cells)
{
    uint64_t size = fs->space->width;

    while (size < min_u64(cells, LONG_RUN))
        size *= 2;
    return size;
}

/* Each range of the file has a slot, which its longest extent there gives away. */
static int aim_in_range(struct fs *fs, const struct inode *file, uint64_t block, struct wish *wish)
{
    const uint64_t range = slot_for(fs, LONG_RUN);
    const uint64_t first = block - block % range;
    const uint64_t end = divide_up(file->size, CELL_SIZE);
    struct extent anchor;
    const int found = extent_find_longest(fs, file->id, first, first + range, &anchor);

    wish->count = min_u64(wish->count, first + range - block);
    wish->exact = wish->apart = true;
    wish->begins_range = found == 0;
    wish->goal = found > 0 ? excess_u64(anchor.cell + block, anchor.block) : 0;
    wish->slot = found > 0 ? 0 : block + wish->count <= end ? slot_for(fs, end) : range;
    wish->offset = block - first;
    return found < 0 ? found : 0;
}

int slots_aim(struct fs *fs, const struct inode *file, uint64_t block, struct wish *wish)
{
    struct space *const space = fs->space;
    const struct totals *const totals = totals_of(fs);
    const uint64_t end = max_u64(divide_up(file->size, CELL_SIZE), block + wish->count);
    struct extent rest = {.count = BLOCK_LIMIT - block};

    if (wish->placement != PLACE_FOR_SPEED || !backing_allows_gaps(fs->array->backing))
        return 0;

    const int error =
        block * CELL_SIZE < file->size ? extent_find(fs, file->id, block, BLOCK_LIMIT, &rest) : 0;
    if (error || (block * CELL_SIZE < file->size && rest.state != EXTENT_HOLE))
        return error;

    const bool appends = block + rest.count == BLOCK_LIMIT && (wish->goal != 0 || block == 0);
    if (!appends || (wish->goal != 0 && file->id != space->last_grown))
        space->crowded = CROWD_MEMORY;
    else if (space->crowded > 0)
        space->crowded--;
    space->last_grown = file->id;
    if (appends && file->cells + wish->count >= GROWING_FILE) {
        wish->apart = space->crowded > 0 && wish->goal != 0;
        wish->slot = slot_for(fs, (wish->apart ? GROWTH : 1) * (file->cells + wish->count));
    }
    return !appends && end >= SCATTERED_FILE && wish->count >= SCATTERED_WRITE &&
                   totals->slack <= SLACK_BORNE + totals->used / USED_PER_SLACK_BORNE
               ? aim_in_range(fs, file, block, wish)
               : 0;
}

static int find_among(struct fs *fs, struct run cells, uint64_t size, uint64_t alignment,
                      struct run *run)
{
    const struct query query = {
        .sql =
            "SELECT (max(start, ?2) + ?5 - 1) / ?5 * ?5 AS first, min(stop, ?3) AS last FROM run "
            "WHERE kind = ?1 AND stop > ?2 AND (first + ?4 <= last OR stop >= ?3) "
            "ORDER BY stop LIMIT 1",
        .numbers = {RUN_FRESH, cells.start, cells.stop, size, alignment},
    };
    uint64_t row[2];
    const int found = db_get(fs->db, &query, row, 2);

    *run = (struct run){row[0], row[1]};
    return found > 0 ? run->start + size <= run->stop : found;
}

/* The zone may have been made anew since, with another width. */
static struct run guarded(struct fs *fs, struct data_zone zone)
{
    const struct run guard = fs->space->guard;

    return guard.start >= zone.start && guard.stop <= zone.stop && guard.start % zone.width == 0 &&
                   fs_milliseconds(fs) - fs->space->guarded_at < GUARD_MILLISECONDS
               ? guard
               : (struct run){0};
}

static int find_outside(struct fs *fs, struct data_zone zone, struct run guard, uint64_t size,
                        uint64_t alignment, struct run *run)
{
    const int found =
        guard.start > zone.start
            ? find_among(fs, (struct run){zone.start, guard.start}, size, alignment, run)
            : 0;

    return found != 0 ? found
                      : find_among(fs, (struct run){max_u64(guard.stop, zone.start), zone.stop},
                                   size, alignment, run);
}

int slots_find_unguarded(struct fs *fs, struct data_zone zone, struct run *run)
{
    const struct run guard = guarded(fs, zone);

    return guard.stop > 0 ? find_outside(fs, zone, guard, zone.width, zone.width, run) : 0;
}

static int find_slot(struct fs *fs, const struct wish *wish, struct data_zone zone, struct run *run)
{
    const uint64_t reach =
        zone.start + SPREAD * (totals_of(fs)->used + (uint64_t)SPREAD * LONG_RUN);
    const struct run guard = guarded(fs, zone);
    const bool is_largest = wish->apart && wish->slot >= LONG_RUN;
    const int found = find_outside(fs, zone, is_largest ? (struct run){0} : guard, wish->slot,
                                   wish->apart ? wish->slot : zone.width, run);

    if (found <= 0 || run->start > reach)
        return found < 0 ? found : 0;
    if (wish->exact) {
        fs->space->guard = (struct run){guard.stop ? min_u64(guard.start, run->start) : run->start,
                                        max_u64(guard.stop, run->start + wish->slot)};
        fs->space->guarded_at = fs_milliseconds(fs);
    }
    return 1;
}

int slots_find(struct fs *fs, const struct wish *wish, struct data_zone zone, struct run *run,
               uint64_t *cell)
{
    const uint64_t stripe = wish->goal - wish->goal % zone.width;
    const bool goes_on = wish->goal > zone.start && wish->goal < zone.stop &&
                         (wish->exact || (wish->slot > 0 && wish->goal == stripe));
    int found = goes_on ? runs_find(fs->db, RUN_FRESH, stripe, run) : 0;

    if (found > 0 && run->start <= stripe) {
        run->start = stripe;
        *cell = wish->goal;
        return 1;
    }
    if (found < 0 || wish->slot == 0 || wish->slot % zone.width != 0 ||
        (wish->exact && !wish->begins_range))
        return found < 0 ? found : 0;
    found = find_slot(fs, wish, zone, run);
    if (found > 0) {
        *cell = run->start + wish->offset;
        run->start = *cell - *cell % zone.width;
    }
    return found;
}
