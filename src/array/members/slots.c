/* Putting backends into slots and taking them out, and what the label says of that. */
#include <stdio.h>
#include <string.h>

#include "array/members/room.h"

static struct backend *swap(struct members *members, unsigned slot, struct backend *backend,
                            const uint8_t id[ID_SIZE], enum member_state state)
{
    struct member *const member = &members->slots[slot];

    pthread_mutex_lock(&members->state_lock);
    struct backend *const before = member->backend;
    member->backend = backend;
    memmove(member->id, id, ID_SIZE);
    state_set(members, slot, state);
    pthread_mutex_unlock(&members->state_lock);
    return before;
}

struct backend *members_seat(struct members *members, struct newcomer newcomer,
                             enum member_state state)
{
    const unsigned slot = newcomer.replaces ? members_replacement_slot(members) : newcomer.member;
    struct member *const member = &members->slots[slot];

    member->arriving = state == MEMBER_REBUILDING;
    member->worse_copy = newcomer.worse_copy;
    if (newcomer.replaces) {
        pthread_mutex_lock(&members->state_lock);
        members->replaced = newcomer.member;
        pthread_mutex_unlock(&members->state_lock);
    }
    backend_enlist(newcomer.backend, members->label->volume_id, newcomer.id,
                   members->options.open_files);

    struct backend *const before = swap(members, slot, newcomer.backend, newcomer.id, state);
    if (state == MEMBER_REBUILDING)
        member->lagging = false;
    return before;
}

struct newcomer member_as_newcomer(const struct members *members, unsigned slot)
{
    const struct member *const member = &members->slots[slot];

    return (struct newcomer){member->backend, member->id, member_of_slot(members, slot),
                             slot == members_replacement_slot(members), member->worse_copy};
}

struct backend *members_vacate(struct members *members, unsigned slot, enum member_state state)
{
    return swap(members, slot, NULL, members->slots[slot].id, state);
}

void member_note_place(struct members *members, unsigned index)
{
    struct label_member *const recorded = &members->label->members[index];
    const struct backend_facts *const facts = backend_facts(members->slots[index].backend);

    pthread_mutex_lock(&members->state_lock);
    label_move_member(recorded, facts->path);
    recorded->on_root = facts->on_root;
    recorded->shares_disk = false;
    for (unsigned other = 0; other < members->count; other++) {
        const struct backend *const backend = members->slots[other].backend;

        if (other != index && backend &&
            backend_facts(backend)->identity.device == facts->identity.device)
            recorded->shares_disk = members->label->members[other].shares_disk = true;
    }
    pthread_mutex_unlock(&members->state_lock);
}

/* Notes the replacement that is under way, or that there is none. */
static void note_replacement(struct members *members)
{
    struct label_replacement *const recorded = &members->label->replacement;
    const struct member *const replacement = &members->slots[members_replacement_slot(members)];

    pthread_mutex_lock(&members->state_lock);
    (void)snprintf(recorded->path, sizeof recorded->path, "%s",
                   replacement->backend ? backend_facts(replacement->backend)->path : "");
    recorded->index = members->replaced;
    memcpy(recorded->id, replacement->id, ID_SIZE);
    pthread_mutex_unlock(&members->state_lock);
}

/* Notes whose a member's place now is. */
static void note_member(struct members *members, unsigned index)
{
    struct label_member *const recorded = &members->label->members[index];
    struct member *const member = &members->slots[index];

    if (memcmp(recorded->id, member->id, ID_SIZE) != 0) {
        memcpy(recorded->id, member->id, ID_SIZE);
        for (size_t kind = 0; kind < ERROR_KINDS; kind++)
            member->errors[kind] = 0;
        room_record_newcomer(members, index);
        /* A replacement that was only waiting has lost its point, or is complete. */
        if (members->label->replacement.index == index)
            note_replacement(members);
    }
    member_note_place(members, index);
}

int members_publish_arrival(struct members *members, unsigned slot)
{
    if (slot == members_replacement_slot(members))
        note_replacement(members);
    else
        note_member(members, slot);

    const int result = members_publish_round(members);
    members->slots[slot].arriving = false;
    return result;
}

struct backend *members_promote_replacement(struct members *members)
{
    const unsigned slot = members_replacement_slot(members);
    const unsigned index = members->replaced;
    struct backend *const backend = members_vacate(members, slot, MEMBER_MISSING);
    struct backend *const retired =
        swap(members, index, backend, members->slots[slot].id, MEMBER_ONLINE);

    note_member(members, index);
    log_message(LOG_LEVEL_INFO, "backend %u has moved to %s", index, backend_facts(backend)->path);
    return retired;
}

unsigned members_join(struct members *members, struct newcomer newcomer)
{
    unsigned index = 0;

    while (index < members->count && member_exists(members, index))
        index++;

    struct member *const member = &members->slots[index];
    pthread_mutex_lock(&members->state_lock);
    members->label->members[index] =
        (struct label_member){.standing = STANDING_ONLINE, .added = true};
    member->refusal.lack = LACK_NONE;
    member->failures = 0;
    member->lagging = false;
    if (index == members->count) {
        members->slots[index + 1].state = MEMBER_MISSING;
        members->label->length = ++members->count;
    }
    pthread_mutex_unlock(&members->state_lock);

    /* As rebuilding, it is not probed before it has a label. */
    newcomer.member = index;
    members_seat(members, newcomer, MEMBER_REBUILDING);
    member_change_state(members, index, MEMBER_REBUILDING, MEMBER_ONLINE);
    members->total++;
    members->rebalancing = members->label->rebalancing = true;
    note_member(members, index);
    return index;
}

struct backend *members_dismiss(struct members *members, unsigned index)
{
    struct label_member *const recorded = &members->label->members[index];

    members->total--;
    members->leaving &= ~member_set_of(index);
    recorded->leaving = false;
    recorded->standing = STANDING_REMOVED;
    if (members->label->replacement.index == index)
        note_replacement(members);
    return members_vacate(members, index, MEMBER_NONE);
}

bool members_find_replacement(struct members *members, struct label_replacement *replacement)
{
    pthread_mutex_lock(&members->state_lock);
    *replacement = members->label->replacement;
    pthread_mutex_unlock(&members->state_lock);
    return replacement->path[0] != '\0';
}

void members_forget_replacement(struct members *members)
{
    members_lock_label(members);
    if (members->label->replacement.path[0] && !members->read_only) {
        const int result = members_begin_round(members);

        note_replacement(members);
        if (result == 0)
            (void)members_publish_round(members);
    }
    members_unlock_label(members);
}
