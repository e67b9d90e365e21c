#include "backend/directory.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "backend/label.h"
#include "util/claim.h"
#include "util/memory.h"
#include "util/minmax.h"

static const struct file_id journal_file = {.kind = FILE_JOURNAL};

void directory_init(struct directory *directory, const char *path, const struct io *io,
                    bool read_only)
{
    directory->io = io;
    directory->read_only = read_only;
    directory->given_path = memory_copy_text(path);
    directory->handle = directory->journal = -1;
}

static void close_handle(const struct io *io, int *handle)
{
    if (*handle >= 0)
        io->close(io->context, *handle);
    *handle = -1;
}

void directory_close_journal(struct directory *directory)
{
    close_handle(directory->io, &directory->journal);
}

void directory_close(struct directory *directory)
{
    close_handle(directory->io, &directory->journal);
    close_handle(directory->io, &directory->handle);
}

int directory_set_fault(struct directory *directory, int error)
{
    int none = 0;

    atomic_compare_exchange_strong(&directory->fault, &none, error);
    return error;
}

int directory_sync(struct directory *directory, const char *name)
{
    const struct io *const io = directory->io;
    const int handle = io->open(io->context, directory->handle, name, IO_OPEN_DIRECTORY);
    if (handle < 0)
        return handle;

    const int result = io->sync(io->context, handle);
    io->close(io->context, handle);
    /* Some network file systems cannot sync a directory, and have no need to. */
    return result == -EINVAL || result == -EOPNOTSUPP ? 0 : result;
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

int directory_find(struct directory *directory, unsigned *levels)
{
    const int result = resolve(directory->io, directory->given_path, directory->facts.path);

    return result < 0 ? result : open_nearest(directory->io, directory->facts.path, levels);
}

static int stop_at_any(void *argument, const char *name)
{
    (void)argument;
    (void)name;
    return 1;
}

/* Returns the backend_contents that a name speaks for, or a shortage. */
static int classify_name(struct directory *directory, const char *name)
{
    const struct io *const io = directory->io;
    char own[FILE_NAME_SIZE];

    if (strcmp(name, "lost+found") == 0)
        return CONTENTS_EMPTY;
    for (uint64_t copy = 0; copy <= LABEL_COPIES; copy++) {
        file_name(copy < LABEL_COPIES ? (struct file_id){.number = copy} : journal_file, own);
        if (strcmp(name, own) == 0)
            return CONTENTS_BARE;
    }
    if (strcmp(name, file_zone_name(ZONE_META)) != 0 &&
        strcmp(name, file_zone_name(ZONE_DATA)) != 0)
        return CONTENTS_OTHER;

    const int zone = io->open(io->context, directory->handle, name, IO_OPEN_DIRECTORY);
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
    struct directory *const directory = argument;
    const int contents = classify_name(directory, name);

    if (contents < 0)
        return contents;
    if (contents > (int)directory->facts.contents)
        directory->facts.contents = (enum backend_contents)contents;
    return contents == CONTENTS_OTHER;
}

int directory_classify(struct directory *directory)
{
    const struct io *const io = directory->io;
    const int result = io->list(io->context, directory->handle, note_name, directory);

    return result < 0 ? result : 0;
}

int directory_make_levels(struct directory *directory)
{
    const struct io *const io = directory->io;
    char path[PATH_MAX];
    unsigned levels;

    for (;;) {
        const int parent = open_nearest(io, directory->facts.path, &levels);
        if (parent < 0)
            return parent;

        int result = 0;
        if (levels > 0) {
            memcpy(path, directory->facts.path, sizeof path);
            for (unsigned i = 1; i < levels; i++)
                cut_last_name(path);
            result = io->make_directory(io->context, IO_NO_DIRECTORY, path);
            directory->made_levels += result == 0;
        }
        /* A sibling that is being made at the same time may have made a shared ancestor. */
        if (levels > 0 && (result == 0 || (result == -EEXIST && levels > 1)))
            result = io->sync(io->context, parent);
        io->close(io->context, parent);
        if (levels == 0 || (result < 0 && result != -EINVAL))
            return result;
    }
}

/* The journal is locked as well as the directory, because NFS shares only the locks of files. */
static int open_journal(struct directory *directory, enum io_open_mode mode)
{
    const struct io *const io = directory->io;
    char name[FILE_NAME_SIZE];

    file_name(journal_file, name);
    const int handle = io->open(io->context, directory->handle, name, mode);
    if (handle < 0)
        return handle;
    if (io->lock(io->context, handle, !directory->read_only) == -EBUSY && !directory->inherited) {
        io->close(io->context, handle);
        return -EBUSY;
    }
    directory->journal = handle;
    return 0;
}

int directory_lock(struct directory *directory)
{
    const struct io *const io = directory->io;
    const bool read_only = directory->read_only;

    if (directory->handle < 0)
        return 0;

    int result = io->lock(io->context, directory->handle, !read_only);
    if (result == CLAIM_INHERITED)
        directory->inherited = true;
    if (result != -EBUSY && !backend_is_shortage(result) && directory->journal < 0)
        result = open_journal(directory, read_only ? IO_OPEN_READ : IO_OPEN_WRITE);
    return result == -EBUSY || backend_is_shortage(result) ? result : 0;
}

/* Other hosts, and older releases, heed only the flocks. */
void directory_take_inheritance(struct directory *directory)
{
    const struct io *const io = directory->io;
    const bool exclusive = !directory->read_only;

    if (directory->inherited && io->lock(io->context, directory->handle, exclusive) == 0 &&
        (directory->journal < 0 || io->lock(io->context, directory->journal, exclusive) == 0))
        directory->inherited = false;
}

/* Writes zeros from the file's end up to a size, for hosts that cannot allocate. */
static int extend(const struct io *io, int handle, uint64_t size)
{
    enum { STEP = 1 << 20 };
    uint8_t *const buffer = memory_allocate(STEP);
    int result = 0;

    for (uint64_t offset = 0, step = STEP; result == 0 && offset < size;) {
        struct iovec piece = {buffer, (size_t)min_u64(step, size - offset)};
        const ssize_t got = io->read(io->context, handle, &piece, 1, offset, false);

        /* A block that cannot be read has its space, but the end may lie right behind it. */
        if (got == -EIO && step > CELL_SIZE) {
            step = CELL_SIZE;
            continue;
        }
        result = got < 0 && got != -EIO ? (int)got : 0;
        if (got >= 0 && (size_t)got < piece.iov_len) {
            piece.iov_len -= (size_t)got;
            memset(buffer, 0, piece.iov_len);
            result = io->write(io->context, handle, &piece, 1, offset + (uint64_t)got);
        }
        offset += step;
    }
    free(buffer);
    return result;
}

/*
 * Gives a file its full size, so that overwriting it never needs space (R9). On a local disk it is
 * written, since the first write to what is only allocated would make the host commit as well.
 */
static int preallocate(const struct io *io, int handle, uint64_t size)
{
    struct io_space space;

    if (io_has_byte(io, handle, size - 1))
        return 0;

    const bool on_disk = io->space(io->context, handle, &space) == 0 && !space.in_memory &&
                         space.kind != IO_HOST_UNKNOWN;
    int result = on_disk ? -EOPNOTSUPP : io->allocate(io->context, handle, 0, size);
    if (result == -EOPNOTSUPP)
        result = extend(io, handle, size);
    if (result == 0)
        result = io->sync(io->context, handle);
    (void)io->advise(io->context, handle, 0, 0, IO_ADVICE_FORGET);
    return result;
}

static int prepare_label(struct directory *directory, uint64_t copy, uint64_t size)
{
    const struct io *const io = directory->io;
    char name[FILE_NAME_SIZE];

    file_name((struct file_id){.kind = FILE_LABEL, .number = copy}, name);
    const int handle = io->open(io->context, directory->handle, name, IO_OPEN_CREATE);
    if (handle < 0)
        return handle;

    /* One that has room for a smaller volume's longest label has enough for any likely one. */
    int result = preallocate(io, handle, size);
    if (result == -ENOSPC && io_has_byte(io, handle, label_capacity(1, MIN_MEMBERS) - 1))
        result = 0;
    /* A killed process may have left it unsynced, to be torn together with the other copy. */
    if (result == 0)
        result = io->sync(io->context, handle);
    io->close(io->context, handle);
    return result;
}

int directory_prepare(struct directory *directory, uint64_t label_size, uint64_t journal_size)
{
    const struct io *const io = directory->io;
    int result = directory->journal < 0 ? open_journal(directory, IO_OPEN_CREATE) : 0;

    if (result == 0)
        result = preallocate(io, directory->journal, journal_size);
    for (uint64_t copy = 0; result == 0 && copy < LABEL_COPIES; copy++)
        result = prepare_label(directory, copy, label_size);
    for (enum zone zone = ZONE_META; result == 0 && zone <= ZONE_DATA; zone++) {
        result = io->make_directory(io->context, directory->handle, file_zone_name(zone));
        result = result == -EEXIST ? 0 : result;
    }
    return result < 0 ? result : directory_sync(directory, ".");
}

/* Removes a file, and the folders above it that this leaves empty. */
static void remove_file(struct directory *directory, struct file_id file)
{
    const struct io *const io = directory->io;
    char name[FILE_NAME_SIZE];

    file_name(file, name);
    for (char *slash = name + strlen(name); slash; slash = strrchr(name, '/')) {
        *slash = '\0';
        (void)io->remove(io->context, directory->handle, name);
    }
}

void directory_erase(struct directory *directory)
{
    const struct io *const io = directory->io;
    char path[PATH_MAX];

    if (directory->handle >= 0) {
        for (enum zone zone = ZONE_META; zone <= ZONE_DATA; zone++)
            remove_file(directory, (struct file_id){FILE_SEGMENT, zone, 0});
        for (uint64_t copy = 0; copy < LABEL_COPIES; copy++)
            remove_file(directory, (struct file_id){.kind = FILE_LABEL, .number = copy});
        remove_file(directory, journal_file);
    }
    memcpy(path, directory->facts.path, sizeof path);
    for (; directory->made_levels > 0; directory->made_levels--) {
        (void)io->remove(io->context, IO_NO_DIRECTORY, path);
        cut_last_name(path);
    }
}

static int check_name(struct directory *directory, int parent, const char *name, int handle)
{
    const struct io *const io = directory->io;
    struct io_identity named;
    struct io_identity held;

    int result = io->identify(io->context, parent, name, &named);
    if (result == 0)
        result = io->identify(io->context, handle, "", &held);
    if (result == -ENOTDIR ||
        (result == 0 && (named.device != held.device || named.inode != held.inode)))
        return -ENOENT;
    return result;
}

int directory_check_names(struct directory *directory)
{
    char name[FILE_NAME_SIZE];
    int result = check_name(directory, IO_NO_DIRECTORY, directory->facts.path, directory->handle);

    file_name(journal_file, name);
    if (result == 0 && directory->journal >= 0)
        result = check_name(directory, directory->handle, name, directory->journal);
    return result;
}
