#include "array/stripes/view.h"

#include <inttypes.h>

#include "util/bytes.h"
#include "util/memory.h"

uint64_t view_checksum(const struct view *view, size_t position)
{
    return segments_checksum(view->stripes->segments, view_address(view, position),
                             view->cells[position]);
}

unsigned view_member(const struct view *view, size_t position)
{
    const struct geometry *const geometry = view->geometry;

    return view->segment->member_of[position % geometry->cells / geometry->rows];
}

uint8_t *view_sum(const struct view *view, size_t position)
{
    const struct geometry *const geometry = view->geometry;
    const size_t column = position % geometry->cells / geometry->rows;
    const size_t stripe = position / geometry->cells;

    return &view->sums[((column * geometry->region_stripes + stripe) * geometry->rows +
                        position % geometry->rows) *
                       CHECKSUM_SIZE];
}

static enum source source_of_column(const struct view *view, unsigned column)
{
    const unsigned member = view->segment->member_of[column];

    if (!member_is_readable(view->members, member))
        return SOURCE_ABSENT;
    if (view->stripes->looks_ahead && segment_will_be_behind(view->segment, member, view->stripe))
        return SOURCE_BEHIND;
    return segment_is_behind(view->segment, member, view->stripe) ? SOURCE_BEHIND : SOURCE_AT_HOME;
}

int view_take_segment(struct view *view, enum zone zone, uint64_t stripe)
{
    const int result = segment_get(view->stripes->segments, zone, stripe, &view->segment);

    if (result != 0)
        return result;
    view->geometry = view->segment->geometry;
    view->stripe = stripe;
    if (view->plan_code != view->segment->code) {
        ccode_plan_free(view->plan);
        for (unsigned tries = 0; ccode_plan_new(view->segment->code, &view->plan) != 0;)
            memory_wait(&tries);
        view->plan_code = view->segment->code;
        view->has_plan = false;
    }
    return 0;
}

int view_open(struct view *view, enum zone zone, uint64_t stripe, size_t count,
              enum view_access access)
{
    struct stripes *const stripes = view->stripes;

    if (members_are_suspended(view->members) ||
        stripe >= geometry_zone_stripes(segments_geometry(stripes->segments, zone)))
        return -EIO;

    const int result = view_take_segment(view, zone, stripe);
    if (result != 0)
        return result;

    const size_t positions = count * view->geometry->cells;
    view->count = count;
    view->access = access;
    view->misread = false;
    view->shard = cache_shard(stripes->cache, zone, stripe);
    if (access == VIEW_READ)
        pthread_rwlock_rdlock(&view->shard->lock);
    else
        pthread_rwlock_wrlock(&view->shard->lock);

    for (unsigned column = 0; column < view->geometry->columns; column++)
        view->columns[column] = source_of_column(view, column);
    memset(view->sources, SOURCE_UNSEEN, positions * sizeof *view->sources);
    memset(view->required, false, positions * sizeof *view->required);
    memset(view->solved, false, positions * sizeof *view->solved);
    return 0;
}

void view_close(struct view *view)
{
    pthread_rwlock_unlock(&view->shard->lock);
    segment_put(view->segment);
}

/* Finds out where a cell is, and gives it a buffer. */
static void look_at(struct view *view, size_t position, void *buffer)
{
    const struct geometry *const geometry = view->geometry;
    const struct held_cell *const held =
        view->shard->count ? cache_find(view->shard, view_address(view, position)) : NULL;
    uint8_t *version = NULL;
    const enum source home = view->columns[(unsigned)position % geometry->cells / geometry->rows];

    if (held && (home == SOURCE_AT_HOME || !view->stripes->looks_ahead))
        version = view->access == VIEW_RESYNC ? held->durable : held->current;
    view->cells[position] = buffer ? buffer : view->scratch + position * CELL_SIZE;
    if (!version) {
        view->sources[position] = home;
    } else if (view->access == VIEW_RESYNC ? held->durable_lost : held->lost) {
        view->sources[position] = SOURCE_ABSENT;
    } else {
        view->sources[position] = SOURCE_HELD;
        view->cells[position] = buffer ? memcpy(buffer, version, CELL_SIZE) : version;
    }
}

