#include "cli/job.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/print.h"
#include "cli/process.h"
#include "cli/progress.h"
#include "cli/quantity.h"
#include "cli/report_json.h"
#include "cli/report_text.h"
#include "control/access.h"
#include "control/catalog.h"
#include "control/daemon.h"
#include "util/log.h"
#include "util/memory.h"
#include "util/path.h"

struct session {
    const struct invocation *invocation;
    const char *volume;
    struct place place;
    struct client *client; /* the volume's daemon is another process, */
    struct daemon *daemon; /* or this one */
    struct request request;
    struct reply reply;
    struct job_outcome outcome;
    struct failure failure;
};

static bool wants(const struct session *session, enum option_id option)
{
    return session->invocation->options[option] != NULL;
}

static int call(struct session *session, enum verb verb)
{
    struct request *const request = &session->request;
    const enum verb main_verb = request->verb;

    request->verb = verb;
    const int result = session->client ? client_call(session->client, request, &session->reply)
                                       : daemon_answer(session->daemon, request, &session->reply);
    request->verb = main_verb;
    if (result < 0)
        session->failure = session->reply.failure;
    else if (verb == VERB_STATUS)
        session->outcome.status = session->reply.status;
    else
        session->outcome.job = session->reply.job;
    return result;
}

static int become_daemon(struct session *session)
{
    const struct volume_options options = {.array = {
                                               .degraded = wants(session, OPTION_FORCE),
                                               .backend_timeout = DEFAULT_BACKEND_TIMEOUT,
                                           }};
    const struct daemon_settings settings = {.name = session->volume,
                                             .repair_limit = session->request.limit};
    struct failure *const failure = &session->failure;
    struct volume volume;
    int result = wants(session, OPTION_BACKGROUND) ? process_detach(failure) : 0;

    if (result == 0)
        result = access_open(place_paths(&session->place), session->place.count, &options, &volume,
                             &session->client, failure);
    if (result < 0)
        return session->client ? 0 : result;
    process_catch_signals(NULL, NULL);
    if (chdir("/") < 0)
        log_message(LOG_LEVEL_WARNING, "/: %s", strerror(errno));
    result = daemon_start(&volume, &settings, &session->daemon, failure);
    if (result < 0)
        volume_close(&volume);
    return result;
}

static int reach_daemon(struct session *session)
{
    const struct place *const place = &session->place;
    int result = -ESRCH;

    if (place->mountpoint || place->count == 1)
        result = client_find_volume(place->mountpoint ? place->mountpoint : place->paths[0],
                                    &session->client, &session->failure);
    for (size_t i = 0; result == -ESRCH && place->count > 1 && wants(session, OPTION_PROGRESS) &&
                       i < place->count;
         i++)
        result = client_find(place->paths[i], &session->client, &session->failure);
    return result == -ESRCH && !wants(session, OPTION_PROGRESS) ? become_daemon(session) : result;
}

static int leave_daemon(struct session *session, int result)
{
    struct failure failure;
    const int closed = session->daemon ? daemon_stop(session->daemon, &failure) : 0;

    client_close(session->client);
    if (result < 0 || closed == 0)
        return result;
    session->failure = failure;
    return closed;
}

static void print_job_state(const struct session *session)
{
    const struct job_report *const job = &session->outcome.job;
    struct json json = {.out = stdout};

    if (wants(session, OPTION_JSON)) {
        json_begin_object(&json, NULL);
        json_string(&json, "job", job_state_name(job->state));
        json_double(&json, "fraction", job_fraction(job));
        report_json_walk(&json, &job->progress);
        json_end_object(&json);
    } else if (!job_is_news(job)) {
        print_line("%s: no %s is under way", session->volume, session->invocation->command->name);
    } else if (job->state == JOB_FAILED) {
        print_line("%s", job->failure.text);
    } else {
        printf("%s: ", job_kind_word(job->kind));
        progress_describe(stdout, job);
        printf("\n");
    }
}

static int watch(struct session *session)
{
    const struct job_report *const job = &session->outcome.job;
    struct progress_display display = {.title = session->invocation->command->name,
                                       .terminal_only = wants(session, OPTION_JSON)};
    int result = 0;

    session->request.serial = job->serial;
    while (result == 0 && job_is_active(job) && !process_is_stopping()) {
        result = call(session, VERB_WATCH);
        if (result == 0 && job_is_active(job))
            progress_show(&display, job);
    }
    progress_end(&display);
    return result;
}

