/* Puts whole blocks of a file into the array, and takes them out. */
#include <errno.h>
#include <inttypes.h>

#include "fs/space/allocator.h"
#include "fs/space/state.h"
#include "util/clock.h"
#include "util/log.h"
#include "util/minmax.h"

/* A file of this many cells, and of two stripes, that grows at its end gets stripes to itself. */
enum { STREAM_CELLS = 512 };

/*
 * Waking every disk's thread takes longer than copying a short write. So those gather in blank
 * stripes, which go out together each time a file has so many more blocks.
 */
enum { SHORT_WRITE = 64, FILL_BLOCKS = 256 };

/* In the order in which they are written: what can run out of space comes first. */
enum piece_kind { PIECE_GRANTED, PIECE_RESERVED, PIECE_IN_PLACE, PIECE_KINDS };

struct piece {
    enum piece_kind kind;
    struct extent extent;
    struct grant grant;
    bool made_live;
};

struct plan {
    const struct blocks *blocks;
    enum placement placement;
    enum zone zone; /* that they move to, or zero */
    uint64_t left;  /* where a growing file's slot has ended, or zero */
    size_t count;
    struct piece pieces[STEP_BLOCKS];
};

/* As tables_begin(), and loads the file. */
static int begin_on_file(struct fs *fs, uint64_t id, struct inode *file)
{
    const int error = tables_begin(fs);

    return error ? error : inode_load(fs, id, file);
}

static int find_goal(struct fs *fs, uint64_t id, uint64_t block, uint64_t *goal)
{
    struct extent before = {.state = EXTENT_HOLE};
    const int error = block > 0 ? extent_find(fs, id, block - 1, block, &before) : 0;

    *goal = before.state == EXTENT_HOLE ? 0 : before.cell + 1;
    return error;
}

static int plan_new_cells(struct fs *fs, struct plan *plan, uint64_t block, uint64_t stop)
{
    const uint64_t stream = max_u64(STREAM_CELLS, 2 * fs->space->width);
    struct wish wish = {0};
    struct inode file;

    if (block == stop)
        return 0;

    int error = inode_load(fs, plan->blocks->inode, &file);

    if (!error)
        error = find_goal(fs, file.id, block, &wish.goal);
    while (!error && block < stop) {
        struct grant grant;

        if (wish.count == 0) {
            wish = (struct wish){
                .count = stop - block, .goal = wish.goal, .placement = plan->placement};
            wish.gathers = wish.placement == PLACE_FOR_SPEED && plan->blocks->count < SHORT_WRITE;
            error = slots_aim(fs, &file, block, &wish);
        }
        wish.streaming =
            wish.apart ||
            (wish.goal != 0 && file.cells >= stream &&
             (stop * CELL_SIZE >= file.size || plan->blocks->count >= fs->space->width));
        if (!error)
            error = allocator_take(fs, &wish, &grant);
        if (error)
            break;
        plan->pieces[plan->count++] = (struct piece){
            .kind = PIECE_GRANTED,
            .extent = {block, grant.count, grant.cell, EXTENT_WRITTEN},
            .grant = grant,
        };
        if (wish.apart && !wish.exact && grant.cell != wish.goal)
            plan->left = wish.goal;
        wish.goal = grant.cell + grant.count;
        wish.count -= grant.count;
        wish.begins_range = false;
        block += grant.count;
    }
    return error;
}

/* An overwrite that is sure to cover a whole stripe is cheaper in fresh ones: it reads nothing. */
static bool needs_new_cells(const struct fs *fs, const struct plan *plan, enum extent_state state)
{
    if (state != EXTENT_WRITTEN || plan->blocks->holes_only)
        return state == EXTENT_HOLE;
    return plan->placement == PLACE_AFRESH ||
           (plan->placement == PLACE_FOR_SPEED && plan->blocks->count >= 2 * fs->space->width);
}

static int make_plan(struct fs *fs, struct plan *plan)
{
    const struct blocks *const blocks = plan->blocks;
    const uint64_t stop = blocks->block + blocks->count;
    uint64_t unplanned = blocks->block;
    struct extent extent;

    for (uint64_t block = blocks->block; block < stop; block += extent.count) {
        int error = extent_find(fs, blocks->inode, block, stop, &extent);

        if (error)
            return error;
        if (needs_new_cells(fs, plan, extent.state))
            continue;
        error = plan_new_cells(fs, plan, unplanned, block);
        if (error)
            return error;
        unplanned = block + extent.count;
        if (!blocks->holes_only)
            plan->pieces[plan->count++] = (struct piece){
                .kind = extent.state == EXTENT_RESERVED ? PIECE_RESERVED : PIECE_IN_PLACE,
                .extent = extent,
            };
    }
    return plan_new_cells(fs, plan, unplanned, stop);
}

