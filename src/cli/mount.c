#include "cli/mount.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/cli.h"
#include "cli/process.h"
#include "cli/remount.h"
#include "control/access.h"
#include "control/catalog.h"
#include "control/daemon.h"
#include "fuse/serve.h"
#include "util/log.h"
#include "util/memory.h"
#include "util/path.h"

struct mounting {
    const struct mount_order *order;
    const struct mount_options *options;
    struct failure *failure;
    struct place place;
    char mountpoint[PATH_MAX];
    char source[PATH_MAX];
    char (*storage)[PATH_MAX];
    const char **paths; /* absolute; with room for the spares */
    size_t count;
    struct volume volume;
    struct array_status array;
};

/* Returns 1 if this very volume is mounted there and that will do. */
static int check_occupant(struct mounting *mounting, const struct mount_entry *mount)
{
    struct client *client;
    int result = client_find_mount(mount, &client, mounting->failure);

    client_close(client);
    if (result < 0)
        return result;
    result = -ESRCH;
    for (size_t i = 0; mounting->order->from_fstab && result < 0 && i < mounting->count; i++) {
        if (client_find(mounting->paths[i], &client, mounting->failure) == 0 &&
            strcmp(client_greeting(client)->mountpoint, mount->path) == 0)
            result = 1;
        client_close(client);
    }
    if (result < 0)
        return failure_set(mounting->failure, -EBUSY, "%s: a volume is already mounted there",
                           mount->path);
    return result;
}

static int check_mountpoint(struct mounting *mounting)
{
    const char *const given = mounting->order->mountpoint;
    struct mount_entry mount;
    struct stat attributes;
    const int result = path_resolve(given, mounting->mountpoint, mounting->failure);

    if (result < 0)
        return result;
    if (mount_table_is_ours(mounting->mountpoint, &mount))
        return check_occupant(mounting, &mount);
    if (stat(mounting->mountpoint, &attributes) < 0)
        return failure_set(mounting->failure, -errno, "%s: cannot be the mount point: %s", given,
                           strerror(errno));
    if (!S_ISDIR(attributes.st_mode))
        return failure_set(mounting->failure, -ENOTDIR,
                           "%s: cannot be the mount point: not a directory", given);
    return 0;
}

static int check_spare(const struct mounting *mounting, const char *spare)
{
    const int result = daemon_check_layout(spare, mounting->mountpoint, mounting->failure);

    if (result < 0)
        failure_append(mounting->failure, ", and neither can a spare");
    return result;
}

/* Returns as check_occupant() does. Touches no backend, since one may be hung. */
static int check_order(struct mounting *mounting)
{
    const struct mount_options *const options = mounting->options;
    struct failure *const failure = mounting->failure;
    int result = 0;

    for (; result == 0 && mounting->count < mounting->place.count; mounting->count++) {
        char *const path = mounting->storage[mounting->count];

        result = path_make_absolute(mounting->place.paths[mounting->count], path, failure);
        mounting->paths[mounting->count] = path;
    }
    if (result == 0)
        result = check_mountpoint(mounting);
    for (size_t i = 0; result == 0 && i < mounting->count; i++) {
        if (!strstr(mounting->paths[i], "/.."))
            result = daemon_check_layout(mounting->paths[i], mounting->mountpoint, failure);
    }
    for (size_t i = 0; result == 0 && i < options->spares.count; i++)
        result = check_spare(mounting, options->spares.paths[i]);
    if (result == 0 && options->event_program[0] && access(options->event_program, X_OK) < 0)
        log_message(LOG_LEVEL_WARNING,
                    "warning: on_event: %s: %s; events are only logged until it can be run",
                    options->event_program, strerror(errno));
    return result;
}

/* A spare that has taken over is a member now, even where the labels have no former paths. */
static void add_spares_in_use(struct mounting *mounting)
{
    const struct spare_settings *const spares = &mounting->options->spares;
    struct array_status *const array = &mounting->array;
    struct failure ignored;

    if (spares->count == 0 || mounting->count == 1 ||
        array_peek(mounting->paths, mounting->count, &mounting->options->volume.array, array, NULL,
                   &ignored) < 0)
        return;
    for (size_t i = 0; i < spares->count; i++) {
        if (status_members_at(array, spares->paths[i]) & status_members_in(array, MEMBER_MISSING))
            mounting->paths[mounting->count++] = spares->paths[i];
    }
}

