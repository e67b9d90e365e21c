#include "control/spares.h"

#include "util/awake.h"
#include "util/clock.h"
#include "util/log.h"

enum { RETRY_MS = 600 * 1000 };

static void rebuild_member(struct spares *spares, const struct array_status *array, unsigned member,
                           struct jobs *jobs, struct events *events)
{
    for (size_t i = 0; i < spares->settings->count; i++) {
        const char *const path = spares->settings->paths[i];
        struct failure failure;

        if (clock_milliseconds() < spares->unusable_until[i] || status_members_at(array, path) != 0)
            continue;
        if (jobs_use_spare(jobs, member, path, &failure) == 0) {
            log_message(LOG_LEVEL_INFO, "%s: the spare takes over from %s", path,
                        array->members[member].path);
            spares->unusable_until[i] = UINT64_MAX;
            spares->absent_since[member] = 0;
            return;
        }
        events_post(events, EVENT_SPARE_FAILED, path, "cannot use the spare: %s", failure.text);
        spares->unusable_until[i] = clock_milliseconds() + RETRY_MS;
    }
}

void spares_check(struct spares *spares, const struct array_status *array, struct jobs *jobs,
                  struct events *events)
{
    const uint64_t now = awake_milliseconds();

    for (unsigned i = 0; i < array->member_count; i++) {
        /* Backends that come back after a suspension seldom all come at the same moment. */
        if (array->suspended || array->members[i].leaving ||
            !status_is_absent(array->members[i].state))
            spares->absent_since[i] = 0;
        else if (spares->absent_since[i] == 0)
            spares->absent_since[i] = now;
        else if (awake_since(spares->absent_since[i]) >= (uint64_t)spares->settings->delay * 1000)
            rebuild_member(spares, array, i, jobs, events);
    }
}
