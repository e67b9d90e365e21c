#include "array/assembly/candidate.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "util/awake.h"
#include "util/memory.h"
#include "util/minmax.h"
#include "util/path.h"
#include "util/resolve.h"

enum { LEAST_WAIT_MS = 500 };

/* A label's copies are read in two steps: their envelopes, then as much as those claim. */
enum step { STEP_OPEN, STEP_LOCK, STEP_ENVELOPES, STEP_LABELS, STEP_DONE };

/* A look at one directory. */
struct look {
    struct candidate *candidate;
    struct batch *batch;
    enum step step;
    uint64_t began; /* the step, in awake_milliseconds() */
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

static void note_outcome(struct candidate *candidate, const struct batch *batch)
{
    const int error = batch_outcome(batch, 0)->error;

    if (error == -EBUSY)
        candidate->busy = true;
    else if (error != 0)
        candidate->error = error == -EINPROGRESS ? -ETIMEDOUT : error;
}

static void queue_step(struct look *look)
{
    if (look->step == STEP_OPEN || look->step == STEP_LOCK) {
        batch_ask(look->batch, 0, look->step == STEP_OPEN ? OP_OPEN : OP_LOCK);
        return;
    }
    for (size_t copy = 0; copy < LABEL_COPIES; copy++) {
        const struct file_id file = {.kind = FILE_LABEL, .number = copy};

        if (look->step == STEP_ENVELOPES) {
            batch_add(look->batch, 0, OP_REFRESH, file, 0, 0);
            batch_add(look->batch, 0, OP_FORGET, file, 0, 0);
            batch_read(look->batch, 0, file, 0, look->envelopes[copy], LABEL_ENVELOPE_SIZE);
        } else {
            look->sizes[copy] = label_claimed_size(look->envelopes[copy]);
            look->bytes[copy] = memory_allocate(look->sizes[copy]);
            batch_read(look->batch, 0, file, 0, look->bytes[copy], look->sizes[copy]);
        }
    }
}

static void begin_step(struct look *look, enum step step)
{
    struct candidate *const candidate = look->candidate;

    look->step = candidate->error == 0 ? step : STEP_DONE;
    look->began = awake_milliseconds();
    batch_clear(look->batch);
    if (look->step != STEP_DONE) {
        queue_step(look);
        batch_start(look->batch, &candidate->backend);
    }
    for (size_t copy = 0; copy < LABEL_COPIES && look->step == STEP_DONE; copy++) {
        if (candidate->error == 0)
            decode_copy(candidate, copy, look->bytes[copy], look->sizes[copy]);
        free(look->bytes[copy]);
    }
}

/* The members of the newest label that have yet to answer; all of them if there is no label. */
struct absences {
    unsigned absent;
    unsigned expected; /* those of them that the label has online */
    bool busy;         /* another process has the volume */
};

static struct absences count_absences(const struct candidates *candidates)
{
    const struct candidate *const end = candidates->items + candidates->count;
    const struct label *newest = NULL;
    bool here[MAX_MEMBERS] = {false};
    struct absences missing = {0};

