/* The members as status shows them. */
#include <stdio.h>

#include "array/members/room.h"
#include "util/minmax.h"

static const char *find_reason(const struct member *member, enum member_state state)
{
    if (member->offline)
        return "it was taken offline";
    if (member->paused)
        return "it is slow to answer";
    if (state == MEMBER_ONLINE || state == MEMBER_NONE)
        return "";
    if (state == MEMBER_REBUILDING)
        return "it is being brought up to date";
    if (state == MEMBER_STALE)
        return "it has missed writes";
    return member->reason[0] ? member->reason : "it was not found";
}

/* Needs state_lock. */
static void describe(const struct members *members, unsigned index, struct member_status *status)
{
    const struct member *const member = &members->slots[index];

    (void)snprintf(status->path, sizeof status->path, "%s", members->label->members[index].path);
    status->state = member->paused ? MEMBER_REBUILDING : member->state;
    if (status->state == MEMBER_ONLINE && member->lagging)
        status->state = members->read_only ? MEMBER_STALE : MEMBER_REBUILDING;
    status->leaving = member_set_has(members->leaving, index);
    status->offline = member->offline;
    (void)snprintf(status->reason, sizeof status->reason, "%s", find_reason(member, status->state));
    status->drive = member->drive;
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

void member_note_absence(struct members *members, unsigned index, const char *finding)
{
    struct member *const member = &members->slots[index];

    pthread_mutex_lock(&members->state_lock);
    if (member->state == MEMBER_MISSING)
        (void)snprintf(member->reason, sizeof member->reason, "%s", finding);
    pthread_mutex_unlock(&members->state_lock);
}

void member_note_drive(struct members *members, unsigned index, const struct label_drive *drive)
{
    pthread_mutex_lock(&members->state_lock);
    members->slots[index].drive = *drive;
    pthread_mutex_unlock(&members->state_lock);
}
