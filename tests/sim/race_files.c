/*
 * The files of a threaded run, and their model. Each writer has its own files and numbers its
 * changes. Each piece of a file bears the number of the change that wrote it, and the rest of its
 * bytes follow from that and from its place, so a piece can be judged without stopping anyone.
 */
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "fs/operations.h"
#include "race.h"
#include "util/memory.h"
#include "util/minmax.h"

enum { FILES = 6, PIECE_BYTES = 1024, MAX_PIECES = 512, MAX_STRIPES = 6, NAME_SIZE = 32 };

struct model {
    bool exists;
    unsigned size;               /* in pieces */
    uint32_t stamps[MAX_PIECES]; /* zero past the end */
};

struct edit {
    enum { CHANGE_CREATE, CHANGE_WRITE, CHANGE_DELETE } kind;
    unsigned file;
    unsigned first;
    unsigned count;
};

struct writer {
    unsigned number;
    pthread_mutex_t lock; /* guards what follows, which only the writer changes, but for the last */
    struct edit *changes; /* the first is number one */
    size_t capacity;
    size_t begun;
    size_t ended;
    struct model files[FILES]; /* as the ended changes left them */
    uint64_t inodes[FILES];    /* zero from before a file is deleted */
    size_t acknowledged;
};

struct writer *files_new_writer(unsigned number)
{
    struct writer *const writer = memory_zeroed(1, sizeof *writer);

    writer->number = number;
    pthread_mutex_init(&writer->lock, NULL);
    return writer;
}

void files_free_writer(struct writer *writer)
{
    pthread_mutex_destroy(&writer->lock);
    free(writer->changes);
    free(writer);
}

static void name_file(const struct writer *writer, unsigned file, char name[NAME_SIZE])
{
    (void)snprintf(name, NAME_SIZE, "%u-%u", writer->number, file);
}

static void fill_piece(uint8_t *bytes, uint64_t inode, unsigned piece, uint32_t stamp)
{
    random_fill(&(struct random){random_mix(random_mix(inode, piece), stamp)}, bytes, PIECE_BYTES);
    memcpy(bytes, &stamp, sizeof stamp);
}

/* Gives the stamps of the pieces read, and returns their count or an error. */
static long read_pieces(struct fs *fs, uint64_t inode, unsigned first, unsigned count,
                        uint32_t stamps[MAX_PIECES])
{
    uint8_t *const bytes = memory_allocate(count * PIECE_BYTES);
    const ssize_t got = fs_read(fs, inode, first * PIECE_BYTES, count * PIECE_BYTES, bytes);
    uint8_t expected[PIECE_BYTES];

    for (unsigned piece = first, at = 0; (ssize_t)at < got; piece++, at += PIECE_BYTES) {
        memcpy(&stamps[piece], bytes + at, sizeof *stamps);
        fill_piece(expected, inode, piece, stamps[piece]);
        if (got - (ssize_t)at < PIECE_BYTES || memcmp(bytes + at, expected, PIECE_BYTES) != 0)
            report_failure("inode %" PRIu64 " never held what piece %u reads as (R1)", inode,
                           piece);
    }
    free(bytes);
    return got < 0 ? got : got / PIECE_BYTES;
}

static void apply(struct model files[FILES], const struct edit *change, size_t number)
{
    struct model *const file = &files[change->file];

    if (change->kind != CHANGE_WRITE) {
        *file = (struct model){.exists = change->kind == CHANGE_CREATE};
        return;
    }
    for (unsigned i = 0; i < change->count; i++)
        file->stamps[change->first + i] = (uint32_t)number;
    file->size = (unsigned)max_u64(file->size, change->first + change->count);
}

/* Writing */

static struct edit choose_change(const struct race *race, const struct writer *writer,
                                 struct random *random)
{
    const unsigned stripe = race->stripe_cells * (CELL_SIZE / PIECE_BYTES);
    const unsigned limit = (unsigned)min_u64(MAX_STRIPES, MAX_PIECES / stripe) * stripe;
    struct edit change = {.kind = CHANGE_WRITE, .file = random_below(random, FILES)};
    const struct model *const file = &writer->files[change.file];

