/* Each pass_ function names a structure's fields once, and serves to write it and to read it. */
#include "control/protocol.h"

#include <errno.h>

#include "util/bytes.h"

enum { PROTOCOL_VERSION = 1, MAX_ERRNO = 4095 };

static_assert(sizeof(struct reply) < PROTOCOL_MAX_SIZE * 3 / 4, "a reply must fit a message");

struct wire {
    bool reading;
    bool invalid;
    struct reader reader;
    struct writer writer;
};

static void pass_u64(struct wire *wire, uint64_t *value)
{
    if (wire->reading)
        *value = reader_get(&wire->reader, sizeof *value);
    else
        writer_put(&wire->writer, *value, sizeof *value);
}

/* Passes a number from 0 to most, and returns it. */
static unsigned pass_small(struct wire *wire, uint64_t value, unsigned most)
{
    pass_u64(wire, &value);
    if (value <= most)
        return (unsigned)value;
    wire->invalid = true;
    return 0;
}

static void pass_flag(struct wire *wire, bool *flag)
{
    *flag = pass_small(wire, *flag, 1) != 0;
}

static void pass_bytes(struct wire *wire, void *bytes, size_t size)
{
    if (wire->reading)
        reader_get_bytes(&wire->reader, bytes, size);
    else
        writer_put_bytes(&wire->writer, bytes, size);
}

static void pass_text(struct wire *wire, char *text, unsigned capacity)
{
    const unsigned length = pass_small(wire, strlen(text), capacity - 1);

    pass_bytes(wire, text, length);
    if (strlen(text) != length)
        wire->invalid = true;
}

static void pass_failure(struct wire *wire, struct failure *failure)
{
    pass_text(wire, failure->text, sizeof failure->text);
}

static void pass_request(struct wire *wire, struct request *request)
{
    request->verb = pass_small(wire, request->verb, VERB_COUNT - 1);
    request->slot = pass_small(wire, request->slot, SLOT_COUNT - 1);
    pass_flag(wire, &request->force);
    pass_u64(wire, &request->limit);
    pass_u64(wire, &request->serial);
    pass_u64(wire, &request->inode);
    pass_u64(wire, &request->offset);
    request->path_count = pass_small(wire, request->path_count, MAX_MEMBERS);
    for (size_t i = 0; i < request->path_count; i++) {
        pass_text(wire, request->paths[i], PATH_MAX);
        if (request->paths[i][0] != '/')
            wire->invalid = true;
    }
    if ((request->verb == VERB_REPLACE && request->path_count != 2) ||
        ((request->verb == VERB_OFFLINE || request->verb == VERB_ONLINE) &&
         request->path_count != 1))
        wire->invalid = true;
}

static void pass_job(struct wire *wire, struct job_report *job)
{
    job->kind = pass_small(wire, job->kind, JOB_KINDS - 1);
    job->state = pass_small(wire, job->state, JOB_STATES - 1);
    pass_u64(wire, &job->serial);
    pass_u64(wire, &job->targets);
    pass_u64(wire, &job->limit);
    pass_u64(wire, &job->rate);
    pass_u64(wire, &job->progress.done);
    pass_u64(wire, &job->progress.total);
    pass_u64(wire, &job->progress.worked);
    pass_u64(wire, &job->progress.checked);
    pass_u64(wire, &job->progress.repaired);
    pass_u64(wire, &job->progress.repairable);
    pass_u64(wire, &job->progress.unrecoverable);
    pass_failure(wire, &job->failure);
}

static void pass_member(struct wire *wire, struct member_status *member)
{
    pass_text(wire, member->path, sizeof member->path);
    member->state = pass_small(wire, member->state, MEMBER_NONE);
    pass_u64(wire, &member->device);
    for (size_t i = 0; i < ERROR_KINDS; i++)
        pass_u64(wire, &member->errors[i]);
}

