#include "race_rig.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

#include "report.h"
#include "util/memory.h"

/* A listing's visitor makes calls of its own. */
static pthread_mutex_t big_lock = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;

void rig_lock(void)
{
    pthread_mutex_lock(&big_lock);
}

void rig_unlock(void)
{
    pthread_mutex_unlock(&big_lock);
}

/* Relaxed, so that ThreadSanitizer does not take it for an ordering of the callers. */
static struct random throw_dice(struct rig *rig)
{
    const uint64_t count = atomic_fetch_add_explicit(&rig->dice, 1, memory_order_relaxed);

    return (struct random){random_mix(count, 0)};
}

static bool happens(struct random *random, unsigned odds)
{
    return odds > 0 && random_one_in(random, odds);
}

/* Spells let a thread lose one race several times in a row. */
static void dawdle(struct rig *rig)
{
    enum { SPELL_BITS = 5, SPELL_MICROSECONDS = 20000, DELAY_BITS = 10 };
    static _Thread_local unsigned spell;
    struct random random = throw_dice(rig);

    if (happens(&random, rig->odds.spell))
        spell = 1 + random_magnitude(&random, SPELL_BITS);
    if (spell > 0) {
        spell--;
        usleep(random_below(&random, SPELL_MICROSECONDS));
    } else if (happens(&random, rig->odds.delay)) {
        usleep(random_magnitude(&random, DELAY_BITS));
    }
}

static const struct io *enter(struct rig *rig)
{
    dawdle(rig);
    rig_lock();
    return &rig->machine->io;
}

static int leave(struct rig *rig, int result)
{
    rig_unlock();
    dawdle(rig);
    return result;
}

/* Lost news */

static bool is_same_file(const struct machine *machine, int one, int other)
{
    return machine->handles[one].bay == machine->handles[other].bay &&
           machine->handles[one].entry == machine->handles[other].entry;
}

static void note_sync(struct rig *rig, int handle)
{
    for (int other = 0; other < rig->machine->handle_count; other++)
        rig->unsynced[other] &= !is_same_file(rig->machine, handle, other);
}

static void note_close(struct rig *rig, int handle)
{
    struct machine *const machine = rig->machine;
    const struct handle *const closing = &machine->handles[handle];
    const bool at_risk = rig->unsynced[handle] && rig->loses_news;

    rig->unsynced[handle] = false;
    if (!at_risk)
        return;
    for (int other = 0; other < machine->handle_count; other++) {
        if (other != handle && is_same_file(machine, handle, other)) {
            rig->unsynced[other] = true;
            return;
        }
    }
    file_fail_sync(&closing->bay->disk->entries[closing->entry].file, &machine->random);
}

/* The table */

static int resolve(void *rig, const char *path, char resolved[PATH_MAX])
{
    const struct io *const io = enter(rig);

    return leave(rig, io->resolve(io->context, path, resolved));
}

static int open_name(void *rig, int directory, const char *name, enum io_open_mode mode)
{
    const struct io *const io = enter(rig);

    return leave(rig, io->open(io->context, directory, name, mode));
}

/* The rig may be freed as soon as its last handle is closed, so there is no delay afterwards. */
static void close_handle(void *rig, int handle)
{
    const struct io *const io = enter(rig);

    note_close(rig, handle);
    io->close(io->context, handle);
    rig_unlock();
}

static int make_directory(void *rig, int directory, const char *name)
{
    const struct io *const io = enter(rig);

    return leave(rig, io->make_directory(io->context, directory, name));
}

static int remove_name(void *rig, int directory, const char *name)
{
    const struct io *const io = enter(rig);

    return leave(rig, io->remove(io->context, directory, name));
}

static int list(void *rig, int directory, io_visitor *visit, void *argument)
{
    const struct io *const io = enter(rig);

    return leave(rig, io->list(io->context, directory, visit, argument));
}

static int identify(void *rig, int handle, const char *name, struct io_identity *identity)
{
    const struct io *const io = enter(rig);

    return leave(rig, io->identify(io->context, handle, name, identity));
}

static int lock(void *rig, int handle, bool exclusive)
{
    const struct io *const io = enter(rig);

    return leave(rig, io->lock(io->context, handle, exclusive));
}

