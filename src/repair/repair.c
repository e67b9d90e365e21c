#include "repair/repair.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "repair/rebalance.h"
#include "repair/scrub_record.h"
#include "util/bytes.h"
#include "util/memory.h"
#include "util/minmax.h"

enum {
    STEP_BYTES = 4 << 20,
    STEP_VISITS = 256,
    PAUSE_MICROSECONDS = 50000,
    /* Reading ahead goes by such steps; and by so much of each disk while programs would wait. */
    STEPS_PER_SEGMENT = 3,
    POLITE_AHEAD_BYTES = 4 << 20,
};

/* After so many bytes a scrub notes where it is, which makes all heads jump. */
static const uint64_t SAVE_BYTES = UINT64_C(4) << 30;

struct repair {
    struct volume *volume;
    enum repair_kind kind;
    struct rebalance *rebalance; /* for REPAIR_MOVE, in place of all below */
    enum resync_mode mode;       /* a scrub ends by catching up the files that it found behind */
    bool complete;
    bool had_work;    /* a backend has been in need of catching up */
    bool pruned;      /* since the walk last started over */
    bool left_behind; /* a file that may have the only copy of something */
    bool streaming;   /* the last region had to be read */
    uint64_t epoch;
    struct scrub_position at;
    struct repair_progress progress;
    uint64_t save_at;   /* the progress.worked at which the position is next recorded */
    uint64_t ahead;     /* the region of the zone up to which the disks have been asked, */
    uint64_t transfers; /* and fs_transfers() then */
    /* For one region. */
    bool live[MAX_REGION_CELLS];
    bool lost[MAX_REGION_CELLS];
    bool was_lost[MAX_REGION_CELLS];
};

/* Of the zone that the walk is in. */
static const struct geometry *geometry_of(const struct repair *repair)
{
    return array_geometry(repair->volume->array, repair->at.zone);
}

/* Starts the walk over. It is cheap to pass what has been caught up already. */
static void rewind_walk(struct repair *repair)
{
    repair->at = (struct scrub_position){ZONE_META, 0};
    repair->left_behind = repair->pruned = false;
    repair->ahead = 0;
    repair->epoch = members_lag_epoch(repair->volume->array->members);
    if (repair->kind == REPAIR_CATCH_UP)
        repair->progress.done = 0;
}

int repair_start(struct volume *volume, enum repair_kind kind, struct repair **repair)
{
    static const enum resync_mode modes[] = {[REPAIR_CATCH_UP] = RESYNC_CATCH_UP,
                                             [REPAIR_SCRUB] = RESYNC_SCRUB,
                                             [REPAIR_VERIFY] = RESYNC_VERIFY};
    struct array *const array = volume->array;
    struct resync_counts counts = {0};

    *repair = NULL;
    if (kind != REPAIR_VERIFY && members_are_read_only(array->members))
        return -EROFS;
    if (kind == REPAIR_MOVE) {
        *repair = memory_zeroed(1, sizeof **repair);
        (*repair)->rebalance = rebalance_new(volume);
        return 0;
    }

    /* Cells that are still in memory would not be read from the disks. */
    int result = kind == REPAIR_SCRUB ? fs_checkpoint(volume->fs) : 0;
    if (result == 0 && kind != REPAIR_CATCH_UP)
        result = assembly_resync_labels(array->assembly, modes[kind], &counts);
    if (result == 0 && kind == REPAIR_SCRUB)
        result = journal_scrub(array->journal, &counts);
    if (result != 0)
        return result;

    struct repair *const job = memory_zeroed(1, sizeof *job);
    *job = (struct repair){.volume = volume, .kind = kind, .mode = modes[kind]};
    job->transfers = fs_transfers(volume->fs);
    rewind_walk(job);
    if (kind == REPAIR_SCRUB) {
        backing_doubt(array->backing);
        scrub_record_load(volume->fs, &job->at, &job->progress);
    }
    job->progress.checked += counts.checked;
    job->progress.repaired += counts.repaired;
    job->progress.repairable += counts.repairable;
    job->progress.total = fs_live_cells(volume->fs) * CELL_SIZE;
    *repair = job;
    return 0;
}

static void add_counts(struct repair *repair, const struct resync_counts *counts)
{
    repair->progress.checked += counts->checked;
    repair->progress.repaired += counts->repaired;
    repair->progress.repairable += counts->repairable;
    repair->left_behind |= counts->left_behind > 0;
}

