#include "array/admit.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "array/adopt.h"
#include "array/commit.h"
#include "array/fresh.h"
#include "array/labels.h"
#include "array/members.h"
#include "util/log.h"
#include "util/memory.h"

enum { SCOUT_PATIENCE_MS = 2000 };

void admit_watch(struct array *array, const char *path)
{
    for (const struct post *post = array->posts; post; post = post->next) {
        if (strcmp(post->path, path) == 0)
            return;
    }

    struct post *const post = memory_zeroed(1, sizeof *post + strlen(path) + 1);
    memcpy(post->path, path, strlen(path) + 1);
    post->next = array->posts;
    array->posts = post;
}

/* Stops all I/O but the caller's own. */
static void stop_the_array(struct array *array)
{
    pthread_mutex_lock(&array->commit_lock);
    pthread_rwlock_wrlock(&array->membership);
}

static void start_the_array(struct array *array)
{
    pthread_rwlock_unlock(&array->membership);
    pthread_mutex_unlock(&array->commit_lock);
}

static void empty_slot(struct array *array, unsigned slot, enum member_state state)
{
    stop_the_array(array);
    struct backend *const backend = member_swap(array, slot, NULL, array->members[slot].id, state);
    start_the_array(array);
    backend_release(backend);
}

/* A hung backend is kept until its last call returns, or that could land after newer ones. */
void admit_release_departed(struct array *array)
{
    for (unsigned slot = 0; slot < array->slots; slot++) {
        const struct member *const member = &array->members[slot];

        if (member->backend && !member_is_readable(array, slot) && !member->paused &&
            !backend_is_busy(member->backend))
            empty_slot(array, slot, member->state);
    }
}

enum kinship admit_kinship(struct array *array, const struct label *label)
{
    pthread_mutex_lock(&array->commit_lock);
    const enum kinship kinship = candidate_kinship(label, array->label);
    pthread_mutex_unlock(&array->commit_lock);
    return kinship;
}

static struct backend *take_backend(struct array *array, unsigned slot, struct candidate *candidate,
                                    const uint8_t id[ID_SIZE])
{
    struct backend *const backend = candidate->backend;

    candidate->backend = NULL;
    array->members[slot].worse_copy = candidate->worse_copy;
    backend_enlist(backend, array->label->volume_id, id, array->backend_options.open_files);
    return backend;
}

/* Records the understudy as the replacement under way, or that there is none. Commit lock. */
static void record_replacement(struct array *array)
{
    struct label_replacement *const replacement = &array->label->replacement;
    const struct member *const understudy = &array->members[understudy_slot(array)];

    pthread_mutex_lock(&array->state_lock);
    (void)snprintf(replacement->path, sizeof replacement->path, "%s",
                   understudy->backend ? backend_facts(understudy->backend)->path : "");
    replacement->index = array->understudy_of;
    memcpy(replacement->id, understudy->id, ID_SIZE);
    pthread_mutex_unlock(&array->state_lock);
}

bool admit_find_replacement(struct array *array, struct label_replacement *replacement)
{
    pthread_mutex_lock(&array->state_lock);
    *replacement = array->label->replacement;
    pthread_mutex_unlock(&array->state_lock);
    return replacement->path[0] != '\0';
}

/* Records whose a member's place now is. Needs the commit lock, after labels_begin(). */
static void record_member(struct array *array, unsigned index)
{
    struct label_member *const recorded = &array->label->members[index];
    struct member *const member = &array->members[index];

    if (memcmp(recorded->id, member->id, ID_SIZE) != 0) {
        memcpy(recorded->id, member->id, ID_SIZE);
        for (size_t kind = 0; kind < ERROR_KINDS; kind++)
            member->errors[kind] = 0;
        /* A replacement that was only waiting has lost its point, or is complete. */
        if (array->label->replacement.index == index)
            record_replacement(array);
    }
    labels_set_place(array, index);
}

