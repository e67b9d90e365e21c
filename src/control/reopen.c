#include "control/reopen.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "fs/operations.h"
#include "util/map.h"

enum { MAX_PATHS = 3 * MAX_MEMBERS, HUNG_MS = 1000, BUSY_TRIES = 20, BUSY_PAUSE_US = 50000 };

struct reopening {
    char *paths[MAX_PATHS];
    size_t count;
    bool was_read_only;
    uint64_t group; /* the last that the kernel may have cached anything of */
    struct map pins;
};

/* A backend that hangs would keep its lock, and so the volume from opening again. */
int reopen_prepare(struct volume *volume, struct failure *failure)
{
    struct members *const members = volume->array->members;
    int result = 0;

    members_probe(members);
    if (members_are_suspended(members))
        return failure_set(failure, -EIO, "more than two disks are out; bring them back first");
    if ((result = fs_commit(volume->fs)) != 0)
        return failure_set(failure, result, "writing the last changes: %s", strerror(-result));
    members_hold(members);
    for (unsigned slot = 0; result == 0 && slot < members_slots(members); slot++) {
        struct backend *const backend = member_backend(members, slot);

        if (backend && backend_silence(backend) >= HUNG_MS)
            result =
                failure_set(failure, -ETIMEDOUT, "%s: does not answer", member_path(members, slot));
    }
    members_release(members);
    return result;
}

static int open_again(const struct reopening *reopening, struct volume_options options,
                      struct volume *volume, struct failure *failure)
{
    int result;

    /* Reading alone, no set of backends can diverge (R10). */
    options.array.degraded |= options.array.read_only;
    for (unsigned tries = 0;; tries++) {
        result = volume_open((const char *const *)reopening->paths, reopening->count, &options,
                             volume, failure);
        if (result != -EBUSY || tries == BUSY_TRIES)
            break;
        usleep(BUSY_PAUSE_US);
    }
    /* With other backends at hand, recovery can end on another group than it did in memory. */
    if (result == 0 && reopening->was_read_only &&
        journal_committed(volume->array->journal) != reopening->group) {
        volume_close(volume);
        return failure_set(failure, -ESTALE, "the volume is no longer as this mount has shown it");
    }
    return result;
}

int reopen_volume(struct volume *volume, struct volume_options options, struct failure *failure)
{
    struct reopening reopening = {.was_read_only = !options.array.read_only};
    struct failure ignored;

    reopening.count = assembly_list_paths(volume->array->assembly, reopening.paths, MAX_PATHS);
    reopening.group = journal_committed(volume->array->journal);
    fs_swap_pins(volume->fs, &reopening.pins);

    /* All has been committed, so a closing that fails leaves only journals to replay. */
    (void)volume_close(volume);
    const int result = open_again(&reopening, options, volume, failure);
    options.array.read_only = reopening.was_read_only;
    if (result == 0 || open_again(&reopening, options, volume, &ignored) == 0)
        fs_swap_pins(volume->fs, &reopening.pins);
    else
        failure_append(failure, "; it has been unmounted, so mount it again");
    map_clear(&reopening.pins);
    for (size_t i = 0; i < reopening.count; i++)
        free(reopening.paths[i]);
    return result;
}
