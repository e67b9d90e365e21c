/*
 * Each round empties the zones that have a leaving member or could be wider, the widest first: that
 * frees room on the most members, for the narrower ones to use. Rounds go on while they move
 * anything. Every move is out of a closed zone or to a wider one, so they end.
 */
#include "repair/rebalance.h"

#include "fs/move.h"
#include "repair/resize.h"
#include "util/memory.h"

enum phase {
    PHASE_METADATA,
    PHASE_PLAN,
    PHASE_EMPTY,
    PHASE_PACK,
    PHASE_JOIN,
    PHASE_DROP,
    PHASE_DONE
};

enum { STEP_CELLS = 1024, STEP_CALLS = 64, MAX_TRIES = 8 };

/* What a round goes by. It may change between steps. */
struct brief {
    member_set leaving;
    unsigned members;
    bool rebalancing;
};

struct rebalance {
    struct volume *volume;
    struct members *members;
    enum phase phase;
    struct brief brief; /* as the round began */
    struct mover mover;
    struct zone_usage usage[ZONE_COUNT]; /* as the round began */
    bool done[ZONE_COUNT];               /* in this phase */
    enum zone zone;                      /* that is being worked on, or zero */
    uint64_t moved_before;               /* the round */
    uint64_t total;                      /* cells to move, about */
    bool cramped;  /* a zone could not be emptied for want of room, in this round */
    bool widening; /* that has happened to a removal, so other zones have to make room */
    unsigned tries;
};

struct rebalance *rebalance_new(struct volume *volume)
{
    struct rebalance *const job = memory_zeroed(1, sizeof *job);

    job->volume = volume;
    job->members = volume->array->members;
    return job;
}

/* With a member out, a stripe that took it in would be less safe than before. */
static bool is_rebalancing(const struct rebalance *job)
{
    return members_moves(job->members).rebalancing && members_lacking(job->members) == 0;
}

static struct brief brief_of(const struct rebalance *job)
{
    return (struct brief){members_moves(job->members).leaving, members_total(job->members),
                          is_rebalancing(job)};
}

static bool is_closed(const struct rebalance *job, enum zone zone)
{
    return (members_of_zone(job->members, zone) & members_moves(job->members).leaving) != 0;
}

static bool is_due(const struct rebalance *job, enum zone zone)
{
    if (job->done[zone] || job->usage[zone].used == 0)
        return false;
    if (job->phase == PHASE_PACK)
        return is_rebalancing(job) && fs_wants_packing(job->volume->fs, zone, job->usage[zone]);
    return is_closed(job, zone) || ((job->widening || is_rebalancing(job)) &&
                                    backing_wants_move(job->volume->array->backing, zone));
}

/* Zero if none is left. */
static enum zone find_next(const struct rebalance *job)
{
    enum zone widest = 0;
    unsigned most = 0;

    for (enum zone zone = ZONE_DATA; zone < ZONE_OTHER_META; zone++) {
        const unsigned width = member_set_size(members_of_zone(job->members, zone));

        if (width > most && is_due(job, zone)) {
            widest = zone;
            most = width;
        }
    }
    return widest;
}

static int enter(struct rebalance *job, enum phase phase)
{
    int result = 0;

    job->phase = phase;
    job->zone = 0;
    job->mover.at = (struct move_cursor){0};
    for (enum zone zone = 0; result == 0 && zone < ZONE_COUNT; zone++) {
        job->done[zone] = false;
        result = fs_measure_zone(job->volume->fs, zone, &job->usage[zone]);
    }
    return result;
}

/* No zone comes to be empty until the hosts have been examined, which admitting a change does. */
static int begin_round(struct rebalance *job)
{
    int result = backing_admit(job->volume->array->backing, true);

    job->brief = brief_of(job);
    if (result == 0 || result == -ENOSPC)
        result = fs_checkpoint(job->volume->fs);
    if (result == 0)
        result = enter(job, PHASE_EMPTY);
    job->moved_before = job->total = job->mover.moved;
    job->mover.unreadable = 0;
    job->cramped = false;
    for (enum zone zone = ZONE_DATA; zone < ZONE_OTHER_META; zone++)
        job->total += is_due(job, zone) ? job->usage[zone].used : 0;
    return result;
}

static int end_round(struct rebalance *job)
{
    const bool stuck = job->cramped && members_moves(job->members).leaving != 0 && !job->widening;

    job->widening |= stuck;
    if (job->mover.moved == job->moved_before && !stuck)
        return enter(job, PHASE_PACK);
    job->phase = PHASE_PLAN;
    return 0;
}

