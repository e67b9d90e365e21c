/* A child process walks each file system, and sends what it finds down a pipe of its own. */
#include "control/search.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "backend/file_id.h"
#include "backend/io.h"
#include "control/mount_table.h"
#include "util/awake.h"
#include "util/log.h"
#include "util/memory.h"
#include "util/path.h"
#include "util/resolve.h"

enum { LEVELS = 2, WALKERS = 64, MAX_SIGHTINGS = 1024 };

struct walk {
    char *top;
    unsigned levels;
    pid_t child;
    int pipe;       /* negative unless the child is at work */
    uint64_t began; /* in awake_milliseconds() */
    char *bytes;    /* that it has sent */
    size_t size;
    size_t capacity;
};

struct search {
    const struct search_scope *scope;
    char **mounts; /* no walk enters another mount, which may hang, or mount itself when touched */
    size_t mount_count;
    size_t mount_capacity;
    struct walk *walks;
    size_t count;
    size_t capacity;
};

/* The label's bytes follow. */
struct message {
    char path[PATH_MAX];
    struct stat directory;
    uid_t owner;
    size_t size;
};

static bool is_local(const struct mount_entry *mount)
{
    static const char *const types[] = {"tmpfs", "zfs", "overlay", "virtiofs"};

    for (size_t i = 0; i < sizeof types / sizeof types[0]; i++) {
        if (strcmp(mount->type, types[i]) == 0)
            return true;
    }
    return strcmp(mount->path, "/") == 0 || (mount->source[0] == '/' && mount->source[1] != '/' &&
                                             strncmp(mount->type, "fuse.", strlen("fuse.")) != 0);
}

static void add_walk(struct search *search, const char *top, unsigned levels)
{
    search->walks =
        memory_grow(search->walks, &search->capacity, search->count + 1, sizeof *search->walks);
    search->walks[search->count++] =
        (struct walk){.top = memory_copy_text(top), .levels = levels, .pipe = -1};
}

static unsigned count_levels(const char *path)
{
    unsigned levels = 0;

    for (; *path; path++)
        levels += path[0] == '/' && path[1] != '\0';
    return levels;
}

static void note_mount(void *argument, const struct mount_entry *mount)
{
    struct search *const search = argument;
    const struct search_scope *const scope = search->scope;

    search->mounts = memory_grow(search->mounts, &search->mount_capacity, search->mount_count + 1,
                                 sizeof *search->mounts);
    search->mounts[search->mount_count++] = memory_copy_text(mount->path);
    if (scope->count == 0 && is_local(mount))
        add_walk(search, mount->path, LEVELS);
    for (size_t i = 0; i < scope->count; i++) {
        const unsigned depth = count_levels(mount->path) - count_levels(scope->directories[i]);

        if (path_is_within(mount->path, scope->directories[i]) && depth > 0 && depth <= LEVELS &&
            !mount->is_ours && strcmp(mount->type, "autofs") != 0)
            add_walk(search, mount->path, LEVELS - depth);
    }
}

static bool is_among(const char *path, const char *const paths[], size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (strcmp(paths[i], path) == 0)
            return true;
    }
    return false;
}

static bool is_mount_point(const struct search *search, const char *path)
{
    return is_among(path, (const char *const *)search->mounts, search->mount_count);
}

