#include "cli/report_text.h"

#include <inttypes.h>
#include <string.h>

#include "cli/code_show.h"
#include "cli/print.h"
#include "cli/progress.h"
#include "util/minmax.h"

enum { STATE_WIDTH = 10 };

static void print_in_colour(enum verdict verdict, int width, const char *text)
{
    static const int colours[] = {[VERDICT_HEALTHY] = 32,
                                  [VERDICT_REDUCED] = 33,
                                  [VERDICT_LOST] = 31,
                                  [VERDICT_UNKNOWN] = 33};

    if (print_wants_colour(stdout))
        printf("\033[%dm%-*s\033[0m", colours[verdict], width, text);
    else
        printf("%-*s", width, text);
}

void report_text_headline(const struct status *status, const char *volume)
{
    const enum volume_state state = status_state(status);
    const int redundancy = status->array.redundancy;

    print_text(stdout, volume);
    printf(": ");
    print_in_colour(report_verdict(status), 0, status_state_name(state));
    if (state == STATE_RETIRED)
        printf(", no longer part of its volume");
    else if (status->daemon_has_died)
        printf(", its daemon has died");
    else if (state == STATE_FAILED)
        printf(", %s", status->mountpoint[0] ? "suspended" : "cannot be opened");
    else if (redundancy == 0)
        printf(", survives no more failures");
    else
        printf(", survives %s", phrase_count((unsigned)redundancy, "more failure").text);
    if (status->facts.damaged_count > 0 && state != STATE_RETIRED)
        printf("; DATA LOST in %s", phrase_count(status->facts.damaged_count, "file").text);
    printf("\n");
}

static void print_layout(const struct status *status)
{
    printf("  format    %u\n", status->array.format);
    printf("  layout    stripes over up to %u disks, %.0f%% data\n", status->code_length,
           100 * code_efficiency(status->code_length));
}

static void print_job(const struct job_report *job)
{
    if (job->state == JOB_FAILED) {
        print_line("  last job  failed: %s", job->failure.text);
    } else if (job_is_news(job) && job->state != JOB_DONE) {
        printf("  job       %s: ", job_kind_word(job->kind));
        progress_describe(stdout, job);
        if (job->limit > 0 && job_is_active(job))
            printf(" (limit %s/s)", phrase_size(job->limit).text);
        printf("\n");
    }
}

void report_text_capacity(const struct status *status)
{
    const struct status_facts *const facts = &status->facts;

    printf("  capacity  %s used, %s free, %s in all\n", phrase_size(facts->used).text,
           phrase_size(facts->available).text, phrase_size(facts->size).text);
    if (status->array.unusable > 0)
        printf("  unusable  %s, as data needs room on three disks at once\n",
               phrase_size(status->array.unusable).text);
}

static void print_facts(const struct status *status)
{
    const struct scrub_record *const scrub = &status->facts.scrub;

    report_text_capacity(status);
    if (scrub->finished_at == 0)
        printf("  scrubbed  never");
    else
        printf("  scrubbed  %s, %s repaired, %" PRIu64 " unrecoverable",
               phrase_time(scrub->finished_at).text, phrase_count(scrub->repaired, "block").text,
               scrub->unrecoverable);
    const bool left_off = scrub->interrupted && !job_is_active(&status->jobs[SLOT_SCRUB]);
    printf("%s\n", left_off ? "; a scrub was left unfinished" : "");
}

static void print_moves(const struct status *status)
{
    const bool idle = !job_is_active(&status->jobs[SLOT_MOVE]);

    for (uint64_t set = status_members_leaving(&status->array); set != 0; set &= set - 1)
        print_line("  leaving   backend %d (%s)%s", __builtin_ctzll(set),
                   status->array.members[__builtin_ctzll(set)].path,
                   idle ? "; mounting or 'ccodefs remove' goes on with that" : "");
    if (status->array.rebalancing && idle)
        printf("  rebalance unfinished; %s\n",
               status->array.redundancy < FULL_REDUNDANCY
                   ? "it waits until every disk is online"
                   : "mounting or 'ccodefs rebalance' goes on with it");
}

static void print_full_backends(const struct status *status)
{
    const struct array_status *const array = &status->array;

    for (unsigned i = 0; i < array->member_count; i++) {
        const struct member_status *const member = &array->members[i];

        if (status_lack_matters(status, i))
            print_line("  no space  backend %u (%s) %s", i, member->path,
                       lack_text(member->space.lack));
    }
}

static void print_shared_disks(const struct array_status *array)
{
    uint64_t sets[MAX_MEMBERS];
    const size_t count = report_find_shared_disks(array, sets);

    for (size_t i = 0; i < count; i++) {
        printf("  warning   these share a disk, and would be lost together:");
        for (uint64_t set = sets[i]; set != 0; set &= set - 1) {
            printf(set == sets[i] ? " " : ", ");
            print_text(stdout, array->members[__builtin_ctzll(set)].path);
        }
        printf("\n");
    }
}

