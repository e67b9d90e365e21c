#include "backend/files.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "util/memory.h"
#include "util/minmax.h"

struct open_file {
    struct open_file *next;
    struct file_id id;
    int handle;
    unsigned users;
    bool listed;       /* still in the list */
    atomic_bool dirty; /* written since its last sync began */
    bool name_synced;  /* guarded by the sync lock */
};

struct files {
    struct directory *directory;
    struct capacity *capacity;
    struct file_writer *writer;
    size_t limit;
    atomic_bool lack_cached_reads;

    pthread_mutex_t sync_lock; /* one sync at a time: only one caller is told of an error */
    pthread_mutex_t lock;      /* guards what follows */
    struct open_file *list;    /* most recently used first */
    size_t count;
};

struct files *files_new(struct directory *directory, struct capacity *capacity,
                        struct file_writer *writer, size_t limit)
{
    struct files *const files = memory_zeroed(1, sizeof *files);

    files->directory = directory;
    files->capacity = capacity;
    files->writer = writer;
    files->limit = limit;
    pthread_mutex_init(&files->sync_lock, NULL);
    pthread_mutex_init(&files->lock, NULL);
    return files;
}

void files_set_limit(struct files *files, size_t limit)
{
    files->limit = limit;
}

void files_free(struct files *files)
{
    pthread_mutex_destroy(&files->lock);
    pthread_mutex_destroy(&files->sync_lock);
    free(files);
}

/* Even a file that we found may have been made by a process that died before syncing its name. */
static int sync_name(struct directory *directory, struct file_id file)
{
    char folder[FILE_NAME_SIZE];

    if (file.kind != FILE_SEGMENT)
        return directory_sync(directory, ".");
    file_folder_name(file, folder);
    const int result = directory_sync(directory, folder);
    return result < 0 ? result : directory_sync(directory, file_zone_name(file.zone));
}

/* A failed sync may have dropped any unsynced page, so a retry proves nothing (R6). */
static int sync_file(struct files *files, struct open_file *file)
{
    const struct io *const io = files->directory->io;

    pthread_mutex_lock(&files->sync_lock);
    file->dirty = false;
    int result;
    do
        result = io->sync(io->context, file->handle);
    while (result == -EINTR && !files->directory->fault);

    /* Names lose nothing by waiting for a descriptor (R14). */
    bool postponed = false;
    if (result == 0 && !file->name_synced) {
        result = sync_name(files->directory, file->id);
        postponed = backend_is_shortage(result);
        file->name_synced = !postponed;
    }
    if (result < 0 && !postponed)
        directory_set_fault(files->directory,
                            result == -ENOENT || result == -ESTALE ? result : -EIO);
    pthread_mutex_unlock(&files->sync_lock);
    return postponed ? result : files->directory->fault;
}

/* Finds a listed file, takes a use of it and moves it to the front. Needs the lock. */
static struct open_file *find_file(struct files *files, struct file_id id)
{
    for (struct open_file **link = &files->list; *link; link = &(*link)->next) {
        struct open_file *const file = *link;

        if (file_is_same(file->id, id)) {
            *link = file->next;
            file->next = files->list;
            files->list = file;
            file->users++;
            return file;
        }
    }
    return NULL;
}

/* Needs the lock. The file is closed when its last user lets go. */
static void unlist_file(struct files *files, struct open_file *file)
{
    struct open_file **link = &files->list;

    if (!file->listed)
        return;
    while (*link != file)
        link = &(*link)->next;
    *link = file->next;
    file->listed = false;
    files->count--;
}

static void put_file(struct files *files, struct open_file *file)
{
    pthread_mutex_lock(&files->lock);
    const bool last = --file->users == 0 && !file->listed;
    pthread_mutex_unlock(&files->lock);
    if (!last)
        return;
    if (file->id.kind != FILE_JOURNAL)
        files->directory->io->close(files->directory->io->context, file->handle);
    free(file);
}

/* Takes a use of the least recently used idle file, if there are too many. */
static struct open_file *choose_victim(struct files *files, size_t keep)
{
    struct open_file *victim = NULL;

    pthread_mutex_lock(&files->lock);
    if (files->count > keep) {
        for (struct open_file *file = files->list; file; file = file->next) {
            if (file->users == 0 && file->id.kind != FILE_JOURNAL)
                victim = file;
        }
    }
    if (victim)
        victim->users++;
    pthread_mutex_unlock(&files->lock);
    return victim;
}

