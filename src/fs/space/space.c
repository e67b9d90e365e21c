#include "fs/space/space.h"

#include <stdlib.h>

#include "fs/space/state.h"
#include "fs/tables/runs.h"
#include "util/memory.h"

struct space *space_new(uint64_t now)
{
    struct space *const space = memory_zeroed(1, sizeof *space);

    pthread_mutex_init(&space->checkpoint_lock, NULL);
    pthread_mutex_init(&space->move_lock, NULL);
    pthread_mutex_init(&space->hold_lock, NULL);
    pthread_mutex_init(&space->streams_lock, NULL);
    space->width = 1;
    space->generation = space->first_deferred = RUN_FREED;
    space->last_checkpoint = now;
    return space;
}

void space_free(struct space *space)
{
    pthread_mutex_destroy(&space->checkpoint_lock);
    pthread_mutex_destroy(&space->move_lock);
    pthread_mutex_destroy(&space->hold_lock);
    pthread_mutex_destroy(&space->streams_lock);
    free(space);
}