/* Returns 0 only if the job is complete. */
static int see_through(struct session *session)
{
    const struct job_report *const job = &session->outcome.job;
    const char *const name = session->invocation->command->name;
    struct failure *const failure = &session->failure;

    process_catch_signals(NULL, NULL);
    const int result = watch(session);
    if (result == -ESHUTDOWN)
        failure_append(failure, "; run the %s again to finish it", name);
    if (result < 0)
        return result;
    if (job_is_active(job))
        return failure_set(failure, -EINTR, "%s: interrupted; %s", name,
                           session->daemon ? "run it again to go on from here"
                                           : "the daemon goes on with it unless you --cancel");
    if (job->state == JOB_CANCELLED)
        return failure_set(failure, -ECANCELED, "%s: cancelled", name);
    if (job->state != JOB_FAILED)
        return call(session, VERB_STATUS);

    const struct failure cause = job->failure;
    const struct array_status *const array = &session->outcome.status.array;
    const bool known = call(session, VERB_STATUS) == 0;
    /* Adding to a degraded volume is how room is made for removing what it has lost. */
    if (known && session->request.verb == VERB_ADD && array->rebalancing &&
        array->redundancy >= 0 && array->redundancy < FULL_REDUNDANCY)
        return 0;
    failure_set(failure, 0, "%s%s",
                session->request.verb == VERB_ADD ? "add: the new disks have joined, but then: "
                                                  : "",
                cause.text);
    return known && array->suspended ? -EIO : -ENODEV;
}

/* Returns 1 if there is an outcome to print. */
static int start_job(struct session *session)
{
    const bool background = wants(session, OPTION_BACKGROUND);

    if (session->client && client_greeting(session->client)->phase == PHASE_OFFLINE)
        return client_explain_busy(session->client, session->volume, &session->failure);
    int result = call(session, session->request.verb);
    if (result < 0)
        return result;
    if (background && wants(session, OPTION_JSON))
        print_job_state(session);
    else if (background)
        print_line("%s: started; 'ccodefs status' follows it", session->invocation->command->name);
    if (background && session->client)
        return 0;
    process_release();
    result = see_through(session);
    if (background)
        log_message(result < 0 ? LOG_LEVEL_ERROR : LOG_LEVEL_INFO, "%s: %s", session->volume,
                    result < 0 ? session->failure.text : "the job is complete");
    return result < 0 ? result : 1;
}

/* It would hang up on a request that it does not know. */
static int refuse_old_daemon(struct session *session)
{
    /* Not call(): that daemon does not know the slot either. */
    struct request *const request = memory_zeroed(1, sizeof *request);

    request->verb = VERB_STATUS;
    const int result = client_call(session->client, request, &session->reply);
    free(request);
    if (result < 0)
        session->failure = session->reply.failure;
    else if (session->reply.status.daemon_is_old)
        return failure_set(&session->failure, -EPROTONOSUPPORT,
                           "%s: its daemon is from an earlier release; unmount, and mount again",
                           session->volume);
    return result;
}

static int converse(struct session *session)
{
    int result = reach_daemon(session);

    if (result == -ESRCH && session->place.count == 1 && access(session->place.paths[0], F_OK) < 0)
        return failure_set(&session->failure, -errno, "%s: %s", session->volume, strerror(errno));
    if (session->client && session->request.verb >= VERB_ADD)
        result = refuse_old_daemon(session);
    if (result < 0 && result != -ESRCH)
        return result;
    if (!wants(session, OPTION_PROGRESS) && !wants(session, OPTION_CANCEL))
        return start_job(session);
    if (result == 0)
        result = call(session, wants(session, OPTION_CANCEL) ? VERB_CANCEL : VERB_WATCH);
    if (result < 0 && result != -ESRCH)
        return result;
    print_job_state(session);
    return 0;
}

static int check_usage(const struct invocation *invocation, enum verb verb, uint64_t *limit)
{
    char *const *const options = invocation->options;
    const char *const name = invocation->command->name;
    const int asides = !!options[OPTION_PROGRESS] + !!options[OPTION_CANCEL];

    if (options[OPTION_LIMIT] && !quantity_parse_rate(options[OPTION_LIMIT], limit))
        return command_misuse(invocation, "--limit: '%s' is not a rate such as 50M",
                              options[OPTION_LIMIT]);
    if (asides > 1 || (asides == 1 && (invocation->operand_count > 1 || options[OPTION_LIMIT] ||
                                       options[OPTION_BACKGROUND])))
        return command_misuse(invocation, "%s: --progress and --cancel take a VOLUME alone", name);
    if (asides == 0 && verb == VERB_REPLACE && invocation->operand_count != 3)
        return command_misuse(invocation, "%s: too few arguments; it takes VOLUME OLDDIR NEWDIR",
                              name);
    if (asides == 0 && (verb == VERB_ADD || verb == VERB_REMOVE) && invocation->operand_count < 2)
        return command_misuse(invocation, "%s: too few arguments; it takes VOLUME DIR...", name);
    return EXIT_SUCCESS;
}