void view_require(struct view *view, size_t position, void *buffer)
{
    if (view->sources[position] == SOURCE_UNSEEN)
        look_at(view, position, buffer);
    if (view->sources[position] == SOURCE_AT_HOME)
        view->sources[position] = SOURCE_QUEUED;
    view->required[position] = true;
}

typedef void transfer_queuer(struct view *view, unsigned slot, size_t position, uint64_t offset);

/* Visits a column's chosen cells in the order of the file's parts: data first, then parity. */
static size_t visit_column(struct view *view, unsigned column, unsigned slot, view_filter *chosen,
                           transfer_queuer *queue)
{
    const struct geometry *const geometry = view->geometry;
    const unsigned part_rows[] = {0, geometry->rows - 1, geometry->rows};
    size_t visited = 0;

    for (size_t part = 0; part < 2; part++) {
        const unsigned first_row = part_rows[part];
        const unsigned rows = part_rows[part + 1] - first_row;
        uint64_t offset = geometry_cell_offset(geometry, view->stripe, first_row);

        for (size_t stripe = 0; stripe < view->count; stripe++) {
            const size_t first = stripe * geometry->cells + column * geometry->rows + first_row;

            for (size_t position = first; position < first + rows;
                 position++, offset += CELL_SIZE) {
                if (chosen(view, position)) {
                    queue(view, slot, position, offset);
                    visited++;
                }
            }
        }
    }
    return visited;
}

static bool is_queued(const struct view *view, size_t position)
{
    return view->sources[position] == SOURCE_QUEUED;
}

static void queue_read(struct view *view, unsigned slot, size_t position, uint64_t offset)
{
    batch_read(view->batch, slot, view->segment->id, offset, view->cells[position], CELL_SIZE);
}

static void queue_write(struct view *view, unsigned slot, size_t position, uint64_t offset)
{
    batch_write(view->batch, slot, view->segment->id, offset, view->cells[position], CELL_SIZE);
}

size_t view_queue_writes(struct view *view, unsigned slot, view_filter *chosen)
{
    const struct geometry *const geometry = view->geometry;
    const unsigned column = view->segment->column_of[member_of_slot(view->members, slot)];
    const size_t count = visit_column(view, column, slot, chosen, queue_write);
    uint64_t offset = geometry_checksum_offset(geometry, view->stripe, 0);
    const uint8_t *sum = view_sum(view, (size_t)column * geometry->rows);

    for (size_t stripe = 0; stripe < view->count && count > 0; stripe++) {
        const size_t first = stripe * geometry->cells + column * geometry->rows;

        for (size_t position = first; position < first + geometry->rows; position++) {
            if (chosen(view, position))
                batch_write(view->batch, slot, view->segment->id, offset, sum, CHECKSUM_SIZE);
            offset += CHECKSUM_SIZE;
            sum += CHECKSUM_SIZE;
        }
    }
    return count;
}

/* The mark comes last, so that it vouches for what was read before it. */
static bool queue_column(struct view *view, unsigned column)
{
    const struct geometry *const geometry = view->geometry;
    const unsigned member = view->segment->member_of[column];
    const struct file_id file = view->segment->id;

    if (visit_column(view, column, member, is_queued, queue_read) == 0)
        return false;
    batch_read(view->batch, member, file, geometry_checksum_offset(geometry, view->stripe, 0),
               view_sum(view, (size_t)column * geometry->rows),
               view->count * geometry->rows * CHECKSUM_SIZE);
    batch_read(view->batch, member, file, MARK_OFFSET, view->marks[column], MARK_SIZE);
    return true;
}

/* What cannot be read comes back as zeros, which say nothing about the file. */
static bool is_mark_unreadable(struct view *view, unsigned column)
{
    const unsigned member = view->segment->member_of[column];

    batch_clear(view->batch);
    batch_read(view->batch, member, view->segment->id, MARK_OFFSET, view->marks[column], MARK_SIZE);
    (void)members_run(view->members, view->batch);
    return batch_outcome(view->batch, member)->read_error != 0;
}

static bool is_in_doubt(struct view *view, unsigned column, struct marks before, bool misread)
{
    const unsigned member = view->segment->member_of[column];

    if (segment_marks_agree(view->segment, member, before, view->marks[column]) ||
        (misread && is_mark_unreadable(view, column)))
        return false;
    view->doubted = view->segment->id;
    return view->doubts = true;
}

