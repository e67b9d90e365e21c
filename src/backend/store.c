/* Ops on a backend's directory: finding, making, locking and watching it. */
#include "backend/store.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "backend/disk.h"
#include "util/claim.h"
#include "util/memory.h"
#include "util/minmax.h"
#include "util/rwlock.h"

static const struct file_id journal_file = {.kind = FILE_JOURNAL};

void store_init(struct store *store, const char *path, const struct backend_options *options)
{
    store->options = *options;
    store->given_path = memory_copy_text(path);
    store->directory = store->journal = -1;
    pthread_mutex_init(&store->lock, NULL);
    pthread_mutex_init(&store->sync_lock, NULL);
    pthread_mutex_init(&store->reserve_lock, NULL);
    rwlock_init(&store->fill_lock);
}

static void close_files(struct store *store)
{
    store_close_files(store);
    if (store->journal >= 0)
        store->options.io->close(store->options.io->context, store->journal);
    store->journal = -1;
}

static void close_all(struct store *store)
{
    reserve_leave(store);
    close_files(store);
    if (store->directory >= 0)
        store->options.io->close(store->options.io->context, store->directory);
    store->directory = -1;
}

void store_destroy(struct store *store)
{
    close_all(store);
    pthread_mutex_destroy(&store->lock);
    pthread_mutex_destroy(&store->sync_lock);
    pthread_mutex_destroy(&store->reserve_lock);
    pthread_rwlock_destroy(&store->fill_lock);
    free(store->given_path);
}

int store_set_fault(struct store *store, int error)
{
    int none = 0;

    atomic_compare_exchange_strong(&store->fault, &none, error);
    return error;
}

/* Cuts the last name off an absolute path. */
static void cut_last_name(char *path)
{
    char *const slash = strrchr(path, '/');

    if (slash)
        slash[slash == path] = '\0';
}

/* Follows one more name. Once the path has left what exists, names are taken as they stand. */
static int follow(const struct io *io, char path[PATH_MAX], const char *name, size_t length)
{
    char longer[PATH_MAX];

    if (length == 0 || (length == 1 && name[0] == '.'))
        return 0;
    if (length == 2 && strncmp(name, "..", 2) == 0) {
        cut_last_name(path);
        return 0;
    }
    if (snprintf(longer, sizeof longer, "%s/%.*s", strcmp(path, "/") == 0 ? "" : path, (int)length,
                 name) >= PATH_MAX)
        return -ENAMETOOLONG;

    const int result = io->resolve(io->context, longer, path);
    if (result == -ENOENT)
        memcpy(path, longer, sizeof longer);
    return result == -ENOENT ? 0 : result;
}

static int resolve(const struct io *io, const char *given, char path[PATH_MAX])
{
    if (given[0] == '\0')
        return -ENOENT;

    int result = io->resolve(io->context, given, path);
    if (result != -ENOENT)
        return result;
    result = io->resolve(io->context, given[0] == '/' ? "/" : ".", path);
    while (result == 0 && *given) {
        const size_t length = strcspn(given, "/");

        result = follow(io, path, given, length);
        given += length + (given[length] == '/');
    }
    return result;
}

/* Opens the path or its nearest ancestor, and counts the levels between them. */
static int open_nearest(const struct io *io, const char *path, unsigned *levels)
{
    char nearest[PATH_MAX];

    (void)snprintf(nearest, sizeof nearest, "%s", path);
    for (*levels = 0;; ++*levels) {
        const int handle = io->open(io->context, IO_NO_DIRECTORY, nearest, IO_OPEN_DIRECTORY);

        if (handle != -ENOENT || strcmp(nearest, "/") == 0)
            return handle;
        cut_last_name(nearest);
    }
}

static int stop_at_any(void *argument, const char *name)
{
    (void)argument;
    (void)name;
    return 1;
}