static void pass_space(struct wire *wire, struct member_space *space)
{
    pass_u64(wire, &space->size);
    pass_u64(wire, &space->free);
    pass_u64(wire, &space->reserve);
    space->lack = pass_small(wire, space->lack, LACK_KINDS - 1);
}

static void pass_array(struct wire *wire, struct array_status *array)
{
    const unsigned out = (unsigned)(FULL_REDUNDANCY - array->redundancy);

    pass_bytes(wire, array->volume_id, sizeof array->volume_id);
    pass_text(wire, array->name, sizeof array->name);
    array->redundancy = FULL_REDUNDANCY - (int)pass_small(wire, out, MAX_MEMBERS);
    pass_flag(wire, &array->suspended);
    pass_u64(wire, &array->bytes_read);
    pass_u64(wire, &array->bytes_written);
    pass_u64(wire, &array->counts.small_writes);
    pass_u64(wire, &array->counts.parity_updates);
    pass_u64(wire, &array->counts.healed);
    array->member_count = pass_small(wire, array->member_count, MAX_MEMBERS);
    for (size_t i = 0; i < array->member_count; i++)
        pass_member(wire, &array->members[i]);
}

static void pass_facts(struct wire *wire, struct status_facts *facts)
{
    uint64_t finished_at = (uint64_t)facts->scrub.finished_at;

    pass_u64(wire, &facts->size);
    pass_u64(wire, &facts->used);
    pass_u64(wire, &facts->available);
    pass_flag(wire, &facts->scrub.interrupted);
    pass_u64(wire, &finished_at);
    facts->scrub.finished_at = (int64_t)finished_at;
    pass_u64(wire, &facts->scrub.checked);
    pass_u64(wire, &facts->scrub.repaired);
    pass_u64(wire, &facts->scrub.unrecoverable);
    pass_u64(wire, &facts->damaged_count);
    facts->names_size = pass_small(wire, facts->names_size, sizeof facts->names);
    pass_bytes(wire, facts->names, facts->names_size);
    if (facts->names_size > 0 && facts->names[facts->names_size - 1] != '\0')
        wire->invalid = true;
}

/* A daemon that has been running since an earlier release sends none of these. */
static void pass_additions(struct wire *wire, struct status *status)
{
    struct array_status *const array = &status->array;

    if (wire->reading)
        status->daemon_is_old = wire->reader.used == wire->reader.size;
    if (status->daemon_is_old) {
        status->code_length = array->member_count;
        array->format = 1;
        return;
    }
    status->code_length = pass_small(wire, status->code_length, MAX_MEMBERS);
    array->format = pass_small(wire, array->format, INT_MAX);
    pass_flag(wire, &array->rebalancing);
    pass_u64(wire, &array->unusable);
    for (size_t i = 0; i < array->member_count; i++) {
        struct member_status *const member = &array->members[i];

        pass_space(wire, &member->space);
        pass_flag(wire, &member->leaving);
        pass_flag(wire, &member->offline);
        pass_text(wire, member->reason, sizeof member->reason);
        pass_text(wire, member->drive.model, sizeof member->drive.model);
        pass_text(wire, member->drive.serial, sizeof member->drive.serial);
        pass_text(wire, status->devices[i], DEVICE_NAME_SIZE);
    }
    status->spare_count = pass_small(wire, status->spare_count, MAX_SPARES);
    for (struct spare_status *spare = status->spares; spare < status->spares + status->spare_count;
         spare++) {
        pass_text(wire, spare->path, sizeof spare->path);
        spare->state = pass_small(wire, spare->state, SPARE_STATES - 1);
        pass_failure(wire, &spare->problem);
    }
    pass_job(wire, &status->jobs[SLOT_MOVE]);
}

