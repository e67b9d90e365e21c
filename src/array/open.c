/* Opening an array that exists, and closing any. */
#include <stdio.h>
#include <string.h>

#include "array/admit.h"
#include "array/commit.h"
#include "array/labels.h"
#include "array/lineup.h"
#include "array/members.h"
#include "array/recover.h"
#include "util/log.h"

/*
 * Only paths that were given, or found from a lone one, are watched. The paths in the labels of a
 * copied volume lead to the original.
 */
static void watch_candidates(struct array *array, const struct candidates *candidates)
{
    for (size_t i = 0; i < candidates->count; i++) {
        const struct candidate *const candidate = &candidates->items[i];

        if (candidate->error == 0)
            admit_watch(array, candidate_facts(candidate)->path);
        else if (candidate->given[0] == '/')
            admit_watch(array, candidate->given);
    }
}

/* Returns whether any member has moved. Stale members of a writable array come in later. */
static bool seat_members(struct array *array, struct lineup *lineup)
{
    const unsigned count = array->geometry.columns;
    bool moved[MAX_MEMBERS] = {false};
    bool any_moved = false;

    for (unsigned index = 0; index < count; index++) {
        struct candidate *const candidate = lineup->members[index];

        if (!candidate) {
            array->members[index].may_rejoin =
                array->label->clean && array->label->members[index].standing == STANDING_ONLINE;
            continue;
        }
        if (!lineup->current[index] && !array->options.read_only)
            continue;
        /* Not the member's own, if a retired backend stands in for it. */
        const uint8_t *const id = candidate->label->member_id;
        moved[index] =
            strcmp(candidate_facts(candidate)->path, array->label->members[index].path) != 0;
        array->members[index].worse_copy = candidate->worse_copy;
        backend_enlist(candidate->backend, array->label->volume_id, id,
                       array->backend_options.open_files);
        member_swap(array, index, candidate->backend, id,
                    lineup->current[index] ? MEMBER_ONLINE : MEMBER_STALE);
        candidate->backend = NULL;
    }
    for (unsigned index = 0; index < count; index++) {
        if (array->members[index].backend && (moved[index] || array->online == count))
            labels_set_place(array, index);
        any_moved |= moved[index];
    }
    return any_moved;
}

static int prepare_members(struct array *array)
{
    struct batch *const batch = batch_new(array->slots);

    members_add(array, batch, OP_PREPARE, (struct file_id){0}, label_capacity(array->label->length),
                array->label->journal_size);
    const int result = members_run_hurried(array, batch);

    /* With no room for its journal a backend cannot take part, but the others can. */
    for (unsigned index = 0; index < array->geometry.columns; index++) {
        if (batch_outcome(batch, index)->error == -ENOSPC)
            member_fail(array, index, -ENOSPC);
    }
    batch_free(batch);
    return result == -ENOSPC ? members_check(array) : result;
}

static void attach_stale(struct array *array, const struct lineup *lineup)
{
    struct failure failure;

    for (unsigned index = 0; index < array->geometry.columns; index++) {
        struct candidate *const candidate = lineup->members[index];

        if (candidate && !lineup->current[index] &&
            admit_attach(array, candidate, index, false, candidate->label->member_id, &failure) !=
                0) {
            log_message(LOG_LEVEL_WARNING, "%s", failure.text);
            member_change_state(array, index, MEMBER_MISSING, MEMBER_FAILED);
        }
    }
}

static int refuse_writing(int error, struct failure *failure)
{
    return failure_set(failure, error, "cannot write to the volume: %s",
                       error == -ENOSPC ? "a backend is full"
                                        : "too many backends refuse; try -o ro");
}

static int prepare(struct array *array, struct failure *failure)
{
    const int result = array->options.read_only ? 0 : prepare_members(array);

    return result != 0 ? refuse_writing(result, failure) : 0;
}

static int start(struct array *array, struct lineup *lineup, struct failure *failure)
{
    const bool writable = !array->options.read_only;

    watch_candidates(array, lineup->candidates);
    const bool moved = seat_members(array, lineup);

    int result = array->label->clean ? prepare(array, failure) : recover(array, prepare, failure);
    if (result != 0 || !writable)
        return result;

    /* Absent members are not marked stale until there is something for them to miss. */
    if (moved || array->online == array->geometry.columns)
        result = labels_begin(array);
    if (result != 0)
        return refuse_writing(result, failure);
    attach_stale(array, lineup);
    return 0;
}

int array_open(const char *const paths[], size_t count, const struct array_options *options,
               struct array **array, struct failure *failure)
{
    const struct array_options complete = state_complete_options(options);
    struct lineup lineup;

    *array = NULL;
    int result = lineup_find(&lineup, paths, count, &complete, true, failure);
    if (result == 0)
        result = members_check_limits(lineup.newest, &complete, failure);
    if (result == 0)
        result = lineup_check_quorum(&lineup, &complete, failure);
    if (result == 0) {
        *array = state_new(lineup.newest, &complete, failure);
        result = *array ? start(*array, &lineup, failure) : -EUCLEAN;
    }
    if (result != 0 && *array) {
        state_free(*array);
        *array = NULL;
    }
    lineup_free(&lineup);
    return result;
}

int array_peek(const char *const paths[], size_t count, const struct array_options *options,
               struct array_status *status, struct ccode **code, struct failure *failure)
{
    struct array_options complete = state_complete_options(options);
    struct lineup lineup;
    struct array *array = NULL;

    complete.read_only = true;
    int result = lineup_find(&lineup, paths, count, &complete, false, failure);
    if (result == 0) {
        array = state_new(lineup.newest, &complete, failure);
        result = array ? 0 : -EUCLEAN;
    }
    if (array) {
        seat_members(array, &lineup);
        array_status(array, status);
        if (code)
            result = ccode_new(array->geometry.columns, ccode_text(array->code), code, NULL);
        state_free(array);
    }
    lineup_free(&lineup);
    return result;
}

void array_abandon(struct array *array)
{
    if (array->creating) {
        struct batch *const batch = batch_new(array->slots);

        for (unsigned index = 0; index < array->geometry.columns; index++) {
            if (array->members[index].backend)
                batch_ask(batch, index, OP_ERASE);
        }
        (void)members_run(array, batch);
        batch_free(batch);
    }
    state_free(array);
}

int array_close(struct array *array)
{
    int result = 0;

    if (!array->options.read_only) {
        array_probe(array);
        result = array_close_group(array);
        pthread_mutex_lock(&array->commit_lock);
        if (result == 0)
            result = commit_closed_group(array);
        if (result == 0 && array->creating && array->online < array->geometry.columns)
            result = -EIO;
        if (result == 0 && (array_wants_checkpoint(array) || labels_are_out_of_date(array)))
            result = checkpoint_run(array, CHECKPOINT_CLOSING);
        pthread_mutex_unlock(&array->commit_lock);
    }
    array->creating = array->creating && result != 0;
    array_abandon(array);
    return result;
}
