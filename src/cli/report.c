#include "cli/report.h"

#include <string.h>

#include "backend/disk.h"
#include "cli/print.h"
#include "control/catalog.h"
#include "control/mount_table.h"
#include "util/path.h"

enum verdict report_verdict(const struct status *status)
{
    if (status_state(status) == STATE_RETIRED)
        return VERDICT_UNKNOWN;
    if (status_state(status) == STATE_FAILED || status->facts.damaged_count > 0)
        return VERDICT_LOST;
    if (status->array.redundancy < FULL_REDUNDANCY)
        return VERDICT_REDUCED;
    return status->has_facts ? VERDICT_HEALTHY : VERDICT_UNKNOWN;
}

enum verdict report_walk_verdict(const struct status *status, const struct repair_progress *walk)
{
    const enum verdict verdict = report_verdict(status);

    if (walk->unrecoverable > 0)
        return VERDICT_LOST;
    return verdict == VERDICT_HEALTHY && walk->repairable > 0 ? VERDICT_REDUCED : verdict;
}

size_t report_find_shared_disks(const struct array_status *array, uint64_t sets[MAX_MEMBERS])
{
    uint64_t disks[MAX_MEMBERS] = {0};
    size_t count = 0;

    for (unsigned i = 0; i < array->member_count; i++) {
        if (array->members[i].device != 0)
            disks[i] = disk_locate(array->members[i].path, array->members[i].device).disk;
    }
    for (unsigned i = 0; i < array->member_count; i++) {
        uint64_t set = 0;

        for (unsigned j = 0; disks[i] != 0 && j < array->member_count; j++)
            set |= (uint64_t)(disks[j] == disks[i]) << j;
        if (__builtin_popcountll(set) > 1 && (unsigned)__builtin_ctzll(set) == i)
            sets[count++] = set;
    }
    return count;
}

const char *report_best_path(const struct array_status *array)
{
    const uint64_t online = status_members_in(array, MEMBER_ONLINE);

    return array->members[__builtin_ctzll(online ? online : ~status_members_in(array, MEMBER_NONE))]
        .path;
}

const char *report_volume(const struct status *status, const char *typed)
{
    char path[PATH_MAX];
    struct mount_entry mount;
    struct failure ignored;

    if (place_is_name(typed) || strchr(typed, ':') || path_resolve(typed, path, &ignored) < 0 ||
        status_members_at(&status->array, path) != 0)
        return typed;
    if (!status->mountpoint[0])
        return report_best_path(&status->array);
    return mount_table_find(path, &mount) && mount.is_ours ? typed : status->mountpoint;
}

/* A read-only mount has to go first, and the volume is then known by a backend. */
static void advise_command(FILE *out, const struct status *status, const char *command,
                           const char *volume)
{
    if (status->mountpoint[0] && status->read_only) {
        (void)fputs("ccodefs unmount ", out);
        print_shell_word(out, status->mountpoint);
        (void)fputs(" && ", out);
        volume = report_best_path(&status->array);
    }
    (void)fprintf(out, "ccodefs %s %s%s", command,
                  status->needs_degraded && strcmp(command, "online") != 0 ? "--force " : "",
                  volume[0] == '-' ? "./" : "");
    print_shell_word(out, volume);
}

static const struct member_status *find_offline(const struct array_status *array)
{
    for (unsigned i = 0; i < array->member_count; i++) {
        if (array->members[i].offline)
            return &array->members[i];
    }
    return NULL;
}

static void advise_on_failure(FILE *out, const struct status *status)
{
    const int lacking = -status->array.redundancy;

    if (status->daemon_has_died) {
        (void)fputs("ccodefs unmount ", out);
        print_shell_word(out, status->mountpoint);
        (void)fputs(", and mount it again", out);
    } else if (lacking > 0) {
        (void)fprintf(out, "bring back at least %d of the disks that went last; %s", lacking,
                      status->mountpoint[0] ? "the volume then resumes by itself"
                                            : "if they have moved, give them all to ccodefs mount");
        if (find_offline(&status->array) || status_members_in(&status->array, MEMBER_STALE) != 0)
            (void)fputs(". An offline or stale disk does not count, as it has missed writes", out);
    } else if (status->mountpoint[0]) {
        (void)fputs("bring back the disks that went last; the volume then resumes", out);
    } else {
        (void)fputs("save what can be read: ccodefs extract --to DEST DIR...; "
                    "then ccodefs check --repair DIR...",
                    out);
    }
}

/* Whether the removal that is wanted would alone bring the redundancy back. */
static bool are_only_leavers_out(const struct array_status *array)
{
    const uint64_t leaving = status_members_leaving(array);
    const uint64_t fine =
        status_members_in(array, MEMBER_ONLINE) | status_members_in(array, MEMBER_NONE);

    return (leaving & ~fine) != 0 && member_set_size(fine | leaving) == array->member_count;
}

static void advise_on_removal(FILE *out, const struct status *status, const char *volume)
{
    if (job_is_active(&status->jobs[SLOT_MOVE])) {
        (void)fputs("wait, and watch with: ", out);
        advise_command(out, status, "remove --progress", volume);
        return;
    }
    advise_command(out, status, "remove", volume);
    for (uint64_t set = status_members_leaving(&status->array); set != 0; set &= set - 1) {
        (void)fputc(' ', out);
        print_shell_word(out, status->array.members[__builtin_ctzll(set)].path);
    }
}

static bool has_damaged_metadata(const struct status *status)
{
    const char *name = NULL;

    while ((name = status_next_damaged(&status->facts, name)) && strcmp(name, "/") != 0)
        continue;
    return name != NULL;
}

bool report_advice(FILE *out, const struct status *status, const char *volume)
{
    const enum volume_state state = status_state(status);
    const unsigned absent = status_count_absent(&status->array);
    const struct member_status *const offline = find_offline(&status->array);

    if (state == STATE_RETIRED) {
        (void)fputs("ccodefs status ", out);
        print_shell_word(out, status->mountpoint[0] ? status->mountpoint
                                                    : report_best_path(&status->array));
    } else if (state == STATE_FAILED) {
        advise_on_failure(out, status);
    } else if (are_only_leavers_out(&status->array) && !status->needs_degraded) {
        advise_on_removal(out, status, volume);
    } else if (offline) {
        advise_command(out, status, "online", volume);
        (void)fputc(' ', out);
        print_shell_word(out, offline->path);
    } else if (absent > 0 || state == STATE_DEGRADED) {
        advise_command(out, status, "rebuild", volume);
        for (unsigned i = 1; i <= absent; i++)
            (void)fprintf(out, absent == 1 ? " NEWDIR" : " NEWDIR%u", i);
    } else if (state == STATE_REBUILDING) {
        (void)fputs("wait, and watch with: ", out);
        advise_command(out, status, "rebuild --progress", volume);
    } else if (has_damaged_metadata(status)) {
        (void)fputs("with the volume unmounted, run ccodefs check --repair DIR...", out);
    } else if (status->facts.damaged_count > 0) {
        (void)fputs("restore the damaged files from a backup, or delete them", out);
    } else {
        return false;
    }
    return true;
}