static void report_bad(struct view *view, size_t position, uint64_t found)
{
    const struct geometry *const geometry = view->geometry;
    const unsigned member = view_member(view, position);
    char name[FILE_NAME_SIZE];

    if (!member_count_bad_cell(view->members, member, view_address(view, position), found))
        return;
    file_name(view->segment->id, name);
    log_message(LOG_LEVEL_WARNING, "backend %u (%s): wrong checksum for %s at offset %" PRIu64,
                member, member_path(view->members, member), name,
                geometry_cell_offset(geometry, view->stripe + position / geometry->cells,
                                     (unsigned)(position % geometry->rows)));
}

static void verify_column(struct view *view, unsigned column, bool misread)
{
    const struct geometry *const geometry = view->geometry;
    const uint64_t base = view_address(view, 0);
    const uint8_t *sum = view_sum(view, (size_t)column * geometry->rows);

    for (size_t stripe = 0; stripe < view->count; stripe++) {
        const size_t first = stripe * geometry->cells + column * geometry->rows;

        for (size_t position = first; position < first + geometry->rows;
             position++, sum += CHECKSUM_SIZE) {
            enum source *const source = &view->sources[position];

            if (view->columns[column] != SOURCE_AT_HOME) {
                if (*source == SOURCE_QUEUED || *source == SOURCE_AT_HOME)
                    *source = view->columns[column];
            } else if (*source == SOURCE_QUEUED) {
                const uint64_t found = segments_checksum(view->stripes->segments, base + position,
                                                         view->cells[position]);
                const bool good = bytes_load64(sum) == found;

                *source = good ? SOURCE_READ : SOURCE_BAD;
                if (good && misread && bytes_are_zero(view->cells[position], CELL_SIZE))
                    *source = SOURCE_ZEROS;
                if (!good && !misread && bytes_load64(sum) != outdated_sum(found))
                    report_bad(view, position, found);
            }
        }
    }
}

/* Reads and verifies the queued cells. */
static int fetch(struct view *view)
{
    const unsigned columns = view->geometry->columns;
    struct batch_outcome outcomes[MAX_MEMBERS];
    struct marks before[MAX_MEMBERS] = {{0}};

    batch_clear(view->batch);
    for (unsigned column = 0; column < columns; column++) {
        if (queue_column(view, column))
            before[column] = segment_marks(view->segment, view->segment->member_of[column]);
    }
    const int result = members_run(view->members, view->batch);
    if (result != 0)
        return result;

    for (unsigned column = 0; column < columns; column++)
        outcomes[column] = *batch_outcome(view->batch, view->segment->member_of[column]);
    for (unsigned column = 0; column < columns; column++) {
        const bool misread = outcomes[column].read_error != 0;

        if (!outcomes[column].used)
            continue;
        if (outcomes[column].error != 0 || is_in_doubt(view, column, before[column], misread))
            view->columns[column] = SOURCE_ABSENT;
        view->misread |= misread;
        verify_column(view, column, misread);
    }
    return members_check(view->members);
}

/* A bad cell that was met on the way is solved too, so that it can be healed. */
static bool wants_solving(const struct view *view, size_t position)
{
    return view_is_erased(view, position) &&
           (view->required[position] || view->sources[position] == SOURCE_BAD);
}

/* Plans the stripe that starts at a position. Returns false if it needs no solving. */
static bool plan_stripe(struct view *view, size_t first)
{
    const unsigned cells = view->geometry->cells;
    bool *const erased = view->pattern;
    bool *const wanted = view->pattern + cells;
    bool *const planned = view->pattern + (size_t)2 * cells;
    bool any = false;

    for (unsigned cell = 0; cell < cells; cell++)
        any |= wanted[cell] = wants_solving(view, first + cell);
    if (!any)
        return false;
    for (unsigned cell = 0; cell < cells; cell++) {
        if (view->sources[first + cell] == SOURCE_UNSEEN)
            look_at(view, first + cell, NULL);
        erased[cell] = view_is_erased(view, first + cell);
    }
    /* With a backend out, stripe after stripe has the same pattern. */
    if (!view->has_plan || memcmp(planned, erased, (size_t)2 * cells * sizeof *erased) != 0) {
        (void)ccode_plan_cells(view->plan, erased, wanted);
        memcpy(planned, erased, (size_t)2 * cells * sizeof *erased);
        view->has_plan = true;
    }
    return true;
}

