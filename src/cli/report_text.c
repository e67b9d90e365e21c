#include "cli/report_text.h"

#include <inttypes.h>
#include <string.h>

#include "ccode.h"
#include "cli/code_show.h"
#include "cli/print.h"
#include "cli/progress.h"

enum { STATE_WIDTH = 10, LONGEST_STARTER_SHOWN = 40 };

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
    if (state == STATE_FAILED)
        printf(", %s", status->mountpoint[0] ? "suspended" : "cannot be opened");
    else if (redundancy == 0)
        printf(", no more backends may be lost");
    else
        printf(", %s may be lost", phrase_count((unsigned)redundancy, "more backend").text);
    if (status->facts.damaged_count > 0)
        printf("; DATA LOST in %s", phrase_count(status->facts.damaged_count, "file").text);
    printf("\n");
}

static void print_code(const struct ccode *code)
{
    const unsigned length = ccode_length(code);

    printf("  code      %s%sC-Code of length %u", length > ccode_parities(code) ? "extended " : "",
           ccode_kappa(code) > 1 ? "quasi-" : "", length);
    if (strlen(ccode_text(code)) <= LONGEST_STARTER_SHOWN)
        printf(" (%s)", ccode_text(code));
    printf(", %.0f%% data\n", 100 * code_efficiency(length));
}

static void print_job(const struct job_report *job)
{
    if (job->state == JOB_FAILED) {
        print_line("  last job  failed: %s", job->failure.text);
    } else if (job_is_news(job) && job->state != JOB_DONE) {
        printf("  job       %s: ", job_kind_name(job->kind));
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
        printf("  unusable  %s, as a stripe needs room on three backends\n",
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
                   ? "it waits until every backend is online"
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

static void print_members(const struct array_status *array)
{
    printf("\n   #  %-*s  errors: read  write  checksum  path\n", STATE_WIDTH, "state");
    for (unsigned i = 0; i < array->member_count; i++) {
        const struct member_status *const member = &array->members[i];
        const enum verdict present =
            member->state == MEMBER_ONLINE ? VERDICT_HEALTHY : VERDICT_REDUCED;

        if (member->state == MEMBER_NONE)
            continue;
        printf("  %2u  ", i);
        print_in_colour(status_is_absent(member->state) ? VERDICT_LOST : present, STATE_WIDTH,
                        status_member_name(member->state));
        print_line("  %12" PRIu64 "  %5" PRIu64 "  %8" PRIu64 "  %s", member->errors[ERROR_READ],
                   member->errors[ERROR_WRITE], member->errors[ERROR_CHECKSUM], member->path);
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

void report_text(const struct status *status, const struct ccode *code, const char *volume)
{
    report_text_headline(status, volume);
    if (status->problem.text[0])
        print_line("  %s  %s", status->unusable ? "problem " : "unread  ", status->problem.text);
    if (status->array.name[0])
        print_line("  name      %s", status->array.name);
    if (status->mountpoint[0])
        print_line("  mounted   %son %s, by process %u", status->read_only ? "read-only " : "",
                   status->mountpoint, status->pid);
    else if (status->has_facts)
        printf("  mounted   no\n");
    printf("  format    %u\n", status->array.format);
    print_code(code);
    if (status->has_facts)
        print_facts(status);
    for (size_t i = 0; i < SLOT_COUNT; i++)
        print_job(&status->jobs[i]);
    print_moves(status);
    if (status->array.counts.healed > 0)
        printf("  healed    %s since it was opened\n",
               phrase_count(status->array.counts.healed, "block").text);
    print_full_backends(status);
    print_shared_disks(&status->array);
    print_members(&status->array);
    report_text_damaged(&status->facts);
    report_text_advice(status, volume);
}
