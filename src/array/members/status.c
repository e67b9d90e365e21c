/* The members as status shows them. */
#include <stdio.h>

#include "array/members/room.h"
#include "util/minmax.h"

/* Needs state_lock. */
static void describe(const struct members *members, unsigned index, struct member_status *status)
{
    const struct member *const member = &members->slots[index];

    (void)snprintf(status->path, sizeof status->path, "%s", members->label->members[index].path);
    status->state = member->paused ? MEMBER_REBUILDING : member->state;
    if (status->state == MEMBER_ONLINE && member->lagging)
        status->state = members->read_only ? MEMBER_STALE : MEMBER_REBUILDING;
    status->leaving = member_set_has(members->leaving, index);
    status->device = member->backend && status->state != MEMBER_MISSING
                         ? backend_facts(member->backend)->identity.device
                         : 0;
    for (size_t kind = 0; kind < ERROR_KINDS; kind++)
        status->errors[kind] = member->errors[kind];
    status->space = room_describe(members, index);
}

struct members_summary members_describe(struct members *members, struct member_status statuses[])
{
    int lagging = 0;

    pthread_mutex_lock(&members->state_lock);
    for (unsigned index = 0; index < members->count; index++) {
        describe(members, index, &statuses[index]);
        lagging += member_is_online(members, index) && statuses[index].state != MEMBER_ONLINE;
    }
    const unsigned count = members->count;
    int redundancy = (int)min_u64(members->online + 2, members->total + 2) - (int)members->total;
    pthread_mutex_unlock(&members->state_lock);

    /* Files that are behind may be in different segments, so they alone do not fail a volume. */
    if (redundancy > 0)
        redundancy -= lagging < redundancy ? lagging : redundancy;
    return (struct members_summary){count, redundancy, members->bytes_read, members->bytes_written};
}

void member_copy_path(struct members *members, unsigned index, char path[PATH_MAX])
{
    pthread_mutex_lock(&members->state_lock);
    (void)snprintf(path, PATH_MAX, "%s", members->label->members[index].path);
    pthread_mutex_unlock(&members->state_lock);
}