    for (const struct candidate *item = candidates->items; item < end; item++) {
        if (item->label && (!newest || item->label->serial > newest->serial))
            newest = item->label;
    }
    if (!newest)
        return (struct absences){MAX_MEMBERS, MAX_MEMBERS, false};
    for (const struct candidate *item = candidates->items; item < end; item++) {
        if (item->label && candidate_match(item, newest) == MATCH_CURRENT) {
            here[item->label->member_index] = true;
            missing.busy |= item->busy;
        }
    }
    for (unsigned index = 0; index < newest->length; index++) {
        missing.absent += !here[index] && newest->members[index].standing != STANDING_REMOVED;
        missing.expected += !here[index] && newest->members[index].standing == STANDING_ONLINE;
    }
    return missing;
}

/*
 * How long a silent directory is waited for. Only time tells a hung disk from one that is spinning
 * up, so that depends on what it would cost to be wrong, and on how slow the others have been.
 */
static uint64_t grace(const struct candidates *candidates)
{
    const uint64_t timeout = (uint64_t)candidates->options.timeout * 1000;
    const struct absences missing = count_absences(candidates);

    if (missing.busy)
        return SHORT_GRACE_MS;
    if (missing.absent > 2)
        return timeout;

    const bool cheap =
        missing.expected == 0 || (candidates->options.hurried && missing.absent == 1);
    return min_u64(timeout, max_u64(cheap ? SHORT_GRACE_MS : SPIN_UP_MS, 3 * candidates->slowest));
}

/* What an earlier look at the same path has waited counts too. */
static bool is_overdue(const struct candidates *candidates, const struct look *look)
{
    const uint64_t waited = awake_since(look->began);

    if (candidates->patience)
        return waited >= candidates->patience;
    return waited >= LEAST_WAIT_MS &&
           max_u64(waited, backend_silence(look->candidate->backend)) >= grace(candidates);
}

static void advance(struct candidates *candidates, struct look *look, bool lock, bool wait)
{
    struct backend *const *const backend = &look->candidate->backend;

    if (!batch_is_back(look->batch, backend, wait)) {
        if (!is_overdue(candidates, look))
            return;
        batch_give_up(look->batch, backend, -ETIMEDOUT);
    }

    const uint64_t took = awake_milliseconds() - look->began;
    batch_run(look->batch, backend, candidates->patience);
    note_outcome(look->candidate, look->batch);
    if (look->candidate->error == 0)
        candidates->slowest = max_u64(candidates->slowest, took);
    begin_step(look, look->step == STEP_OPEN && !lock ? STEP_ENVELOPES : look->step + 1);
}

/* Each directory goes at its own pace, so that the labels of the quick tell whom to wait for. */
static void look_at(struct candidates *candidates, struct candidate items[], size_t count,
                    enum step first, bool lock)
{
    struct look *const looks = memory_zeroed(count, sizeof *looks);

    for (size_t i = 0; i < count; i++) {
        looks[i] = (struct look){.candidate = &items[i], .batch = batch_new(1)};
        begin_step(&looks[i], first);
    }
    for (bool any = true; any;) {
        any = false;
        for (struct look *look = looks; look < looks + count; look++) {
            if (look->step != STEP_DONE) {
                advance(candidates, look, lock, !any);
                any = true;
            }
        }
    }
    for (size_t i = 0; i < count; i++)
        batch_free(looks[i].batch);
    free(looks);
}

void candidate_read_labels(struct candidate *candidate)
{
    struct look look = {.candidate = candidate, .batch = batch_new(1)};

    for (begin_step(&look, STEP_ENVELOPES); look.step != STEP_DONE;
         begin_step(&look, look.step + 1)) {
        while (!batch_is_back(look.batch, &candidate->backend, true))
            continue;
        batch_run(look.batch, &candidate->backend, 0);
        note_outcome(candidate, look.batch);
    }
    batch_free(look.batch);
}

void candidates_add(struct candidates *candidates, const char *const paths[], size_t count,
                    bool lock)
{
    struct candidate *const added = &candidates->items[candidates->count];

    count = (size_t)min_u64(count, MAX_CANDIDATES - candidates->count);
    for (size_t i = 0; i < count; i++)
        added[i] = (struct candidate){.given = paths[i],
                                      .backend = backend_new(paths[i], &candidates->options),
                                      .hurried = lock && candidates->options.hurried};
    candidates->count += count;
    look_at(candidates, added, count, STEP_OPEN, lock);
}

void candidates_lock(struct candidates *candidates, struct candidate *candidate)
{
    forget_labels(candidate);
    look_at(candidates, candidate, 1, STEP_LOCK, true);
}

int candidate_prepare(struct candidate *candidate, const struct label *label,
                      struct failure *failure)
{
    struct batch *const batch = batch_new(1);