static int write_piece(struct fs *fs, const struct plan *plan, struct piece *piece)
{
    const struct extent *const extent = &piece->extent;
    const struct data_zone zone = zone_of_cell(fs->array, extent->cell);
    const uint64_t stripe = zone_stripe(zone, extent->cell);
    const bool granted = piece->kind == PIECE_GRANTED;
    const bool fresh = granted && piece->grant.kind != GRANT_SLACK;
    int error = 0;

    if (piece->kind == PIECE_RESERVED || (fresh && (piece->grant.kept || plan->zone)))
        error = backing_recall(fs->array->backing, zone.zone, stripe,
                               divide_up(extent->count, zone.width));
    if (!error && granted && piece->grant.kind == GRANT_BLANK) {
        error = stripes_make_blank(fs->array->stripes, zone.zone, stripe);
        piece->made_live = !error;
    }
    if (error || !plan->blocks->bytes)
        return error;

    const uint8_t *const bytes =
        plan->blocks->bytes + (extent->block - plan->blocks->block) * CELL_SIZE;
    if (piece->kind == PIECE_RESERVED || (granted && piece->grant.kind == GRANT_STRIPES)) {
        if (stripe > 0 && piece > plan->pieces)
            stripes_write_filled(fs->array->stripes, zone.zone, stripe - 1, 1);
        error = stripes_write_fresh(fs->array->stripes, zone.zone, stripe,
                                    (size_t)(extent->count / zone.width), bytes);
        piece->made_live = !error;
        return error;
    }

    const uint64_t began = clock_microseconds();
    error = stripes_write(fs->array->stripes, zone.zone, extent->cell - zone.start,
                          (size_t)extent->count, bytes);
    if (!granted && scatter_was_slow(began))
        scatter_note_jump(fs, ADVISE_STRIPES, extent->cell);
    return error;
}

static void send_before(struct fs *fs, const struct plan *plan, uint64_t cell)
{
    const struct data_zone zone = zone_of_cell(fs->array, cell - 1);
    const uint64_t stop = zone_stripe(zone, cell - 1) + 1;
    const uint64_t count = min_u64(stop, (plan->blocks->count + FILL_BLOCKS) / zone.width + 2);

    stripes_write_filled(fs->array->stripes, zone.zone, stop - count, count);
}

static void send_filled(struct fs *fs, const struct plan *plan)
{
    const struct piece *const end = plan->pieces + plan->count;

    if (plan->left != 0)
        send_before(fs, plan, plan->left);
    if (plan->count > 0 && end[-1].kind == PIECE_GRANTED &&
        plan->blocks->block % FILL_BLOCKS + plan->blocks->count >= FILL_BLOCKS)
        send_before(fs, plan, end[-1].extent.cell + end[-1].extent.count);
}

static int write_pieces(struct fs *fs, struct plan *plan)
{
    int error = 0;

    for (enum piece_kind kind = PIECE_GRANTED; kind < PIECE_KINDS; kind++)
        for (size_t i = 0; !error && i < plan->count; i++)
            if (plan->pieces[i].kind == kind)
                error = write_piece(fs, plan, &plan->pieces[i]);
    return error;
}

static int record_piece(struct fs *fs, struct inode *file, const struct piece *piece)
{
    const struct extent extent = piece->extent;
    const struct run cells = {extent.cell, extent.cell + extent.count};
    uint64_t block = extent.block;

    if (piece->kind == PIECE_IN_PLACE)
        return fs->space->damaged ? runs_remove(fs->db, RUN_LOST_DATA, cells) : 0;
    if (piece->kind == PIECE_RESERVED)
        return extent_mark_written(fs, file, extent);

    int error = allocator_unmap(fs, file, &block, block + extent.count, SIZE_MAX);

    if (!error)
        error = extent_insert(fs, file, extent);
    return error ? error : allocator_keep(fs, &piece->grant);
}

