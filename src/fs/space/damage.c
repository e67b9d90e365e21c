/* The record of cells that are lost, and of the files that they belong to. */
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "fs/gate/gate.h"
#include "fs/space/state.h"
#include "fs/tables/entry.h"
#include "fs/tables/extent.h"
#include "fs/tables/runs.h"
#include "fs/tables/totals.h"
#include "util/bytes.h"
#include "util/log.h"
#include "util/memory.h"
#include "util/minmax.h"

enum {
    PATH_LIMIT = 1 << 16,   /* longer paths lose their start */
    READ_ONLY_PAGES = 4096, /* of records that can only be kept in memory (R12) */
    VERIFY_STEP = 64,       /* pages */
};

int damage_load(struct fs *fs)
{
    const struct query query = {.sql = "SELECT 1 FROM run WHERE kind <= ? LIMIT 1",
                                .numbers = {RUN_LOST_DATA}};
    const int found = db_get(fs->db, &query, NULL, 0);

    fs->space->damaged = found != 0;
    return found == -EIO && fs->meta->lost != 0 ? 0 : found < 0 ? found : 0;
}

/* Returns whether every page can be had, and tells the labels. */
static bool verify_metadata(struct fs *fs)
{
    const member_set lacking = members_lacking(fs->array->members);
    const uint64_t epoch = members_lag_epoch(fs->array->members);
    uint64_t cell = 0;
    int result = 0;

    while (result == 0) {
        tables_lock(fs);
        result = meta_verify(fs->meta, &cell, VERIFY_STEP);
        if (result > 0)
            fs->meta->lost = fs->space->unrecorded_count = 0;
        tables_unlock(fs);
    }
    if (result > 0) {
        fs->space->verified_without = lacking;
        fs->space->verified_in = epoch;
    }
    members_set_metadata_lost(fs->array->members, fs->meta->lost != 0);
    return result > 0;
}

/* Where backends have come back, their catch-up mends the metadata first, and then looks. */
void fs_recall_damage(struct fs *fs)
{
    if (fs->meta->lost == 0 && members_have_lost_metadata(fs->array->members))
        fs->meta->lost = 1;
    if (!members_want_catch_up(fs->array->members))
        fs_recheck_metadata(fs);
}

void fs_recheck_metadata(struct fs *fs)
{
    if (fs->meta->lost != 0)
        (void)verify_metadata(fs);
}

bool damage_allows_notes(struct fs *fs)
{
    const member_set spared = fs->space->verified_in == members_lag_epoch(fs->array->members)
                                  ? fs->space->verified_without
                                  : 0;

    return fs->read_only ||
           (fs->meta->lost == 0 &&
            ((members_lacking(fs->array->members) & ~spared) == 0 || verify_metadata(fs)));
}

/* Call with the tables locked. */
static void remember(void *argument, uint64_t id, const struct extent *extent)
{
    struct fs *const fs = argument;

    (void)extent;
    for (size_t i = 0; i < fs->space->unrecorded_count; i++) {
        if (fs->space->unrecorded[i] == id)
            return;
    }
    if (fs->space->unrecorded_count < UNRECORDED_LIMIT)
        fs->space->unrecorded[fs->space->unrecorded_count++] = id;
}

/* On a read-only volume the changed pages simply stay in memory. */
static int enter(struct fs *fs)
{
    if (!fs->read_only)
        return gate_enter(fs, HEADROOM_TO_DELETE, 0);
    return totals_published(fs)->dirty_pages < READ_ONLY_PAGES ? 0 : -ENOMEM;
}

static void leave(struct fs *fs)
{
    if (!fs->read_only)
        gate_leave(fs, 0);
}

static int record(struct fs *fs, uint64_t kind, struct run cells)
{
    const int error = runs_remove(fs->db, kind, cells);

    fs->space->damaged = true;
    return error ? error : runs_add(fs->db, kind, &cells);
}