    if (!file->exists || (race->whole_stripes ? file->size > 0 : random_one_in(random, 12))) {
        change.kind = file->exists ? CHANGE_DELETE : CHANGE_CREATE;
        return change;
    }
    change.first = random_below(random, min_u64(file->size + 1, limit));
    if (race->whole_stripes || random_one_in(random, 3)) {
        change.first -= change.first % stripe;
        change.count = stripe * (1 + random_below(random, 4));
    } else {
        change.count = 1 + random_magnitude(random, 5);
    }
    change.count = (unsigned)min_u64(change.count, limit - change.first);
    return change;
}

static long write_pieces(struct fs *fs, uint64_t inode, const struct edit *change, size_t number)
{
    const size_t size = change->count * PIECE_BYTES;
    uint8_t *const bytes = memory_allocate(size);

    for (unsigned i = 0; i < change->count; i++)
        fill_piece(bytes + i * PIECE_BYTES, inode, change->first + i, (uint32_t)number);

    const ssize_t written = fs_write(fs, inode, change->first * PIECE_BYTES, size, bytes);
    free(bytes);
    return written;
}

static long try_change(struct fs *fs, const struct writer *writer, const struct edit *change,
                       struct stat *file)
{
    const struct fs_new_inode what = {.mode = S_IFREG | 0644};
    char name[NAME_SIZE];

    name_file(writer, change->file, name);
    if (change->kind == CHANGE_CREATE)
        return fs_create(fs, FS_ROOT, name, &what, file);
    if (change->kind == CHANGE_DELETE)
        return fs_unlink(fs, FS_ROOT, name);
    return write_pieces(fs, file->st_ino, change, writer->begun);
}

void files_change(struct race *race, struct writer *writer, struct random *random)
{
    const struct edit change = choose_change(race, writer, random);

    pthread_mutex_lock(&writer->lock);
    writer->changes =
        memory_grow(writer->changes, &writer->capacity, writer->begun + 1, sizeof change);
    writer->changes[writer->begun++] = change;
    if (change.kind == CHANGE_DELETE)
        writer->inodes[change.file] = 0;
    pthread_mutex_unlock(&writer->lock);

    struct stat file = {.st_ino = writer->inodes[change.file]};
    for (bool done = false; !done;) {
        const unsigned edges = race->outage_edges;

        done = keeper_accept(race, edges, try_change(race->volume.fs, writer, &change, &file),
                             "a change");
    }

    pthread_mutex_lock(&writer->lock);
    apply(writer->files, &change, ++writer->ended);
    writer->inodes[change.file] = file.st_ino;
    pthread_mutex_unlock(&writer->lock);
    race->events[RACE_CHANGES]++;
}

/* Reading */

static void read_pinned(struct race *race, uint64_t inode, const struct model *before,
                        struct random *random)
{
    const unsigned first = random_below(random, before->size);
    const unsigned count = (unsigned)min_u64(1 + random_magnitude(random, 9), MAX_PIECES - first);
    const unsigned edges = race->outage_edges;
    uint32_t stamps[MAX_PIECES] = {0};

    if (!keeper_accept(race, edges, read_pieces(race->volume.fs, inode, first, count, stamps),
                       "a read"))
        return;
    for (unsigned piece = first; piece < first + count; piece++) {
        if (stamps[piece] < before->stamps[piece])
            report_failure("piece %u of inode %" PRIu64 " reads as change %" PRIu32
                           " left it, after change %" PRIu32 " (R1)",
                           piece, inode, stamps[piece], before->stamps[piece]);
    }
    race->events[RACE_READS]++;
}

void files_read(struct race *race, struct random *random)
{
    struct writer *const writer = race->writers[random_below(random, WRITERS)];
    const unsigned file = random_below(random, FILES);

    pthread_mutex_lock(&writer->lock);
    const struct model before = writer->files[file];
    const uint64_t inode = before.size > 0 ? writer->inodes[file] : 0;
    if (inode)
        fs_pin(race->volume.fs, inode);
    pthread_mutex_unlock(&writer->lock);

    if (inode) {
        read_pinned(race, inode, &before, random);
        fs_unpin(race->volume.fs, inode, 1);
    }
}

