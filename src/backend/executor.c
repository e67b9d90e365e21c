#include "backend/executor.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "backend/disk.h"
#include "backend/prune.h"
#include "util/shortage.h"

enum { RETRY_MICROSECONDS = 10000 };

void executor_init(struct executor *executor, const char *path,
                   const struct backend_options *options)
{
    struct directory *const directory = &executor->directory;

    directory_init(directory, path, options->io, options->read_only);
    executor->capacity = capacity_new(directory);
    executor->reserve = reserve_new(directory, executor->capacity);
    executor->writer = file_writer_new(options->io, executor->capacity, executor->reserve);
    executor->files =
        files_new(directory, executor->capacity, executor->writer, options->open_files);
}

static void close_all(struct executor *executor)
{
    reserve_leave(executor->reserve);
    files_close(executor->files);
    directory_close(&executor->directory);
}

void executor_destroy(struct executor *executor)
{
    close_all(executor);
    files_free(executor->files);
    file_writer_free(executor->writer);
    reserve_free(executor->reserve);
    capacity_free(executor->capacity);
    free(executor->directory.given_path);
}

static int open_directory(struct executor *executor)
{
    struct directory *const directory = &executor->directory;
    const struct io *const io = directory->io;
    struct backend_facts *const facts = &directory->facts;
    struct io_identity root;
    unsigned levels;

    const int handle = directory_find(directory, &levels);
    if (handle < 0)
        return handle;

    int result = io->identify(io->context, handle, "", &facts->identity);
    if (result == 0)
        result = capacity_measure_at(executor->capacity, handle);
    /* Each subvolume has a device number of its own. */
    facts->file_system = capacity_host(executor->capacity).space.kind == IO_HOST_SNAPSHOTS
                             ? disk_locate(facts->path, facts->identity.device).file_system
                             : facts->identity.device;
    facts->on_root = io->identify(io->context, IO_NO_DIRECTORY, "/", &root) == 0 &&
                     root.device == facts->identity.device;
    facts->contents = levels > 0 ? CONTENTS_ABSENT : CONTENTS_EMPTY;
    if (result < 0 || levels > 0) {
        io->close(io->context, handle);
        return result;
    }
    directory->handle = handle;
    reserve_find(executor->reserve);
    result = directory_classify(directory);
    if (backend_is_shortage(result))
        close_all(executor);
    return result;
}

static int make_directory(struct executor *executor)
{
    if (executor->directory.handle >= 0)
        return 0;

    const int result = directory_make_levels(&executor->directory);
    return result < 0 ? result : open_directory(executor);
}

static void erase(struct executor *executor)
{
    if (executor->directory.handle >= 0) {
        /* FUSE hosts only hide a file that is open, and its directory would then stay. */
        files_close(executor->files);
        directory_close_journal(&executor->directory);
        reserve_remove(executor->reserve);
    }
    directory_erase(&executor->directory);
}

static void prune(struct executor *executor, const struct op *op, struct batch_outcome *outcome)
{
    files_close_surplus(executor->files, 0);
    outcome->pruned = prune_some(&executor->directory, (uint64_t[]){op->offset, op->length});
    if (outcome->pruned)
        capacity_note_freed(executor->capacity);
}

static int check_labels(struct executor *executor)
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

        (void)files_run_op(executor->files, &op, NULL, &outcome);
        op.kind = OP_READ;

        const int result = files_run_op(executor->files, &op, &vector, &outcome);
        if (result != 0 || memcmp(found, executor->identity, sizeof found) == 0)
            return result;
    }
    return outcome.read_error ? outcome.read_error : -ENOENT;
}

/* Open descriptors go on working after a directory is removed, renamed or unmounted (R7). */
static int probe(struct executor *executor)
{
    int result = directory_check_names(&executor->directory);

    if (result == 0)
        result = check_labels(executor);
    if (result == 0)
        result = capacity_measure(executor->capacity);
    if (result == 0 || backend_is_shortage(result))
        return 0;
    return directory_set_fault(&executor->directory, result);
}

static int run_on_directory(struct executor *executor, const struct op *op,
                            struct batch_outcome *outcome)
{
    switch (op->kind) {
    case OP_OPEN:
        return open_directory(executor);
    case OP_MAKE:
        return make_directory(executor);
    case OP_LOCK:
        return directory_lock(&executor->directory);
    case OP_PREPARE:
        return capacity_note_outcome(
            executor->capacity, directory_prepare(&executor->directory, op->offset, op->length));
    case OP_ERASE:
        erase(executor);
        return 0;
    case OP_PRUNE:
        prune(executor, op, outcome);
        return 0;
    case OP_SHED:
        files_close_surplus(executor->files, 0);
        return 0;
    case OP_PROBE:
        directory_take_inheritance(&executor->directory);
        return probe(executor);
    case OP_MEASURE:
        return capacity_measure_settled(executor->capacity);
    case OP_RESERVE:
        capacity_examine(executor->capacity, op->offset);
        return reserve_replenish(executor->reserve, op->length);
    default:
        close_all(executor);
        return 0;
    }
}

static int try_op(struct executor *executor, const struct op *op, const struct iovec *vectors,
                  struct batch_outcome *outcome)
{
    if (op->kind == OP_CLOSE)
        return run_on_directory(executor, op, outcome);
    if (executor->directory.fault)
        return executor->directory.fault;
    if (op->kind < OP_READ)
        return run_on_directory(executor, op, outcome);
    return files_run_op(executor->files, op, vectors, outcome);
}

static bool exceeds_own_limit(const struct op *op)
{
    return op->offset + op->length > shortage_limit(RLIMIT_FSIZE);
}

/*
 * An op that is interrupted or put off goes on counting against the timeout. EFBIG is the
 * host's own if our limit does not explain it; that is asked twice, as the limit can be lifted.
 */
int executor_run_op(struct executor *executor, const struct op *op, const struct iovec *vectors,
                    struct batch_outcome *outcome)
{
    int result;

    while ((result = try_op(executor, op, vectors, outcome)) == -EINTR || result == -EAGAIN)
        usleep(RETRY_MICROSECONDS);
    if (result == -EFBIG && !exceeds_own_limit(op))
        result = try_op(executor, op, vectors, outcome);
    return result == -EFBIG && !exceeds_own_limit(op) ? -EOVERFLOW : result;
}