static int survey_block(struct fs *fs, uint64_t id, uint64_t block, bool noting)
{
    uint8_t bytes[CELL_SIZE];
    struct extent extent;
    int error = extent_fetch(fs, id, block, block + 1, &extent);

    if (error || extent.state != EXTENT_WRITTEN || members_are_suspended(fs->array->members) ||
        zone_read(fs->array, extent.cell, 1, bytes) != -EIO ||
        members_are_suspended(fs->array->members))
        return error;
    log_message(LOG_LEVEL_ERROR,
                "inode %" PRIu64 ": the block at byte %" PRIu64 " is beyond repair", id,
                block * CELL_SIZE);
    error = tables_begin(fs);
    if (!noting)
        remember(fs, id, &extent);
    else if (!error)
        error = record(fs, RUN_LOST_DATA, (struct run){extent.cell, extent.cell + 1});
    return tables_end(fs, error);
}

void damage_survey(struct fs *fs, uint64_t id, uint64_t block, uint64_t stop)
{
    /* A disk that has just been cut off fails its reads before anything fails the disk. */
    members_probe(fs->array->members);

    const bool noting = damage_allows_notes(fs);
    if (enter(fs) != 0)
        return;
    pthread_rwlock_rdlock(inode_contents_lock(fs, id));
    while (block < stop && survey_block(fs, id, block, noting) == 0)
        block++;
    pthread_rwlock_unlock(inode_contents_lock(fs, id));
    leave(fs);
}

struct report {
    uint64_t cell;
    size_t count;
    bool *lost;
    bool *used;
};

static void mark_used(void *argument, uint64_t id, const struct extent *extent)
{
    const struct report *const report = argument;

    (void)id;
    if (extent->state == EXTENT_WRITTEN)
        memset(report->used + (extent->cell - report->cell), true, (size_t)extent->count);
}

/* The number that the tables have for a cell of a zone. */
static uint64_t number_of(const struct fs *fs, enum zone zone, uint64_t cell)
{
    return cell + (zone_is_meta(zone) ? 0 : zone_describe(fs->array, zone).start);
}

int fs_find_used(struct fs *fs, enum zone zone, uint64_t cell, size_t count, bool used[])
{
    struct report report = {.cell = number_of(fs, zone, cell), .count = count, .used = used};
    int error = 0;

    memset(used, false, count);
    tables_lock(fs);
    if (!zone_is_meta(zone))
        error = extent_visit_cells(fs, report.cell, count, mark_used, &report);
    else if (zone == fs->meta->zone)
        memset(used, true, (size_t)min_u64(count, excess_u64(fs->meta->pages, cell)));
    tables_unlock(fs);
    return error;
}

static int forget_unused(struct fs *fs, enum zone zone, uint64_t cell, struct report report)
{
    bool *const used = memory_allocate(report.count * sizeof *used);
    const int error = fs_find_used(fs, zone, cell, report.count, used);

    for (size_t i = 0; !error && i < report.count; i++)
        report.lost[i] = report.lost[i] && used[i];
    free(used);
    return error;
}

static int replace_record(struct fs *fs, uint64_t kind, struct report report)
{
    int error = tables_begin(fs);

    if (!error)
        error = runs_remove(fs->db, kind, (struct run){report.cell, report.cell + report.count});
    for (size_t start = 0, stop; !error && start < report.count; start = stop + 1) {
        for (stop = start; stop < report.count && report.lost[stop];)
            stop++;
        if (stop > start)
            error = record(fs, kind, (struct run){report.cell + start, report.cell + stop});
    }
    return tables_end(fs, error);
}

static void remember_owners(struct fs *fs, struct report report)
{
    tables_lock(fs);
    for (size_t i = 0; i < report.count; i++) {
        if (report.lost[i])
            (void)extent_visit_cells(fs, report.cell + i, 1, remember, fs);
    }
    tables_unlock(fs);
}

/* The database is no place for the news that part of it is lost. */
static void note_lost_meta(struct fs *fs, struct report report)
{
    const bool *const first = memchr(report.lost, true, report.count);

    if (!first)
        return;
    fs->meta->lost = report.cell + (uint64_t)(first - report.lost) + 1;
    members_set_metadata_lost(fs->array->members, true);
}

static bool is_on_record(struct fs *fs, uint64_t kind, struct report report)
{
    struct run run;

    if (!fs->space->damaged)
        return false;
    tables_lock(fs);
    const int found = runs_find(fs->db, kind, report.cell, &run);
    tables_unlock(fs);
    return found > 0 && run.start < report.cell + report.count;
}

static uint64_t kind_for(enum zone zone)
{
    return zone_is_meta(zone) ? RUN_LOST_META : RUN_LOST_DATA;
}