int admit_attach(struct array *array, struct candidate *candidate, unsigned member,
                 bool as_understudy, const uint8_t id[ID_SIZE], struct failure *failure)
{
    const unsigned slot = as_understudy ? understudy_slot(array) : member;
    struct backend *before = NULL;

    int result = candidate_prepare(candidate, array->label, failure);
    if (result != 0)
        return result;
    admit_watch(array, candidate_facts(candidate)->path);

    pthread_mutex_lock(&array->commit_lock);
    result = labels_begin(array);
    if (result == 0) {
        array->members[slot].arriving = true;
        pthread_rwlock_wrlock(&array->membership);
        if (as_understudy) {
            pthread_mutex_lock(&array->state_lock);
            array->understudy_of = member;
            pthread_mutex_unlock(&array->state_lock);
        }
        before = member_swap(array, slot, take_backend(array, slot, candidate, id), id,
                             MEMBER_REBUILDING);
        array->members[slot].lagging = false;
        stamps_reload(array, slot, true);
        pthread_rwlock_unlock(&array->membership);
        if (as_understudy)
            record_replacement(array);
        else
            record_member(array, member);
        result = labels_publish(array);
        array->members[slot].arriving = false;
    }
    pthread_mutex_unlock(&array->commit_lock);
    backend_release(before);

    if (result != 0)
        return failure_set(failure, result, "%s: cannot be taken in: %s", candidate->given,
                           result == -ENOSPC ? "a backend is full" : "too many backends are out");
    if (!member_is_working(array, slot) && !array->members[slot].paused)
        return failure_set(failure, -EIO, "%s: cannot be written to", candidate->given);
    log_message(LOG_LEVEL_INFO, "backend %u (%s) is being brought up to date", member,
                candidate->given);
    return 0;
}

/* Whether a member's disk takes writes; its label is as good a thing to write as any. */
static bool takes_label(struct array *array, unsigned index)
{
    struct batch *const batch = batch_new(array->slots);
    uint8_t *const encoded = labels_queue(array, batch, index);

    (void)members_run(array, batch);
    batch_free(batch);
    free(encoded);
    return member_is_online(array, index);
}

/*
 * Puts a member straight back online. No group was acknowledged without it, and all that has
 * changed since is still in memory, but for fresh stripes: those it must prove that it has.
 * The array is stopped.
 */
static struct backend *rejoin(struct array *array, struct candidate *candidate)
{
    const unsigned index = candidate->label->member_index;
    struct member *const member = &array->members[index];
    struct backend *const before = member_swap(
        array, index, take_backend(array, index, candidate, member->id), member->id, MEMBER_ONLINE);

    if (!array->options.read_only &&
        !(takes_label(array, index) && fresh_restore(array, index, &array->closed.written) &&
          fresh_restore(array, index, &array->written))) {
        if (member_change_state(array, index, MEMBER_ONLINE, MEMBER_STALE)) {
            member->may_rejoin = false;
            log_message(LOG_LEVEL_WARNING,
                        "backend %u (%s) is back, but lacks recent writes; if the volume stays "
                        "suspended, mount it again to go back to its last commit",
                        index, candidate->given);
        }
        return before;
    }
    /* Nothing has vouched for its journal, so nothing more is staked on that. */
    if (!array->options.read_only && array->committed > array->checkpointed)
        array->checkpointing = true;
    stamps_reload(array, index, false);
    labels_set_place(array, index);
    log_message(LOG_LEVEL_INFO, "backend %u (%s) is back", index, candidate->given);
    return before;
}

static bool is_in_use(const struct array *array, const char *path)
{
    for (unsigned slot = 0; slot < array->slots; slot++) {
        const struct backend *const backend = array->members[slot].backend;

        if (backend && strcmp(backend_facts(backend)->path, path) == 0)
            return true;
    }
    return false;
}