/* Readers share their locks, so nothing has stopped a second read-only mount yet. */
static int check_not_mounted(struct mounting *mounting)
{
    struct client *holder = NULL;

    if (access_find_holder(&mounting->array, &holder, mounting->failure) < 0)
        return 0;
    const int result = client_explain_busy(holder, mounting->paths[0], mounting->failure);
    client_close(holder);
    return result;
}

static int check_members(struct mounting *mounting)
{
    const struct array_status *const array = &mounting->array;
    int result = 0;

    array_status(mounting->volume.array, &mounting->array);
    for (unsigned i = 0; result == 0 && i < array->member_count; i++) {
        if (array->members[i].state != MEMBER_NONE)
            result = daemon_check_layout(array->members[i].path, mounting->mountpoint,
                                         mounting->failure);
    }
    if (result == 0 && members_are_read_only(mounting->volume.array->members))
        result = check_not_mounted(mounting);
    return result;
}

/* The volume's name, or else its directories as fstab has them; just one if they do not fit. */
static const char *choose_source(struct mounting *mounting)
{
    size_t used = 0;

    if (mounting->options->source[0])
        return mounting->options->source;
    if (mounting->array.name[0])
        return mounting->array.name;
    /* mount -a knows a mount by the source that fstab gives it. */
    if (mounting->order->from_fstab && !place_is_name(mounting->order->words[0]) &&
        strlen(mounting->order->words[0]) < PATH_MAX / 2)
        return mounting->order->words[0];
    for (size_t i = 0; i < mounting->count; i++) {
        used += (size_t)snprintf(mounting->source + used, PATH_MAX - used, "%s%s", i ? ":" : "",
                                 mounting->paths[i]);
        if (used >= PATH_MAX / 4)
            return mounting->paths[0];
    }
    return mounting->source;
}

static void announce(void *argument)
{
    const struct mounting *const mounting = argument;

    process_release();
    log_message(LOG_LEVEL_INFO, "%s: mounted", mounting->mountpoint);
}

static bool is_mounted(void *server)
{
    return serve_is_connected(server);
}

static void stop_serving(void *server)
{
    serve_stop(server);
}

static void pause_serving(void *server)
{
    serve_pause(server);
}

static int serve(struct server *server, struct daemon *daemon)
{
    int result = serve_run(server);

    for (struct fs *fs; result == 0 && (fs = daemon_remount(daemon)); result = serve_run(server))
        serve_resume(server, fs);
    return result;
}

/* Closes the server and the volume, whatever happens. */
static int run_daemon(struct mounting *mounting, struct server *server)
{
    const struct mount_options *const options = mounting->options;
    const struct daemon_settings settings = {
        .name = mounting->mountpoint,
        .mountpoint = mounting->mountpoint,
        .is_mounted = is_mounted,
        .wake_owner = pause_serving,
        .argument = server,
        .options = &options->volume,
        .digest = options->digest,
        .event_program = options->event_program[0] ? options->event_program : NULL,
        .spares = options->spares.count > 0 ? &options->spares : NULL,
        .repair_limit = options->repair_limit,
    };
    struct daemon *daemon;
    int result = remount_complete_flags(mounting->mountpoint, options, mounting->failure);

    if (result != 0 ||
        (result = daemon_start(&mounting->volume, &settings, &daemon, mounting->failure)) != 0) {
        serve_close(server);
        volume_close(&mounting->volume);
        return result;
    }
    process_catch_signals(stop_serving, server);
    const int served = serve(server, daemon);
    process_catch_signals(NULL, NULL);
    daemon_leave(daemon);
    /* After a signal the mount goes last, since a shutdown takes that for the end of our work. */
    result = daemon_stop(daemon, mounting->failure);
    serve_close(server);
    if (result == 0 && served < 0)
        result = failure_set(mounting->failure, served, "%s: serving the kernel: %s",
                             mounting->mountpoint, strerror(-served));
    if (result == 0)
        log_message(LOG_LEVEL_INFO, "%s: unmounted", mounting->mountpoint);
    else if (!mounting->order->foreground)
        log_message(LOG_LEVEL_ERROR, "%s", mounting->failure->text);
    return result;
}

