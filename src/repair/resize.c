#include "repair/resize.h"

#include <inttypes.h>

#include "fs/move.h"

static int refuse(struct failure *failure, int error)
{
    if (error == -EROFS)
        return failure_set(failure, error, "the volume is read-only: mount it for writing first");
    if (error == -EIO)
        return failure_set(failure, error,
                           "too many disks are out, or metadata is lost; see 'ccodefs status'");
    return members_refuse_writing(error, failure);
}

static int check_fit(struct volume *volume, member_set leaving, struct failure *failure)
{
    struct zone_usage usage[ZONE_COUNT];
    int result = fs_may_move(volume->fs) ? fs_checkpoint(volume->fs) : -EIO;

    for (enum zone zone = 0; result == 0 && zone < ZONE_COUNT; zone++)
        result = fs_measure_zone(volume->fs, zone, &usage[zone]);
    if (result != 0)
        return refuse(failure, result);

    const uint64_t cells = backing_shortfall(volume->array->backing, leaving, usage);
    if (cells == 0)
        return 0;
    return failure_set(failure, -ENOSPC,
                       "the data would not fit on the other disks, by %" PRIu64 " MiB; "
                       "delete that much, or add a disk first",
                       divide_up(cells * CELL_SIZE, 1 << 20));
}

int resize_remove(struct volume *volume, const char *const paths[], size_t count,
                  struct failure *failure)
{
    struct members *const members = volume->array->members;
    struct moves moves = members_moves(members);
    const member_set before = moves.leaving;

    int result =
        assembly_find_leaving(volume->array->assembly, paths, count, &moves.leaving, failure);
    if (result == 0 && moves.leaving != before)
        result = check_fit(volume, moves.leaving, failure);
    if (result == 0 && (result = members_record_moves(members, moves)) != 0)
        refuse(failure, result);
    return result;
}

int resize_rebalance(struct volume *volume, struct failure *failure)
{
    struct members *const members = volume->array->members;

    if (members_are_read_only(members))
        return refuse(failure, -EROFS);
    if (members_lacking(members) != 0)
        return failure_set(failure, -ENODEV,
                           "the volume is degraded: rebuild or remove what is missing first");

    const int result =
        members_record_moves(members, (struct moves){members_moves(members).leaving, true});
    return result != 0 ? refuse(failure, result) : 0;
}

bool resize_is_due(struct volume *volume)
{
    const struct members *const members = volume->array->members;
    const struct moves moves = members_moves(members);

    return !members_are_read_only(members) && !members_are_suspended(members) &&
           (moves.leaving != 0 || (moves.rebalancing && members_lacking(members) == 0));
}

int resize_cancel(struct volume *volume)
{
    struct members *const members = volume->array->members;
    const struct moves moves = members_moves(members);

    if (moves.leaving == 0 && !moves.rebalancing)
        return 0;
    return members_are_read_only(members) ? -EROFS
                                          : members_record_moves(members, (struct moves){0});
}