/* Where nothing uses a stripe's lost cells, zeros can take their place and make it whole. */
static int clear_unused(struct repair *repair, uint64_t stripe, const bool was_lost[])
{
    struct array *const array = repair->volume->array;
    const size_t width = geometry_of(repair)->data_cells;
    const uint64_t group = stripes_group(array->stripes);
    bool *const used = memory_allocate(width * sizeof *used);
    size_t cells = 0;

    for (size_t i = 0; i < width; i++)
        cells += was_lost[i];
    int result = fs_find_used(repair->volume->fs, repair->at.zone, stripe * width, width, used);
    if (result == 0 && !bytes_are_zero(used, width)) {
        if (repair->mode == RESYNC_VERIFY) {
            repair->progress.repairable += cells;
        } else if (stripes_clear_lost(array->stripes, group, repair->at.zone, stripe, used) == 0) {
            repair->progress.repaired += cells;
            result = fs_commit(repair->volume->fs);
        }
    }
    free(used);
    return result;
}

static bool is_segment_whole(const struct repair *repair)
{
    const uint32_t regions = geometry_of(repair)->segment_regions;

    return segments_regions_lag(repair->volume->array->segments, repair->at.zone,
                                repair->at.region - repair->at.region % regions, regions) == 0;
}

/*
 * Clearing outdates the region on whatever is away, and in any file that is behind elsewhere. So it
 * waits until nothing there is missed (R13).
 */
static int record_losses(struct repair *repair)
{
    struct array *const array = repair->volume->array;
    const size_t width = geometry_of(repair)->data_cells;
    const uint32_t stripes = geometry_of(repair)->region_stripes;
    const size_t cells = geometry_region_cells(geometry_of(repair));

    memcpy(repair->was_lost, repair->lost, cells * sizeof(bool));
    int result = fs_set_damage(repair->volume->fs, repair->at.zone, repair->at.region * cells,
                               cells, repair->lost);
    const bool clearing = result == 0 && bytes_are_zero(repair->lost, cells) &&
                          !bytes_are_zero(repair->was_lost, cells) &&
                          (repair->mode == RESYNC_VERIFY || is_segment_whole(repair));

    for (size_t i = 0; i < cells && !members_are_suspended(array->members); i++)
        repair->progress.unrecoverable += repair->lost[i];
    for (uint32_t nth = 0; clearing && result == 0 && nth < stripes; nth++) {
        const bool *const was_lost = &repair->was_lost[nth * width];

        if (!bytes_are_zero(was_lost, width))
            result = clear_unused(repair, repair->at.region * stripes + nth, was_lost);
    }
    /* The database may be what is lost. The walk goes on, and has then counted every lost cell. */
    return members_are_suspended(array->members) ? -EIO : 0;
}

static bool reads_all(const struct repair *repair)
{
    return repair->mode != RESYNC_CATCH_UP || members_have_reused(repair->volume->array->members);
}

static bool will_read(const struct repair *repair, uint64_t region)
{
    return reads_all(repair) ||
           segments_regions_lag(repair->volume->array->segments, repair->at.zone, region, 1) > 0;
}

/* Keeps the disks streaming, and their caches free of what has been done. */
static void read_ahead(struct repair *repair)
{
    struct array *const array = repair->volume->array;
    const struct geometry *const geometry = geometry_of(repair);
    const enum zone zone = repair->at.zone;
    const uint64_t cells = geometry_region_cells(geometry);
    const uint64_t bytes = (uint64_t)geometry->region_stripes * geometry->rows * CELL_SIZE;
    const uint64_t transfers = fs_transfers(repair->volume->fs);
    const uint64_t step = transfers == repair->transfers
                              ? divide_up(geometry->segment_regions, STEPS_PER_SEGMENT)
                              : divide_up(POLITE_AHEAD_BYTES, bytes);
    const uint64_t done = excess_u64(repair->at.region, 2 * step);
    /* A scrub has the hosts forget each segment as it enters it. */
    const uint64_t segments = repair->mode == RESYNC_CATCH_UP
                                  ? members_zone_segments(array->members, zone)
                                  : repair->at.region / geometry->segment_regions + 1;

    if (repair->ahead > repair->at.region + step)
        return;

    uint64_t first = max_u64(repair->ahead, repair->at.region);
    repair->ahead = min_u64(first + step, segments * geometry->segment_regions);
    if (first >= repair->ahead)
        return;
    repair->transfers = transfers;
    stripes_advise(array->stripes, ADVISE_DONE, zone, done * cells,
                   (repair->at.region - done) * cells);
    for (uint64_t region = first; region <= repair->ahead; region++) {
        if (region < repair->ahead && will_read(repair, region))
            continue;
        stripes_advise(array->stripes, ADVISE_STRIPES, zone, first * cells,
                       (region - first) * cells);
        first = region + 1;
    }
}

