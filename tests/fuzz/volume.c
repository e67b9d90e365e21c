/*
 * A whole volume on simulated disks, as a killed process left it. The input is a list of edits to
 * its labels, records, headers and database, each with its checksums put right. The volume is then
 * opened, read, written, repaired and moved; any error will do, but no crash, hang or huge
 * allocation. The input's first bit picks the format.
 */
#include <ccode.h>
#include <stdlib.h>

#include "../sim/schedule.h"
#include "backend/backend.h"
#include "backend/header.h"
#include "backend/record.h"
#include "fs/move.h"
#include "fs/operations.h"
#include "fuzz.h"
#include "repair/repair.h"
#include "repair/resize.h"
#include "util/bytes.h"

enum { LENGTH = 6, FILES = 4, FILE_SIZE = 60000, MAX_EDITS = 8, REPAIR_STEPS = 32 };
enum { BUFFER_SIZE = 1 << 16, DATABASE_PAGES = 16, RECORD_LENGTH_AT = 32, FORMAT_SHIFT = 7 };

enum target { TARGET_LABEL, TARGET_RECORD, TARGET_HEADER, TARGET_DATABASE, TARGETS };

struct edit {
    uint8_t target;
    uint8_t spared; /* a bit for each disk that is left alone */
    uint8_t which;
    uint8_t offset[2];
    uint8_t size;
    uint8_t bytes[8];
};

struct original {
    struct machine *machine;
    struct label labels[LENGTH];
};

static const char *const paths[LENGTH] = {"/d0", "/d1", "/d2", "/d3", "/d4", "/d5"};
static struct original originals[FORMAT_VERSION];
static uint8_t buffer[BUFFER_SIZE];

static void tell_time(struct timespec *now)
{
    *now = (struct timespec){.tv_sec = 1};
}

static struct volume_options options_for(struct machine *machine, bool read_only)
{
    return (struct volume_options){
        .array = {.io = &machine->io, .read_only = read_only, .salvage = read_only},
        .fs = {.clock = tell_time}};
}

/* Editing */

static struct file *find_file(struct disk *disk, struct file_id id)
{
    char name[FILE_NAME_SIZE];

    file_name(id, name);
    const int entry = disk_find(disk, DISK_ROOT, name);
    return entry < 0 ? NULL : &disk->entries[entry].file;
}

static size_t load(const struct file *file, uint64_t offset)
{
    memset(buffer, 0, sizeof buffer);
    return file ? (size_t)file_read(file, offset, buffer, sizeof buffer) : 0;
}

static void patch(const struct edit *edit, size_t size)
{
    const size_t offset = (size_t)(edit->offset[0] | edit->offset[1] << 8) % size;

    memcpy(buffer + offset, edit->bytes, (size_t)min_u64(1 + edit->size % 8, size - offset));
}

static void edit_labels(struct disk *disk, const struct edit *edit)
{
    for (uint64_t copy = 0; copy < LABEL_COPIES; copy++) {
        struct file *const file = find_file(disk, (struct file_id){FILE_LABEL, 0, copy});
        const size_t size = load(file, 0) ? label_claimed_size(buffer) : 0;

        if (size == 0 || edit->which >> copy & 1)
            continue;
        patch(edit, size);
        label_seal(buffer, size);
        file_write(file, 0, buffer, size);
    }
}

static void edit_record(struct disk *disk, const struct label *label, const struct edit *edit)
{
    struct file *const file = find_file(disk, (struct file_id){.kind = FILE_JOURNAL});
    struct record_place place = {label->journal_id, label->member_id, label->member_index, 0};
    uint64_t group;
    uint64_t size;

    for (unsigned skip = edit->which % FILES;; skip--, place.offset += size) {
        if (!load(file, place.offset) || !record_peek(buffer, &place, &group, &size))
            return;
        if (skip == 0)
            break;
    }
    size = min_u64(bytes_load64(buffer + RECORD_LENGTH_AT), BUFFER_SIZE);
    patch(edit, (size_t)size);
    record_seal(buffer, (size_t)size, &place);
    file_write(file, place.offset, buffer, (size_t)size);
}

static void edit_headers(struct disk *disk, const struct edit *edit)
{
    static const enum zone zones[] = {ZONE_META, ZONE_DATA, ZONE_DATA + 1, ZONE_OTHER_META};
    const struct file_id id = {FILE_SEGMENT, zones[edit->which % 4], edit->which / 4 % 2};
    struct file *const file = find_file(disk, id);

    for (uint64_t slot = 0; file && slot < HEADER_SLOTS; slot++) {
        load(file, slot * HEADER_SIZE);
        patch(edit, 128);
        header_seal(buffer);
        file_write(file, slot * HEADER_SIZE, buffer, HEADER_SIZE);
    }
}