bool fs_has_damage(struct fs *fs, enum zone zone, uint64_t cell, size_t count)
{
    if (zone == meta_other_zone(fs->meta))
        return false;
    return (zone_is_meta(zone) && fs->meta->lost != 0) ||
           is_on_record(fs, kind_for(zone),
                        (struct report){.cell = number_of(fs, zone, cell), .count = count});
}

/* A copy of the database that has lost anything must not take its place. */
static void give_up_copy(struct fs *fs, struct report report)
{
    if (bytes_are_zero(report.lost, report.count))
        return;
    memset(report.lost, false, report.count);
    gate_shut(fs);
    tables_lock(fs);
    fs->meta->move = META_AT_REST;
    tables_unlock(fs);
    gate_open(fs);
}

int fs_set_damage(struct fs *fs, enum zone zone, uint64_t cell, size_t count, bool lost[])
{
    struct report report = {.cell = number_of(fs, zone, cell), .count = count};

    report.lost = lost;
    if (zone == meta_other_zone(fs->meta)) {
        give_up_copy(fs, report);
        return 0;
    }
    if (bytes_are_zero(lost, count) && !is_on_record(fs, kind_for(zone), report))
        return 0;

    int error = forget_unused(fs, zone, cell, report);

    if (zone_is_meta(zone))
        note_lost_meta(fs, report);
    if (error || (zone_is_meta(zone) && fs->meta->lost != 0))
        return error;
    if (!damage_allows_notes(fs)) {
        if (!zone_is_meta(zone))
            remember_owners(fs, report);
        return 0;
    }
    error = enter(fs);
    if (!error) {
        error = replace_record(fs, kind_for(zone), report);
        leave(fs);
    }
    return error;
}

struct owners {
    struct map known;
    uint64_t *ids;
    size_t capacity;
};

static void add_owner(void *argument, uint64_t id, const struct extent *extent)
{
    struct owners *const owners = argument;
    const size_t count = owners->known.count;

    (void)extent;
    if (map_get(&owners->known, id) != 0)
        return;
    owners->ids = memory_grow(owners->ids, &owners->capacity, count + 1, sizeof *owners->ids);
    owners->ids[count] = id;
    map_set(&owners->known, id, 1);
}

/* Returns 1 if metadata is on record as damaged too, 0 if not, or an error. */
static int find_owners(struct fs *fs, struct owners *owners)
{
    struct run run = {0};
    int found;

    tables_lock(fs);
    while ((found = runs_find(fs->db, RUN_LOST_DATA, run.stop, &run)) > 0) {
        found = extent_visit_cells(fs, run.start, run.stop - run.start, add_owner, owners);
        if (found < 0)
            break;
    }
    if (found == 0)
        found = runs_find(fs->db, RUN_LOST_META, 0, &run);
    if (found > 0)
        found = run.start < fs->meta->pages;
    if (found == 0 && owners->known.count == 0)
        found = damage_load(fs);
    tables_unlock(fs);
    return found;
}

static int visit_path(struct fs *fs, uint64_t id, fs_text_visitor *visit, void *argument)
{
    char *const path = memory_allocate(PATH_LIMIT + 1);
    size_t start = PATH_LIMIT;
    int result = 1;

    path[start] = '\0';
    tables_lock(fs);
    while (id != FS_ROOT && result > 0)
        result = entry_prepend_name(fs, &id, path, &start);
    tables_unlock(fs);
    if (result >= 0 && start < PATH_LIMIT)
        visit(argument, path + start);
    free(path);
    return result < 0 ? result : 0;
}

int fs_list_damaged(struct fs *fs, fs_text_visitor *visit, void *argument)
{
    struct owners owners = {0};
    bool metadata = fs->space->damaged && find_owners(fs, &owners) != 0;

    if (fs->meta->lost != 0) {
        tables_lock(fs);
        for (size_t i = 0; i < fs->space->unrecorded_count; i++)
            add_owner(&owners, fs->space->unrecorded[i], NULL);
        tables_unlock(fs);
    }
    for (size_t i = 0; i < owners.known.count; i++)
        if (visit_path(fs, owners.ids[i], visit, argument) != 0)
            metadata = true;
    map_clear(&owners.known);
    free(owners.ids);
    if (metadata && members_are_suspended(fs->array->members))
        return -EIO;
    if (metadata || fs->meta->lost != 0)
        visit(argument, "/");
    return 0;
}
