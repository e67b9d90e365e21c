#include "control/client.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "control/channel.h"
#include "util/memory.h"
#include "util/path.h"
#include "util/resolve.h"
#include "util/task.h"

enum { ANSWER_TIMEOUT = 10, EXIT_WAIT_MS = 5000 };

struct client {
    int socket;
    struct ucred peer;
    char path[PATH_MAX]; /* by which the daemon was found */
    struct greeting greeting;
    struct reply scratch;
    uint8_t bytes[PROTOCOL_MAX_SIZE];
};

struct search {
    const char *path;
    const struct mount_entry *mount; /* NULL if the path is not known to be one */
    bool met_dead;                   /* a daemon that has died, but is stuck in a disk */
    bool met_silent;
    struct client *found;
    struct failure *failure;
};

static int explain(const struct client *client, int error, struct failure *failure)
{
    const char *reason = "sent something that makes no sense";

    if (error == -ETIMEDOUT)
        reason = "does not answer";
    else if (error == -ECONNRESET)
        reason = "ended unexpectedly";
    else if (error == -ESHUTDOWN)
        reason = "has closed the volume";
    else if (error == -EPROTONOSUPPORT)
        reason = "is from another release; use umount, and mount again";
    return failure_set(failure, error, "%s: the daemon (pid %d) %s", client->path, client->peer.pid,
                       reason);
}

/* Returns whether a reply came, not the error in it. */
static int receive(struct client *client, struct reply *reply, unsigned timeout)
{
    const ssize_t size =
        channel_receive(client->socket, client->bytes, sizeof client->bytes, timeout);

    return size < 0 ? (int)size : protocol_decode_reply(client->bytes, (size_t)size, reply);
}

static enum reply_kind expected_reply(enum verb verb)
{
    if (verb == VERB_STATUS)
        return REPLY_STATUS;
    return verb == VERB_LOCATE ? REPLY_LOCATIONS : REPLY_JOB;
}

static int exchange(struct client *client, struct request *request, struct reply *reply)
{
    const unsigned timeout = request->verb == VERB_STATUS ? ANSWER_TIMEOUT : CHANNEL_NO_TIMEOUT;
    const size_t size = protocol_encode_request(request, client->bytes);
    const int result = channel_send(client->socket, client->bytes, size);

    /* A daemon that no longer listens may still have said farewell. */
    return result == 0 || result == -ECONNRESET ? receive(client, reply, timeout) : result;
}

int client_call(struct client *client, struct request *request, struct reply *reply)
{
    int result = exchange(client, request, reply);

    if (result == 0 && reply->kind == REPLY_FAREWELL)
        result = -ESHUTDOWN;
    else if (result == 0 && reply->kind != expected_reply(request->verb))
        result = -EBADMSG;
    if (result < 0)
        reply->error = explain(client, result, &reply->failure);
    return reply->error;
}

/* The farewell comes a moment before the process ends. */
static void await_process(pid_t pid)
{
    struct pollfd process = {.fd = (int)syscall(SYS_pidfd_open, pid, 0), .events = POLLIN};

    if (process.fd >= 0) {
        (void)poll(&process, 1, EXIT_WAIT_MS);
        close(process.fd);
    }
}

/* A daemon that is leaving answers nothing but with its farewell, so any request will do. */
int client_await_unmount(struct client *client, struct failure *failure)
{
    struct request *const request = memory_zeroed(1, sizeof *request);
    struct reply *const reply = &client->scratch;

    request->verb = VERB_WATCH;
    const int result = exchange(client, request, reply);
    free(request);
    if (result < 0)
        return explain(client, result, failure);
    if (reply->kind != REPLY_FAREWELL)
        return failure_set(failure, -EBUSY,
                           "%s: unmounted here, but still mounted elsewhere, as by a bind mount "
                           "or in a container",
                           client->path);
    await_process(client->peer.pid);
    *failure = reply->failure;
    return reply->error;
}

void client_close(struct client *client)
{
    if (client)
        close(client->socket);
    free(client);
}

const struct greeting *client_greeting(const struct client *client)
{
    return &client->greeting;
}

int client_explain_busy(const struct client *client, const char *name, struct failure *failure)
{
    if (client->greeting.phase == PHASE_MOUNTED)
        return failure_set(failure, -EBUSY, "%s: the volume is already mounted on %s", name,
                           client->greeting.mountpoint);
    return failure_set(failure, -EBUSY, "%s: the volume is in use by a job in process %d", name,
                       client->peer.pid);
}

/* A backend is its creator's if all that it holds is, wherever they were allowed to put it. */
static bool owns_backend(const char *path, uid_t user)
{
    DIR *const directory = opendir(path);
    size_t theirs = 0;
    size_t others = 0;
    struct stat attributes;

    if (!directory)
        return false;
    for (const struct dirent *entry; (entry = readdir(directory));) {
        if (entry->d_name[0] == '.' || strcmp(entry->d_name, "lost+found") == 0 ||
            fstatat(dirfd(directory), entry->d_name, &attributes, AT_SYMLINK_NOFOLLOW) < 0)
            continue;
        theirs += attributes.st_uid == user;
        others += attributes.st_uid != user;
    }
    const bool owns_directory =
        fstat(dirfd(directory), &attributes) == 0 && attributes.st_uid == user;
    closedir(directory);
    return owns_directory || (theirs > 0 && others == 0);
}

/* Whether a process is known to find another file at a path than we do. */
static bool differs_for(pid_t process, const char *path)
{
    char *const its_path = memory_format("/proc/%d/root%s", process, path);
    struct stat its;
    struct stat ours;
    const bool differs =
        stat(its_path, &its) == 0 &&
        (stat(path, &ours) != 0 || its.st_dev != ours.st_dev || its.st_ino != ours.st_ino);

    free(its_path);
    return differs;
}