/* Queues what solving would read. Returns whether anything at all is queued. */
static bool queue_inputs(struct view *view, bool *solving)
{
    const unsigned cells = view->geometry->cells;

    for (size_t first = 0; first < view->count * cells; first += cells) {
        if (!plan_stripe(view, first))
            continue;
        *solving = true;
        for (unsigned cell = 0; cell < cells; cell++) {
            if (view->sources[first + cell] == SOURCE_AT_HOME && ccode_plan_reads(view->plan, cell))
                view->sources[first + cell] = SOURCE_QUEUED;
        }
    }
    return memchr(view->sources, SOURCE_QUEUED, view->count * cells) != NULL;
}

int view_fetch(struct view *view)
{
    const unsigned cells = view->geometry->cells;
    bool solving = false;

    /* What is read may turn out bad, and call for another plan. */
    while (queue_inputs(view, &solving)) {
        const int result = fetch(view);

        if (result != 0)
            return result;
    }
    for (size_t first = 0; solving && first < view->count * cells; first += cells) {
        if (!plan_stripe(view, first))
            continue;
        ccode_plan_run(view->plan, &view->cells[first], CELL_SIZE);
        for (unsigned cell = 0; cell < cells; cell++)
            view->solved[first + cell] = ccode_plan_recovers(view->plan, cell);
    }
    return members_check(view->members);
}

bool view_queue_stripe(struct view *view, size_t first)
{
    bool any = false;

    for (size_t position = first; position < first + view->geometry->cells; position++) {
        if (view->sources[position] == SOURCE_AT_HOME) {
            view->sources[position] = SOURCE_QUEUED;
            any = true;
        }
    }
    return any;
}

void view_solve_rest(struct view *view, size_t first)
{
    const unsigned cells = view->geometry->cells;

    for (unsigned cell = 0; cell < cells; cell++)
        view->pattern[cell] = view_is_lost(view, first + cell);
    view->has_plan = false;
    (void)ccode_plan_cells(view->plan, view->pattern, NULL);
    ccode_plan_run(view->plan, &view->cells[first], CELL_SIZE);
    for (unsigned cell = 0; cell < cells; cell++)
        view->solved[first + cell] |= ccode_plan_recovers(view->plan, cell);
}

bool view_lacks(const struct view *view, size_t first, size_t end)
{
    for (size_t position = first; position < end; position++) {
        if (view->required[position] && view_is_lost(view, position))
            return true;
    }
    return false;
}

bool view_is_complete(const struct view *view)
{
    return !view_lacks(view, 0, view->count * view->geometry->cells);
}

static bool is_healable(const struct view *view, size_t position)
{
    return view->sources[position] == SOURCE_BAD && view->solved[position];
}

/*
 * A cell that is not held has not changed since the last checkpoint, so writing it again needs no
 * journal: if that is torn, the cell is merely still bad.
 */
void view_heal(struct view *view)
{
    const size_t positions = view->count * view->geometry->cells;
    size_t counts[MAX_MEMBERS] = {0}; /* by column */

    if (members_are_read_only(view->members) || !memchr(view->sources, SOURCE_BAD, positions))
        return;
    for (size_t position = 0; position < positions; position++) {
        if (is_healable(view, position))
            bytes_store64(view_sum(view, position), view_checksum(view, position));
    }
    batch_clear(view->batch);
    for (unsigned column = 0; column < view->geometry->columns; column++) {
        const unsigned member = view->segment->member_of[column];

        if (member_is_working(view->members, member))
            counts[column] = view_queue_writes(view, member, is_healable);
    }
    (void)members_run(view->members, view->batch);
    for (unsigned column = 0; column < view->geometry->columns; column++) {
        if (counts[column] > 0 &&
            batch_outcome(view->batch, view->segment->member_of[column])->error == 0) {
            view->stripes->healed += counts[column];
            segment_set_dirty(view->segment);
        }
    }
}
