#include "array/members.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/resource.h>

#include "array/space_room.h"
#include "util/awake.h"
#include "util/log.h"
#include "util/resolve.h"
#include "util/shortage.h"

/* In calls of array_readmit(). A directory being deleted must not be taken straight back. */
enum { REST_AFTER_VANISHING = 2, REST_AFTER_FAILING = 5, MAX_DOUBLINGS = 9 };
enum { PROBE_PATIENCE_MS = 400, TARGET_PATIENCE_MS = 1000 };

/* Descriptors. A member needs its directory, its journal, a socket, and a file with its folder. */
enum { OWN_FILES = 18, FILES_PER_MEMBER = 5, OPEN_FILE_BUDGET = 512 };

size_t members_open_files(size_t count)
{
    const uint64_t spare =
        excess_u64(shortage_limit(RLIMIT_NOFILE), OWN_FILES + FILES_PER_MEMBER * count);

    /* The journal counts as one of them. */
    return (size_t)max_u64(min_u64(spare / 4 * 3, OPEN_FILE_BUDGET) / count, 2);
}

int members_check_limits(const struct label *label, const struct array_options *options,
                         struct failure *failure)
{
    const unsigned files = OWN_FILES + FILES_PER_MEMBER * label->length;
    struct geometry geometry;

    if (shortage_limit(RLIMIT_NOFILE) < files)
        return failure_set(failure, -EMFILE,
                           "the limit on open files: is %" PRIu64 ", and %u backends need %u; "
                           "raise ulimit -n",
                           shortage_limit(RLIMIT_NOFILE), label->length, files);
    if (options->read_only ||
        !geometry_init(&geometry, label->length, label->region_stripes, label->segment_regions))
        return 0;

    const uint64_t size =
        max_u64(label->journal_size,
                geometry_cell_offset(&geometry, geometry.segment_stripes - 1, geometry.rows - 2) +
                    CELL_SIZE);
    if (shortage_limit(RLIMIT_FSIZE) < size)
        return failure_set(failure, -EFBIG,
                           "the limit on the size of files: is %" PRIu64 " bytes, and a backend's "
                           "files grow to %" PRIu64 "; raise ulimit -f",
                           shortage_limit(RLIMIT_FSIZE), size);
    return 0;
}

bool array_is_suspended(const struct array *array)
{
    const unsigned online = array->online;

    return (online + 2 < array->geometry.columns && !array->options.salvage) ||
           online < array->least_online;
}

/* Needs state_lock. */
static void set_state(struct array *array, unsigned slot, enum member_state state)
{
    const bool was_online = member_is_online(array, slot);

    /* The count errs low, so nobody skips a member's write and still finds the array working. */
    if (was_online && state != MEMBER_ONLINE)
        array->online--;
    array->members[slot].state = state;
    if (!was_online && state == MEMBER_ONLINE)
        array->online++;
    array->members[slot].paused = false;
    if (state == MEMBER_ONLINE || state == MEMBER_MISSING || state == MEMBER_FAILED)
        array->members[slot].pauses = 0;
}

bool member_change_state(struct array *array, unsigned slot, enum member_state from,
                         enum member_state to)
{
    pthread_mutex_lock(&array->state_lock);
    const bool changed = array->members[slot].state == from;
    if (changed)
        set_state(array, slot, to);
    pthread_mutex_unlock(&array->state_lock);
    return changed;
}

struct backend *member_swap(struct array *array, unsigned slot, struct backend *backend,
                            const uint8_t id[ID_SIZE], enum member_state state)
{
    struct member *const member = &array->members[slot];

    pthread_mutex_lock(&array->state_lock);
    struct backend *const before = member->backend;
    member->backend = backend;
    memmove(member->id, id, ID_SIZE);
    set_state(array, slot, state);
    pthread_mutex_unlock(&array->state_lock);
    return before;
}

static const char *explain(int error)
{
    if (error == -ENOENT)
        return "it is no longer there";
    return error == -ETIMEDOUT || error == -EINPROGRESS ? "it does not answer" : strerror(-error);
}

/* Does nothing if the slot has been given another backend since. */
static void fail_backend(struct array *array, unsigned slot, struct backend *backend, int error)
{
    struct member *const member = &array->members[slot];
    const bool vanished = error == -ENOENT || error == -ESTALE || error == -EINPROGRESS;

    pthread_mutex_lock(&array->state_lock);
    const bool was_suspended = array_is_suspended(array);
    const bool news =
        member->backend == backend && (member_is_readable(array, slot) || member->paused);
    const unsigned index = member_of_slot(array, slot);
    if (news) {
        member->may_rejoin = member_is_online(array, slot);
        member->rest =
            vanished ? REST_AFTER_VANISHING : (unsigned)REST_AFTER_FAILING << member->failures;
        member->failures += !vanished && member->failures < MAX_DOUBLINGS;
        member->errors[ERROR_WRITE] += !vanished;
        set_state(array, slot, vanished ? MEMBER_MISSING : MEMBER_FAILED);
    }
    const bool suspends = !was_suspended && array_is_suspended(array) && !array->least_online;
    pthread_mutex_unlock(&array->state_lock);

    if (news)
        log_message(LOG_LEVEL_ERROR, "backend %u (%s) is %s: %s", index,
                    backend_facts(backend)->path, vanished ? "missing" : "failed", explain(error));
    if (suspends)
        log_message(LOG_LEVEL_ERROR, "the volume is suspended: more than two backends are out; "
                                     "it resumes when they are back");
}

