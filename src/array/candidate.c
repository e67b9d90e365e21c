#include "array/candidate.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "util/memory.h"
#include "util/minmax.h"

/* A label's copies as read: first their envelopes, then as much as those claim. */
struct copies {
    uint8_t envelopes[LABEL_COPIES][LABEL_ENVELOPE_SIZE];
    uint8_t *bytes[LABEL_COPIES];
    size_t sizes[LABEL_COPIES];
};

struct candidates *candidates_new(const struct backend_options *options)
{
    struct candidates *const candidates = memory_zeroed(1, sizeof *candidates);

    candidates->options = *options;
    return candidates;
}

static void forget_labels(struct candidate *candidate)
{
    free(candidate->label);
    free(candidate->newer);
    candidate->label = NULL;
    candidate->newer = NULL;
    candidate->valid_copies = 0;
}

void candidates_free(struct candidates *candidates)
{
    for (size_t i = 0; i < candidates->count; i++) {
        backend_release(candidates->items[i].backend);
        forget_labels(&candidates->items[i]);
    }
    free(candidates);
}

/* Runs a batch with a slot for each of the candidates, and clears it. */
static void run(struct candidate items[], size_t count, struct batch *batch, unsigned patience)
{
    struct backend *backends[MAX_CANDIDATES] = {NULL};

    for (size_t i = 0; i < count; i++)
        backends[i] = items[i].backend;
    batch_run(batch, backends, patience);
    for (size_t i = 0; i < count; i++) {
        const int error = batch_outcome(batch, i)->error;

        if (error == -EBUSY)
            items[i].busy = true;
        else if (error != 0)
            items[i].error = error;
    }
    batch_clear(batch);
}

static void ask_all(struct candidate items[], size_t count, enum request_kind kind,
                    unsigned patience)
{
    struct batch *const batch = batch_new(count);

    for (size_t i = 0; i < count; i++) {
        if (items[i].error == 0)
            batch_ask(batch, i, kind);
    }
    run(items, count, batch, patience);
    batch_free(batch);
}

static void decode_copy(struct candidate *candidate, size_t copy, const uint8_t *bytes, size_t size)
{
    struct label *label = memory_allocate(sizeof *label);
    struct failure failure;
    const int result = label_decode(bytes, size, label, &failure);

    if (result == -EPROTONOSUPPORT && !candidate->newer) {
        candidate->newer = memory_allocate(sizeof failure);
        *candidate->newer = failure;
    }
    candidate->valid_copies += result == 0;
    if (result == 0 && (!candidate->label || label->serial > candidate->label->serial)) {
        struct label *const older = candidate->label;

        candidate->label = label;
        candidate->worse_copy = (unsigned)(copy + 1) % LABEL_COPIES;
        label = older;
    }
    free(label);
}

static void read_labels(struct candidate items[], size_t count, unsigned patience)
{
    struct copies *const copies = memory_zeroed(count, sizeof *copies);
    struct batch *const batch = batch_new(count);

    for (size_t i = 0; i < count; i++) {
        for (size_t copy = 0; copy < LABEL_COPIES && items[i].error == 0; copy++) {
            const struct file_id file = {.kind = FILE_LABEL, .number = copy};

            batch_add(batch, i, REQUEST_REFRESH, file, 0, 0);
            batch_add(batch, i, REQUEST_FORGET, file, 0, 0);
            batch_read(batch, i, file, 0, copies[i].envelopes[copy], LABEL_ENVELOPE_SIZE);
        }
    }
    run(items, count, batch, patience);
    for (size_t i = 0; i < count; i++) {
        for (size_t copy = 0; copy < LABEL_COPIES && items[i].error == 0; copy++) {
            copies[i].sizes[copy] = label_claimed_size(copies[i].envelopes[copy]);
            copies[i].bytes[copy] = memory_allocate(copies[i].sizes[copy]);
            batch_read(batch, i, (struct file_id){.kind = FILE_LABEL, .number = copy}, 0,
                       copies[i].bytes[copy], copies[i].sizes[copy]);
        }
    }
    run(items, count, batch, patience);
    for (size_t i = 0; i < count; i++) {
        for (size_t copy = 0; copy < LABEL_COPIES; copy++) {
            if (items[i].error == 0)
                decode_copy(&items[i], copy, copies[i].bytes[copy], copies[i].sizes[copy]);
            free(copies[i].bytes[copy]);
        }
    }
    batch_free(batch);
    free(copies);
}

void candidate_read_labels(struct candidate *candidate)
{
    read_labels(candidate, 1, 0);
}