static int record_plan(struct fs *fs, const struct plan *plan)
{
    struct inode file;
    uint64_t block = plan->blocks->block;
    int error = begin_on_file(fs, plan->blocks->inode, &file);

    /* Reserved stripes cannot be cut where the new ones end. */
    if (!error && plan->zone)
        error = allocator_unmap(fs, &file, &block, block + plan->blocks->count, SIZE_MAX);
    for (size_t i = 0; !error && i < plan->count; i++)
        error = record_piece(fs, &file, &plan->pieces[i]);
    if (!error) {
        file.size = max_u64(file.size, plan->blocks->size);
        if (!plan->blocks->unseen)
            inode_stamp_contents(fs, &file);
        error = inode_store(fs, &file);
    }
    return tables_end(fs, error);
}

/* This touches the pages that planning just did, so it works even on a suspended array. */
static void cancel_plan(struct fs *fs, const struct plan *plan)
{
    struct inode file;
    int error = begin_on_file(fs, plan->blocks->inode, &file);

    for (size_t i = 0; !error && i < plan->count; i++) {
        const struct piece *const piece = &plan->pieces[i];

        if (piece->kind == PIECE_GRANTED)
            error = allocator_cancel(fs, &piece->grant, piece->made_live);
        else if (piece->made_live)
            error = extent_mark_written(fs, &file, piece->extent);
    }
    if (tables_end(fs, error) != 0)
        log_message(LOG_LEVEL_ERROR, "inode %" PRIu64 ": a failed write has leaked its space",
                    plan->blocks->inode);
}

static int carry_out(struct fs *fs, struct plan *plan)
{
    int error = write_pieces(fs, plan);

    if (!error)
        error = record_plan(fs, plan);
    if (error)
        cancel_plan(fs, plan);
    else
        send_filled(fs, plan);
    return error;
}

static int try_placement(struct fs *fs, const struct blocks *blocks, enum placement placement)
{
    struct plan plan;

    plan.blocks = blocks;
    plan.placement = placement;
    plan.zone = 0;
    plan.left = plan.count = 0;

    const int error = IN_TRANSACTION(fs, make_plan(fs, &plan));

    return error ? error : carry_out(fs, &plan);
}

static int plan_move(struct fs *fs, struct plan *plan, uint64_t goal)
{
    const struct blocks *const blocks = plan->blocks;
    const uint64_t stop = blocks->block + blocks->count;
    struct wish wish = {.streaming = true, .placement = plan->placement, .zone = plan->zone};
    struct grant grant = {.cell = zone_of_cell(fs->array, goal).zone == plan->zone ? goal : 0};

    for (uint64_t block = blocks->block; block < stop; block += grant.count) {
        wish.count = stop - block;
        wish.goal = grant.cell + grant.count;
        /* Slack cells hold old bytes, and a reservation brings none to put there. */
        if (!blocks->bytes)
            wish.goal = round_up(wish.goal, fs_width(fs, wish.goal));

        /* A long run takes all that is left, in a few pieces. */
        if (plan->count > STEP_BLOCKS / 2)
            wish.placement = PLACE_FOR_SPEED;

        const int error = plan->count < STEP_BLOCKS ? allocator_take(fs, &wish, &grant) : -ENOSPC;
        if (error)
            return error;

        const bool reserved = !blocks->bytes && grant.kind == GRANT_STRIPES;
        plan->pieces[plan->count++] = (struct piece){
            .kind = PIECE_GRANTED,
            .extent = {block, grant.count, grant.cell, reserved ? EXTENT_RESERVED : EXTENT_WRITTEN},
            .grant = grant,
        };
    }
    return 0;
}

/* Where a host cannot allocate, only writing sets space aside. */
static int keep_reserved(struct fs *fs, const struct plan *plan)
{
    const struct data_zone zone = zone_describe(fs->array, plan->zone);
    int error = 0;

    for (const struct piece *piece = plan->pieces; !error && piece < plan->pieces + plan->count;
         piece++) {
        if (piece->extent.state == EXTENT_RESERVED && !piece->grant.kept)
            error = backing_reserve_past_floor(fs->array->backing, zone.zone,
                                               zone_stripe(zone, piece->extent.cell),
                                               piece->extent.count / zone.width);
    }
    if (error)
        cancel_plan(fs, plan);
    return error;
}

/* Where a host cannot punch, released stripes may be all the room there is. */
int blocks_move(struct fs *fs, uint64_t id, struct extent extent, const uint8_t *bytes,
                enum zone zone, uint64_t *goal)
{
    const struct blocks blocks = {.inode = id,
                                  .block = extent.block,
                                  .count = (size_t)extent.count,
                                  .bytes = bytes,
                                  .unseen = true};
    struct plan plan;