static void edit_database(struct machine *machine, const struct edit *edit)
{
    const struct volume_options options = options_for(machine, false);
    const uint64_t page = edit->which % DATABASE_PAGES;
    struct failure failure;
    struct array *array;

    if (array_open(paths, LENGTH, &options.array, &array, &failure) < 0)
        return;

    const enum zone zone = members_meta_zone(array->members);
    if (stripes_read(array->stripes, zone, page, 1, buffer) == 0) {
        patch(edit, CELL_SIZE);
        (void)stripes_write(array->stripes, zone, page, 1, buffer);
    }
    (void)array_close(array);
}

static void apply(struct machine *machine, const struct label labels[], const struct edit *edit)
{
    const enum target target = edit->target % TARGETS;

    if (target == TARGET_DATABASE) {
        edit_database(machine, edit);
        return;
    }
    for (unsigned i = 0; i < LENGTH; i++) {
        if (edit->spared >> i & 1)
            continue;
        if (target == TARGET_LABEL)
            edit_labels(machine->bays[i].disk, edit);
        else if (target == TARGET_RECORD)
            edit_record(machine->bays[i].disk, &labels[i], edit);
        else
            edit_headers(machine->bays[i].disk, edit);
    }
}

/* Using */

static int write_file(struct fs *fs, unsigned number, uint64_t offset, size_t size)
{
    const char name[] = {(char)('a' + number), '\0'};
    const struct fs_new_inode what = {.mode = S_IFREG | 0644};
    struct stat attributes;
    int result = fs_lookup(fs, FS_ROOT, name, &attributes);

    memset(buffer, name[0] + (int)offset, size);
    if (result < 0)
        result = fs_create(fs, FS_ROOT, name, &what, &attributes);
    if (result == 0)
        result = fs_setxattr(fs, attributes.st_ino, "user.name", name, sizeof name, 0);
    if (result == 0 && fs_write(fs, attributes.st_ino, offset, size, buffer) < 0)
        return -1;
    return result < 0 ? result : fs_commit(fs);
}

static void ignore_text(void *argument, const char *text)
{
    (void)argument;
    (void)text;
}

static void read_all(struct fs *fs)
{
    static struct fs_entry entries[2 * FILES];
    const ssize_t count = fs_readdir(fs, FS_ROOT, 0, entries, sizeof entries / sizeof *entries);

    for (ssize_t i = 0; i < count; i++) {
        const uint64_t inode = entries[i].attributes.st_ino;

        (void)fs_read(fs, inode, 0, sizeof buffer, buffer);
        (void)fs_readlink(fs, inode, (char *)buffer);
        (void)fs_listxattr(fs, inode, (char *)buffer, sizeof buffer);
    }
    (void)fs_check(fs, ignore_text, NULL);
    (void)fs_list_damaged(fs, ignore_text, NULL);
}

static void walk(struct volume *volume, enum repair_kind kind)
{
    struct repair *job;

    if (repair_start(volume, kind, &job) < 0)
        return;
    for (unsigned steps = 0; steps < REPAIR_STEPS && repair_step(job) > 0; steps++)
        continue;
    repair_end(job);
}

static void use(struct machine *machine, bool read_only)
{
    const struct volume_options options = options_for(machine, read_only);
    struct failure failure;
    struct volume volume;

    machine->frozen = read_only;
    if (volume_open(paths, LENGTH, &options, &volume, &failure) < 0)
        return;
    read_all(volume.fs);
    if (!read_only) {
        walk(&volume, REPAIR_CATCH_UP);
        (void)write_file(volume.fs, 0, 5000, FILE_SIZE);
        (void)fs_unlink(volume.fs, FS_ROOT, "b");
        walk(&volume, REPAIR_MOVE);
    }
    walk(&volume, read_only ? REPAIR_VERIFY : REPAIR_SCRUB);
    (void)volume_close(&volume);
}

void fuzz_try(const uint8_t *bytes, size_t size)
{
    const struct original *const original = &originals[size ? bytes[0] >> FORMAT_SHIFT : 0];
    struct machine *const machine = machine_copy(original->machine, 1);
    struct edit edit;

    schedule_switch(machine);
    for (size_t i = 0; i < min_u64(size / sizeof edit, MAX_EDITS); i++) {
        memcpy(&edit, bytes + i * sizeof edit, sizeof edit);
        apply(machine, original->labels, &edit);
    }
    use(machine, true);
    use(machine, false);
    schedule_switch(NULL);
    machine_free(machine);
}