static enum job_slot slot_of(enum verb verb)
{
    if (verb == VERB_SCRUB)
        return SLOT_SCRUB;
    return verb >= VERB_ADD && verb <= VERB_UPGRADE ? SLOT_MOVE : SLOT_FILL;
}

static int run_session(struct session *session, job_printer *print)
{
    const struct invocation *const invocation = session->invocation;
    struct request *const request = &session->request;
    const enum place_manner manner = wants(session, OPTION_PROGRESS) ? PLACE_QUIETLY : PLACE_TYPED;
    int result = place_find(&session->volume, 1, manner, &session->place, &session->failure);

    request->slot = slot_of(request->verb);
    request->force = wants(session, OPTION_FORCE);
    request->path_count = invocation->operand_count - 1;
    for (size_t i = 0; result == 0 && i < request->path_count; i++) {
        const char *const path = invocation->operands[i + 1];

        /* Following links would fail or hang on a dead disk. */
        if (request->verb == VERB_REMOVE || request->verb == VERB_OFFLINE ||
            request->verb == VERB_CLEAR)
            result = path_make_absolute(path, request->paths[i], &session->failure);
        else
            result = path_resolve_target(path, request->paths[i], &session->failure);
    }
    if (wants(session, OPTION_JSON))
        log_set_target(LOG_TO_NOWHERE);
    if (result == 0)
        result = leave_daemon(session, converse(session));
    if (result >= 0)
        return result == 0 ? EXIT_SUCCESS : print(invocation, &session->outcome);

    const int status = command_fail(invocation, &session->failure);
    return status == VERDICT_UNKNOWN && (access_means_unusable(result) || result == -ENOTCONN)
               ? VERDICT_LOST
               : status;
}

int job_run(const struct invocation *invocation, enum verb verb, job_printer *print)
{
    struct session *const session = memory_zeroed(1, sizeof *session);
    int status = check_usage(invocation, verb, &session->request.limit);

    session->invocation = invocation;
    session->volume = invocation->operands[0];
    session->request.verb = verb;
    session->outcome.request = &session->request;
    if (status == EXIT_SUCCESS)
        status = run_session(session, print);
    place_free(&session->place);
    free(session);
    return status;
}

int job_print_filled(const struct invocation *invocation, const struct job_outcome *outcome)
{
    const struct request *const request = outcome->request;
    const struct repair_progress *const progress = &outcome->job.progress;
    const char *const name = invocation->command->name;
    const char *const volume = report_volume(&outcome->status, invocation->operands[0]);
    const uint64_t online = status_members_in(&outcome->status.array, MEMBER_ONLINE);
    int status = EXIT_SUCCESS;

    for (size_t i = request->verb == VERB_REPLACE; i < request->path_count; i++) {
        if (!(status_members_at(&outcome->status.array, request->paths[i]) & online)) {
            print_error("%s: did not come online; see 'ccodefs status'", request->paths[i]);
            status = EXIT_FAILURE;
        }
    }
    if (status == EXIT_SUCCESS && request->path_count == 0 && outcome->job.targets == 0 &&
        progress->repaired == 0)
        printf("%s: nothing to do\n", name);
    else if (status == EXIT_SUCCESS)
        printf("%s: done, 100%% of %s; %" PRIu64 " blocks unrecoverable\n", name,
               phrase_size(progress->total).text, progress->unrecoverable);
    report_text_headline(&outcome->status, volume);
    report_text_damaged(&outcome->status.facts);
    report_text_advice(&outcome->status, volume);
    return status;
}

int job_print_moved(const struct invocation *invocation, const struct job_outcome *outcome)
{
    const struct status *const status = &outcome->status;
    const struct repair_progress *const progress = &outcome->job.progress;
    const enum verb verb = outcome->request->verb;
    const char *const name = invocation->command->name;
    const char *const volume = report_volume(status, invocation->operands[0]);

    if (outcome->job.state != JOB_DONE)
        printf("%s: done; the rebalance waits until every disk is online\n", name);
    else if (verb == VERB_REBALANCE && progress->done == 0 && progress->unrecoverable == 0)
        printf("%s: nothing to do\n", name);
    else
        printf("%s: done, %s moved\n", name, phrase_size(progress->done).text);
    if (progress->unrecoverable > 0)
        printf("%s: %s could not be read, and stayed in place\n", name,
               phrase_count(progress->unrecoverable, "block").text);
    report_text_headline(status, volume);
    if (status->has_facts)
        report_text_capacity(status);
    report_text_damaged(&status->facts);
    report_text_advice(status, volume);
    return EXIT_SUCCESS;
}

int job_print_state(const struct invocation *invocation, const struct job_outcome *outcome)
{
    const char *const volume = report_volume(&outcome->status, invocation->operands[0]);

    report_text_headline(&outcome->status, volume);
    report_text_advice(&outcome->status, volume);
    return EXIT_SUCCESS;
}