    plan.blocks = &blocks;
    plan.placement = backing_unit(fs->array->backing, zone) > 1 ? PLACE_FOR_SPACE : PLACE_FOR_SPEED;
    plan.zone = zone;
    plan.left = plan.count = 0;

    int error = IN_TRANSACTION(fs, plan_move(fs, &plan, *goal));
    if (!error)
        error = keep_reserved(fs, &plan);
    if (!error)
        error = carry_out(fs, &plan);
    if (!error && plan.count > 0)
        *goal = plan.pieces[plan.count - 1].extent.cell + plan.pieces[plan.count - 1].extent.count;
    return error;
}

int blocks_write(struct fs *fs, const struct blocks *blocks)
{
    int error = 0;

    if (!blocks->holes_only) {
        error = blocks_split(fs, blocks->inode, blocks->block);
        if (!error)
            error = blocks_split(fs, blocks->inode, blocks->block + blocks->count);
        if (error)
            return error;
    }
    error = try_placement(fs, blocks, PLACE_FOR_SPEED);
    /* The refusal has shown which members are full, and the others may do. */
    if (error == -ENOSPC && members_format(fs->array->members) > 1)
        error = try_placement(fs, blocks, PLACE_FOR_SPEED);
    if (error == -ENOSPC)
        error = try_placement(fs, blocks, PLACE_FOR_SPACE);
    /* A stripe that is beyond repair cannot be updated, but its blocks can move. */
    if (error == -EIO && !members_are_suspended(fs->array->members) &&
        try_placement(fs, blocks, PLACE_AFRESH) == 0)
        return 0;
    return error;
}

int blocks_reserve(struct fs *fs, uint64_t id, uint64_t block, uint64_t *count)
{
    const struct blocks blocks = {.inode = id};
    const struct wish wish = {.count = *count, .placement = PLACE_AFRESH};
    struct plan plan = {.blocks = &blocks, .count = 1, .pieces = {{.kind = PIECE_GRANTED}}};
    struct grant *const grant = &plan.pieces[0].grant;
    int error = IN_TRANSACTION(fs, allocator_take(fs, &wish, grant));

    if (error)
        return error;
    plan.pieces[0].extent = (struct extent){block, grant->count, grant->cell, EXTENT_RESERVED};

    const struct data_zone zone = zone_of_cell(fs->array, grant->cell);
    error = grant->kind != GRANT_STRIPES
                ? -ENOSPC
                : (grant->kept ? backing_recall : backing_reserve)(fs->array->backing, zone.zone,
                                                                   zone_stripe(zone, grant->cell),
                                                                   grant->count / zone.width);
    if (!error)
        error = record_plan(fs, &plan);
    if (error)
        cancel_plan(fs, &plan);
    *count = grant->count;
    return error;
}

/* The array comes last, as it cannot be rolled back. The stripe has its space, so this is quick. */
static int blank_reserved(struct fs *fs, uint64_t id, struct extent stripe)
{
    const struct data_zone zone = zone_of_cell(fs->array, stripe.cell);
    const uint64_t number = zone_stripe(zone, stripe.cell);
    struct inode file;
    int error = backing_recall(fs->array->backing, zone.zone, number, 1);

    if (error)
        return error;
    error = begin_on_file(fs, id, &file);
    if (!error)
        error = extent_mark_written(fs, &file, stripe);
    if (!error)
        error = stripes_make_blank(fs->array->stripes, zone.zone, number);
    return tables_end(fs, error);
}

int blocks_split(struct fs *fs, uint64_t id, uint64_t block)
{
    struct extent extent;
    const int error = extent_fetch(fs, id, block, block + 1, &extent);

    if (error || extent.state != EXTENT_RESERVED)
        return error;

    const uint64_t width = fs_width(fs, extent.cell);
    const uint64_t skip = extent.cell % width;
    return skip == 0 ? 0
                     : blank_reserved(
                           fs, id,
                           (struct extent){block - skip, width, extent.cell - skip, extent.state});
}

int blocks_unmap(struct fs *fs, uint64_t id, uint64_t *block, uint64_t stop, uint64_t new_size)
{
    const size_t limit = stop <= *block + STEP_BLOCKS ? STEP_BLOCKS : UNMAP_STEP;
    struct inode file;
    int error = begin_on_file(fs, id, &file);

    if (!error)
        error = allocator_unmap(fs, &file, block, stop, limit);
    if (!error) {
        file.size = max_u64(file.size, new_size);
        inode_stamp_contents(fs, &file);
        error = inode_store(fs, &file);
    }
    return tables_end(fs, error);
}
