/*
 * Scattered reads and overwrites that keep to a small part of the volume. A jump of a head takes as
 * long as a megabyte, so once a tract has cost as many jumps as it has megabytes on a disk, the
 * hosts are asked for all of it. That at most doubles the time, and spares all later jumps.
 */
#include "fs/space/state.h"
#include "util/clock.h"

enum { JUMP_MICROSECONDS = 2000, CELLS_PER_JUMP = 256, TRACT_JUMPS = 8 };

bool scatter_was_slow(uint64_t began)
{
    return clock_microseconds() - began >= JUMP_MICROSECONDS;
}

void scatter_note_jump(struct fs *fs, enum stripes_advice advice, uint64_t cell)
{
    struct space *const space = fs->space;
    const struct data_zone zone = zone_of_cell(fs->array, cell);
    const unsigned disks = array_geometry(fs->array, zone.zone)->columns - 2;
    const uint64_t size = (uint64_t)TRACT_JUMPS * CELLS_PER_JUMP * disks;
    const uint64_t tract = cell - (cell - zone.start) % size;
    size_t count = 0;

    pthread_mutex_lock(&space->streams_lock);
    space->jumps[space->next_jump++ % JUMPS_REMEMBERED] = tract + 1;
    for (size_t i = 0; i < JUMPS_REMEMBERED; i++)
        count += space->jumps[i] == tract + 1;
    for (size_t i = 0; count >= TRACT_JUMPS && i < JUMPS_REMEMBERED; i++) {
        if (space->jumps[i] == tract + 1)
            space->jumps[i] = 0;
    }
    pthread_mutex_unlock(&space->streams_lock);
    if (count >= TRACT_JUMPS)
        zone_advise(fs->array, advice, tract, size);
}