/* Sends each copy, as either may be torn or old. */
static void send_labels(int directory, const char *path, FILE *out)
{
    static uint8_t bytes[LABEL_MAX_SIZE];
    struct message message = {0};
    struct stat file;
    char name[FILE_NAME_SIZE];

    for (uint64_t copy = 0; copy < LABEL_COPIES; copy++) {
        file_name((struct file_id){.kind = FILE_LABEL, .number = copy}, name);
        if (fstatat(directory, name, &file, AT_SYMLINK_NOFOLLOW) != 0 || !S_ISREG(file.st_mode))
            continue;

        const int handle = io_posix.open(NULL, directory, name, IO_OPEN_READ);
        if (handle < 0)
            continue;
        message.size = pread(handle, bytes, LABEL_ENVELOPE_SIZE, 0) == LABEL_ENVELOPE_SIZE
                           ? label_claimed_size(bytes)
                           : 0;
        message.owner = file.st_uid;
        (void)snprintf(message.path, sizeof message.path, "%s", path);
        if (message.size > 0 && pread(handle, bytes, message.size, 0) == (ssize_t)message.size &&
            fstat(directory, &message.directory) == 0) {
            (void)fwrite(&message, sizeof message, 1, out);
            (void)fwrite(bytes, message.size, 1, out);
            (void)fflush(out);
        }
        close(handle);
    }
}

// NOLINTNEXTLINE(misc-no-recursion): at most LEVELS deep
static void visit(const struct search *search, const char *path, unsigned levels, FILE *out)
{
    const int flags = O_RDONLY | O_DIRECTORY | O_NOFOLLOW;

    if (is_among(path, search->scope->shunned, search->scope->shunned_count))
        return;

    int handle = open(path, flags | O_NOATIME);
    if (handle < 0 && errno == EPERM)
        handle = open(path, flags);

    DIR *const directory = handle < 0 ? NULL : fdopendir(handle);
    if (!directory)
        return;
    send_labels(handle, path, out);
    for (const struct dirent *entry; levels > 0 && (entry = readdir(directory));) {
        if ((entry->d_type != DT_DIR && entry->d_type != DT_UNKNOWN) ||
            strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0)
            continue;

        char *const below = memory_format("%s/%s", path[1] ? path : "", entry->d_name);
        if (!is_mount_point(search, below))
            visit(search, below, levels - 1, out);
        free(below);
    }
    closedir(directory);
}

/* Whoever reads our output must not wait for a child that hangs. */
static void start_walk(const struct search *search, struct walk *walk)
{
    int ends[2];

    if (pipe2(ends, O_CLOEXEC) != 0 || (walk->child = fork()) < 0) {
        log_message(LOG_LEVEL_WARNING, "%s: cannot be searched: %s", walk->top, strerror(errno));
        return;
    }
    if (walk->child == 0) {
        (void)prctl(PR_SET_PDEATHSIG, SIGKILL);
        close(STDOUT_FILENO);
        close(STDERR_FILENO);
        visit(search, walk->top, walk->levels, memory_require(fdopen(ends[1], "w")));
        _exit(EXIT_SUCCESS);
    }
    close(ends[1]);
    walk->pipe = ends[0];
    walk->began = awake_milliseconds();
}

/* Returns false once the walk has ended, or has been given up. */
static bool attend(struct walk *walk, bool ready)
{
    enum { CHUNK = 64 << 10, MOST = 64 << 20 };

    if (ready && walk->size < MOST) {
        walk->bytes = memory_grow(walk->bytes, &walk->capacity, walk->size + CHUNK, 1);

        const ssize_t got = read(walk->pipe, walk->bytes + walk->size, CHUNK);
        if (got > 0) {
            walk->size += (size_t)got;
            return true;
        }
        (void)waitpid(walk->child, NULL, 0);
    } else if (ready || awake_since(walk->began) >= SPIN_UP_MS) {
        log_message(LOG_LEVEL_WARNING, "%s: takes too long to search; going on without it",
                    walk->top);
        (void)kill(walk->child, SIGKILL);
    } else {
        return true;
    }
    close(walk->pipe);
    return false;
}