/* Whether the candidate is a member that is out, and may come back now. */
static bool is_awaited(struct array *array, const struct candidate *candidate)
{
    if (!candidate->label || candidate->error != 0 || candidate->busy || candidate->newer ||
        admit_kinship(array, candidate->label) < KIN_STALE)
        return false;

    const struct member *const member = &array->members[candidate->label->member_index];
    return !member->backend && (member->rest == 0 || array_is_suspended(array));
}

/* Whether the candidate is the target of the replacement that the label records. */
static bool is_understudy(struct array *array, const struct candidate *candidate)
{
    struct label_replacement replacement;

    return candidate->label && candidate->error == 0 && !candidate->busy && !candidate->newer &&
           admit_find_replacement(array, &replacement) &&
           candidate->label->member_index == replacement.index &&
           memcmp(candidate->label->member_id, replacement.id, ID_SIZE) == 0 &&
           admit_kinship(array, candidate->label) == KIN_RETIRED;
}

typedef bool candidate_test(struct array *array, const struct candidate *candidate);

/* Looks at every watched path that is not in use, and keeps the wanted ones, locked. */
static struct candidates *scout(struct array *array, candidate_test *is_wanted,
                                bool wanted[MAX_CANDIDATES])
{
    struct candidates *const candidates = candidates_new(&array->backend_options);
    const char *paths[MAX_CANDIDATES];
    struct post *posts[MAX_CANDIDATES];
    size_t count = 0;

    for (struct post *post = array->posts; post && count < MAX_CANDIDATES; post = post->next) {
        if (post->stuck && !backend_is_busy(post->stuck)) {
            backend_release(post->stuck);
            post->stuck = NULL;
        }
        if (!post->stuck && !is_in_use(array, post->path)) {
            posts[count] = post;
            paths[count++] = post->path;
        }
    }
    candidates->patience = SCOUT_PATIENCE_MS;
    candidates_add(candidates, paths, count, false);
    for (size_t i = 0; i < count; i++) {
        struct candidate *const candidate = &candidates->items[i];

        if (is_wanted(array, candidate))
            candidates_lock(candidates, candidate);
        wanted[i] = is_wanted(array, candidate);
        if (backend_is_busy(candidate->backend))
            posts[i]->stuck = backend_retain(candidate->backend);
    }
    return candidates;
}

/* All come back in one stop, so that no label records the later ones as gone. */
static void rejoin_all(struct array *array, struct candidates *candidates, bool awaited[])
{
    struct failure failure;
    bool any = false;

    for (size_t i = 0; i < candidates->count; i++) {
        struct candidate *const candidate = &candidates->items[i];

        if (awaited[i] && !array->options.read_only)
            awaited[i] = candidate_prepare(candidate, array->label, &failure) == 0;
        any |= awaited[i];
    }
    if (!any)
        return;

    stop_the_array(array);
    for (size_t i = 0; i < candidates->count; i++) {
        struct candidate *const candidate = &candidates->items[i];
        const struct member *const member =
            awaited[i] ? &array->members[candidate->label->member_index] : NULL;

        if (member && member->may_rejoin && !member->backend &&
            candidate_kinship(candidate->label, array->label) == KIN_CURRENT) {
            backend_release(rejoin(array, candidate));
            awaited[i] = false;
        }
    }
    start_the_array(array);
}

static void attach_returned(struct array *array, struct candidate *candidate)
{
    enum { REST_AFTER_REFUSAL = 10 };
    const unsigned index = candidate->label->member_index;
    struct member *const member = &array->members[index];
    struct failure failure;

    if (member->backend ||
        admit_attach(array, candidate, index, false, candidate->label->member_id, &failure) == 0)
        return;
    log_message(LOG_LEVEL_WARNING, "%s", failure.text);
    if (candidate->backend) {
        member_change_state(array, index, member->state, MEMBER_FAILED);
        member->rest = REST_AFTER_REFUSAL;
    }
}

