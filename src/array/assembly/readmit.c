/* Backends that come back by themselves: after being away, or paused, or after a restart. */
#include <string.h>

#include "array/assembly/attach.h"

enum { PATIENCE_MS = 2000 };

/* In seconds. */
enum { REST_AFTER_REFUSAL = 10, REPLACEMENT_REST = 60 };

static bool is_in_use(const struct members *members, const char *path)
{
    for (unsigned slot = 0; slot < members_slots(members); slot++) {
        if (member_backend(members, slot) && strcmp(member_path(members, slot), path) == 0)
            return true;
    }
    return false;
}

/* Even a look would wake its disk, and keep it from being unmounted. */
static bool is_offline(struct assembly *assembly, const char *path)
{
    const int index = assembly_member_at(assembly, path);

    return index >= 0 && member_is_offline(assembly->members, (unsigned)index);
}

static bool is_usable(const struct candidate *candidate)
{
    return candidate->label && candidate->error == 0 && !candidate->busy && !candidate->newer;
}

/* Whether the candidate is a member that is out, and may come back now. */
static bool is_awaited(struct assembly *assembly, const struct candidate *candidate)
{
    const struct members *const members = assembly->members;

    if (!is_usable(candidate) || assembly_match(assembly, candidate) < MATCH_STALE)
        return false;

    const unsigned index = candidate->label->member_index;
    return !member_backend(members, index) && !member_is_offline(members, index) &&
           (member_rest(members, index) == 0 || members_are_suspended(members));
}

/* Whether the candidate is the target of the replacement that the label records. */
static bool is_replacement(struct assembly *assembly, const struct candidate *candidate)
{
    struct label_replacement replacement;

    return is_usable(candidate) && members_find_replacement(assembly->members, &replacement) &&
           candidate->label->member_index == replacement.index &&
           memcmp(candidate->label->member_id, replacement.id, ID_SIZE) == 0 &&
           assembly_match(assembly, candidate) == MATCH_RETIRED;
}

typedef bool candidate_test(struct assembly *assembly, const struct candidate *candidate);

/* Looks at every watched path that is not in use, and locks the wanted ones. */
static struct candidates *look_around(struct assembly *assembly, candidate_test *is_wanted,
                                      bool wanted[MAX_CANDIDATES])
{
    struct candidates *const candidates = candidates_new(members_options(assembly->members));
    const char *paths[MAX_CANDIDATES];
    struct watch *watches[MAX_CANDIDATES];
    size_t count = 0;

    for (struct watch *watch = assembly->watches; watch && count < MAX_CANDIDATES;
         watch = watch->next) {
        if (watch->stuck && !backend_is_busy(watch->stuck)) {
            backend_release(watch->stuck);
            watch->stuck = NULL;
        }
        if (!watch->stuck && !is_in_use(assembly->members, watch->path) &&
            !is_offline(assembly, watch->path)) {
            watches[count] = watch;
            paths[count++] = watch->path;
        }
    }
    candidates->patience = PATIENCE_MS;
    candidates_add(candidates, paths, count, false);
    for (size_t i = 0; i < count; i++) {
        struct candidate *const candidate = &candidates->items[i];

        if (is_wanted(assembly, candidate))
            candidates_lock(candidates, candidate);
        wanted[i] = is_wanted(assembly, candidate);
        assembly_note_absence(assembly, candidate);
        if (backend_is_busy(candidate->backend))
            watches[i]->stuck = backend_retain(candidate->backend);
    }
    return candidates;
}

/* Its label is as good a thing to write as any, to see that its disk takes writes. */
static bool proves_itself(struct assembly *assembly, unsigned index)
{
    (void)member_write_label(assembly->members, index);
    return member_is_online(assembly->members, index) &&
           segments_restore_fresh(assembly->segments, index);
}

/*
 * Puts a member straight back online. No group was acknowledged without it, and all that has
 * changed since is still in memory, but for fresh stripes: those it must prove that it has.
 * The array is stopped, and the slot is empty.
 */
static void rejoin(struct assembly *assembly, struct candidate *candidate)
{
    struct members *const members = assembly->members;
    const unsigned index = candidate->label->member_index;

    members_seat(members, candidate_take(candidate, index, false, member_id(members, index)),
                 MEMBER_ONLINE);
    if (!members_are_read_only(members) && !proves_itself(assembly, index)) {
        if (member_change_state(members, index, MEMBER_ONLINE, MEMBER_STALE))
            log_message(LOG_LEVEL_WARNING,
                        "backend %u (%s) is back, but lacks recent writes; if the volume stays "
                        "suspended, mount it again to go back to its last commit",
                        index, candidate->given);
        return;
    }
    /* Nothing has vouched for its journal. */
    journal_distrust(assembly->journal);
    segments_reload(assembly->segments, index, false);
    member_note_place(members, index);
    log_message(LOG_LEVEL_INFO, "backend %u (%s) is back", index, candidate->given);
}

