/* Ops on a backend's files, through a bounded set of open descriptors (R12). */
#include "backend/store.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "util/memory.h"
#include "util/minmax.h"

enum { FOLDER_SEGMENTS = 4096 };

struct open_file {
    struct open_file *next;
    struct file_id id;
    int handle;
    unsigned users;
    bool listed;       /* still in the store's list */
    atomic_bool dirty; /* written since its last sync began */
    bool name_synced;  /* guarded by the sync lock */
};

const char *store_zone_name(enum zone zone)
{
    return zone == ZONE_META ? "meta" : "data";
}

static void folder_name(struct file_id file, char name[FILE_NAME_SIZE])
{
    (void)snprintf(name, FILE_NAME_SIZE, "%s/%03" PRIx64, store_zone_name(file.zone),
                   file.number / FOLDER_SEGMENTS);
}

void file_name(struct file_id file, char name[FILE_NAME_SIZE])
{
    if (file.kind == FILE_LABEL) {
        (void)snprintf(name, FILE_NAME_SIZE, "label.%" PRIu64, file.number);
    } else if (file.kind == FILE_JOURNAL) {
        (void)snprintf(name, FILE_NAME_SIZE, "journal");
    } else {
        folder_name(file, name);
        const size_t used = strlen(name);
        (void)snprintf(name + used, FILE_NAME_SIZE - used, "/%06" PRIx64, file.number);
    }
}

int store_sync_directory(struct store *store, const char *name)
{
    const struct io *const io = store->options.io;
    const int handle = io->open(io->context, store->directory, name, IO_OPEN_DIRECTORY);
    if (handle < 0)
        return handle;

    const int result = io->sync(io->context, handle);
    io->close(io->context, handle);
    /* Some network file systems cannot sync a directory, and have no need to. */
    return result == -EINVAL || result == -EOPNOTSUPP ? 0 : result;
}

/* Even a file that we found may have been made by a process that died before syncing its name. */
static int sync_name(struct store *store, struct file_id file)
{
    char folder[FILE_NAME_SIZE];

    if (file.kind != FILE_SEGMENT)
        return store_sync_directory(store, ".");
    folder_name(file, folder);
    const int result = store_sync_directory(store, folder);
    return result < 0 ? result : store_sync_directory(store, store_zone_name(file.zone));
}

/* A failed sync may have dropped any unsynced page, so a retry proves nothing (R6). */
static int sync_file(struct store *store, struct open_file *file)
{
    const struct io *const io = store->options.io;

    pthread_mutex_lock(&store->sync_lock);
    file->dirty = false;
    int result;
    do
        result = io->sync(io->context, file->handle);
    while (result == -EINTR && !store->fault);

    /* Names lose nothing by waiting for a descriptor (R14). */
    bool postponed = false;
    if (result == 0 && !file->name_synced) {
        result = sync_name(store, file->id);
        postponed = backend_is_shortage(result);
        file->name_synced = !postponed;
    }
    if (result < 0 && !postponed)
        store_set_fault(store, result == -ENOENT || result == -ESTALE ? result : -EIO);
    pthread_mutex_unlock(&store->sync_lock);
    return postponed ? result : store->fault;
}

/* Finds a listed file, takes a use of it and moves it to the front. Needs the lock. */
static struct open_file *find_file(struct store *store, struct file_id id)
{
    for (struct open_file **link = &store->files; *link; link = &(*link)->next) {
        struct open_file *const file = *link;

        if (file->id.number == id.number && file->id.kind == id.kind && file->id.zone == id.zone) {
            *link = file->next;
            file->next = store->files;
            store->files = file;
            file->users++;
            return file;
        }
    }
    return NULL;
}

/* Needs the lock. The file is closed when its last user lets go. */
static void unlist_file(struct store *store, struct open_file *file)
{
    struct open_file **link = &store->files;

    if (!file->listed)
        return;
    while (*link != file)
        link = &(*link)->next;
    *link = file->next;
    file->listed = false;
    store->file_count--;
}

static void put_file(struct store *store, struct open_file *file)
{
    pthread_mutex_lock(&store->lock);
    const bool last = --file->users == 0 && !file->listed;
    pthread_mutex_unlock(&store->lock);
    if (!last)
        return;
    if (file->id.kind != FILE_JOURNAL)
        store->options.io->close(store->options.io->context, file->handle);
    free(file);
}

/* Takes a use of the least recently used idle file, if there are too many. */
static struct open_file *choose_victim(struct store *store, size_t keep)
{
    struct open_file *victim = NULL;

    pthread_mutex_lock(&store->lock);
    if (store->file_count > keep) {
        for (struct open_file *file = store->files; file; file = file->next) {
            if (file->users == 0 && file->id.kind != FILE_JOURNAL)
                victim = file;
        }
    }
    if (victim)
        victim->users++;
    pthread_mutex_unlock(&store->lock);
    return victim;
}

