/* Puts whole blocks of a file into the array, and takes them out. */
#include <errno.h>
#include <inttypes.h>

#include "fs/space/allocator.h"
#include "fs/space/state.h"
#include "util/log.h"
#include "util/minmax.h"

/* A file of this many cells, and of two stripes, that grows at its end gets stripes to itself. */
enum { STREAM_CELLS = 512 };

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
    const uint64_t stream = max_u64(STREAM_CELLS, 2 * fs->stripe_cells);
    struct wish wish = {.placement = plan->placement};
    struct inode file;

    if (block == stop)
        return 0;

    int error = inode_load(fs, plan->blocks->inode, &file);

    if (!error)
        error = find_goal(fs, file.id, block, &wish.goal);
    while (!error && block < stop) {
        struct grant grant;

        wish.count = stop - block;
        wish.streaming = wish.goal != 0 && file.cells >= stream &&
                         (stop * CELL_SIZE >= file.size || plan->blocks->count >= fs->stripe_cells);
        error = allocator_take(fs, &wish, &grant);
        if (error)
            break;
        plan->pieces[plan->count++] = (struct piece){
            .kind = PIECE_GRANTED,
            .extent = {block, grant.count, grant.cell, EXTENT_WRITTEN},
            .grant = grant,
        };
        wish.goal = grant.cell + grant.count;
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
           (plan->placement == PLACE_FOR_SPEED && plan->blocks->count >= 2 * fs->stripe_cells);
}

static int make_plan(struct fs *fs, struct plan *plan)
{
    const struct blocks *const blocks = plan->blocks;
    const uint64_t stop = blocks->block + blocks->count;
    uint64_t unplanned = blocks->block;
    struct extent extent;

    plan->count = 0;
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

static int write_piece(struct fs *fs, const struct blocks *blocks, struct piece *piece)
{
    const struct extent *const extent = &piece->extent;
    const uint8_t *const bytes = blocks->bytes + (extent->block - blocks->block) * CELL_SIZE;
    const uint64_t stripe = extent->cell / fs->stripe_cells;
    const bool granted = piece->kind == PIECE_GRANTED;

    if (piece->kind == PIECE_RESERVED || (granted && piece->grant.kept)) {
        const int error = backing_recall(fs->array->backing, ZONE_DATA, stripe,
                                         divide_up(extent->count, fs->stripe_cells));

        if (error)
            return error;
    }
    if (piece->kind == PIECE_RESERVED || (granted && piece->grant.kind == GRANT_STRIPES)) {
        const int error = stripes_write_fresh(fs->array->stripes, ZONE_DATA, stripe,
                                              (size_t)(extent->count / fs->stripe_cells), bytes);

        piece->made_live = !error;
        return error;
    }
    if (granted && piece->grant.kind == GRANT_BLANK) {
        const int error = stripes_make_blank(fs->array->stripes, ZONE_DATA, stripe);

        if (error)
            return error;
        piece->made_live = true;
    }
    return stripes_write(fs->array->stripes, ZONE_DATA, extent->cell, (size_t)extent->count, bytes);
}

static int write_pieces(struct fs *fs, struct plan *plan)
{
    int error = 0;

    for (enum piece_kind kind = PIECE_GRANTED; kind < PIECE_KINDS; kind++)
        for (size_t i = 0; !error && i < plan->count; i++)
            if (plan->pieces[i].kind == kind)
                error = write_piece(fs, plan->blocks, &plan->pieces[i]);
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
    int error = begin_on_file(fs, plan->blocks->inode, &file);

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

static int try_placement(struct fs *fs, const struct blocks *blocks, enum placement placement)
{
    struct plan plan;

    plan.blocks = blocks;
    plan.placement = placement;

    int error = IN_TRANSACTION(fs, make_plan(fs, &plan));

    if (error)
        return error;
    error = write_pieces(fs, &plan);
    if (!error)
        error = record_plan(fs, &plan);
    if (error)
        cancel_plan(fs, &plan);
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
    error = (grant->kept ? backing_recall : backing_reserve)(fs->array->backing, ZONE_DATA,
                                                             grant->cell / fs->stripe_cells,
                                                             grant->count / fs->stripe_cells);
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
    const uint64_t number = stripe.cell / fs->stripe_cells;
    struct inode file;
    int error = backing_recall(fs->array->backing, ZONE_DATA, number, 1);

    if (error)
        return error;
    error = begin_on_file(fs, id, &file);
    if (!error)
        error = extent_mark_written(fs, &file, stripe);
    if (!error)
        error = stripes_make_blank(fs->array->stripes, ZONE_DATA, number);
    return tables_end(fs, error);
}

int blocks_split(struct fs *fs, uint64_t id, uint64_t block)
{
    struct extent extent;
    const int error = extent_fetch(fs, id, block, block + 1, &extent);
    const uint64_t skip = extent.cell % fs->stripe_cells;

    if (error || extent.state != EXTENT_RESERVED || skip == 0)
        return error;
    return blank_reserved(
        fs, id, (struct extent){block - skip, fs->stripe_cells, extent.cell - skip, extent.state});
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
