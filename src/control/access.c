#include "control/access.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "ccode.h"
#include "control/drive.h"
#include "util/clock.h"
#include "util/memory.h"
#include "util/path.h"

enum { PATIENCE_MS = 5000, RETRY_US = 50000, GLANCE_TIMEOUT = 2 };

int access_find_holder(const struct array_status *array, struct client **holder,
                       struct failure *failure)
{
    int result = -ESRCH;

    for (unsigned i = 0; result == -ESRCH && i < array->member_count; i++) {
        if (array->members[i].state != MEMBER_NONE && !status_is_absent(array->members[i].state))
            result = client_find(array->members[i].path, holder, failure);
    }
    return result;
}

/* Goes by the labels, since some of the paths may be another volume's. */
static int find_holder(const char *const paths[], size_t count, struct client **holder,
                       struct failure *failure)
{
    const struct array_options options = {.read_only = true, .backend_timeout = GLANCE_TIMEOUT};
    struct array_status *const array = memory_allocate(sizeof *array);
    int result = -ESRCH;

    if (array_peek(paths, count, &options, array, NULL, failure) == 0)
        result = access_find_holder(array, holder, failure);
    free(array);
    return result;
}

static int open_patiently(const char *const paths[], size_t count,
                          const struct volume_options *options, uint64_t patience,
                          struct volume *volume, struct client **holder, struct failure *failure)
{
    uint64_t deadline = 0;

    for (;;) {
        struct failure ignored;
        const int result = volume_open(paths, count, options, volume, failure);

        if (result != -EBUSY || (deadline != 0 && clock_milliseconds() >= deadline))
            return result;
        const int found = find_holder(paths, count, holder, &ignored);
        if (found == 0)
            return client_explain_busy(*holder, paths[0], failure);
        if (found != -ESRCH)
            return result;
        if (deadline == 0)
            deadline = clock_milliseconds() + patience;
        else
            usleep(RETRY_US);
    }
}

int access_open(const char *const paths[], size_t count, const struct volume_options *options,
                struct volume *volume, struct client **holder, struct failure *failure)
{
    struct client *found = NULL;
    const int result = open_patiently(paths, count, options, PATIENCE_MS, volume, &found, failure);
    struct failure ignored;

    /* A mount point holds no labels. */
    if (result == -EMEDIUMTYPE && count == 1 && client_find(paths[0], &found, &ignored) == 0)
        (void)client_explain_busy(found, paths[0], failure);
    if (holder)
        *holder = found;
    else
        client_close(found);
    return result;
}

bool access_means_unusable(int error)
{
    return error == -ENXIO || error == -EIO || error == -EUCLEAN || error == -EBADMSG;
}

int access_ask_status(struct client *client, struct status *status, struct failure *failure)
{
    struct request *const request = memory_zeroed(1, sizeof *request);
    struct reply *const reply = memory_allocate(sizeof *reply);

    request->verb = VERB_STATUS;
    const int result = client_call(client, request, reply);
    if (result == 0)
        *status = reply->status;
    else
        *failure = reply->failure;
    client_close(client);
    free(request);
    free(reply);
    return result;
}

static void survey(struct volume *volume, struct status *status)
{
    int result = repair_survey(volume);

    if (result == 0)
        result = status_learn_facts(volume, &status->facts);
    status->has_facts = result == 0;
    if (result < 0) {
        memset(&status->facts, 0, sizeof status->facts);
        status->unusable = access_means_unusable(result);
        failure_set(&status->problem, result, "reading the volume: %s", strerror(-result));
    }
    array_status(volume->array, &status->array);
    status_set_code(status, array_code(volume->array));
    volume_close(volume);
}

static int peek(const char *const paths[], size_t count, const struct array_options *options,
                struct status *status, struct failure *failure)
{
    struct ccode *code = NULL;
    const int result = array_peek(paths, count, options, &status->array, &code, failure);

    if (result == 0)
        status_set_code(status, code);
    ccode_free(code);
    return result;
}

int access_glance(const char *const paths[], size_t count, struct status *status,
                  struct failure *failure)
{
    const struct array_options options = {.read_only = true, .backend_timeout = GLANCE_TIMEOUT};

    return peek(paths, count, &options, status, failure);
}

static int inspect(const char *const paths[], size_t count, struct status *status,
                   struct failure *failure)
{
    struct volume_options options = {
        .array = {.read_only = true, .backend_timeout = DEFAULT_BACKEND_TIMEOUT}};
    struct client *holder = NULL;
    struct volume volume;
    int result = open_patiently(paths, count, &options, 0, &volume, &holder, failure);

    if (result == -ENXIO) {
        options.array.degraded = true;
        result = volume_open(paths, count, &options, &volume, failure);
        status->needs_degraded = result == 0;
    }
    if (holder)
        return access_ask_status(holder, status, failure);
    if (result == 0) {
        survey(&volume, status);
        return 0;
    }
    if (result != -EBUSY && !access_means_unusable(result))
        return result;
    status->unusable = result != -EBUSY;
    status->problem = *failure;
    return peek(paths, count, &options.array, status, failure);
}

/*
 * The labels of a retired backend lead to the volume too, but it must not pass for part of that.
 * One that has moved leads nowhere, so it is held against those that its label names.
 */
static void note_if_retired(const char *path, struct status *status)
{
    const struct array_status *const array = &status->array;
    const char *paths[MAX_MEMBERS + 1] = {path};
    size_t count = 1;
    char resolved[PATH_MAX];
    struct failure ignored;

    if (path_resolve(path, resolved, &ignored) < 0)
        return;

    const uint64_t own = status_members_at(array, resolved);
    const uint64_t missing = status_members_in(array, MEMBER_MISSING);
    const bool alone = member_set_size(own | missing | status_members_in(array, MEMBER_NONE)) ==
                       array->member_count;
    if (!alone && (own & ~status_members_in(array, MEMBER_STALE)) != 0)
        return;
    for (uint64_t set = alone ? missing : 0; set != 0; set &= set - 1)
        paths[count++] = array->members[__builtin_ctzll(set)].path;

    struct status *const labels = memory_zeroed(1, sizeof *labels);
    if (access_glance(paths, count, labels, &ignored) == 0 && labels->array.retired) {
        if (alone)
            *status = *labels;
        status->array.retired = true;
    }
    free(labels);
}

int access_get_status(const char *const paths[], size_t count, struct status *status,
                      struct failure *failure)
{
    struct client *client;
    int result = count == 1 ? client_find_volume(paths[0], &client, failure) : -ESRCH;

    memset(status, 0, sizeof *status);
    if (result == 0)
        result = access_ask_status(client, status, failure);
    if (result != -ESRCH && result != -ESHUTDOWN)
        return result;
    result = inspect(paths, count, status, failure);
    for (unsigned i = 0; result == 0 && status->pid == 0 && i < status->array.member_count; i++) {
        if (status->array.members[i].device != 0)
            drive_identify(&status->array.members[i], status->devices[i]);
    }
    status->array.retired = false;
    if (result == 0 && count == 1)
        note_if_retired(paths[0], status);
    return result;
}