static void pause_member(struct array *array, unsigned slot)
{
    struct member *const member = &array->members[slot];

    pthread_mutex_lock(&array->state_lock);
    const bool news = member->state == MEMBER_REBUILDING;
    if (news) {
        member->paused = true;
        member->may_rejoin = false;
        member->pauses += member->pauses < MAX_DOUBLINGS;
        member->state = MEMBER_STALE;
    }
    pthread_mutex_unlock(&array->state_lock);
    if (news)
        log_message(LOG_LEVEL_WARNING,
                    "backend %u (%s) is slow to answer: going on without it until it does",
                    member_of_slot(array, slot), backend_facts(member->backend)->path);
}

void member_fail(struct array *array, unsigned slot, int error)
{
    if (error == -EINPROGRESS && !member_is_online(array, slot))
        pause_member(array, slot);
    else
        fail_backend(array, slot, array->members[slot].backend, error);
}

void member_note_lag(struct array *array, unsigned slot)
{
    if (!member_is_online(array, slot) || atomic_exchange(&array->members[slot].lagging, true))
        return;
    array->lag_epoch++;
    log_message(LOG_LEVEL_WARNING, "backend %u (%s) is stale: a file of its is missing or old",
                slot, backend_facts(array->members[slot].backend)->path);
}

struct targets {
    bool working;
    bool paused;
};

/* Under the lock, or one that is being paused or resumed could be missed. */
static struct targets find_targets(struct array *array)
{
    struct targets targets = {false, false};

    pthread_mutex_lock(&array->state_lock);
    for (unsigned slot = 0; slot < array->slots && !array->options.read_only; slot++) {
        targets.working |= member_is_online(array, slot) ? array->members[slot].lagging
                                                         : member_is_working(array, slot);
        targets.paused |= array->members[slot].paused;
    }
    pthread_mutex_unlock(&array->state_lock);
    return targets;
}

bool members_any_paused(struct array *array)
{
    return find_targets(array).paused;
}

bool array_wants_catch_up(struct array *array)
{
    const struct targets targets = find_targets(array);

    return (targets.working || targets.paused) && !array_is_suspended(array);
}

bool array_awaits_paused(struct array *array)
{
    const struct targets targets = find_targets(array);

    return !targets.working && targets.paused && !array_is_suspended(array);
}

static void account(struct array *array, unsigned slot, const struct batch_outcome *outcome)
{
    if (outcome->bytes_read)
        array->bytes_read += outcome->bytes_read;
    if (outcome->bytes_written)
        array->bytes_written += outcome->bytes_written;
    if (outcome->read_error) {
        array->members[slot].errors[ERROR_READ]++;
        log_message(LOG_LEVEL_WARNING, "backend %u (%s): cannot read: %s",
                    member_of_slot(array, slot), backend_facts(array->members[slot].backend)->path,
                    strerror(-outcome->read_error));
    }
}

int members_run(struct array *array, struct batch *batch)
{
    struct backend *backends[MAX_SLOTS];
    bool full = false;
    int result = 0;

    for (unsigned slot = 0; slot < array->slots; slot++) {
        const struct member *const member = &array->members[slot];

        backends[slot] = member->backend;
        if (member->state == MEMBER_REBUILDING || member->paused)
            batch_limit(batch, slot, (unsigned)TARGET_PATIENCE_MS << member->pauses);
    }
    batch_run(batch, backends, 0);

    for (unsigned slot = 0; slot < array->slots; slot++) {
        full |= batch_outcome(batch, slot)->error == -ENOSPC && member_is_online(array, slot) &&
                !array->members[slot].lagging;
    }
    /* A backend with no room to catch up in is failed, or it would stop the whole volume. */
    for (unsigned slot = 0; slot < array->slots; slot++) {
        const struct batch_outcome *const outcome = batch_outcome(batch, slot);

        if (!outcome->used)
            continue;
        account(array, slot, outcome);
        if (outcome->error == -ENOSPC)
            space_note_refusal(array, slot);
        if (backend_is_shortage(outcome->error) || (full && outcome->error == -ENOSPC))
            result = outcome->error;
        else if (outcome->error != 0)
            member_fail(array, slot, outcome->error);
    }
    return array_is_suspended(array) ? -EIO : result;
}