/* Returns the backend_contents that a name speaks for, or a shortage. */
static int classify_name(struct store *store, const char *name)
{
    const struct io *const io = store->options.io;
    char own[FILE_NAME_SIZE];

    if (strcmp(name, "lost+found") == 0)
        return CONTENTS_EMPTY;
    for (uint64_t copy = 0; copy <= LABEL_COPIES; copy++) {
        file_name(copy < LABEL_COPIES ? (struct file_id){.number = copy} : journal_file, own);
        if (strcmp(name, own) == 0)
            return CONTENTS_BARE;
    }
    if (strcmp(name, store_zone_name(ZONE_META)) != 0 &&
        strcmp(name, store_zone_name(ZONE_DATA)) != 0)
        return CONTENTS_OTHER;

    const int zone = io->open(io->context, store->directory, name, IO_OPEN_DIRECTORY);
    if (zone < 0)
        return backend_is_shortage(zone) ? zone : CONTENTS_OTHER;
    const int result = io->list(io->context, zone, stop_at_any, NULL);
    io->close(io->context, zone);
    if (backend_is_shortage(result))
        return result;
    return result == 0 ? CONTENTS_BARE : CONTENTS_SEGMENTS;
}

static int note_name(void *argument, const char *name)
{
    struct store *const store = argument;
    const int contents = classify_name(store, name);

    if (contents < 0)
        return contents;
    if (contents > (int)store->facts.contents)
        store->facts.contents = (enum backend_contents)contents;
    return contents == CONTENTS_OTHER;
}

static int open_directory(struct store *store)
{
    const struct io *const io = store->options.io;
    struct backend_facts *const facts = &store->facts;
    struct io_identity root;
    unsigned levels;

    int result = resolve(io, store->given_path, facts->path);
    if (result < 0)
        return result;
    const int handle = open_nearest(io, facts->path, &levels);
    if (handle < 0)
        return handle;

    result = io->identify(io->context, handle, "", &facts->identity);
    if (result == 0)
        result = host_measure(store, handle);
    /* Each subvolume has a device number of its own. */
    facts->file_system = store->space.kind == IO_HOST_SNAPSHOTS
                             ? disk_locate(facts->path, facts->identity.device).file_system
                             : facts->identity.device;
    facts->on_root = io->identify(io->context, IO_NO_DIRECTORY, "/", &root) == 0 &&
                     root.device == facts->identity.device;
    facts->contents = levels > 0 ? CONTENTS_ABSENT : CONTENTS_EMPTY;
    if (result < 0 || levels > 0) {
        io->close(io->context, handle);
        return result;
    }
    store->directory = handle;
    reserve_find(store);
    result = io->list(io->context, handle, note_name, store);
    if (backend_is_shortage(result))
        close_all(store);
    return result < 0 ? result : 0;
}

/* Makes each missing level of the path, from the top, and syncs its name. */
static int make_levels(struct store *store)
{
    const struct io *const io = store->options.io;
    char path[PATH_MAX];
    unsigned levels;

    for (;;) {
        const int parent = open_nearest(io, store->facts.path, &levels);
        if (parent < 0)
            return parent;

        int result = 0;
        if (levels > 0) {
            memcpy(path, store->facts.path, sizeof path);
            for (unsigned i = 1; i < levels; i++)
                cut_last_name(path);
            result = io->make_directory(io->context, IO_NO_DIRECTORY, path);
            store->made_levels += result == 0;
        }
        /* A sibling that is being made at the same time may have made a shared ancestor. */
        if (levels > 0 && (result == 0 || (result == -EEXIST && levels > 1)))
            result = io->sync(io->context, parent);
        io->close(io->context, parent);
        if (levels == 0 || (result < 0 && result != -EINVAL))
            return result;
    }
}

static int make_directory(struct store *store)
{
    if (store->directory >= 0)
        return 0;

    const int result = make_levels(store);
    return result < 0 ? result : open_directory(store);
}