/* All come back in one stop, so that no label records the later ones as gone. */
static void rejoin_all(struct assembly *assembly, struct candidates *candidates, bool awaited[])
{
    const struct members *const members = assembly->members;
    struct failure failure;
    bool any = false;

    for (size_t i = 0; i < candidates->count; i++) {
        if (awaited[i] && !members_are_read_only(members))
            awaited[i] =
                candidate_prepare(&candidates->items[i], members_label(members), &failure) == 0;
        any |= awaited[i];
    }
    if (!any)
        return;

    assembly_stop(assembly);
    for (size_t i = 0; i < candidates->count; i++) {
        struct candidate *const candidate = &candidates->items[i];

        if (awaited[i] && member_may_rejoin(members, candidate->label->member_index) &&
            !member_backend(members, candidate->label->member_index) &&
            candidate_match(candidate, members_label(members)) == MATCH_CURRENT) {
            rejoin(assembly, candidate);
            awaited[i] = false;
        }
    }
    assembly_go_on(assembly);
}

/* Under the identity in its label. Returns false, having logged why, if it is refused. */
static bool attach_returned(struct assembly *assembly, struct candidate *candidate, bool replaces)
{
    const struct label *const label = candidate->label;
    struct failure failure;

    if (attach_candidate(assembly, candidate, label->member_index, replaces, label->member_id,
                         &failure) == 0)
        return true;
    log_message(LOG_LEVEL_WARNING, "%s", failure.text);
    return false;
}

static void take_back(struct assembly *assembly, struct candidate *candidate)
{
    struct members *const members = assembly->members;
    const unsigned index = candidate->label->member_index;

    if (member_backend(members, index) || members_are_suspended(members) ||
        members_are_read_only(members) || attach_returned(assembly, candidate, false) ||
        !candidate->backend)
        return;
    member_note_absence(members, index, "it cannot be written to");
    member_change_state(members, index, member_state(members, index), MEMBER_FAILED);
    member_set_rest(members, index, REST_AFTER_REFUSAL);
}

/* It has missed writes, so it comes in as any stale backend does, but with its open files. */
static void resume_paused(struct assembly *assembly, unsigned slot)
{
    struct members *const members = assembly->members;
    const struct newcomer paused = member_as_newcomer(members, slot);
    struct failure failure;

    if (!member_is_paused(members, slot) || backend_is_busy(paused.backend) ||
        members_are_suspended(members))
        return;

    struct backend *const backend = backend_retain(paused.backend);
    struct candidate candidate = {.given = backend_facts(backend)->path,
                                  .backend = backend_retain(backend),
                                  .worse_copy = paused.worse_copy};
    const int result =
        attach_candidate(assembly, &candidate, paused.member, paused.replaces, paused.id, &failure);
    if (result != 0 && candidate.error != 0)
        member_fail(members, slot, candidate.error);
    backend_release(candidate.backend);
    backend_release(backend);
}

/* Returns whether the empty slot had any rest left to count down. */
static bool sit_out(struct members *members, unsigned slot)
{
    const unsigned rest = member_rest(members, slot);

    if (rest > 0)
        member_set_rest(members, slot, rest - 1);
    return rest > 0;
}

void assembly_readmit(struct assembly *assembly)
{
    struct members *const members = assembly->members;
    bool awaited[MAX_CANDIDATES] = {false};
    bool any_out = false;

    pthread_mutex_lock(&assembly->admit_lock);
    for (unsigned slot = 0; slot < members_slots(members); slot++)
        resume_paused(assembly, slot);
    attach_release_departed(assembly);
    for (unsigned index = 0; index < members_count(members); index++) {
        if (member_exists(members, index) && !member_backend(members, index) &&
            !member_is_offline(members, index)) {
            any_out = true;
            sit_out(members, index);
        }
    }
    if (any_out) {
        struct candidates *const candidates = look_around(assembly, is_awaited, awaited);

        if (members_are_suspended(members) || members_are_read_only(members))
            rejoin_all(assembly, candidates, awaited);
        for (size_t i = 0; i < candidates->count; i++) {
            if (awaited[i])
                take_back(assembly, &candidates->items[i]);
        }
        candidates_free(candidates);
    }
    pthread_mutex_unlock(&assembly->admit_lock);
}

static bool attach_replacement(struct assembly *assembly)
{
    bool wanted[MAX_CANDIDATES] = {false};
    struct candidates *const candidates = look_around(assembly, is_replacement, wanted);
    const bool *const first = memchr(wanted, true, candidates->count);

    /* Nothing records whether it was reused, and the others may be unable to mend its holes. */
    if (first && members_lacking(assembly->members) != 0)
        members_set_reused(assembly->members, true);

    const bool attached =
        first && attach_returned(assembly, &candidates->items[first - wanted], true);

    if (first && !attached)
        member_set_rest(assembly->members, members_replacement_slot(assembly->members),
                        REPLACEMENT_REST);
    candidates_free(candidates);
    return attached;
}

bool assembly_resume_replace(struct assembly *assembly)
{
    struct members *const members = assembly->members;
    const unsigned slot = members_replacement_slot(members);
    struct label_replacement replacement;

    pthread_mutex_lock(&assembly->admit_lock);
    const bool resumed = !members_are_read_only(members) && !members_are_suspended(members) &&
                         !member_backend(members, slot) &&
                         members_find_replacement(members, &replacement) &&
                         !sit_out(members, slot) && attach_replacement(assembly);
    pthread_mutex_unlock(&assembly->admit_lock);
    return resumed;
}
