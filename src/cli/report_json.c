#include "cli/report_json.h"

#include <stdlib.h>

#include "cli/code_show.h"
#include "util/memory.h"
#include "util/minmax.h"

static void write_text_or_null(struct json *json, const char *key, const char *text)
{
    json_string(json, key, text[0] ? text : NULL);
}

static void write_number_or_null(struct json *json, const char *key, bool known, uint64_t number)
{
    if (known)
        json_uint(json, key, number);
    else
        json_null(json, key);
}

void report_json_health(struct json *json, const struct status *status)
{
    const int redundancy = status->array.redundancy;

    json_string(json, "state", status_state_name(status_state(status)));
    json_int(json, "redundancy", redundancy < 0 ? 0 : redundancy);
}

void report_json_walk(struct json *json, const struct repair_progress *walk)
{
    json_uint(json, "checked", walk->checked);
    json_uint(json, "repaired", walk->repaired);
    json_uint(json, "repairable", walk->repairable);
    json_uint(json, "unrecoverable", walk->unrecoverable);
}

void report_json_damaged(struct json *json, const struct status *status)
{
    const struct status_facts *const facts = &status->facts;

    write_number_or_null(json, "damaged_file_count", status->has_facts, facts->damaged_count);
    json_begin_array(json, "damaged_files");
    for (const char *name = NULL; (name = status_next_damaged(facts, name));)
        json_string(json, NULL, name);
    json_end_array(json);
}

static void write_space(struct json *json, const struct status *status, unsigned index)
{
    static const char *const lacks[LACK_KINDS] = {[LACK_BYTES] = "bytes",
                                                  [LACK_INODES] = "inodes",
                                                  [LACK_RESERVE] = "reserve",
                                                  [LACK_HIDDEN] = "other"};
    const struct member_space *const space = &status->array.members[index].space;
    const bool known = space->size > 0;

    write_number_or_null(json, "size", known, space->size);
    write_number_or_null(json, "used", known, excess_u64(space->size, space->free));
    write_number_or_null(json, "free", known, space->free);
    write_number_or_null(json, "reserve", known, space->reserve);
    json_string(json, "lacks", lacks[space->lack]);
    json_string(json, "space_problem",
                status_lack_matters(status, index) ? lack_text(space->lack) : NULL);
}

void report_json_members(struct json *json, const struct status *status)
{
    const struct array_status *const array = &status->array;

    json_begin_array(json, "backends");
    for (unsigned i = 0; i < array->member_count; i++) {
        if (array->members[i].state == MEMBER_NONE)
            continue;
        json_begin_object(json, NULL);
        json_uint(json, "index", i);
        json_string(json, "path", array->members[i].path);
        json_string(json, "state", status_member_name(array->members[i].state));
        json_bool(json, "leaving", array->members[i].leaving);
        json_bool(json, "offline", array->members[i].offline);
        write_text_or_null(json, "reason", array->members[i].reason);
        write_text_or_null(json, "device", status->devices[i]);
        write_text_or_null(json, "model", array->members[i].drive.model);
        write_text_or_null(json, "serial", array->members[i].drive.serial);
        write_space(json, status, i);
        json_begin_object(json, "errors");
        for (enum error_kind kind = ERROR_READ; kind < ERROR_KINDS; kind++)
            json_uint(json, status_error_name(kind), array->members[i].errors[kind]);
        json_end_object(json);
        json_end_object(json);
    }
    json_end_array(json);
}

static void write_spares(struct json *json, const struct status *status)
{
    json_begin_array(json, "spares");
    for (size_t i = 0; i < status->spare_count; i++) {
        json_begin_object(json, NULL);
        json_string(json, "path", status->spares[i].path);
        json_string(json, "state", status_spare_name(status->spares[i].state));
        write_text_or_null(json, "reason", status->spares[i].problem.text);
        json_end_object(json);
    }
    json_end_array(json);
}

static void write_shared_disks(struct json *json, const struct array_status *array)
{
    uint64_t sets[MAX_MEMBERS];
    const size_t count = report_find_shared_disks(array, sets);

    json_begin_array(json, "shared_disks");
    for (size_t i = 0; i < count; i++) {
        json_begin_array(json, NULL);
        for (uint64_t set = sets[i]; set != 0; set &= set - 1)
            json_string(json, NULL, array->members[__builtin_ctzll(set)].path);
        json_end_array(json);
    }
    json_end_array(json);
}