static int visit_region(struct repair *repair)
{
    struct array *const array = repair->volume->array;
    struct fs *const fs = repair->volume->fs;
    const uint32_t stripes = geometry_of(repair)->region_stripes;
    const enum zone zone = repair->at.zone;
    struct resync_counts counts = {0};
    uint64_t bytes = 0;

    /* What was lost without a backend may be had again now that it is back. */
    const size_t cells = geometry_region_cells(geometry_of(repair));
    const bool damaged = fs_has_damage(fs, zone, repair->at.region * cells, cells);
    const int lags = segments_regions_lag(array->segments, zone, repair->at.region, 1);
    int result = lags < 0
                     ? lags
                     : fs_hold_live(fs, zone, repair->at.region * stripes, stripes, repair->live);
    if (result != 0)
        return result;
    for (uint32_t i = 0; i < stripes; i++)
        bytes += repair->live[i] ? (uint64_t)geometry_of(repair)->data_cells * CELL_SIZE : 0;

    /* The headers that knew of these stripes may be lost, or away (R13). */
    const bool resyncing =
        lags ||
        (bytes > 0 && (damaged || reads_all(repair) ||
                       segments_region_is_unstamped(array->segments, zone, repair->at.region)));
    if (resyncing)
        result = stripes_resync(array->stripes, repair->mode, repair->epoch, zone,
                                repair->at.region, repair->live, repair->lost, &counts);
    fs_release_live(fs);
    if (result == 0 && resyncing)
        result = record_losses(repair);
    if (result != 0)
        return result;

    add_counts(repair, &counts);
    repair->progress.worked += resyncing ? bytes : 0;
    if (repair->kind == REPAIR_CATCH_UP || repair->mode != RESYNC_CATCH_UP)
        repair->progress.done += bytes;
    repair->at.region++;
    repair->streaming = resyncing && bytes > 0;
    return 0;
}

/* A rebuilt file is to lie as well on its disk as its siblings do. */
static void lay_out_segment(const struct repair *repair, uint64_t segment)
{
    struct volume *const volume = repair->volume;
    const struct geometry *const geometry = geometry_of(repair);
    const size_t count = geometry->segment_stripes;
    bool *const live = memory_allocate(count * sizeof *live);

    if (fs_hold_live(volume->fs, repair->at.zone, segment * count, count, live) == 0) {
        for (size_t first = 0, end = 0; first < count; first = ++end) {
            while (end < count && live[end])
                end++;
            if (end - first > geometry->region_stripes)
                backing_lay_out(volume->array->backing, repair->at.zone, segment * count + first,
                                end - first);
        }
        fs_release_live(volume->fs);
    }
    free(live);
}

/* Returns 1 if the walk must look at the segment's regions. */
static int enter_segment(struct repair *repair, uint64_t segment)
{
    struct array *const array = repair->volume->array;
    struct resync_counts counts = {0};

    const int result =
        segments_resync_headers(array->segments, repair->mode, repair->at.zone, segment, &counts);
    add_counts(repair, &counts);
    if (result != 0 || repair->mode != RESYNC_CATCH_UP)
        return result != 0 ? result : 1;
    if (segments_regions_lag(array->segments, repair->at.zone, repair->at.region, 1) > 0)
        lay_out_segment(repair, segment);
    return members_want_catch_up(array->members);
}

/* The database's two zones come first. */
static enum zone next_zone(const struct repair *repair)
{
    enum zone zone = repair->at.zone;

    if (zone == ZONE_META)
        return ZONE_OTHER_META;
    for (zone = zone == ZONE_OTHER_META ? ZONE_DATA : zone + 1; zone < ZONE_OTHER_META; zone++) {
        if (members_of_zone(repair->volume->array->members, zone) != 0)
            return zone;
    }
    return ZONE_COUNT;
}

/* Moves on by a region, a segment or a zone. Returns 1 at the end of the last zone. */
static int advance(struct repair *repair)
{
    struct array *const array = repair->volume->array;
    const uint32_t regions = geometry_of(repair)->segment_regions;
    const uint64_t segment = repair->at.region / regions;

    if (segment >= members_zone_segments(array->members, repair->at.zone)) {
        const enum zone next = next_zone(repair);

        if (repair->progress.unrecoverable == 0 && repair->at.zone == ZONE_OTHER_META)
            fs_recheck_metadata(repair->volume->fs);
        if (next == ZONE_COUNT)
            return 1;
        repair->at = (struct scrub_position){next, 0};
        repair->ahead = 0;
        return 0;
    }
    if (repair->at.region % regions == 0) {
        const int wanted = enter_segment(repair, segment);

        if (wanted == 0)
            repair->at.region += regions;
        if (wanted <= 0)
            return wanted;
    }
    if (repair->streaming)
        read_ahead(repair);
    return visit_region(repair);
}