static bool is_believable(const struct search *search, const struct ucred *peer)
{
    /* Containers can share sockets but not paths. The root comes first, as the path may hang. */
    if (!search->mount && differs_for(peer->pid, "/") && differs_for(peer->pid, search->path))
        return false;
    if (peer->uid == 0 || peer->uid == geteuid())
        return true;
    return search->mount ? peer->uid == search->mount->owner
                         : owns_backend(search->path, peer->uid);
}

static int hear_greeting(struct client *client, struct failure *failure)
{
    struct reply *const reply = &client->scratch;
    int result = receive(client, reply, ANSWER_TIMEOUT);

    if (result == -ECONNRESET)
        return -ESRCH;
    if (result == 0 && reply->kind != REPLY_GREETING)
        result = -EBADMSG;
    if (result < 0)
        return explain(client, result, failure);
    if (reply->error < 0)
        return failure_set(failure, reply->error, "%s: %s", client->path, reply->failure.text);
    client->greeting = reply->greeting;
    return 0;
}

static int try_daemon(void *argument, int socket)
{
    struct search *const search = argument;
    struct client *const client = memory_zeroed(1, sizeof *client);
    int result = -ESRCH;

    client->socket = socket;
    memcpy(client->path, search->path, strlen(search->path) + 1);
    if (channel_peer(socket, &client->peer) == 0 && is_believable(search, &client->peer)) {
        if (task_is_dead(client->peer.pid, NULL, NULL))
            search->met_dead = true;
        else
            result = hear_greeting(client, search->failure);
    }
    if (result == 0 && client->greeting.phase == PHASE_LEAVING) {
        /* A device's number is reused at once, so this one may belong to another mount now. */
        if (!search->mount)
            client_await_unmount(client, search->failure);
        result = -ESRCH;
    }
    /* It too may have had this number for a mount that is gone, so another may still answer. */
    if (result == -ETIMEDOUT && search->mount) {
        search->met_silent = true;
        result = -ESRCH;
    }
    if (result == 0)
        search->found = client;
    else
        client_close(client);
    return result;
}

static int find_by_key(uint64_t key, struct search *search, struct client **client)
{
    search->failure->text[0] = '\0';
    int result = channel_visit(key, try_daemon, search);

    if (result == -ESRCH && search->met_silent)
        result = -ETIMEDOUT;
    if (result == -ESRCH)
        failure_set(search->failure, result, "%s: not mounted", search->path);
    else if (result < 0 && search->failure->text[0] == '\0')
        failure_set(search->failure, result, "%s: %s", search->path, strerror(-result));
    *client = search->found;
    return result;
}

int client_find_mount(const struct mount_entry *mount, struct client **client,
                      struct failure *failure)
{
    struct search search = {.path = mount->path, .mount = mount, .failure = failure};
    int result = find_by_key(channel_device_key(mount->device), &search, client);
    struct statfs space;

    if (result != -ESRCH)
        return result;
    /* This waits for a daemon that is just starting. The kernel alone would give no name length. */
    if (!search.met_dead && statfs(mount->path, &space) == 0 && space.f_namelen > 0) {
        result = find_by_key(channel_device_key(mount->device), &search, client);
        if (result != -ESRCH)
            return result;
        return failure_set(failure, -EHOSTUNREACH,
                           "%s: its daemon is out of reach, in another network namespace",
                           mount->path);
    }
    return failure_set(failure, -ENOTCONN,
                       "%s: its daemon has died; run 'ccodefs unmount' on it, and mount it again",
                       mount->path);
}

static int find_by_path(const char *path, struct client **client, struct failure *failure)
{
    struct search search = {.path = path, .failure = failure};
    struct mount_entry mount;

    if (mount_table_is_ours(path, &mount))
        return client_find_mount(&mount, client, failure);
    return find_by_key(channel_path_key(path), &search, client);
}

int client_find(const char *path, struct client **client, struct failure *failure)
{
    char absolute[PATH_MAX];
    char resolved[PATH_MAX];
    int result = path_make_absolute(path, absolute, failure);

    /* As it is spelled first, since following links would hang on a hung backend. */
    *client = NULL;
    if (result == 0)
        result = find_by_path(absolute, client, failure);
    if (result != -ESRCH)
        return result;
    result = path_resolve(path, resolved, failure);
    if (result < 0)
        return result;
    return strcmp(resolved, absolute) == 0 ? -ESRCH : find_by_path(resolved, client, failure);
}

/* Returns the error of looking for it. */
static int look_for(const char *directory, const char *name)
{
    char *const path = memory_format("%s/%s", directory, name);
    char resolved[PATH_MAX];
    const int result = resolve_patiently(path, resolved, SHORT_GRACE_MS);

    free(path);
    return result;
}

static bool may_be_a_backend(const char *path)
{
    int result = look_for(path, "label.0");

    if (result == -ENOENT)
        result = look_for(path, "label.1");
    return result == 0 || result == -ETIMEDOUT;
}

int client_find_volume(const char *path, struct client **client, struct failure *failure)
{
    const int result = client_find(path, client, failure);
    char resolved[PATH_MAX];
    struct mount_entry mount;
    struct failure ignored;

    if (result != -ESRCH || path_resolve(path, resolved, &ignored) < 0 ||
        !mount_table_find(resolved, &mount) || !mount.is_ours || may_be_a_backend(resolved) ||
        look_for(resolved, "") == -ENOENT)
        return result;
    return client_find_mount(&mount, client, failure);
}