/* Closing a dirty file could lose the news of a failed write-back, so it is synced first. */
void store_close_surplus(struct store *store, size_t keep)
{
    for (struct open_file *victim; (victim = choose_victim(store, keep));) {
        if (victim->dirty)
            (void)sync_file(store, victim);
        pthread_mutex_lock(&store->lock);
        if (victim->users == 1 && !victim->dirty)
            unlist_file(store, victim);
        pthread_mutex_unlock(&store->lock);
        put_file(store, victim);
    }
}

/* The journal stands for the backend: where that is gone, nothing is made again (R7). */
static int create_file(struct store *store, struct file_id id, const char *name)
{
    const struct io *const io = store->options.io;
    char other[FILE_NAME_SIZE];
    struct io_identity identity;

    file_name((struct file_id){.kind = FILE_JOURNAL}, other);
    int result = io->identify(io->context, store->directory, other, &identity);
    if (result == 0 && id.kind == FILE_SEGMENT) {
        folder_name(id, other);
        result = io->make_directory(io->context, store->directory, other);
    }
    if (result < 0 && result != -EEXIST)
        return result;
    return io->open(io->context, store->directory, name, IO_OPEN_CREATE);
}

static int open_handle(struct store *store, struct file_id id, bool create)
{
    const struct io *const io = store->options.io;
    char name[FILE_NAME_SIZE];

    if (id.kind == FILE_JOURNAL)
        return store->journal >= 0 ? store->journal : -ENOENT;
    if (store->directory < 0)
        return -ENOENT;
    file_name(id, name);
    int handle = io->open(io->context, store->directory, name,
                          store->options.read_only ? IO_OPEN_READ : IO_OPEN_WRITE);
    if (handle == -ENOENT && create)
        return create_file(store, id, name);
    /* A disk that has turned read-only can still say whose it is. Writes will fail it. */
    if ((handle == -EROFS || handle == -EACCES || handle == -EPERM) && !create)
        handle = io->open(io->context, store->directory, name, IO_OPEN_READ);
    return handle;
}

static struct open_file *get_open_file(struct store *store, struct file_id id)
{
    pthread_mutex_lock(&store->lock);
    struct open_file *const file = find_file(store, id);
    pthread_mutex_unlock(&store->lock);
    return file;
}

static struct open_file *get_file(struct store *store, struct file_id id, bool create, int *error)
{
    struct open_file *file = get_open_file(store, id);
    if (file)
        return file;

    const int handle = open_handle(store, id, create);
    if (handle < 0) {
        *error = handle;
        return NULL;
    }
    struct open_file *const opened = memory_zeroed(1, sizeof *opened);
    opened->id = id;
    opened->handle = handle;
    opened->users = 1;

    pthread_mutex_lock(&store->lock);
    file = find_file(store, id);
    if (!file) {
        opened->listed = true;
        opened->next = store->files;
        store->files = opened;
        store->file_count++;
    }
    pthread_mutex_unlock(&store->lock);
    if (file) {
        put_file(store, opened);
        return file;
    }
    store_close_surplus(store, store->options.open_files);
    return opened;
}

void store_close_files(struct store *store)
{
    pthread_mutex_lock(&store->lock);
    while (store->files) {
        struct open_file *const file = store->files;

        file->users++;
        unlist_file(store, file);
        pthread_mutex_unlock(&store->lock);
        put_file(store, file);
        pthread_mutex_lock(&store->lock);
    }
    pthread_mutex_unlock(&store->lock);
}

static void zero_from(const struct iovec *vectors, size_t count, size_t from)
{
    for (size_t i = 0; i < count; i++) {
        if (from < vectors[i].iov_len)
            memset((char *)vectors[i].iov_base + from, 0, vectors[i].iov_len - from);
        from = (size_t)excess_u64(from, vectors[i].iov_len);
    }
}

/* One bad sector fails a whole call; going block by block saves its neighbours. */
static int read_around_errors(const struct io *io, int handle, const struct op *op,
                              const struct iovec *vectors)
{
    uint64_t offset = op->offset;

    for (size_t i = 0; i < op->vector_count; i++) {
        for (size_t done = 0; done < vectors[i].iov_len;) {
            const struct iovec block = {
                (char *)vectors[i].iov_base + done,
                (size_t)min_u64(vectors[i].iov_len - done, CELL_SIZE - offset % CELL_SIZE)};
            const ssize_t got = io->read(io->context, handle, &block, 1, offset, false);

            if (got < 0 && backend_is_shortage((int)got))
                return (int)got;
            zero_from(&block, 1, got < 0 ? 0 : (size_t)got);
            done += block.iov_len;
            offset += block.iov_len;
        }
    }
    return 0;
}

