#include "array/assembly/state.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "util/memory.h"

struct assembly *assembly_new(struct members *members, struct segments *segments,
                              struct backing *backing, struct journal *journal)
{
    struct assembly *const assembly = memory_zeroed(1, sizeof *assembly);

    assembly->members = members;
    assembly->segments = segments;
    assembly->backing = backing;
    assembly->journal = journal;
    pthread_mutex_init(&assembly->admit_lock, NULL);
    return assembly;
}

void assembly_free(struct assembly *assembly)
{
    while (assembly->watches) {
        struct watch *const watch = assembly->watches;

        assembly->watches = watch->next;
        backend_release(watch->stuck);
        free(watch);
    }
    pthread_mutex_destroy(&assembly->admit_lock);
    free(assembly);
}

void assembly_watch(struct assembly *assembly, const char *path)
{
    for (const struct watch *watch = assembly->watches; watch; watch = watch->next) {
        if (strcmp(watch->path, path) == 0)
            return;
    }

    struct watch *const watch = memory_zeroed(1, sizeof *watch + strlen(path) + 1);
    memcpy(watch->path, path, strlen(path) + 1);
    watch->next = assembly->watches;
    assembly->watches = watch;
}

size_t assembly_list_paths(struct assembly *assembly, char *paths[], size_t capacity)
{
    size_t count = 0;

    pthread_mutex_lock(&assembly->admit_lock);
    for (struct watch *watch = assembly->watches; watch && count < capacity; watch = watch->next)
        paths[count++] = memory_copy_text(watch->path);
    pthread_mutex_unlock(&assembly->admit_lock);
    return count;
}

int assembly_member_at(struct assembly *assembly, const char *path)
{
    char recorded[PATH_MAX];

    for (unsigned index = 0; index < members_count(assembly->members); index++) {
        member_copy_path(assembly->members, index, recorded);
        if (member_exists(assembly->members, index) && strcmp(recorded, path) == 0)
            return (int)index;
    }
    return -1;
}

void assembly_note_absence(struct assembly *assembly, const struct candidate *candidate)
{
    struct members *const members = assembly->members;
    const int index = assembly_member_at(assembly, candidate_path(candidate));
    char finding[REASON_SIZE];

    if (index < 0 || (candidate->label && candidate->label->member_index == (unsigned)index &&
                      assembly_match(assembly, candidate) >= MATCH_STALE))
        return;
    members_lock_label(members);
    (void)snprintf(finding, sizeof finding, "its directory%s %s",
                   candidate->error != 0 && candidate->error != -ETIMEDOUT ? ":" : "",
                   candidate_why_unused(candidate, members_label(members)));
    members_unlock_label(members);
    member_note_absence(members, (unsigned)index, finding);
}

enum match assembly_match(struct assembly *assembly, const struct candidate *candidate)
{
    members_lock_label(assembly->members);
    const enum match match = candidate_match(candidate, members_label(assembly->members));
    members_unlock_label(assembly->members);
    return match;
}

void assembly_lock_out(struct assembly *assembly)
{
    journal_lock(assembly->journal);
    segments_lock(assembly->segments);
    members_lock_label(assembly->members);
}

void assembly_let_in(struct assembly *assembly)
{
    members_unlock_label(assembly->members);
    segments_unlock(assembly->segments);
    journal_unlock(assembly->journal);
}

void assembly_stop(struct assembly *assembly)
{
    assembly_lock_out(assembly);
    members_hold_alone(assembly->members);
}

void assembly_go_on(struct assembly *assembly)
{
    members_release(assembly->members);
    assembly_let_in(assembly);
}