int members_run_hurried(struct array *array, struct batch *batch)
{
    struct backend *backends[MAX_SLOTS];
    const uint64_t began = awake_milliseconds();
    uint64_t others_took = 0;

    if (!array->options.hurried || array->online < array->geometry.columns)
        return members_run(array, batch);
    for (unsigned slot = 0; slot < array->slots; slot++)
        backends[slot] = array->members[slot].backend;
    for (batch_start(batch, backends); !batch_is_back(batch, backends, true);) {
        unsigned busy = 0;

        for (unsigned index = 0; index < array->geometry.columns; index++)
            busy += backend_is_busy(backends[index]);
        if (busy > 1)
            others_took = awake_since(began);
        else if (busy == 1 && awake_since(began) >= max_u64(SHORT_GRACE_MS, 3 * others_took))
            batch_give_up(batch, backends, -EINPROGRESS);
    }
    return members_run(array, batch);
}

void members_write(struct array *array, struct batch *batch, unsigned member, struct file_id file,
                   uint64_t offset, const void *bytes, size_t length)
{
    if (member_is_working(array, member))
        batch_write(batch, member, file, offset, bytes, length);
    if (member == array->understudy_of && member_is_working(array, understudy_slot(array)))
        batch_write(batch, understudy_slot(array), file, offset, bytes, length);
}

void members_add(struct array *array, struct batch *batch, enum op_kind kind, struct file_id file,
                 uint64_t offset, uint64_t length)
{
    for (unsigned slot = 0; slot < array->slots; slot++) {
        if (member_is_working(array, slot))
            batch_add(batch, slot, kind, file, offset, length);
    }
}

void array_probe(struct array *array)
{
    struct backend *backends[MAX_SLOTS] = {NULL};
    bool paused[MAX_SLOTS] = {false};
    struct batch *const batch = batch_new(array->slots);

    pthread_mutex_lock(&array->state_lock);
    for (unsigned slot = 0; slot < array->slots; slot++) {
        paused[slot] = array->members[slot].paused;
        if (paused[slot] || (member_is_readable(array, slot) && !array->members[slot].arriving))
            backends[slot] = backend_retain(array->members[slot].backend);
    }
    pthread_mutex_unlock(&array->state_lock);

    for (unsigned slot = 0; slot < array->slots; slot++) {
        if (!backends[slot] || paused[slot] ||
            backend_is_stuck_probing(backends[slot], PROBE_PATIENCE_MS))
            continue;
        batch_ask(batch, slot, OP_PROBE);
        if (shortage_wants_descriptors())
            batch_ask(batch, slot, OP_SHED);
    }
    batch_run(batch, backends, PROBE_PATIENCE_MS);
    batch_free(batch);
    for (unsigned slot = 0; slot < array->slots; slot++) {
        const int fault = backends[slot] ? backend_fault(backends[slot]) : 0;

        if (fault)
            fail_backend(array, slot, backends[slot], fault);
        backend_release(backends[slot]);
    }
}

/* Needs state_lock. */
static void describe_member(struct array *array, unsigned index, struct member_status *status)
{
    const struct member *const member = &array->members[index];

    (void)snprintf(status->path, sizeof status->path, "%s", array->label->members[index].path);
    status->state = member->paused ? MEMBER_REBUILDING : member->state;
    if (status->state == MEMBER_ONLINE && member->lagging)
        status->state = array->options.read_only ? MEMBER_STALE : MEMBER_REBUILDING;
    status->device = member->backend && status->state != MEMBER_MISSING
                         ? backend_facts(member->backend)->identity.device
                         : 0;
    for (size_t kind = 0; kind < ERROR_KINDS; kind++)
        status->errors[kind] = member->errors[kind];
    space_describe(array, index, &status->space);
}

void array_status(struct array *array, struct array_status *status)
{
    const unsigned count = array->geometry.columns;
    int lagging = 0;

    memcpy(status->volume_id, array->label->volume_id, ID_SIZE);
    memcpy(status->name, array->label->name, sizeof status->name);
    status->member_count = count;
    pthread_mutex_lock(&array->state_lock);
    for (unsigned index = 0; index < count; index++) {
        describe_member(array, index, &status->members[index]);
        lagging += member_is_online(array, index) && status->members[index].state != MEMBER_ONLINE;
    }
    status->redundancy = (int)array->online + 2 - (int)count;
    pthread_mutex_unlock(&array->state_lock);

    /* Files that are behind may be in different segments, so they alone do not fail a volume. */
    status->suspended = status->redundancy < 0;
    if (status->redundancy > 0)
        status->redundancy -= lagging < status->redundancy ? lagging : status->redundancy;
    status->bytes_read = array->bytes_read;
    status->bytes_written = array->bytes_written;
    status->small_writes = array->small_writes;
    status->parity_updates = array->parity_updates;
    status->healed = array->healed;
}