/* Whether an error is about the whole backend, or the host, and not about the bytes asked for. */
static bool stops_reading(ssize_t error)
{
    return error == -ENOTCONN || error == -ECONNABORTED || error == -ESTALE || error == -ENODEV ||
           error == -ENXIO || backend_is_shortage((int)error);
}

static int read_file(struct store *store, const struct op *op, const struct iovec *vectors,
                     struct batch_outcome *outcome)
{
    const struct io *const io = store->options.io;
    int error = 0;
    struct open_file *const file = get_file(store, op->file, false, &error);
    const ssize_t got =
        file ? io->read(io->context, file->handle, vectors, op->vector_count, op->offset, false)
             : error;
    int stopped = stops_reading(got) ? (int)got : 0;

    if (file && got < 0 && !stops_reading(got) && op->offset % CELL_SIZE + op->length > CELL_SIZE)
        stopped = read_around_errors(io, file->handle, op, vectors);
    else
        zero_from(vectors, op->vector_count, got < 0 ? 0 : (size_t)got);
    if (got >= 0)
        outcome->bytes_read += (uint64_t)got;
    else if (got != -ENOENT && !stops_reading(got) && outcome->read_error == 0)
        outcome->read_error = (int)got;
    if (file)
        put_file(store, file);
    return stopped;
}

bool store_read_cached(struct store *store, const struct op *op, const struct iovec *vectors)
{
    const struct io *const io = store->options.io;
    struct open_file *const file =
        store->lacks_cached_reads ? NULL : get_open_file(store, op->file);
    if (!file)
        return false;

    const ssize_t got =
        io->read(io->context, file->handle, vectors, op->vector_count, op->offset, true);
    put_file(store, file);
    if (got == -EOPNOTSUPP)
        store->lacks_cached_reads = true;
    return got >= 0 && (uint64_t)got == op->length;
}

static void refresh_file(struct store *store, struct file_id id)
{
    const struct io *const io = store->options.io;
    struct open_file *const file = get_open_file(store, id);
    char name[FILE_NAME_SIZE];
    struct io_identity named;
    struct io_identity held;

    if (!file)
        return;
    file_name(id, name);
    const int result = io->identify(io->context, store->directory, name, &named);
    if (result == -ENOENT ||
        (result == 0 && io->identify(io->context, file->handle, "", &held) == 0 &&
         named.inode != held.inode)) {
        pthread_mutex_lock(&store->lock);
        unlist_file(store, file);
        pthread_mutex_unlock(&store->lock);
    }
    put_file(store, file);
}

static int allocate(struct store *store, struct open_file *file, const struct op *op)
{
    int result = host_allocate(store, file->handle, op->offset, op->length);

    if (result == -EOPNOTSUPP && op->kind == OP_FILL) {
        result = host_fill(store, file->handle, op->offset, op->length);
        file->dirty = true;
    }
    return result == -EOPNOTSUPP ? 0 : result;
}

static int change_file(struct store *store, struct open_file *file, const struct op *op,
                       const struct iovec *vectors)
{
    const struct io *const io = store->options.io;
    const uint64_t offset = op->offset;
    int result;

    switch (op->kind) {
    case OP_WRITE:
        result = host_write(store, file->handle, op, vectors);
        file->dirty = true;
        return result;
    case OP_SYNC:
        return sync_file(store, file);
    case OP_ALLOCATE:
    case OP_FILL:
        return allocate(store, file, op);
    case OP_PUNCH:
        result = io->punch(io->context, file->handle, offset, op->length);
        store->unsettled = true;
        return result == -EOPNOTSUPP || result == -ENOSPC ? 0 : result;
    case OP_TRUNCATE:
        result = host_has_byte(io, file->handle, offset)
                     ? io->truncate(io->context, file->handle, offset)
                     : 0;
        store->unsettled = true;
        return result == -ENOSPC ? 0 : result;
    default:
        io->advise(io->context, file->handle, offset, op->length,
                   op->kind == OP_FORGET ? IO_ADVICE_FORGET : IO_ADVICE_WRITE_OUT);
        return 0;
    }
}

int store_run_on_file(struct store *store, const struct op *op, const struct iovec *vectors,
                      struct batch_outcome *outcome)
{
    if (op->kind == OP_READ)
        return read_file(store, op, vectors, outcome);
    if (op->kind == OP_REFRESH) {
        refresh_file(store, op->file);
        return 0;
    }

    const bool create = op->kind == OP_WRITE || op->kind == OP_ALLOCATE || op->kind == OP_FILL;
    int result = 0;
    struct open_file *const file = get_file(store, op->file, create, &result);
    if (file) {
        result = change_file(store, file, op, vectors);
        put_file(store, file);
    } else if (!create && !backend_is_shortage(result) &&
               (op->kind != OP_SYNC || result == -ENOENT)) {
        result = 0;
    }
    if (result == 0 && op->kind == OP_WRITE)
        outcome->bytes_written += op->length;
    return host_note_outcome(store, result);
}