/* Returns 1 if another walk follows. */
static int end_walk(struct repair *repair)
{
    struct volume *const volume = repair->volume;
    int result = 0;

    if (repair->mode == RESYNC_SCRUB) {
        repair->mode = RESYNC_CATCH_UP;
        rewind_walk(repair);
        if (members_want_catch_up(volume->array->members))
            return 1;
    }
    if (repair->mode == RESYNC_CATCH_UP)
        result = fs_renew_space(volume->fs);
    if (result == 0 && repair->mode == RESYNC_CATCH_UP)
        result =
            assembly_finish_catch_up(volume->array->assembly, repair->epoch, repair->left_behind);
    if (result == 0 && repair->kind == REPAIR_SCRUB)
        scrub_record_finish(volume->fs, &repair->progress);
    if (result == 0 &&
        (repair->kind == REPAIR_SCRUB || (repair->had_work && repair->kind != REPAIR_VERIFY)))
        result = fs_checkpoint(volume->fs);
    if (result == 0 && repair->left_behind && repair->kind == REPAIR_CATCH_UP)
        result = -ENODATA;
    repair->complete = result == 0;
    return result;
}

/*
 * Not until the database has been scrubbed: a backend that fails during the note's commit is
 * outdated by it, and may have the only good copy of a page (R13).
 */
static void save_position(struct repair *repair)
{
    if (repair->mode != RESYNC_SCRUB || zone_is_meta(repair->at.zone))
        return;
    scrub_record_save(repair->volume->fs, repair->at, &repair->progress);
    repair->save_at = repair->progress.worked + SAVE_BYTES;
}

static int walk_some(struct repair *repair)
{
    struct array *const array = repair->volume->array;
    const uint64_t enough = repair->progress.worked + STEP_BYTES;
    const bool wanted = members_want_catch_up(array->members);
    int result = 0;

    if (repair->complete)
        return 0;
    if (repair->kind == REPAIR_CATCH_UP && repair->had_work && !wanted)
        return members_are_suspended(array->members) ? -EIO : -ENODEV;
    repair->had_work |= wanted;
    if (repair->mode == RESYNC_CATCH_UP && members_await_paused(array->members)) {
        usleep(PAUSE_MICROSECONDS);
        return 1;
    }

    /* A backend that was away may need the room that its files of former zones take. */
    if (wanted && repair->mode == RESYNC_CATCH_UP && !repair->pruned) {
        result = members_prune(array->members);
        repair->pruned = result == 0;
    }
    for (int visits = 0; result == 0 && visits < STEP_VISITS && repair->progress.worked < enough;
         visits++)
        result = advance(repair);
    if (result == 1)
        result = end_walk(repair);
    else if (result == 0)
        result = 1;

    /* A backend has turned out to lack more. Only a catch-up needs to look back. */
    if (result == -EAGAIN) {
        repair->epoch = members_lag_epoch(array->members);
        if (repair->mode == RESYNC_CATCH_UP)
            rewind_walk(repair);
        result = 1;
    }
    if (result == 1 && repair->progress.worked >= repair->save_at)
        save_position(repair);
    return result;
}

int repair_step(struct repair *repair)
{
    return repair->rebalance ? rebalance_step(repair->rebalance) : walk_some(repair);
}

void repair_progress(const struct repair *repair, struct repair_progress *progress)
{
    if (repair->rebalance) {
        rebalance_progress(repair->rebalance, progress);
        return;
    }
    *progress = repair->progress;
    progress->total = repair->complete ? progress->done : max_u64(progress->total, progress->done);
}

void repair_end(struct repair *repair)
{
    if (!repair->complete)
        save_position(repair);
    free(repair->rebalance);
    free(repair);
}

int repair_survey(struct volume *volume)
{
    struct array *const array = volume->array;
    int result = 0;

    for (enum zone zone = 0; zone < ZONE_COUNT; zone++) {
        const uint32_t regions = array_geometry(array, zone)->segment_regions;

        for (uint64_t segment = 0;
             result >= 0 && segment < members_zone_segments(array->members, zone); segment++)
            result = segments_regions_lag(array->segments, zone, segment * regions, regions);
    }
    return result < 0 ? result : 0;
}
