#include "cli/report_metrics.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "util/json.h"
#include "util/memory.h"

/* The metric being written. Each of its samples is labelled with the volume. */
struct page {
    struct volume_id_text volume;
    const char *name;
};

static void begin_metric(struct page *page, const char *name, const char *help)
{
    const char *const last_word = strrchr(name, '_');

    page->name = name;
    printf("# HELP ccodefs_%s %s\n# TYPE ccodefs_%s %s\n", name, help, name,
           last_word && strcmp(last_word, "_total") == 0 ? "counter" : "gauge");
}

static void begin_sample(const struct page *page)
{
    printf("ccodefs_%s{volume=\"%s\"", page->name, page->volume.text);
}

/* A JSON string is valid UTF-8 and quoted alike, but its \u escapes must become plain text. */
static void add_label(const char *name, const char *value)
{
    char *quoted = NULL;
    size_t size;
    struct json json = {.out = memory_require(open_memstream(&quoted, &size))};

    json_string(&json, NULL, value);
    (void)fclose(json.out);
    printf(",%s=", name);
    for (const char *at = memory_require(quoted); *at != '\n'; at++) {
        if (*at == '\\')
            printf("%s", *++at == 'u' ? "\\\\" : "\\");
        putchar(*at);
    }
    free(quoted);
}

static void end_sample(uint64_t value)
{
    printf("} %" PRIu64 "\n", value);
}

static void write_metric(struct page *page, const char *name, uint64_t value, const char *help)
{
    begin_metric(page, name, help);
    begin_sample(page);
    end_sample(value);
}

static void write_health(struct page *page, const struct status *status)
{
    const int redundancy = status->array.redundancy;

    begin_metric(page, "volume_info", "The volume's name and mount point.");
    begin_sample(page);
    add_label("name", status->array.name);
    add_label("mountpoint", status->mountpoint);
    end_sample(1);
    begin_metric(page, "state", "Whether the volume is in this state.");
    for (enum volume_state state = STATE_HEALTHY; state < STATE_COUNT; state++) {
        begin_sample(page);
        add_label("state", status_state_name(state));
        end_sample(state == status_state(status));
    }
    write_metric(page, "redundancy", redundancy < 0 ? 0 : (unsigned)redundancy,
                 "How many more backends may be lost.");
    write_metric(page, "mounted", status->mountpoint[0] != '\0', "Whether it is mounted.");
    write_metric(page, "format", status->array.format, "The version of its format.");
}

static void write_member_sample(const struct page *page, const struct array_status *array,
                                unsigned index, const char *label, const char *text, uint64_t value)
{
    if (array->members[index].state == MEMBER_NONE)
        return;
    begin_sample(page);
    printf(",backend=\"%u\"", index);
    add_label("path", array->members[index].path);
    if (label)
        add_label(label, text);
    end_sample(value);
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
    begin_metric(page, "backend_errors_total", "Errors over the backend's life.");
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
            add_label("kind", job_kind_name(jobs[i].kind));
            printf("} %.4f\n", job_fraction(&jobs[i]));
        }
    }
}

void report_metrics(const struct status *status)
{
    struct page page = {.volume = report_volume_id(&status->array)};

    write_health(&page, status);
    write_members(&page, &status->array);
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