static int open_and_serve(struct mounting *mounting)
{
    struct server *server;

    if (chdir("/") < 0)
        return failure_set(mounting->failure, -errno, "/: %s", strerror(errno));
    add_spares_in_use(mounting);
    int result = access_open(mounting->paths, mounting->count, &mounting->options->volume,
                             &mounting->volume, NULL, mounting->failure);
    if (result < 0)
        return result;
    process_catch_signals(NULL, NULL);
    result = check_members(mounting);
    if (result == 0)
        result =
            process_become_daemon(mounting->options->volume.array.cache_size, mounting->failure);

    const struct serve_options options = {
        .mountpoint = mounting->mountpoint,
        .source = choose_source(mounting),
        .kernel_options = mounting->options->kernel[0] ? mounting->options->kernel : NULL,
        .ready = announce,
        .argument = mounting,
    };
    if (result == 0)
        result = serve_mount(mounting->volume.fs, &options, &server, mounting->failure);
    if (result == 0)
        return run_daemon(mounting, server);
    volume_close(&mounting->volume);
    return result;
}

int mount_serve(const struct mount_order *order, struct failure *failure)
{
    struct mounting *const mounting = memory_zeroed(1, sizeof *mounting);

    mounting->order = order;
    mounting->options = order->options;
    mounting->failure = failure;
    int result =
        place_find(order->words, order->count, order->from_fstab ? PLACE_SOURCE : PLACE_TYPED,
                   &mounting->place, failure);
    mounting->storage = memory_zeroed(mounting->place.count + 1, sizeof *mounting->storage);
    mounting->paths = memory_zeroed(mounting->place.count + MAX_SPARES, sizeof *mounting->paths);
    if (result == 0)
        result = check_order(mounting);
    if (result == 0 && !order->foreground)
        result = process_detach(failure);
    if (result == 0)
        result = open_and_serve(mounting);
    place_free(&mounting->place);
    free(mounting->paths);
    free(mounting->storage);
    free(mounting);
    return result < 0 ? result : 0;
}

static int run_mount(const struct invocation *invocation)
{
    struct mount_options *const options = memory_allocate(sizeof *options);
    const struct mount_order order = {
        .words = invocation->operands,
        .count = invocation->operand_count - 1,
        .mountpoint = invocation->operands[invocation->operand_count - 1],
        .options = options,
        .foreground = invocation->options[OPTION_FOREGROUND] != NULL,
    };
    struct failure failure;
    int status = EXIT_SUCCESS;

    if (mount_options_parse(invocation->options[OPTION_MOUNT], false, options, &failure) < 0)
        status = command_misuse(invocation, "%s", failure.text);
    else if (order.count == 0 && !options->remount)
        status = command_misuse(invocation, "mount: too few arguments; it takes %s",
                                invocation->command->synopsis);
    else if ((options->remount ? remount(order.mountpoint, options, &failure)
                               : mount_serve(&order, &failure)) < 0)
        status = command_fail(invocation, &failure);
    free(options);
    return status;
}

const struct command command_mount = {
    .name = "mount",
    .synopsis = "[-f] [-o OPTIONS] DIR... MOUNTPOINT",
    .summary = "mount a volume",
    .details = "Mounts the volume, and returns once it answers. In place of the DIRs, name=NAME\n"
               "searches the disks for it. DIRs may come in any order, also as DIR:DIR:..., and\n"
               "two may be absent. Given several, it uses exactly those, but a disk's former path\n"
               "stands for its present one. Given one, it finds the others where they last were,\n"
               "unless that one has itself been moved or copied.",
    .options = {{OPTION_FOREGROUND, "stay, and log to standard error instead of syslog"},
                {OPTION_MOUNT, "as below"}},
    .print_more_help = mount_options_print_help,
    .min_operands = 1,
    .max_operands = SIZE_MAX,
    .run = run_mount,
};