/* It has missed writes, so it comes in as any stale backend does, but with its open files. */
static void resume_paused(struct array *array, unsigned slot)
{
    struct member *const member = &array->members[slot];
    struct failure failure;

    if (!member->paused || backend_is_busy(member->backend) || array_is_suspended(array))
        return;

    struct backend *const backend = backend_retain(member->backend);
    struct candidate candidate = {.given = backend_facts(backend)->path,
                                  .backend = backend_retain(backend),
                                  .worse_copy = member->worse_copy};
    const int result = admit_attach(array, &candidate, member_of_slot(array, slot),
                                    slot == understudy_slot(array), member->id, &failure);
    if (result != 0 && candidate.error != 0)
        member_fail(array, slot, candidate.error);
    backend_release(candidate.backend);
    backend_release(backend);
}

void array_readmit(struct array *array)
{
    bool awaited[MAX_CANDIDATES] = {false};
    bool any_out = false;

    pthread_mutex_lock(&array->admit_lock);
    for (unsigned slot = 0; slot < array->slots; slot++)
        resume_paused(array, slot);
    admit_release_departed(array);
    for (unsigned index = 0; index < array->geometry.columns; index++) {
        struct member *const member = &array->members[index];

        any_out |= !member->backend;
        if (!member->backend && member->rest > 0)
            member->rest--;
    }
    if (any_out) {
        struct candidates *const candidates = scout(array, is_awaited, awaited);

        if (array_is_suspended(array) || array->options.read_only)
            rejoin_all(array, candidates, awaited);
        for (size_t i = 0; i < candidates->count; i++) {
            if (awaited[i] && !array_is_suspended(array) && !array->options.read_only)
                attach_returned(array, &candidates->items[i]);
        }
        candidates_free(candidates);
    }
    pthread_mutex_unlock(&array->admit_lock);
}

static bool attach_understudy(struct array *array)
{
    enum { REST_AFTER_REFUSAL = 60 };
    bool wanted[MAX_CANDIDATES] = {false};
    struct candidates *const candidates = scout(array, is_understudy, wanted);
    struct failure failure;
    int result = -ENOENT;
    size_t i = 0;

    while (i < candidates->count && !wanted[i])
        i++;
    if (i < candidates->count) {
        const struct label *const label = candidates->items[i].label;

        result = admit_attach(array, &candidates->items[i], label->member_index, true,
                              label->member_id, &failure);
        if (result != 0) {
            log_message(LOG_LEVEL_WARNING, "%s", failure.text);
            array->members[understudy_slot(array)].rest = REST_AFTER_REFUSAL;
        }
    }
    candidates_free(candidates);
    return result == 0;
}

bool array_resume_replace(struct array *array)
{
    struct member *const understudy = &array->members[understudy_slot(array)];
    struct label_replacement replacement;
    bool resumed = false;

    pthread_mutex_lock(&array->admit_lock);
    if (!array->options.read_only && !array_is_suspended(array) && !understudy->backend &&
        admit_find_replacement(array, &replacement)) {
        if (understudy->rest > 0)
            understudy->rest--;
        else
            resumed = attach_understudy(array);
    }
    pthread_mutex_unlock(&array->admit_lock);
    return resumed;
}

/* If the labels cannot be written now, their next round tells of it. */
static void forget_replacement(struct array *array)
{
    pthread_mutex_lock(&array->commit_lock);
    if (array->label->replacement.path[0] && !array->options.read_only) {
        const int result = labels_begin(array);

        record_replacement(array);
        if (result == 0)
            (void)labels_publish(array);
    }
    pthread_mutex_unlock(&array->commit_lock);
}

void array_cancel_replace(struct array *array)
{
    pthread_mutex_lock(&array->admit_lock);
    empty_slot(array, understudy_slot(array), MEMBER_MISSING);
    forget_replacement(array);
    pthread_mutex_unlock(&array->admit_lock);
}