static int work_on_zone(struct rebalance *job)
{
    struct fs *const fs = job->volume->fs;
    const bool packing = job->phase == PHASE_PACK;

    if (!job->zone && !(job->zone = find_next(job)))
        return packing ? enter(job, PHASE_JOIN) : end_round(job);

    const int result = (packing ? fs_pack_zone : fs_empty_zone)(fs, &job->mover, job->zone);
    if (result > 0)
        return 0;
    /* Widening is at its natural end once the members that made it possible are full. */
    job->cramped |=
        result == -ENOSPC && !packing && backing_wants_move(job->volume->array->backing, job->zone);
    job->done[job->zone] = true;
    job->zone = 0;
    job->mover.at = (struct move_cursor){0};
    return result == -ENOSPC ? 0 : result;
}

static int join_files(struct rebalance *job)
{
    int result = is_rebalancing(job) ? fs_join_files(job->volume->fs, &job->mover) : 0;

    if (result > 0)
        return 0;
    if (result == 0 || result == -ENOSPC)
        result = fs_checkpoint(job->volume->fs);
    return result != 0 ? result : enter(job, PHASE_DROP);
}

/* A zone over all members would only be made again. */
static bool is_dispensable(const struct rebalance *job, enum zone zone)
{
    const unsigned width = member_set_size(members_of_zone(job->members, zone));

    return width > 0 && job->usage[zone].used == 0 &&
           (is_closed(job, zone) || width < members_total(job->members));
}

static int give_up(struct rebalance *job, int error)
{
    const int result = resize_cancel(job->volume);

    return result != 0 ? result : error;
}

static int finish(struct rebalance *job)
{
    const struct moves moves = members_moves(job->members);
    const bool rebalanced = is_rebalancing(job);
    int result = 0;

    if (moves.leaving != job->brief.leaving || members_total(job->members) != job->brief.members ||
        (rebalanced && !job->brief.rebalancing)) {
        job->phase = PHASE_METADATA;
        return 0;
    }
    for (unsigned index = 0; result == 0 && index < members_count(job->members); index++) {
        if (member_set_has(moves.leaving, index))
            result = assembly_dismiss(job->volume->array->assembly, index);
    }
    /* A write that was under way, or a file that changed, has left something behind. */
    if (result == -EBUSY && !job->cramped && job->mover.unreadable == 0 &&
        ++job->tries < MAX_TRIES) {
        job->phase = PHASE_METADATA;
        return 0;
    }
    if (result == -EBUSY)
        return give_up(job, job->mover.unreadable > 0 ? -ENODATA : -ENOSPC);
    if (result != 0)
        return result;
    /* The member that has gone may have been all that the rebalance was waiting for. */
    job->phase = !rebalanced && is_rebalancing(job) ? PHASE_PLAN : PHASE_DONE;
    if (job->phase == PHASE_DONE && rebalanced)
        return give_up(job, job->cramped ? -ENOSPC : 0);
    return job->phase == PHASE_DONE && moves.rebalancing && moves.leaving == 0 ? -ENODEV : 0;
}

static int drop_zones(struct rebalance *job)
{
    for (enum zone zone = ZONE_DATA; zone < ZONE_OTHER_META; zone++) {
        if (!job->done[zone] && is_dispensable(job, zone)) {
            const int result = fs_drop_zone(job->volume->fs, zone);

            job->done[zone] = true;
            return result < 0 ? result : 0;
        }
    }
    return finish(job);
}

static int move_metadata(struct rebalance *job)
{
    const int result = fs_move_metadata(job->volume->fs);

    if (result == 0 || result == -ENOSPC)
        job->phase = PHASE_PLAN;
    return result < 0 && result != -ENOSPC ? result : 0;
}

static int advance(struct rebalance *job)
{
    switch (job->phase) {
    case PHASE_METADATA:
        return move_metadata(job);
    case PHASE_PLAN:
        return begin_round(job);
    case PHASE_JOIN:
        return join_files(job);
    case PHASE_DROP:
        return drop_zones(job);
    default:
        return work_on_zone(job);
    }
}

int rebalance_step(struct rebalance *job)
{
    const uint64_t enough = job->mover.moved + STEP_CELLS;
    int result = members_check(job->members);

    if (result == 0 && !fs_may_move(job->volume->fs))
        result = -EIO;
    for (unsigned calls = 0;
         result == 0 && job->phase != PHASE_DONE && calls < STEP_CALLS && job->mover.moved < enough;
         calls++)
        result = advance(job);
    return result != 0 ? result : job->phase != PHASE_DONE;
}

void rebalance_progress(const struct rebalance *job, struct repair_progress *progress)
{
    const uint64_t moved = job->mover.moved;

    *progress = (struct repair_progress){
        .done = moved * CELL_SIZE,
        .total = (job->phase == PHASE_DONE ? moved : max_u64(job->total, moved)) * CELL_SIZE,
        .worked = moved * CELL_SIZE,
        .unrecoverable = job->mover.unreadable,
    };
}