/* Closing a dirty file could lose the news of a failed write-back, so it is synced first. */
void files_close_surplus(struct files *files, size_t keep)
{
    for (struct open_file *victim; (victim = choose_victim(files, keep));) {
        if (victim->dirty)
            (void)sync_file(files, victim);
        pthread_mutex_lock(&files->lock);
        if (victim->users == 1 && !victim->dirty)
            unlist_file(files, victim);
        pthread_mutex_unlock(&files->lock);
        put_file(files, victim);
    }
}

/* The journal stands for the backend: where that is gone, nothing is made again (R7). */
static int create_file(struct directory *directory, struct file_id id, const char *name)
{
    const struct io *const io = directory->io;
    char other[FILE_NAME_SIZE];
    struct io_identity identity;

    file_name((struct file_id){.kind = FILE_JOURNAL}, other);
    int result = io->identify(io->context, directory->handle, other, &identity);
    if (result == 0 && id.kind == FILE_SEGMENT) {
        file_folder_name(id, other);
        result = io->make_directory(io->context, directory->handle, other);
    }
    if (result < 0 && result != -EEXIST)
        return result;
    return io->open(io->context, directory->handle, name, IO_OPEN_CREATE);
}

static int open_handle(struct directory *directory, struct file_id id, bool create)
{
    const struct io *const io = directory->io;
    char name[FILE_NAME_SIZE];

    if (id.kind == FILE_JOURNAL)
        return directory->journal >= 0 ? directory->journal : -ENOENT;
    if (directory->handle < 0)
        return -ENOENT;
    file_name(id, name);
    int handle = io->open(io->context, directory->handle, name,
                          directory->read_only ? IO_OPEN_READ : IO_OPEN_WRITE);
    if (handle == -ENOENT && create)
        return create_file(directory, id, name);
    /* A disk that has turned read-only can still say whose it is. Writes will fail it. */
    if ((handle == -EROFS || handle == -EACCES || handle == -EPERM) && !create)
        handle = io->open(io->context, directory->handle, name, IO_OPEN_READ);
    return handle;
}

static struct open_file *get_open_file(struct files *files, struct file_id id)
{
    pthread_mutex_lock(&files->lock);
    struct open_file *const file = find_file(files, id);
    pthread_mutex_unlock(&files->lock);
    return file;
}

static struct open_file *get_file(struct files *files, struct file_id id, bool create, int *error)
{
    struct open_file *file = get_open_file(files, id);
    if (file)
        return file;

    const int handle = open_handle(files->directory, id, create);
    if (handle < 0) {
        *error = handle;
        return NULL;
    }
    struct open_file *const opened = memory_zeroed(1, sizeof *opened);
    opened->id = id;
    opened->handle = handle;
    opened->users = 1;

    pthread_mutex_lock(&files->lock);
    file = find_file(files, id);
    if (!file) {
        opened->listed = true;
        opened->next = files->list;
        files->list = opened;
        files->count++;
    }
    pthread_mutex_unlock(&files->lock);
    if (file) {
        put_file(files, opened);
        return file;
    }
    files_close_surplus(files, files->limit);
    return opened;
}