/* A file that is left behind for its read errors holds up no other, and no backend. */
static bool any_file_lags(struct array *array, bool left_behind)
{
    struct segment_list list = segments_list(array, false);
    bool lags = false;

    for (size_t i = 0; i < list.count; i++) {
        for (unsigned slot = 0; slot < array->slots; slot++) {
            const struct segment_file *const file = &list.items[i]->files[slot];

            lags |= member_is_working(array, slot) && file_lags(file) &&
                    !(left_behind && file_is_behind(file));
        }
    }
    segments_put_list(array, &list);
    return lags;
}

static void note_files_left_behind(struct array *array)
{
    struct segment_list list = segments_list(array, false);

    for (size_t i = 0; i < list.count; i++) {
        for (unsigned index = 0; index < array->geometry.columns; index++) {
            if (file_is_behind(&list.items[i]->files[index]))
                member_note_lag(array, index);
        }
    }
    segments_put_list(array, &list);
}

/* The understudy steps in, with its files as they are. Returns the backend that it replaces. */
static struct backend *promote_understudy(struct array *array)
{
    const unsigned slot = understudy_slot(array);
    const unsigned index = array->understudy_of;
    struct member *const understudy = &array->members[slot];
    struct segment_list list = segments_list(array, false);

    for (size_t i = 0; i < list.count; i++) {
        struct segment_file *const files = list.items[i]->files;

        memcpy(&files[index], &files[slot], sizeof files[slot]);
    }
    segments_put_list(array, &list);

    struct backend *const backend = member_swap(array, slot, NULL, understudy->id, MEMBER_MISSING);
    struct backend *const retired =
        member_swap(array, index, backend, understudy->id, MEMBER_ONLINE);
    record_member(array, index);
    log_message(LOG_LEVEL_INFO, "backend %u has moved to %s", index, backend_facts(backend)->path);
    return retired;
}

/* Right after a checkpoint, so that the newcomers have missed no journal record. */
static int bring_online(struct array *array, uint64_t epoch, bool left_behind,
                        struct backend **retired)
{
    pthread_rwlock_wrlock(&array->membership);
    const bool complete = array->lag_epoch == epoch && !any_file_lags(array, left_behind);
    for (unsigned index = 0; index < array->geometry.columns && complete; index++) {
        const bool lagged = atomic_exchange(&array->members[index].lagging, false);

        if (member_change_state(array, index, MEMBER_REBUILDING, MEMBER_ONLINE) ||
            (lagged && member_is_online(array, index)))
            log_message(LOG_LEVEL_INFO, "backend %u (%s) is up to date", index,
                        backend_facts(array->members[index].backend)->path);
    }
    if (complete && !left_behind && member_is_working(array, understudy_slot(array)))
        *retired = promote_understudy(array);
    note_files_left_behind(array);
    pthread_rwlock_unlock(&array->membership);
    return complete ? labels_publish(array) : -EAGAIN;
}

int array_finish_catch_up(struct array *array, uint64_t epoch, bool left_behind)
{
    const unsigned understudy = understudy_slot(array);
    struct backend *retired = NULL;
    int result = members_check(array);

    pthread_mutex_lock(&array->admit_lock);
    const bool replacing = array->members[understudy].backend != NULL;
    if (result == 0 && array_wants_catch_up(array)) {
        pthread_mutex_lock(&array->commit_lock);
        result = commit_closed_group(array);
        if (result == 0)
            result = checkpoint_run(array, CHECKPOINT_ALWAYS);
        if (result == 0)
            result = bring_online(array, epoch, left_behind, &retired);
        pthread_mutex_unlock(&array->commit_lock);
    }
    if (result == 0 && members_any_paused(array))
        result = -EAGAIN;
    if (result == 0 && replacing && array->members[understudy].backend &&
        !member_is_working(array, understudy))
        result = -ENODEV;
    pthread_mutex_unlock(&array->admit_lock);
    backend_release(retired);
    return result;
}