static void run_walks(struct search *search)
{
    struct walk *running[WALKERS];
    struct pollfd pipes[WALKERS];
    size_t count = 0;

    for (size_t next = 0; next < search->count || count > 0;) {
        for (; next < search->count && count < WALKERS; next++) {
            start_walk(search, running[count] = &search->walks[next]);
            pipes[count] = (struct pollfd){.fd = running[count]->pipe, .events = POLLIN};
            count += pipes[count].fd >= 0;
        }
        (void)poll(pipes, count, AWAKE_TICK_MS);
        for (size_t i = count; i-- > 0;) {
            if (!attend(running[i], pipes[i].revents != 0)) {
                running[i] = running[--count];
                pipes[i] = pipes[count];
            }
        }
    }
}

bool search_is_at_home(const struct sighting *sighting)
{
    const struct label *const label = sighting->label;

    return strcmp(label->members[label->member_index].path, sighting->path) == 0;
}

static void free_sighting(struct sighting *sighting)
{
    free(sighting->path);
    free(sighting->label);
}

/* Of a directory's labels the newer counts; of its paths the recorded one, or else the shortest. */
static bool is_better(const struct sighting *a, const struct sighting *b)
{
    if (a->label->serial != b->label->serial)
        return a->label->serial > b->label->serial;
    return search_is_at_home(a) || (!search_is_at_home(b) && strlen(a->path) < strlen(b->path));
}

/* Takes it over. */
static void add_sighting(struct sightings *found, struct sighting sighting)
{
    struct sighting *same = NULL;

    for (size_t i = 0; i < found->count; i++) {
        if (found->items[i].device == sighting.device && found->items[i].inode == sighting.inode)
            same = &found->items[i];
    }
    if (!same) {
        found->items =
            memory_grow(found->items, &found->capacity, found->count + 1, sizeof *found->items);
        found->items[found->count++] = sighting;
    } else if (is_better(&sighting, same)) {
        free_sighting(same);
        *same = sighting;
    } else {
        free_sighting(&sighting);
    }
}

static void read_messages(const struct walk *walk, struct sightings *found)
{
    struct message message;
    struct failure failure;

    for (size_t at = 0; walk->size - at >= sizeof message && found->count < MAX_SIGHTINGS;
         at += message.size) {
        memcpy(&message, walk->bytes + at, sizeof message);
        at += sizeof message;
        if (walk->size - at < message.size)
            return;

        struct label *const label = memory_allocate(sizeof *label);
        const int result =
            label_decode((const uint8_t *)walk->bytes + at, message.size, label, &failure);
        if (result == -EPROTONOSUPPORT)
            log_message(LOG_LEVEL_WARNING, "%s: is from a newer release of ccodefs: it has %s",
                        message.path, failure.text);
        if (result != 0 || label->unfinished)
            free(label);
        else
            add_sighting(found,
                         (struct sighting){memory_copy_text(message.path), message.directory.st_dev,
                                           message.directory.st_ino, message.owner, label});
    }
}

static int compare_paths(const void *a, const void *b)
{
    return strverscmp(((const struct sighting *)a)->path, ((const struct sighting *)b)->path);
}

void search_labels(const struct search_scope *scope, struct sightings *found)
{
    struct search search = {.scope = scope};

    *found = (struct sightings){0};
    for (size_t i = 0; i < scope->count; i++)
        add_walk(&search, scope->directories[i], LEVELS);
    mount_table_visit(note_mount, &search);
    /* In a chroot, the table need not have the root. */
    if (scope->count == 0 && !is_mount_point(&search, "/"))
        add_walk(&search, "/", LEVELS);
    run_walks(&search);
    for (size_t nth = 0; nth < search.count; nth++) {
        struct walk *const walk = &search.walks[nth];

        read_messages(walk, found);
        free(walk->top);
        free(walk->bytes);
    }
    for (size_t i = 0; i < search.mount_count; i++)
        free(search.mounts[i]);
    free(search.mounts);
    free(search.walks);
    if (found->count > 0)
        qsort(found->items, found->count, sizeof *found->items, compare_paths);
}

void search_free(struct sightings *found)
{
    for (size_t i = 0; i < found->count; i++)
        free_sighting(&found->items[i]);
    free(found->items);
}