void files_close(struct files *files)
{
    pthread_mutex_lock(&files->lock);
    while (files->list) {
        struct open_file *const file = files->list;

        file->users++;
        unlist_file(files, file);
        pthread_mutex_unlock(&files->lock);
        put_file(files, file);
        pthread_mutex_lock(&files->lock);
    }
    pthread_mutex_unlock(&files->lock);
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

static int read_file(struct files *files, const struct op *op, const struct iovec *vectors,
                     struct batch_outcome *outcome)
{
    const struct io *const io = files->directory->io;
    int error = 0;
    struct open_file *const file = get_file(files, op->file, false, &error);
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
        put_file(files, file);
    return stopped;
}

bool files_read_cached(struct files *files, const struct op *op, const struct iovec *vectors)
{
    const struct io *const io = files->directory->io;
    struct open_file *const file = files->lack_cached_reads ? NULL : get_open_file(files, op->file);
    if (!file)
        return false;

    const ssize_t got =
        io->read(io->context, file->handle, vectors, op->vector_count, op->offset, true);
    put_file(files, file);
    if (got == -EOPNOTSUPP)
        files->lack_cached_reads = true;
    return got >= 0 && (uint64_t)got == op->length;
}

bool files_lack_cached_reads(const struct files *files)
{
    return files->lack_cached_reads;
}

static void refresh_file(struct files *files, struct file_id id)
{
    const struct io *const io = files->directory->io;
    struct open_file *const file = get_open_file(files, id);
    char name[FILE_NAME_SIZE];
    struct io_identity named;
    struct io_identity held;

    if (!file)
        return;
    file_name(id, name);
    const int result = io->identify(io->context, files->directory->handle, name, &named);
    if (result == -ENOENT ||
        (result == 0 && io->identify(io->context, file->handle, "", &held) == 0 &&
         named.inode != held.inode)) {
        pthread_mutex_lock(&files->lock);
        unlist_file(files, file);
        pthread_mutex_unlock(&files->lock);
    }
    put_file(files, file);
}

static int allocate(struct files *files, struct open_file *file, const struct op *op)
{
    int result = file_writer_allocate(files->writer, file->handle, op->offset, op->length);

    if (result == -EOPNOTSUPP && op->kind == OP_FILL) {
        result = file_writer_fill(files->writer, file->handle, op->offset, op->length);
        file->dirty = true;
    }
    return result == -EOPNOTSUPP ? 0 : result;
}

/* The host tells of a failed write only once, so no sync may finish unaware of it (R6). */
static int await_file(struct files *files, const struct open_file *file, const struct op *op)
{
    const struct io *const io = files->directory->io;

    pthread_mutex_lock(&files->sync_lock);
    if (io->advise(io->context, file->handle, op->offset, op->length, IO_ADVICE_AWAIT) != 0)
        directory_set_fault(files->directory, -EIO);
    pthread_mutex_unlock(&files->sync_lock);
    return files->directory->fault;
}

static int change_file(struct files *files, struct open_file *file, const struct op *op,
                       const struct iovec *vectors)
{
    static const enum io_advice advice[] = {[OP_WRITE_OUT] = IO_ADVICE_WRITE_OUT,
                                            [OP_FORGET] = IO_ADVICE_FORGET,
                                            [OP_READ_AHEAD] = IO_ADVICE_READ_AHEAD,
                                            [OP_READ_THROUGH] = IO_ADVICE_READ_THROUGH};
    const struct io *const io = files->directory->io;
    const uint64_t offset = op->offset;
    int result;

    switch (op->kind) {
    case OP_WRITE:
        result = file_writer_write(files->writer, file->handle, op, vectors);
        file->dirty = true;
        return result;
    case OP_SYNC:
        return sync_file(files, file);
    case OP_ALLOCATE:
    case OP_FILL:
        return allocate(files, file, op);
    case OP_PUNCH:
        result = io->punch(io->context, file->handle, offset, op->length);
        capacity_note_freed(files->capacity);
        return result == -EOPNOTSUPP || result == -ENOSPC ? 0 : result;
    case OP_TRUNCATE:
        result = io_has_byte(io, file->handle, offset)
                     ? io->truncate(io->context, file->handle, offset)
                     : 0;
        capacity_note_freed(files->capacity);
        return result == -ENOSPC ? 0 : result;
    case OP_AWAIT:
        return await_file(files, file, op);
    default:
        (void)io->advise(io->context, file->handle, offset, op->length, advice[op->kind]);
        return 0;
    }
}

int files_run_op(struct files *files, const struct op *op, const struct iovec *vectors,
                 struct batch_outcome *outcome)
{
    if (op->kind == OP_READ)
        return read_file(files, op, vectors, outcome);
    if (op->kind == OP_REFRESH) {
        refresh_file(files, op->file);
        return 0;
    }

    const bool create = op->kind == OP_WRITE || op->kind == OP_ALLOCATE || op->kind == OP_FILL;
    int result = 0;
    struct open_file *const file = get_file(files, op->file, create, &result);
    if (file) {
        result = change_file(files, file, op, vectors);
        put_file(files, file);
    } else if (!create && !backend_is_shortage(result) &&
               (op->kind != OP_SYNC || result == -ENOENT)) {
        result = 0;
    }
    if (result == 0 && op->kind == OP_WRITE)
        outcome->bytes_written += op->length;
    return capacity_note_outcome(files->capacity, result);
}