void candidates_add(struct candidates *candidates, const char *const paths[], size_t count,
                    bool lock)
{
    struct candidate *const added = &candidates->items[candidates->count];

    count = (size_t)min_u64(count, MAX_CANDIDATES - candidates->count);
    for (size_t i = 0; i < count; i++)
        added[i] = (struct candidate){.given = paths[i],
                                      .backend = backend_new(paths[i], &candidates->options)};
    candidates->count += count;
    ask_all(added, count, REQUEST_OPEN, candidates->patience);
    if (lock)
        ask_all(added, count, REQUEST_LOCK, candidates->patience);
    read_labels(added, count, candidates->patience);
}

void candidates_lock(struct candidates *candidates, struct candidate *candidate)
{
    forget_labels(candidate);
    ask_all(candidate, 1, REQUEST_LOCK, candidates->patience);
    read_labels(candidate, 1, candidates->patience);
}

int candidate_prepare(struct candidate *candidate, const struct label *label,
                      struct failure *failure)
{
    struct batch *const batch = batch_new(1);

    batch_ask(batch, 0, REQUEST_MAKE);
    batch_ask(batch, 0, REQUEST_LOCK);
    batch_add(batch, 0, REQUEST_PREPARE, (struct file_id){0}, label_capacity(label->length),
              label->journal_size);
    run(candidate, 1, batch, 0);
    batch_free(batch);
    return candidate_check_usable(candidate, failure);
}

int candidate_check_usable(const struct candidate *candidate, struct failure *failure)
{
    if (candidate->error != 0)
        return failure_set(failure, candidate->error, "%s: %s", candidate->given,
                           strerror(-candidate->error));
    if (candidate->newer)
        return failure_set(failure, -EPROTONOSUPPORT,
                           "%s: is from a newer release of ccodefs: it has %s; upgrade to use it",
                           candidate->given, candidate->newer->text);
    if (candidate->busy)
        return failure_set(failure, -EBUSY,
                           "%s: is in use: its volume is already mounted, or another ccodefs "
                           "command is working on it",
                           candidate->given);
    return 0;
}

static bool lies_inside(const char *path, const char *directory)
{
    const size_t length = strlen(directory);

    return strncmp(path, directory, length) == 0 && (path[length] == '/' || length == 1);
}

int candidate_check_apart(const struct backend_facts *a, const struct backend_facts *b,
                          struct failure *failure)
{
    if (strcmp(a->path, b->path) == 0)
        return failure_set(failure, -EINVAL, "%s: is given twice", a->path);
    if (a->contents != CONTENTS_ABSENT && b->contents != CONTENTS_ABSENT &&
        a->identity.device == b->identity.device && a->identity.inode == b->identity.inode)
        return failure_set(failure, -EINVAL, "%s: is given twice, also as %s", a->path, b->path);
    for (int turn = 0; turn < 2; turn++) {
        const char *const inner = turn ? a->path : b->path;
        const char *const outer = turn ? b->path : a->path;

        if (lies_inside(inner, outer))
            return failure_set(failure, -EINVAL, "%s: lies inside another backend, %s", inner,
                               outer);
    }
    return 0;
}

/*
 * Walks back through the mounts that a label has seen, to one that the newest has seen too. It may
 * be one round ahead of where the newest went on from, and may have the first round of mounts that
 * nobody else saw: in both cases a crash cut the round short, and nothing was done under it.
 */
static enum kinship trace_history(const struct label *label, const struct label *newest)
{
    const struct label_member *const member = &newest->members[label->member_index];
    uint64_t serial = label->serial;

    for (unsigned i = 0; i < label->history_count; i++, serial--) {
        const struct label_mount *const mount = &label->history[i];

        for (unsigned j = 0; j < newest->history_count; j++) {
            if (newest->history[j].id == mount->id)
                return serial <= (j ? newest->history[j - 1].first_serial : newest->serial)
                           ? KIN_STALE
                           : KIN_DIVERGED;
        }
        if (mount->id == member->last_mount)
            return serial <= member->last_serial + 1 ? KIN_STALE : KIN_DIVERGED;
        if (serial != mount->first_serial)
            break;
    }
    return newest->history_count == LABEL_HISTORY &&
                   serial < newest->history[LABEL_HISTORY - 1].first_serial
               ? KIN_ANCIENT
               : KIN_DIVERGED;
}

enum kinship candidate_kinship(const struct label *label, const struct label *newest)
{
    if (memcmp(label->volume_id, newest->volume_id, ID_SIZE) != 0 ||
        label->length != newest->length)
        return KIN_FOREIGN;

    const struct label_member *const member = &newest->members[label->member_index];
    const enum kinship kinship = trace_history(label, newest);
    if (kinship != KIN_STALE)
        return kinship;
    if (memcmp(label->member_id, member->id, ID_SIZE) != 0)
        return KIN_RETIRED;
    return member->standing == STANDING_ONLINE && label->serial + 1 >= newest->serial ? KIN_CURRENT
                                                                                      : KIN_STALE;
}