static void pass_status(struct wire *wire, struct status *status)
{
    status->pid = pass_small(wire, status->pid, INT_MAX);
    pass_text(wire, status->mountpoint, sizeof status->mountpoint);
    pass_flag(wire, &status->read_only);
    pass_flag(wire, &status->unusable);
    pass_flag(wire, &status->needs_degraded);
    pass_flag(wire, &status->has_facts);
    pass_failure(wire, &status->problem);
    pass_array(wire, &status->array);
    status->kappa = pass_small(wire, status->kappa, MAX_MEMBERS);
    status->starter_size = pass_small(wire, status->starter_size, sizeof status->starter);
    pass_bytes(wire, status->starter, status->starter_size);
    pass_facts(wire, &status->facts);
    pass_job(wire, &status->jobs[SLOT_FILL]);
    pass_job(wire, &status->jobs[SLOT_SCRUB]);
    pass_additions(wire, status);
}

static void pass_location(struct wire *wire, struct cell_location *location)
{
    location->backend = pass_small(wire, location->backend, MAX_MEMBERS - 1);
    pass_text(wire, location->file, sizeof location->file);
    pass_u64(wire, &location->offset);
}

static void pass_reply(struct wire *wire, struct reply *reply)
{
    reply->kind = pass_small(wire, reply->kind, REPLY_KINDS - 1);
    reply->error = -(int)pass_small(wire, (unsigned)-reply->error, MAX_ERRNO);
    if (reply->error < 0) {
        pass_failure(wire, &reply->failure);
    } else if (reply->kind == REPLY_GREETING) {
        reply->greeting.phase = pass_small(wire, reply->greeting.phase, PHASE_COUNT - 1);
        pass_text(wire, reply->greeting.mountpoint, sizeof reply->greeting.mountpoint);
    } else if (reply->kind == REPLY_STATUS) {
        pass_status(wire, &reply->status);
    } else if (reply->kind == REPLY_JOB) {
        pass_job(wire, &reply->job);
    } else if (reply->kind == REPLY_LOCATIONS) {
        for (size_t i = 0; i < LOCATION_COUNT; i++)
            pass_location(wire, &reply->locations[i]);
    }
}

static void begin_writing(struct wire *wire, uint8_t *bytes)
{
    *wire = (struct wire){.writer.size = PROTOCOL_MAX_SIZE};
    wire->writer.bytes = bytes;
    pass_small(wire, PROTOCOL_VERSION, PROTOCOL_VERSION);
}

size_t protocol_encode_request(struct request *request, uint8_t *bytes)
{
    struct wire wire;

    begin_writing(&wire, bytes);
    pass_request(&wire, request);
    return wire.writer.used;
}

size_t protocol_encode_reply(struct reply *reply, uint8_t *bytes)
{
    struct wire wire;

    begin_writing(&wire, bytes);
    pass_reply(&wire, reply);
    return wire.writer.used;
}

static int begin_reading(struct wire *wire, const uint8_t *bytes, size_t size)
{
    uint64_t version = 0;

    *wire = (struct wire){.reading = true, .reader = {.bytes = bytes, .size = size}};
    pass_u64(wire, &version);
    if (wire->reader.overrun)
        return -EBADMSG;
    return version == PROTOCOL_VERSION ? 0 : -EPROTONOSUPPORT;
}

static int end_reading(const struct wire *wire)
{
    const struct reader *const reader = &wire->reader;

    return wire->invalid || reader->overrun || reader->used != reader->size ? -EBADMSG : 0;
}

int protocol_decode_request(const uint8_t *bytes, size_t size, struct request *request)
{
    struct wire wire;
    const int result = begin_reading(&wire, bytes, size);

    if (result < 0)
        return result;
    memset(request, 0, sizeof *request);
    pass_request(&wire, request);
    return end_reading(&wire);
}

int protocol_decode_reply(const uint8_t *bytes, size_t size, struct reply *reply)
{
    struct wire wire;
    const int result = begin_reading(&wire, bytes, size);

    if (result < 0)
        return result;
    memset(reply, 0, sizeof *reply);
    pass_reply(&wire, reply);
    return end_reading(&wire);
}
