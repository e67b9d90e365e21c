#include "cli/report_metrics.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "util/json.h"
#include "util/memory.h"
#include "util/minmax.h"

struct metric {
    struct metric *next;
    const char *name;
    FILE *out;
    char *text;
    size_t size;
};

/* Each sample is labelled with the volume. */
struct page {
    struct metric **metrics;
    struct metric *metric; /* being written */
    const char *volume;
};

static void begin_metric(struct page *page, const char *name, const char *help)
{
    const char *const last_word = strrchr(name, '_');
    struct metric **link = page->metrics;

    while (*link && strcmp((*link)->name, name) != 0)
        link = &(*link)->next;
    if (!*link) {
        *link = memory_zeroed(1, sizeof **link);
        (*link)->name = name;
        (*link)->out = memory_require(open_memstream(&(*link)->text, &(*link)->size));
        (void)fprintf((*link)->out, "# HELP ccodefs_%s %s\n# TYPE ccodefs_%s %s\n", name, help,
                      name, last_word && strcmp(last_word, "_total") == 0 ? "counter" : "gauge");
    }
    page->metric = *link;
}

/* A JSON string is valid UTF-8 and quoted alike, but its \u escapes must become plain text. */
static void write_quoted(FILE *out, const char *value)
{
    char *quoted = NULL;
    size_t size;
    struct json json = {.out = memory_require(open_memstream(&quoted, &size))};

    json_string(&json, NULL, value);
    (void)fclose(json.out);
    for (const char *at = memory_require(quoted); *at != '\n'; at++) {
        if (*at == '\\')
            (void)fputs(*++at == 'u' ? "\\\\" : "\\", out);
        (void)fputc(*at, out);
    }
    free(quoted);
}

static void begin_sample(const struct page *page)
{
    (void)fprintf(page->metric->out, "ccodefs_%s{volume=", page->metric->name);
    write_quoted(page->metric->out, page->volume);
}

static void add_label(const struct page *page, const char *name, const char *value)
{
    (void)fprintf(page->metric->out, ",%s=", name);
    write_quoted(page->metric->out, value);
}

static void end_sample(const struct page *page, uint64_t value)
{
    (void)fprintf(page->metric->out, "} %" PRIu64 "\n", value);
}

static void write_metric(struct page *page, const char *name, uint64_t value, const char *help)
{
    begin_metric(page, name, help);
    begin_sample(page);
    end_sample(page, value);
}

static void write_health(struct page *page, const struct status *status)
{
    const int redundancy = status->array.redundancy;

    begin_metric(page, "volume_info", "The volume's name and mount point.");
    begin_sample(page);
    add_label(page, "name", status->array.name);
    add_label(page, "mountpoint", status->mountpoint);
    end_sample(page, 1);
    begin_metric(page, "state", "Whether the volume is in this state.");
    for (enum volume_state state = STATE_HEALTHY; state < STATE_COUNT; state++) {
        begin_sample(page);
        add_label(page, "state", status_state_name(state));
        end_sample(page, state == status_state(status));
    }
    write_metric(page, "redundancy", redundancy < 0 ? 0 : (unsigned)redundancy,
                 "How many more failures of disks it survives.");
    write_metric(page, "mounted", status->mountpoint[0] != '\0', "Whether it is mounted.");
    write_metric(page, "format", status->array.format, "The version of its format.");
}

/* Returns false, and writes nothing, for a vacant index. */
static bool begin_member_sample(const struct page *page, const struct array_status *array,
                                unsigned index)
{
    if (array->members[index].state == MEMBER_NONE)
        return false;
    begin_sample(page);
    (void)fprintf(page->metric->out, ",backend=\"%u\"", index);
    add_label(page, "path", array->members[index].path);
    return true;
}

static void write_member_sample(const struct page *page, const struct array_status *array,
                                unsigned index, const char *label, const char *text, uint64_t value)
{
    if (!begin_member_sample(page, array, index))
        return;
    if (label)
        add_label(page, label, text);
    end_sample(page, value);
}

static void write_disk(struct page *page, const struct status *status, unsigned index)
{
    const struct array_status *const array = &status->array;
    const struct member_status *const member = &array->members[index];

    begin_metric(page, "backend_info", "The backend's disk, and why it is not online.");
    if (begin_member_sample(page, array, index)) {
        add_label(page, "device", status->devices[index]);
        add_label(page, "model", member->drive.model);
        add_label(page, "serial", member->drive.serial);
        add_label(page, "reason", member->reason);
        end_sample(page, 1);
    }
    begin_metric(page, "backend_offline", "Whether the backend was taken offline.");
    write_member_sample(page, array, index, NULL, NULL, member->offline);
    if (member->space.size == 0)
        return;
    begin_metric(page, "backend_size_bytes", "The size of the backend's file system.");
    write_member_sample(page, array, index, NULL, NULL, member->space.size);
    begin_metric(page, "backend_used_bytes", "Space in use on it.");
    write_member_sample(page, array, index, NULL, NULL,
                        excess_u64(member->space.size, member->space.free));
    begin_metric(page, "backend_free_bytes", "Space left on it.");
    write_member_sample(page, array, index, NULL, NULL, member->space.free);
}

