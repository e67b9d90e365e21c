#include "control/status.h"

#include <assert.h>
#include <stdio.h>
#include <string.h>

#include "ccode.h"
#include "fs/operations.h"
#include "util/minmax.h"

/* With less than this left, a volume counts as full. */
enum { LEAST_ROOM = 8 << 20 };

enum volume_state status_state(const struct status *status)
{
    if (status->array.retired)
        return STATE_RETIRED;
    if (status->unusable || status->array.suspended || status->array.redundancy < 0)
        return STATE_FAILED;
    if (status_members_in(&status->array, MEMBER_REBUILDING) != 0 &&
        job_is_active(&status->jobs[SLOT_FILL]))
        return STATE_REBUILDING;
    return status->array.redundancy < FULL_REDUNDANCY ? STATE_DEGRADED : STATE_HEALTHY;
}

void status_set_code(struct status *status, const struct ccode *code)
{
    const uint8_t *const starter = ccode_starter(code, &status->starter_size);

    assert(status->starter_size <= sizeof status->starter);
    memcpy(status->starter, starter, status->starter_size);
    status->code_length = ccode_length(code);
    status->kappa = ccode_kappa(code);
}

static void add_damaged(void *argument, const char *path)
{
    struct status_facts *const facts = argument;
    const size_t size = strlen(path) + 1;

    facts->damaged_count++;
    if (size <= sizeof facts->names - facts->names_size) {
        memcpy(facts->names + facts->names_size, path, size);
        facts->names_size += size;
    }
}

int status_learn_facts(struct volume *volume, struct status_facts *facts)
{
    struct statvfs space;

    fs_statfs(volume->fs, &space);
    facts->size = (uint64_t)space.f_blocks * CELL_SIZE;
    facts->used = excess_u64(space.f_blocks, space.f_bfree) * CELL_SIZE;
    facts->available = (uint64_t)space.f_bavail * CELL_SIZE;
    facts->damaged_count = 0;
    facts->names_size = 0;
    repair_last_scrub(volume, &facts->scrub);
    return fs_list_damaged(volume->fs, add_damaged, facts);
}

const char *status_next_damaged(const struct status_facts *facts, const char *name)
{
    const char *const next = name ? name + strlen(name) + 1 : facts->names;

    return next < facts->names + facts->names_size ? next : NULL;
}

uint64_t status_members_in(const struct array_status *array, enum member_state state)
{
    uint64_t members = 0;

    for (unsigned i = 0; i < array->member_count; i++) {
        if (array->members[i].state == state)
            members |= UINT64_C(1) << i;
    }
    return members;
}

uint64_t status_members_at(const struct array_status *array, const char *path)
{
    uint64_t members = 0;

    for (unsigned i = 0; i < array->member_count; i++) {
        if (array->members[i].state != MEMBER_NONE && strcmp(array->members[i].path, path) == 0)
            members |= UINT64_C(1) << i;
    }
    return members;
}

uint64_t status_members_leaving(const struct array_status *array)
{
    uint64_t members = 0;

    for (unsigned i = 0; i < array->member_count; i++)
        members |= (uint64_t)array->members[i].leaving << i;
    return members;
}

bool status_lack_matters(const struct status *status, unsigned index)
{
    const struct member_status *const member = &status->array.members[index];

    if (member->space.lack == LACK_BYTES && member->state == MEMBER_ONLINE)
        return status->array.format == 1 || status->facts.available < LEAST_ROOM;
    return member->space.lack != LACK_NONE;
}

bool status_is_absent(enum member_state state)
{
    return state == MEMBER_MISSING || state == MEMBER_FAILED;
}

unsigned status_count_absent(const struct array_status *array)
{
    unsigned count = 0;

    for (unsigned i = 0; i < array->member_count; i++)
        count += status_is_absent(array->members[i].state);
    return count;
}

struct id_text status_id_text(const uint8_t id[ID_SIZE])
{
    struct id_text text;

    for (size_t i = 0; i < ID_SIZE; i++)
        (void)snprintf(text.text + 2 * i, 3, "%02x", id[i]);
    return text;
}

const char *status_state_name(enum volume_state state)
{
    static const char *const names[STATE_COUNT] = {"healthy", "degraded", "rebuilding", "failed",
                                                   "retired"};

    return names[state];
}

const char *status_member_name(enum member_state state)
{
    static const char *const names[MEMBER_STATES] = {
        [MEMBER_ONLINE] = "online",         [MEMBER_MISSING] = "missing", [MEMBER_STALE] = "stale",
        [MEMBER_REBUILDING] = "rebuilding", [MEMBER_FAILED] = "failed",
    };

    return names[state];
}

const char *status_spare_name(enum spare_state state)
{
    static const char *const names[SPARE_STATES] = {"unchecked", "ready", "unfit", "used"};

    return names[state];
}

const char *status_error_name(enum error_kind kind)
{
    static const char *const names[ERROR_KINDS] = {
        [ERROR_READ] = "read", [ERROR_WRITE] = "write", [ERROR_CHECKSUM] = "checksum"};

    return names[kind];
}

const char *job_kind_name(enum job_kind kind)
{
    static const char *const names[JOB_KINDS] = {"catch-up", "rebuild",   "replace",
                                                 "scrub",    "rebalance", "remove"};

    return names[kind];
}

const char *job_kind_word(enum job_kind kind)
{
    return kind == JOB_CATCH_UP ? "update" : job_kind_name(kind);
}

const char *job_state_name(enum job_state state)
{
    static const char *const names[JOB_STATES] = {"none", "waiting", "running",
                                                  "done", "failed",  "cancelled"};

    return names[state];
}

enum job_slot job_slot_of(enum job_kind kind)
{
    if (kind == JOB_SCRUB)
        return SLOT_SCRUB;
    return kind == JOB_REBALANCE || kind == JOB_REMOVE ? SLOT_MOVE : SLOT_FILL;
}

bool job_is_active(const struct job_report *job)
{
    return job->state == JOB_WAITING || job->state == JOB_RUNNING;
}

bool job_is_news(const struct job_report *job)
{
    if (job->state == JOB_NONE)
        return false;
    return job->kind != JOB_CATCH_UP || job->targets != 0 || job->progress.repaired > 0 ||
           job->state == JOB_FAILED;
}

double job_fraction(const struct job_report *job)
{
    const struct repair_progress *const progress = &job->progress;

    if (job->state == JOB_DONE)
        return 1;
    if (progress->total == 0)
        return 0;
    return (double)min_u64(progress->done, progress->total) / (double)progress->total;
}

bool job_seconds_left(const struct job_report *job, uint64_t *seconds)
{
    if (job->state != JOB_RUNNING || job->rate == 0)
        return false;
    *seconds = divide_up(excess_u64(job->progress.total, job->progress.done), job->rate);
    return true;
}