/* Preparing */

/* Leaves the database in its other zone, data in zones of two widths, and a removal to be done. */
static void start_moving(struct volume *volume)
{
    struct failure failure;
    int result;

    REQUIRE(resize_remove(volume, paths, 1, &failure) == 0);
    while ((result = fs_move_metadata(volume->fs)) > 0)
        continue;
    REQUIRE(result == 0 && members_meta_zone(volume->array->members) == ZONE_OTHER_META);
    REQUIRE(write_file(volume->fs, 0, FILE_SIZE, FILE_SIZE) == 0);
    REQUIRE(members_of_zone(volume->array->members, ZONE_DATA) != 0);
    REQUIRE(members_of_zone(volume->array->members, ZONE_DATA + 1) != 0);
}

static struct machine *make_killed(const struct ccode *code, unsigned format)
{
    struct machine *const machine = machine_new(LENGTH, 1);
    const struct array_shape shape = {code, "fuzz", 256 << 10, 2, 2, format};
    const struct volume_options options = options_for(machine, false);
    struct failure failure;
    struct volume volume;

    schedule_switch(machine);
    REQUIRE(volume_create(paths, LENGTH, &shape, &options, &failure) == 0);
    REQUIRE(volume_open(paths, LENGTH, &options, &volume, &failure) == 0);
    for (unsigned i = 0; i < FILES - 1; i++)
        REQUIRE(write_file(volume.fs, i, 0, FILE_SIZE) == 0);
    if (format > 1)
        start_moving(&volume);
    REQUIRE(fs_checkpoint(volume.fs) == 0);
    for (unsigned i = 0; i < FILES; i++)
        REQUIRE(write_file(volume.fs, i, 100, i < FILES - 1 ? 100 : FILE_SIZE) == 0);

    struct machine *const killed = machine_copy(machine, 1);
    REQUIRE(volume_close(&volume) == 0);
    schedule_switch(NULL);
    machine_free(machine);
    return killed;
}

/* Records are sealed with what the newer label says. */
static void read_label(struct disk *disk, struct label *label)
{
    static struct label other;
    struct failure failure;

    for (uint64_t copy = 0; copy < LABEL_COPIES; copy++) {
        const size_t size = load(find_file(disk, (struct file_id){FILE_LABEL, 0, copy}), 0);

        if (label_decode(buffer, size, &other, &failure) == 0 && other.serial >= label->serial)
            *label = other;
    }
    REQUIRE(label->length == LENGTH);
}

static void add_seed(const struct label *label, struct edit edit)
{
    edit.target |= (uint8_t)((label->version - 1) << FORMAT_SHIFT);
    fuzz_add_seed(&edit, sizeof edit);
}

/* An edit by which the labels claim millions of data segments. In format 2 it lies among the zones.
 */
static void seed_many_segments(struct label *label)
{
    struct edit edit = {.target = TARGET_LABEL, .size = 2, .bytes = {0xff, 0xff, 0xff}};
    const uint64_t segments = label->zones[ZONE_DATA].segments;

    label->zones[ZONE_DATA].segments = MAX_SEGMENTS - 1;
    const size_t size = label_encode(label, 0, label->member_id, buffer);
    label->zones[ZONE_DATA].segments = segments;

    const uint8_t *const field = memmem(buffer, size, edit.bytes, 4);
    REQUIRE(field != NULL);
    edit.offset[0] = (uint8_t)(field - buffer);
    edit.offset[1] = (uint8_t)((field - buffer) >> 8);
    add_seed(label, edit);
}

void fuzz_prepare(void)
{
    struct ccode *code;

    REQUIRE(ccode_new(LENGTH, NULL, &code, NULL) == 0);
    for (unsigned format = 1; format <= FORMAT_VERSION; format++) {
        struct original *const original = &originals[format - 1];

        original->machine = make_killed(code, format);
        for (unsigned i = 0; i < LENGTH; i++)
            read_label(original->machine->bays[i].disk, &original->labels[i]);
        seed_many_segments(original->labels);
        for (unsigned target = 0; target < TARGETS; target++)
            add_seed(original->labels,
                     (struct edit){.target = (uint8_t)target, .offset = {100}, .bytes = {1}});
    }
    ccode_free(code);
}
