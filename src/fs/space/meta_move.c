#include "fs/space/meta_move.h"

#include "fs/gate/gate.h"
#include "fs/space/reclaim.h"
#include "fs/space/state.h"
#include "fs/tables/totals.h"

static bool has_other_zone(const struct fs *fs)
{
    return members_of_zone(fs->array->members, meta_other_zone(fs->meta)) != 0;
}

/* Upkeep has just tried to take its headroom, unless the hosts are yet to be examined. */
bool meta_move_is_due(struct fs *fs)
{
    return has_other_zone(fs) || (totals_published(fs)->wanted_pages > 0 &&
                                  backing_unit(fs->array->backing, ZONE_DATA) > 0);
}

static bool has_to_move(struct fs *fs)
{
    if (!backing_is_open(fs->array->backing, fs->meta->zone))
        return true;
    tables_lock(fs);
    const int error = meta_reserve(fs->meta, HEADROOM_TO_ADD);
    tables_unlock(fs);
    return error == -ENOSPC;
}

static int drop_other_zone(struct fs *fs)
{
    int error = reclaim_checkpoint(fs);

    pthread_mutex_lock(&fs->space->hold_lock);
    if (!error)
        error = assembly_drop_zone(fs->array->assembly, meta_other_zone(fs->meta));
    pthread_mutex_unlock(&fs->space->hold_lock);
    return error ? error : members_prune(fs->array->members);
}

/* A flush may have given the copy up since the caller looked. */
static int act(struct fs *fs, enum meta_move expected, int (*action)(struct meta *))
{
    pthread_mutex_lock(&fs->space->hold_lock);

    int error = gate_enter_alone(fs);
    if (!error) {
        tables_lock(fs);
        error = fs->meta->move == expected ? action(fs->meta) : 0;
        totals_publish(fs);
        tables_unlock(fs);
        gate_leave(fs, 0);
    }
    pthread_mutex_unlock(&fs->space->hold_lock);
    return error;
}

static int begin(struct fs *fs, member_set set)
{
    enum zone zone = meta_other_zone(fs->meta);
    int error = segments_make_zone(fs->array->segments, set, &zone);

    tables_lock(fs);
    const uint64_t pages = fs->meta->pages + HEADROOM_TO_ADD;
    tables_unlock(fs);
    if (!error)
        error = backing_reserve(fs->array->backing, zone, 0, pages);
    return error ? error : act(fs, META_AT_REST, meta_copy_some);
}

/* Only a database that has to leave goes to members that are not whole. */
static bool may_go_to(const struct fs *fs, member_set set)
{
    return (set & members_lacking(fs->array->members)) == 0 ||
           !backing_is_open(fs->array->backing, fs->meta->zone);
}

/* What fewer than three hold is read back, since the original is about to go (R13). */
static int finish(struct fs *fs)
{
    const member_set set = members_of_zone(fs->array->members, meta_other_zone(fs->meta));
    int error = fs_commit(fs);

    if (!error && !may_go_to(fs, set))
        return act(fs, META_COPIED, meta_give_up_copy);
    if (!error && (set & members_lacking(fs->array->members)) != 0)
        error = act(fs, META_COPIED, meta_verify_copy);
    if (!error)
        error = act(fs, META_COPIED, meta_switch);
    fs->space->verified_without = 0;
    return error;
}

static int step(struct fs *fs)
{
    gate_shut(fs);
    const enum meta_move move = fs->meta->move;
    gate_open(fs);

    int error;
    if (move == META_COPYING) {
        error = act(fs, move, meta_copy_some);
    } else if (move == META_COPIED) {
        error = finish(fs);
    } else if (has_other_zone(fs)) {
        error = drop_other_zone(fs);
    } else {
        const member_set set = has_to_move(fs) ? backing_choose_meta(fs->array->backing) : 0;

        if (set == 0 || !may_go_to(fs, set))
            return 0;
        error = begin(fs, set);
    }
    return error ? error : 1;
}

/* The zone that is left behind could hold the only copy of a page that is lost (R13). */
int meta_move_step(struct fs *fs)
{
    if (fs->read_only || members_format(fs->array->members) == 1 || !reclaim_may_tidy(fs))
        return 0;
    pthread_mutex_lock(&fs->space->move_lock);
    const int result = step(fs);
    pthread_mutex_unlock(&fs->space->move_lock);
    return result;
}

int space_make_room(struct fs *fs)
{
    const int error = reclaim_space(fs);

    while (!error && meta_move_step(fs) > 0)
        continue;
    return error;
}