    batch_ask(batch, 0, OP_MAKE);
    batch_ask(batch, 0, OP_LOCK);
    batch_add(batch, 0, OP_PREPARE, (struct file_id){0},
              label_capacity(label->version, label->length), label->journal_size);
    batch_limit(batch, 0, candidate->hurried ? SHORT_GRACE_MS : 0);
    batch_run(batch, &candidate->backend, 0);
    note_outcome(candidate, batch);
    batch_free(batch);
    return candidate_check_usable(candidate, failure);
}

int candidate_check_usable(const struct candidate *candidate, struct failure *failure)
{
    if (candidate->error != 0)
        return failure_set(failure, candidate->error, "%s: %s", candidate->given,
                           candidate->error == -ETIMEDOUT ? "does not answer"
                                                          : strerror(-candidate->error));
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

struct newcomer candidate_take(struct candidate *candidate, unsigned member, bool replaces,
                               const uint8_t id[ID_SIZE])
{
    struct backend *const backend = candidate->backend;

    candidate->backend = NULL;
    return (struct newcomer){backend, id, member, replaces, candidate->worse_copy};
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

        if (path_is_within(inner, outer))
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
static enum match trace_history(const struct label *label, const struct label *newest,
                                const struct label_member *member)
{
    uint64_t serial = label->serial;

    for (unsigned i = 0; i < label->history_count; i++, serial--) {
        const struct label_mount *const mount = &label->history[i];

        for (unsigned j = 0; j < newest->history_count; j++) {
            if (newest->history[j].id == mount->id)
                return serial <= (j ? newest->history[j - 1].first_serial : newest->serial)
                           ? MATCH_STALE
                           : MATCH_DIVERGED;
        }
        if (mount->id == member->last_mount)
            return serial <= member->last_serial + 1 ? MATCH_STALE : MATCH_DIVERGED;
        if (serial != mount->first_serial)
            break;
    }
    return newest->history_count == LABEL_HISTORY &&
                   serial < newest->history[LABEL_HISTORY - 1].first_serial
               ? MATCH_ANCIENT
               : MATCH_DIVERGED;
}

enum match candidate_match(const struct candidate *candidate, const struct label *newest)
{
    static const struct label_member nobody = {.standing = STANDING_REMOVED};
    const struct label *const label = candidate->label;

    if (!label || memcmp(label->volume_id, newest->volume_id, ID_SIZE) != 0 ||
        (label->length != newest->length && label->version == 1 && newest->version == 1))
        return MATCH_FOREIGN;

    /* Its adding may have been cut short. */
    const struct label_member *const member =
        label->member_index < newest->length ? &newest->members[label->member_index] : &nobody;
    const enum match match = trace_history(label, newest, member);
    if (match != MATCH_STALE)
        return match;
    if (member->standing == STANDING_REMOVED || memcmp(label->member_id, member->id, ID_SIZE) != 0)
        return MATCH_RETIRED;
    return member->standing == STANDING_ONLINE && label->serial + 1 >= newest->serial
               ? MATCH_CURRENT
               : MATCH_STALE;
}

static const char *why_unlabelled(const struct candidate *candidate)
{
    if (candidate->error != 0)
        return candidate->error == -ETIMEDOUT ? "does not answer" : strerror(-candidate->error);
    switch (candidate_facts(candidate)->contents) {
    case CONTENTS_ABSENT:
        return "does not exist";
    case CONTENTS_EMPTY:
        return "is empty";
    case CONTENTS_OTHER:
        return "is not a ccodefs backend";
    default:
        return "has no readable label";
    }
}

const char *candidate_why_unused(const struct candidate *candidate, const struct label *newest)
{
    if (!candidate->label)
        return why_unlabelled(candidate);

    const enum match match = candidate_match(candidate, newest);
    if (match == MATCH_FOREIGN)
        return "belongs to another volume";
    if (match >= MATCH_STALE)
        return "holds another backend";
    if (match == MATCH_DIVERGED)
        return "has been used apart from the others";
    if (match != MATCH_RETIRED)
        return "is too old to be matched with the others";
    return member_set_has(label_members(newest), candidate->label->member_index)
               ? "is no longer a member: another backend has its place"
               : "is no longer a member";
}