static ssize_t read_vectors(void *context, int handle, const struct iovec *vectors, size_t count,
                            uint64_t offset, bool cached_only)
{
    struct rig *const rig = context;
    struct random random = throw_dice(rig);

    if (cached_only && happens(&random, rig->odds.miss))
        return -EAGAIN;
    if (rig->around_read)
        rig->around_read(offset);

    const struct io *const io = enter(rig);
    const int got = leave(rig, (int)io->read(io->context, handle, vectors, count, offset, false));

    if (rig->around_read)
        rig->around_read(offset);
    return got;
}

static int write_vectors(void *context, int handle, const struct iovec *vectors, size_t count,
                         uint64_t offset)
{
    struct rig *const rig = context;
    const struct io *const io = enter(rig);
    const int result = io->write(io->context, handle, vectors, count, offset);

    rig->unsynced[handle] = true;
    return leave(rig, result);
}

static int sync_handle(void *rig, int handle)
{
    const struct io *const io = enter(rig);
    const int result = io->sync(io->context, handle);

    note_sync(rig, handle);
    return leave(rig, result);
}

static int allocate(void *rig, int handle, uint64_t offset, uint64_t length)
{
    const struct io *const io = enter(rig);

    return leave(rig, io->allocate(io->context, handle, offset, length));
}

static int punch(void *rig, int handle, uint64_t offset, uint64_t length)
{
    const struct io *const io = enter(rig);

    return leave(rig, io->punch(io->context, handle, offset, length));
}

static int truncate_to(void *rig, int handle, uint64_t size)
{
    const struct io *const io = enter(rig);

    return leave(rig, io->truncate(io->context, handle, size));
}

static int advise(void *rig, int handle, uint64_t offset, uint64_t length, enum io_advice advice)
{
    const struct io *const io = enter(rig);

    return leave(rig, io->advise(io->context, handle, offset, length, advice));
}

static int measure(void *context, int handle, struct io_space *space)
{
    struct rig *const rig = context;
    const struct io *const io = enter(rig);
    const int result = io->space(io->context, handle, space);

    space->kind = rig->host_kind;
    return leave(rig, result);
}

static void draw(void *rig, void *bytes, size_t size)
{
    const struct io *const io = enter(rig);

    io->random(io->context, bytes, size);
    (void)leave(rig, 0);
}

/* Rigs */

struct rig *rig_new(struct machine *machine, struct rig_odds odds, uint64_t seed)
{
    struct rig *const rig = memory_zeroed(1, sizeof *rig);

    rig->machine = machine;
    rig->odds = odds;
    rig->dice = seed;
    rig->io = (struct io){
        .context = rig,
        .resolve = resolve,
        .open = open_name,
        .close = close_handle,
        .make_directory = make_directory,
        .make_subvolume = make_directory,
        .remove = remove_name,
        .list = list,
        .identify = identify,
        .lock = lock,
        .read = read_vectors,
        .write = write_vectors,
        .sync = sync_handle,
        .allocate = allocate,
        .punch = punch,
        .truncate = truncate_to,
        .advise = advise,
        .space = measure,
        .random = draw,
    };
    return rig;
}

static bool has_open_handle(const struct machine *machine)
{
    for (int i = 0; i < machine->handle_count; i++) {
        if (machine->handles[i].bay)
            return true;
    }
    return false;
}

void rig_free(struct rig *rig)
{
    enum { PATIENCE_MS = 30000 };

    rig_lock();
    for (unsigned waited = 0; waited < PATIENCE_MS && has_open_handle(rig->machine); waited++) {
        rig_unlock();
        usleep(1000);
        rig_lock();
    }
    machine_free(rig->machine);
    rig_unlock();
    free(rig);
}

void rig_expect_spotless(struct array *array)
{
    struct array_status *const status = memory_allocate(sizeof *status);

    array_status(array, status);
    for (unsigned i = 0; i < status->member_count; i++) {
        const struct member_status *const member = &status->members[i];

        if (member->state != MEMBER_ONLINE && member->state != MEMBER_NONE)
            report_failure("%s lags or is out, though nothing was done to it", member->path);
        for (size_t kind = 0; kind < ERROR_KINDS; kind++) {
            if (member->errors[kind] > 0)
                report_failure("an error is charged to %s, though it made none", member->path);
        }
    }
    if (status->counts.healed > 0)
        report_failure("cells were healed, though none was harmed");
    free(status);
}