static void write_spares(struct page *page, const struct status *status)
{
    begin_metric(page, "spare_state", "Whether the spare is in this state.");
    for (size_t i = 0; i < status->spare_count; i++) {
        for (enum spare_state state = SPARE_UNCHECKED; state < SPARE_STATES; state++) {
            begin_sample(page);
            add_label(page, "path", status->spares[i].path);
            add_label(page, "state", status_spare_name(state));
            end_sample(page, state == status->spares[i].state);
        }
    }
}

static void write_members(struct page *page, const struct array_status *array)
{
    begin_metric(page, "backend_state", "Whether the backend is in this state.");
    for (unsigned i = 0; i < array->member_count; i++) {
        for (unsigned state = 0; state < MEMBER_STATES; state++)
            write_member_sample(page, array, i, "state", status_member_name(state),
                                state == array->members[i].state);
    }
    begin_metric(page, "backend_leaving", "Whether the backend is being removed.");
    for (unsigned i = 0; i < array->member_count; i++)
        write_member_sample(page, array, i, NULL, NULL, array->members[i].leaving);
    begin_metric(page, "backend_errors_total", "Errors since the backend joined or was cleared.");
    for (unsigned i = 0; i < array->member_count; i++) {
        for (enum error_kind kind = ERROR_READ; kind < ERROR_KINDS; kind++)
            write_member_sample(page, array, i, "kind", status_error_name(kind),
                                array->members[i].errors[kind]);
    }
}

static void write_io(struct page *page, const struct array_status *array)
{
    write_metric(page, "read_bytes_total", array->bytes_read, "Bytes read from backends.");
    write_metric(page, "written_bytes_total", array->bytes_written, "Bytes written to backends.");
    write_metric(page, "small_writes_total", array->counts.small_writes,
                 "Blocks overwritten in place.");
    write_metric(page, "parity_updates_total", array->counts.parity_updates,
                 "Parity blocks changed for small writes.");
    write_metric(page, "healed_blocks_total", array->counts.healed,
                 "Bad blocks rewritten from parity.");
}

static void write_facts(struct page *page, const struct status_facts *facts)
{
    write_metric(page, "size_bytes", facts->size, "The capacity.");
    write_metric(page, "used_bytes", facts->used, "Space in use.");
    write_metric(page, "available_bytes", facts->available, "Space left for files.");
    write_metric(page, "damaged_files", facts->damaged_count, "Files known to have lost data.");
    write_metric(page, "last_scrub_timestamp_seconds", (uint64_t)facts->scrub.finished_at,
                 "When the last complete scrub ended; zero if none has.");
    write_metric(page, "last_scrub_repaired_blocks", facts->scrub.repaired,
                 "Blocks that the last complete scrub repaired.");
    write_metric(page, "last_scrub_unrecoverable_blocks", facts->scrub.unrecoverable,
                 "Blocks that the last complete scrub could not repair.");
}

static void write_jobs(struct page *page, const struct job_report jobs[SLOT_COUNT])
{
    begin_metric(page, "job_progress_ratio", "How far a job under way has come.");
    for (size_t i = 0; i < SLOT_COUNT; i++) {
        if (job_is_active(&jobs[i]) && job_is_news(&jobs[i])) {
            begin_sample(page);
            add_label(page, "kind", job_kind_name(jobs[i].kind));
            (void)fprintf(page->metric->out, "} %.4f\n", job_fraction(&jobs[i]));
        }
    }
}

void report_metrics_add(struct metric **metrics, const struct status *status)
{
    const struct id_text id = status_id_text(status->array.volume_id);
    struct page page = {.metrics = metrics,
                        .volume = status->array.member_count ? id.text : status->mountpoint};

    write_health(&page, status);
    write_members(&page, &status->array);
    for (unsigned i = 0; i < status->array.member_count; i++)
        write_disk(&page, status, i);
    write_spares(&page, status);
    if (status->pid != 0) {
        write_io(&page, &status->array);
        write_jobs(&page, status->jobs);
    }
    if (status->has_facts)
        write_facts(&page, &status->facts);
    if (status->has_facts && !status->daemon_is_old)
        write_metric(&page, "unusable_bytes", status->array.unusable,
                     "Room on the backends that no stripe can use.");
}

void report_metrics_print(struct metric *metrics)
{
    while (metrics) {
        struct metric *const metric = metrics;

        metrics = metric->next;
        (void)fclose(metric->out);
        (void)fputs(memory_require(metric->text), stdout);
        free(metric->text);
        free(metric);
    }
}