static void write_io(struct json *json, const struct array_status *array)
{
    json_begin_object(json, "io");
    json_uint(json, "bytes_read", array->bytes_read);
    json_uint(json, "bytes_written", array->bytes_written);
    json_uint(json, "small_writes", array->counts.small_writes);
    json_uint(json, "parity_updates", array->counts.parity_updates);
    json_uint(json, "healed", array->counts.healed);
    json_end_object(json);
}

static void write_job(struct json *json, const struct job_report *job)
{
    uint64_t seconds = 0;
    const bool predictable = job_seconds_left(job, &seconds);

    json_begin_object(json, NULL);
    json_string(json, "kind", job_kind_name(job->kind));
    json_string(json, "state", job_state_name(job->state));
    json_uint(json, "bytes_done", job->progress.done);
    json_uint(json, "bytes_total", job->progress.total);
    json_uint(json, "bytes_worked", job->progress.worked);
    write_number_or_null(json, "rate", predictable, job->rate);
    write_number_or_null(json, "seconds_left", predictable, seconds);
    write_number_or_null(json, "limit", job->limit > 0, job->limit);
    report_json_walk(json, &job->progress);
    write_text_or_null(json, "problem", job->failure.text);
    json_end_object(json);
}

static void write_facts(struct json *json, const struct status *status)
{
    const struct status_facts *const facts = &status->facts;

    json_begin_object(json, "capacity");
    write_number_or_null(json, "size", status->has_facts, facts->size);
    write_number_or_null(json, "used", status->has_facts, facts->used);
    write_number_or_null(json, "available", status->has_facts, facts->available);
    write_number_or_null(json, "unusable", status->has_facts && !status->daemon_is_old,
                         status->array.unusable);
    json_end_object(json);
    if (facts->scrub.finished_at == 0) {
        json_null(json, "last_scrub");
    } else {
        json_begin_object(json, "last_scrub");
        json_int(json, "finished_at", facts->scrub.finished_at);
        json_uint(json, "checked", facts->scrub.checked);
        json_uint(json, "repaired", facts->scrub.repaired);
        json_uint(json, "unrecoverable", facts->scrub.unrecoverable);
        json_end_object(json);
    }
    json_bool(json, "scrub_unfinished", facts->scrub.interrupted);
    report_json_damaged(json, status);
}

static void write_advice(struct json *json, const struct status *status, const char *volume)
{
    char *text = NULL;
    size_t size;
    FILE *const stream = memory_require(open_memstream(&text, &size));

    report_advice(stream, status, volume);
    (void)fclose(stream);
    write_text_or_null(json, "next", memory_require(text));
    free(text);
}

void report_json(struct json *json, const struct status *status, const struct ccode *code,
                 const char *volume)
{
    json_begin_object(json, NULL);
    report_json_health(json, status);
    write_text_or_null(json, "problem", status->problem.text);
    json_string(json, "id", code ? status_id_text(status->array.volume_id).text : NULL);
    json_string(json, "name", status->array.name);
    json_bool(json, "mounted", status->mountpoint[0] != '\0');
    write_text_or_null(json, "mountpoint", status->mountpoint);
    json_bool(json, "read_only", status->read_only);
    write_number_or_null(json, "pid", status->pid != 0, status->pid);
    write_number_or_null(json, "format", code != NULL, status->array.format);
    json_bool(json, "rebalance_unfinished", status->array.rebalancing);
    if (code)
        code_show_json(json, "code", code);
    else
        json_null(json, "code");
    report_json_members(json, status);
    write_spares(json, status);
    write_shared_disks(json, &status->array);
    write_io(json, &status->array);
    json_begin_array(json, "jobs");
    for (size_t i = 0; i < SLOT_COUNT; i++) {
        if (job_is_news(&status->jobs[i]))
            write_job(json, &status->jobs[i]);
    }
    json_end_array(json);
    write_facts(json, status);
    write_advice(json, status, volume);
    json_end_object(json);
}