/* The journal is locked as well as the directory, because NFS shares only the locks of files. */
static int open_journal(struct store *store, enum io_open_mode mode)
{
    const struct io *const io = store->options.io;
    char name[FILE_NAME_SIZE];

    file_name(journal_file, name);
    const int handle = io->open(io->context, store->directory, name, mode);
    if (handle < 0)
        return handle;
    if (io->lock(io->context, handle, !store->options.read_only) == -EBUSY && !store->inherited) {
        io->close(io->context, handle);
        return -EBUSY;
    }
    store->journal = handle;
    return 0;
}

static int lock_directory(struct store *store)
{
    const struct io *const io = store->options.io;
    const bool read_only = store->options.read_only;

    if (store->directory < 0)
        return 0;

    int result = io->lock(io->context, store->directory, !read_only);
    if (result == CLAIM_INHERITED)
        store->inherited = true;
    if (result != -EBUSY && !backend_is_shortage(result) && store->journal < 0)
        result = open_journal(store, read_only ? IO_OPEN_READ : IO_OPEN_WRITE);
    return result == -EBUSY || backend_is_shortage(result) ? result : 0;
}

/* Other hosts, and older releases, heed only the flocks. */
static void take_inheritance(struct store *store)
{
    const struct io *const io = store->options.io;
    const bool exclusive = !store->options.read_only;

    if (store->inherited && io->lock(io->context, store->directory, exclusive) == 0 &&
        (store->journal < 0 || io->lock(io->context, store->journal, exclusive) == 0))
        store->inherited = false;
}

/* Writes zeros from the file's end up to a size, for hosts that cannot allocate. */
static int extend(const struct io *io, int handle, uint64_t size)
{
    enum { STEP = 1 << 20 };
    uint8_t *const buffer = memory_allocate(STEP);
    int result = 0;

    for (uint64_t offset = 0; result == 0 && offset < size; offset += STEP) {
        struct iovec piece = {buffer, (size_t)min_u64(STEP, size - offset)};
        const ssize_t got = io->read(io->context, handle, &piece, 1, offset, false);

        result = got < 0 ? (int)got : 0;
        if (got >= 0 && (size_t)got < piece.iov_len) {
            piece.iov_len -= (size_t)got;
            memset(buffer, 0, piece.iov_len);
            result = io->write(io->context, handle, &piece, 1, offset + (uint64_t)got);
        }
    }
    free(buffer);
    return result;
}

/* Gives a file its full size, so that overwriting it never needs space (R9). */
static int preallocate(const struct io *io, int handle, uint64_t size)
{
    if (host_has_byte(io, handle, size - 1))
        return 0;

    int result = io->allocate(io->context, handle, 0, size);
    if (result == -EOPNOTSUPP)
        result = extend(io, handle, size);
    return result < 0 ? result : io->sync(io->context, handle);
}

static int prepare_label(struct store *store, uint64_t copy, uint64_t size)
{
    const struct io *const io = store->options.io;
    char name[FILE_NAME_SIZE];

    file_name((struct file_id){.kind = FILE_LABEL, .number = copy}, name);
    const int handle = io->open(io->context, store->directory, name, IO_OPEN_CREATE);
    if (handle < 0)
        return handle;

    /* A killed process may have left it unsynced, to be torn together with the other copy. */
    int result = preallocate(io, handle, size);
    if (result == 0)
        result = io->sync(io->context, handle);
    io->close(io->context, handle);
    return result;
}

static int prepare(struct store *store, uint64_t label_size, uint64_t journal_size)
{
    const struct io *const io = store->options.io;
    int result = store->journal < 0 ? open_journal(store, IO_OPEN_CREATE) : 0;

    if (result == 0)
        result = preallocate(io, store->journal, journal_size);
    for (uint64_t copy = 0; result == 0 && copy < LABEL_COPIES; copy++)
        result = prepare_label(store, copy, label_size);
    for (enum zone zone = 0; result == 0 && zone < ZONE_COUNT; zone++) {
        result = io->make_directory(io->context, store->directory, store_zone_name(zone));
        result = result == -EEXIST ? 0 : result;
    }
    return result < 0 ? result : store_sync_directory(store, ".");
}