static const char *show_size(const struct member_space *space, const struct phrase *size)
{
    return space->size > 0 ? size->text : "-";
}

/* Below its row: what to look for in the machine, and why. */
static void print_disk(const struct member_status *member, const char *device)
{
    const char *const parts[] = {device, member->drive.model, member->drive.serial};
    const char *const prefixes[] = {"", "", "serial "};
    bool any = false;

    for (size_t i = 0; i < sizeof parts / sizeof parts[0]; i++) {
        if (!parts[i][0])
            continue;
        printf("%s%s", any ? ", " : device[0] ? "      on " : "      last on ", prefixes[i]);
        print_text(stdout, parts[i]);
        any = true;
    }
    if (any)
        printf("\n");
    if (member->reason[0])
        print_line("      why: %s", member->reason);
}

static void print_members(const struct status *status)
{
    printf(
        "\n   #  %-*s        size        used        free  errors: read  write  checksum  path\n",
        STATE_WIDTH, "state");
    for (unsigned i = 0; i < status->array.member_count; i++) {
        const struct member_status *const member = &status->array.members[i];
        const struct member_space *const space = &member->space;
        const struct phrase sizes[] = {phrase_size(space->size),
                                       phrase_size(excess_u64(space->size, space->free)),
                                       phrase_size(space->free)};
        const enum verdict present =
            member->state == MEMBER_ONLINE ? VERDICT_HEALTHY : VERDICT_REDUCED;

        if (member->state == MEMBER_NONE)
            continue;
        printf("  %2u  ", i);
        print_in_colour(status_is_absent(member->state) ? VERDICT_LOST : present, STATE_WIDTH,
                        member->offline ? "offline" : status_member_name(member->state));
        for (size_t nth = 0; nth < sizeof sizes / sizeof sizes[0]; nth++)
            printf("  %10s", show_size(space, &sizes[nth]));
        print_line("  %12" PRIu64 "  %5" PRIu64 "  %8" PRIu64 "  %s", member->errors[ERROR_READ],
                   member->errors[ERROR_WRITE], member->errors[ERROR_CHECKSUM], member->path);
        print_disk(member, status->devices[i]);
    }
}

static void print_spares(const struct status *status)
{
    for (const struct spare_status *spare = status->spares;
         spare < status->spares + status->spare_count; spare++) {
        if (spare->state == SPARE_UNFIT)
            print_line("  spare     unfit: %s", spare->problem.text);
        else
            print_line("  spare     %s: %s", status_spare_name(spare->state), spare->path);
    }
}

void report_text_damaged(const struct status_facts *facts)
{
    uint64_t unnamed = facts->damaged_count;

    if (unnamed > 0)
        printf("\nDamaged files:\n");
    for (const char *name = NULL; (name = status_next_damaged(facts, name)); unnamed--)
        print_line("  %s%s", name, strcmp(name, "/") == 0 ? " (the volume's metadata)" : "");
    if (unnamed > 0)
        printf("  and %" PRIu64 " more; 'ccodefs check' names them all\n", unnamed);
}

void report_text_advice(const struct status *status, const char *volume)
{
    if (status_state(status) == STATE_HEALTHY && status->facts.damaged_count == 0)
        return;
    printf("\nNext: ");
    report_advice(stdout, status, volume);
    printf("\n");
}

void report_text(const struct status *status, const char *volume)
{
    report_text_headline(status, volume);
    if (status_state(status) == STATE_RETIRED) {
        report_text_advice(status, volume);
        return;
    }
    if (status->problem.text[0])
        print_line("  %s  %s", status->unusable ? "problem " : "unread  ", status->problem.text);
    if (status->array.name[0])
        print_line("  name      %s", status->array.name);
    if (status->daemon_has_died)
        print_line("  mounted   on %s", status->mountpoint);
    else if (status->mountpoint[0])
        print_line("  mounted   %son %s, by process %u", status->read_only ? "read-only " : "",
                   status->mountpoint, status->pid);
    else if (status->has_facts)
        printf("  mounted   no\n");
    if (status->array.member_count > 0)
        print_layout(status);
    if (status->has_facts)
        print_facts(status);
    for (size_t i = 0; i < SLOT_COUNT; i++)
        print_job(&status->jobs[i]);
    print_moves(status);
    if (status->array.counts.healed > 0)
        printf("  healed    %s since it was opened\n",
               phrase_count(status->array.counts.healed, "block").text);
    print_spares(status);
    print_full_backends(status);
    print_shared_disks(&status->array);
    if (status->array.member_count > 0)
        print_members(status);
    report_text_damaged(&status->facts);
    report_text_advice(status, volume);
}