/* What is durable */

static struct progress gather(struct race *race, size_t field)
{
    struct progress progress;

    for (unsigned i = 0; i < WRITERS; i++) {
        pthread_mutex_lock(&race->writers[i]->lock);
        memcpy(&progress.changes[i], (const char *)race->writers[i] + field, sizeof(size_t));
        pthread_mutex_unlock(&race->writers[i]->lock);
    }
    return progress;
}

struct progress files_acknowledged(struct race *race)
{
    return gather(race, offsetof(struct writer, acknowledged));
}

struct progress files_begun(struct race *race)
{
    return gather(race, offsetof(struct writer, begun));
}

void files_sync(struct race *race, int (*sync)(struct fs *fs))
{
    const struct progress ended = gather(race, offsetof(struct writer, ended));
    const unsigned edges = race->outage_edges;

    if (!keeper_accept(race, edges, sync(race->volume.fs), "a commit"))
        return;
    for (unsigned i = 0; i < WRITERS; i++) {
        struct writer *const writer = race->writers[i];

        pthread_mutex_lock(&writer->lock);
        writer->acknowledged = (size_t)max_u64(writer->acknowledged, ended.changes[i]);
        pthread_mutex_unlock(&writer->lock);
    }
    race->events[sync == fs_sync ? RACE_FSYNCS : RACE_CHECKPOINTS]++;
}

/* Comparing */

static void read_model(struct fs *fs, const char *name, struct model *model)
{
    struct stat file;
    const int result = fs_lookup(fs, FS_ROOT, name, &file);

    if (result == -ENOENT)
        return;
    report_if_error(result, "looking a file up to compare it");

    const long count = read_pieces(fs, file.st_ino, 0, MAX_PIECES, model->stamps);
    report_if_error(count, "reading a file to compare it");
    if (file.st_size != count * PIECE_BYTES)
        report_failure("%s is not as long as it says", name);
    model->exists = true;
    model->size = (unsigned)count;
}

/* Pieces that bear the excused stamp are not held against the model. */
static bool matches(const struct model found[FILES], const struct model model[FILES],
                    uint32_t excused)
{
    for (unsigned file = 0; file < FILES; file++) {
        if (found[file].exists != model[file].exists || found[file].size != model[file].size)
            return false;
        for (unsigned piece = 0; piece < model[file].size; piece++) {
            const uint32_t stamp = found[file].stamps[piece];

            if (stamp != model[file].stamps[piece] && stamp != excused)
                return false;
        }
    }
    return true;
}

/* A write that an outage made fail may have changed some of its blocks. */
static bool is_in_history(struct writer *writer, const struct model found[FILES], size_t least,
                          size_t most, bool outages)
{
    struct model model[FILES] = {0};
    bool matched = false;

    pthread_mutex_lock(&writer->lock);
    for (size_t done = 0; done <= most && !matched; done++) {
        if (done > 0)
            apply(model, &writer->changes[done - 1], done);
        matched = done >= least && matches(found, model, outages ? (uint32_t)done + 1 : 0);
    }
    pthread_mutex_unlock(&writer->lock);
    return matched;
}

void files_compare(struct race *race, struct fs *fs, struct progress least, struct progress most)
{
    for (unsigned i = 0; i < WRITERS; i++) {
        struct model found[FILES] = {0};
        char name[NAME_SIZE];

        for (unsigned file = 0; file < FILES; file++) {
            name_file(race->writers[i], file, name);
            read_model(fs, name, &found[file]);
        }
        if (!is_in_history(race->writers[i], found, least.changes[i], most.changes[i],
                           race->outage_edges > 0))
            report_failure("writer %u finds its files as none of changes %zu to %zu left them (R2)",
                           i, least.changes[i], most.changes[i]);
    }
}