/* Removes a file, and the folders above it that this leaves empty. */
static void remove_file(struct store *store, struct file_id file)
{
    const struct io *const io = store->options.io;
    char name[FILE_NAME_SIZE];

    file_name(file, name);
    for (char *slash = name + strlen(name); slash; slash = strrchr(name, '/')) {
        *slash = '\0';
        (void)io->remove(io->context, store->directory, name);
    }
}

static void erase(struct store *store)
{
    const struct io *const io = store->options.io;
    char path[PATH_MAX];

    if (store->directory >= 0) {
        /* FUSE hosts only hide a file that is open, and its directory would then stay. */
        close_files(store);
        reserve_remove(store);
        for (enum zone zone = 0; zone < ZONE_COUNT; zone++)
            remove_file(store, (struct file_id){FILE_SEGMENT, zone, 0});
        for (uint64_t copy = 0; copy < LABEL_COPIES; copy++)
            remove_file(store, (struct file_id){.kind = FILE_LABEL, .number = copy});
        remove_file(store, journal_file);
    }
    memcpy(path, store->facts.path, sizeof path);
    for (; store->made_levels > 0; store->made_levels--) {
        (void)io->remove(io->context, IO_NO_DIRECTORY, path);
        cut_last_name(path);
    }
}

static int check_name(struct store *store, int directory, const char *name, int handle)
{
    const struct io *const io = store->options.io;
    struct io_identity named;
    struct io_identity held;

    int result = io->identify(io->context, directory, name, &named);
    if (result == 0)
        result = io->identify(io->context, handle, "", &held);
    if (result == -ENOTDIR ||
        (result == 0 && (named.device != held.device || named.inode != held.inode)))
        return -ENOENT;
    return result;
}

static int check_labels(struct store *store)
{
    uint8_t found[LABEL_IDENTITY_SIZE];
    const struct iovec vector = {found, sizeof found};
    struct batch_outcome outcome = {0};

    for (uint64_t copy = 0; copy < LABEL_COPIES; copy++) {
        struct op op = {.kind = OP_REFRESH,
                        .file = {.kind = FILE_LABEL, .number = copy},
                        .offset = LABEL_ENVELOPE_SIZE,
                        .length = sizeof found,
                        .vector_count = 1};

        (void)store_run_on_file(store, &op, NULL, &outcome);
        op.kind = OP_READ;

        const int result = store_run_on_file(store, &op, &vector, &outcome);
        if (result != 0 || memcmp(found, store->identity, sizeof found) == 0)
            return result;
    }
    return outcome.read_error ? outcome.read_error : -ENOENT;
}

/* Open descriptors go on working after a directory is removed, renamed or unmounted (R7). */
static int probe(struct store *store)
{
    char name[FILE_NAME_SIZE];
    int result = check_name(store, IO_NO_DIRECTORY, store->facts.path, store->directory);

    file_name(journal_file, name);
    if (result == 0 && store->journal >= 0)
        result = check_name(store, store->directory, name, store->journal);
    if (result == 0)
        result = check_labels(store);
    if (result == 0)
        result = host_measure(store, store->directory);
    if (result == 0 || backend_is_shortage(result))
        return 0;
    return store_set_fault(store, result);
}

int store_run_on_directory(struct store *store, const struct op *op)
{
    switch (op->kind) {
    case OP_OPEN:
        return open_directory(store);
    case OP_MAKE:
        return make_directory(store);
    case OP_LOCK:
        return lock_directory(store);
    case OP_PREPARE:
        return host_note_outcome(store, prepare(store, op->offset, op->length));
    case OP_ERASE:
        erase(store);
        return 0;
    case OP_SHED:
        store_close_surplus(store, 0);
        return 0;
    case OP_PROBE:
        take_inheritance(store);
        return probe(store);
    case OP_MEASURE:
        return host_measure_settled(store);
    case OP_RESERVE:
        host_examine(store, op->offset);
        return reserve_replenish(store, op->length);
    default:
        close_all(store);
        return 0;
    }
}
