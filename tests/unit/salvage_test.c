/* Lost metadata on simulated disks: what is saved, and that repairing it risks nothing. */
#include <ccode.h>
#include <errno.h>
#include <fcntl.h>
#include <string.h>

#include "../sim/schedule.h"
#include "backend/geometry.h"
#include "fs/operations.h"
#include "repair/volume.h"
#include "tap.h"
#include "util/log.h"

enum {
    REGION_STRIPES = 8,
    SEGMENT_REGIONS = 16,
    MOST_FILES = 1500,
    LONGEST_FILE = 20 * CELL_SIZE,
    /* So many of the longest attributes make a database too large for one group. */
    BALLAST = JOURNAL_LEAST_ROOM / (FS_XATTR_VALUE_MAX / CELL_SIZE) + 2,
};

static const char *const paths[] = {"/d0", "/d1", "/d2", "/d3", "/d4",  "/d5",
                                    "/d6", "/d7", "/d8", "/d9", "/d10", "/d11"};

/* File n of the sample is named by its number. It ends in no zero, unless it was punched. */
static struct {
    bool mirrored; /* the database is on three backends; otherwise on all, as in format 1 */
    unsigned length;
    struct geometry geometry;
    unsigned count;
    uint64_t pages;
    uint64_t last_inode;
    struct {
        uint64_t inode; /* zero once it is deleted */
        uint64_t seed;
        size_t size;
        bool cut; /* by a byte since */
        bool reported;
    } files[MOST_FILES];
    /* Reports. */
    unsigned unplaced;
    unsigned foundlings;
} sample;

/* Set by make check-salvage. */
static bool is_thorough(void)
{
    return getenv("SALVAGE_THOROUGH") != NULL;
}

static void note_loss(void *argument, const struct fs_loss *loss)
{
    const unsigned long number = strtoul(loss->path + 1, NULL, 10);

    (void)argument;
    sample.unplaced += !loss->placed;
    sample.foundlings += loss->saved_as != NULL;
    if (loss->placed && number < MOST_FILES && loss->path[1])
        sample.files[number].reported = true;
}

static struct fs_salvage salvage = {.report = note_loss};

static struct volume_options options_for(struct machine *machine, bool read_only)
{
    schedule_switch(machine);
    return (struct volume_options){
        .array = {.io = &machine->io, .read_only = read_only, .degraded = true},
        .fs.salvage = &salvage};
}

static int try_open(struct machine *machine, bool read_only, struct volume *volume)
{
    const struct volume_options options = options_for(machine, read_only);
    struct failure failure;

    salvage.done = false;

    const int error = volume_open(paths, sample.length, &options, volume, &failure);

    if (error && error != -ENOSPC)
        printf("# %s\n", failure.text);
    return error;
}

static struct volume open_volume(struct machine *machine, bool read_only)
{
    struct volume volume;

    EXPECT(try_open(machine, read_only, &volume) == 0);
    return volume;
}

/* Every seventh file has a hole, and every eleventh begins with stripes that are only set aside. */
static size_t expect_contents(unsigned number, uint8_t bytes[LONGEST_FILE])
{
    const size_t size = sample.files[number].size;
    const size_t zeros = number % 11 == 0 || number % 7 == 0 ? size / 8 * 7 : 0;

    random_fill(&(struct random){sample.files[number].seed}, bytes, LONGEST_FILE);
    memset(bytes, 0, zeros);
    bytes[size - 1] |= 1;
    return zeros;
}

static void write_file(struct fs *fs, unsigned number, struct random *random)
{
    static uint8_t bytes[LONGEST_FILE];
    const uint64_t inode = sample.files[number].inode;
    const size_t size = 1 + random_below(random, number % 11 && number % 7 ? 9000 : LONGEST_FILE);

    sample.files[number].seed = random_below(random, UINT32_MAX);
    sample.files[number].size = size;

    const size_t zeros = expect_contents(number, bytes);

    EXPECT(fs_setattr(fs, inode, FS_SET_SIZE, &(struct stat){0}) == 0);
    EXPECT(number % 11 != 0 || fs_fallocate(fs, inode, 0, 0, size) == 0);
    EXPECT(fs_write(fs, inode, zeros, size - zeros, bytes + zeros) == (ssize_t)(size - zeros));
}

static const char *name_of(unsigned number)
{
    static char name[32];

    (void)snprintf(name, sizeof name, "%u-and-some-more", number);
    return name;
}

static uint64_t add_file(struct fs *fs, const char *name)
{
    struct stat attributes;

    EXPECT(fs_create(fs, FS_ROOT, name, &(struct fs_new_inode){.mode = S_IFREG | 0644},
                     &attributes) == 0);
    return attributes.st_ino;
}

static void add_ballast(struct fs *fs, unsigned count)
{
    static uint8_t value[FS_XATTR_VALUE_MAX];
    char name[32];

    for (unsigned i = 0; i < count; i++) {
        (void)snprintf(name, sizeof name, "user.%u", i);
        random_fill(&(struct random){i}, value, sizeof value);
        EXPECT(fs_setxattr(fs, FS_ROOT, name, value, sizeof value, 0) == 0);
    }
}

/* The last half of the files is deleted again, and some rewritten, which leaves stale pages. */
static void fill_sample(struct fs *fs, unsigned ballast, uint64_t seed)
{
    struct random random = {seed};

    for (unsigned number = 0; number < sample.count; number++) {
        sample.last_inode = sample.files[number].inode = add_file(fs, name_of(number));
        write_file(fs, number, &random);
    }
    add_ballast(fs, ballast);
    EXPECT(fs_checkpoint(fs) == 0);
    for (unsigned number = 0; number < sample.count; number++) {
        if (number >= sample.count / 2 || random_below(&random, 16) == 0) {
            EXPECT(fs_unlink(fs, FS_ROOT, name_of(number)) == 0);
            sample.files[number].inode = 0;
        } else if (random_below(&random, 8) == 0) {
            write_file(fs, number, &random);
        }
    }
}

static struct machine *make_sample(unsigned length, unsigned count, unsigned ballast)
{
    struct machine *const machine = machine_new(length, 1);
    const struct volume_options options = options_for(machine, false);
    uint8_t header[CELL_SIZE];
    struct failure failure;
    struct ccode *code;

    log_set_target(LOG_TO_NOWHERE);
    sample.length = length;
    sample.count = count;
    EXPECT(ccode_new(length, NULL, &code, NULL) == 0);
    const struct array_shape shape = {
        code, NULL, 64 * PAGE_BYTES, REGION_STRIPES, SEGMENT_REGIONS, sample.mirrored ? 2 : 1};
    EXPECT(volume_create(paths, length, &shape, &options, &failure) == 0);
    ccode_free(code);

    struct volume volume = open_volume(machine, false);

    sample.geometry = *array_geometry(volume.array, ZONE_META);
    fill_sample(volume.fs, ballast, length + count);
    EXPECT(fs_checkpoint(volume.fs) == 0);
    EXPECT(stripes_read(volume.array->stripes, ZONE_META, 0, 1, header) == 0);
    sample.pages = (uint64_t)header[30] << 8 | header[31];
    EXPECT(volume_close(&volume) == 0);
    return machine;
}

static struct file *meta_file(struct machine *machine, unsigned bay)
{
    const int index = disk_find(machine->bays[bay].disk, DISK_ROOT, "meta/000/000000");

    EXPECT(index >= 0);
    return &machine->bays[bay].disk->entries[index].file;
}

/* Of the backends in a mask. */
static void destroy_stripe(struct machine *machine, uint64_t stripe, unsigned bays)
{
    for (unsigned bay = 0; bay < sample.geometry.columns; bay++) {
        for (unsigned row = 0; bays >> bay & 1 && row < sample.geometry.rows; row++)
            file_rot_page(meta_file(machine, bay),
                          geometry_cell_offset(&sample.geometry, stripe, row) / PAGE_BYTES,
                          ROT_NOISE, &machine->random);
        file_sync(meta_file(machine, bay));
    }
}

/* No deleted file is back in its place, and no other is wrong there. Counts those that are gone. */
static unsigned judge_files(struct fs *fs)
{
    static uint8_t expected[LONGEST_FILE];
    static uint8_t found[LONGEST_FILE + 1];
    unsigned missing = 0;

    for (unsigned number = 0; number < sample.count; number++) {
        struct stat attributes;

        if (fs_lookup(fs, FS_ROOT, name_of(number), &attributes) != 0) {
            missing += sample.files[number].inode != 0;
            EXPECT(!sample.files[number].inode || sample.files[number].reported ||
                   sample.unplaced > 0);
            continue;
        }
        EXPECT(attributes.st_ino == sample.files[number].inode);
        expect_contents(number, expected);

        const size_t size = sample.files[number].size - sample.files[number].cut;

        EXPECT(fs_read(fs, attributes.st_ino, 0, sizeof found, found) == (ssize_t)size);
        EXPECT(memcmp(found, expected, size) == 0);
    }
    return missing;
}

static unsigned repair_and_judge(struct machine *machine)
{
    sample.unplaced = sample.foundlings = 0;
    for (unsigned number = 0; number < sample.count; number++)
        sample.files[number].reported = false;

    struct volume volume = open_volume(machine, false);
    const unsigned missing = judge_files(volume.fs);
    static const uint8_t bytes[LONGEST_FILE] = {1};
    const uint64_t inode = add_file(volume.fs, "new");

    EXPECT(inode > sample.last_inode);
    EXPECT(fs_write(volume.fs, inode, 0, sizeof bytes, bytes) == sizeof bytes);
    EXPECT(volume_close(&volume) == 0);
    volume = open_volume(machine, true);
    EXPECT(!salvage.done && judge_files(volume.fs) == missing);
    EXPECT(volume_close(&volume) == 0);
    machine_free(machine);
    return missing;
}

static void try_each_stripe(unsigned length, unsigned count)
{
    struct machine *const original = make_sample(length, count, 0);

    for (uint64_t stripe = 0; stripe * sample.geometry.data_cells < sample.pages; stripe++) {
        for (unsigned bays = 7; bays < 1U << sample.geometry.columns; bays++) {
            const bool all = bays + 1 == 1U << sample.geometry.columns;

            if (!all && (__builtin_popcount(bays) != 3 || bays > (is_thorough() ? 63 : 7)))
                continue;

            struct machine *const machine = machine_copy(original, bays);

            destroy_stripe(machine, stripe, bays);

            /* The first stripe holds little but roots. */
            const unsigned missing = repair_and_judge(machine);
            EXPECT(stripe > 0 || length > 6 || (missing == 0 && sample.foundlings == 0));
        }
    }
    machine_free(original);
}

static void test_each_stripe(void)
{
    try_each_stripe(4, MOST_FILES / 2);
    try_each_stripe(6, MOST_FILES);
    try_each_stripe(12, MOST_FILES / 2);
}

static uint64_t digest_directory(struct fs *fs, uint64_t directory)
{
    static uint8_t bytes[LONGEST_FILE + FS_XATTR_VALUE_MAX];
    struct fs_entry entry = {.next = 2};
    uint64_t digest = (uint64_t)fs_listxattr(fs, directory, NULL, 0);

    while (fs_readdir(fs, directory, entry.next, &entry, 1) == 1) {
        const uint64_t inode = entry.attributes.st_ino;
        const ssize_t size =
            S_ISDIR(entry.attributes.st_mode) ? 0 : fs_read(fs, inode, 0, sizeof bytes, bytes);

        EXPECT(size >= 0);
        digest = checksum_bytes(entry.name, strlen(entry.name),
                                checksum_bytes(bytes, (size_t)size, digest));
    }
    return digest;
}

static uint64_t digest_volume(struct machine *machine, bool read_only)
{
    struct volume volume = open_volume(machine, read_only);
    uint64_t digest = digest_directory(volume.fs, FS_ROOT);
    struct stat home;

    if (fs_lookup(volume.fs, FS_ROOT, "lost+found", &home) == 0)
        digest += digest_directory(volume.fs, home.st_ino);
    EXPECT(fs_is_sound(volume.fs));
    EXPECT(volume_close(&volume) == 0);
    return digest;
}

static struct {
    uint64_t digest;
    unsigned period; /* in writes */
    unsigned writes;
    unsigned count;
    unsigned resumed; /* of them found a staged copy */
} cuts;

static bool is_staged(struct machine *machine)
{
    const struct volume_options options = options_for(machine, true);
    uint8_t page[CELL_SIZE] = {0};
    struct failure failure;
    struct array *array;

    EXPECT(array_open(paths, sample.length, &options.array, &array, &failure) == 0);

    const bool staged = stripes_read(array->stripes, ZONE_META, 0, 1, page) == 0 &&
                        memcmp(page, "CCODEFIX", 8) == 0;

    array_abandon(array);
    return staged;
}

static void cut_power(void *original)
{
    if (cuts.writes++ % cuts.period != 0)
        return;

    struct machine *const machine = machine_copy(original, ++cuts.count);

    machine_lose_power(machine);
    cuts.resumed += is_staged(machine);
    EXPECT(digest_volume(machine, cuts.count % 2) == cuts.digest);
    machine_free(machine);
    schedule_switch(original);
}

static void repair_with_cuts(struct machine *machine, unsigned period)
{
    cuts.period = is_thorough() ? 1 : period;
    cuts.digest = digest_volume(machine, true);
    EXPECT(salvage.done);
    machine->before_change = cut_power;
    machine->argument = machine;
    EXPECT(digest_volume(machine, false) == cuts.digest);
    machine->before_change = NULL;
    machine_lose_power(machine);
    EXPECT(digest_volume(machine, true) == cuts.digest && !salvage.done);
    printf("# %u cuts, %u with a staged copy\n", cuts.count, cuts.resumed);
    machine_free(machine);
}

static void test_cuts_in_one_group(void)
{
    struct machine *const machine = make_sample(4, 160, 0);

    destroy_stripe(machine, 0, 7);
    destroy_stripe(machine, 4, 7);
    repair_with_cuts(machine, 3);
    EXPECT(cuts.count > 0 && cuts.resumed == 0);
}

/* With no page count, what lies past the first few pages is not known to be a codeword. */
static void test_cuts_without_roots(void)
{
    struct machine *const machine = make_sample(4, 400, 0);

    for (uint64_t stripe = 0; stripe < 3; stripe++)
        destroy_stripe(machine, stripe, 15);
    repair_with_cuts(machine, 3);
    EXPECT(cuts.resumed > 0);
}

static void test_cuts_in_steps(void)
{
    struct machine *const machine = make_sample(8, 8, BALLAST);

    destroy_stripe(machine, 2, 4);
    machine_set_fault(machine, &machine->bays[0], FAULT_UNPLUGGED);
    machine_set_fault(machine, &machine->bays[1], FAULT_UNPLUGGED);
    repair_with_cuts(machine, 23);
    EXPECT(cuts.resumed > 0);
}

static void test_mirrored(void)
{
    sample.mirrored = true;
    try_each_stripe(5, MOST_FILES / 10);

    struct machine *const machine = make_sample(5, 8, BALLAST);

    destroy_stripe(machine, 0, 4);
    machine_set_fault(machine, &machine->bays[0], FAULT_UNPLUGGED);
    machine_set_fault(machine, &machine->bays[1], FAULT_UNPLUGGED);
    repair_with_cuts(machine, 97);
    EXPECT(cuts.resumed > 0);
}

/* Nothing beside the labels tells that these are old. */
static void test_mirrors_restored(void)
{
    sample.mirrored = true;

    struct machine *const machine = make_sample(6, 20, 0);
    struct machine *const older = machine_copy(machine, 1);
    struct volume volume = open_volume(machine, false);
    struct volume_options options = options_for(machine, true);
    struct failure failure;

    add_file(volume.fs, "later");
    EXPECT(volume_close(&volume) == 0);
    for (unsigned bay = 0; bay < 3; bay++)
        disk_return_file(machine->bays[bay].disk, older->bays[bay].disk,
                         disk_find(older->bays[bay].disk, DISK_ROOT, "meta/000/000000"));
    options.fs.salvage = NULL;
    EXPECT(volume_open(paths, sample.length, &options, &volume, &failure) == -EIO);
    machine_free(older);
    machine_free(machine);
}

static void test_files_gone(void)
{
    struct machine *const machine = make_sample(6, 300, 0);

    for (unsigned bay = 3; bay < 6; bay++)
        file_free(meta_file(machine, bay));

    const uint64_t digest = digest_volume(machine, true);

    EXPECT(digest_volume(machine, false) == digest && salvage.done);
    machine_set_fault(machine, &machine->bays[0], FAULT_UNPLUGGED);
    machine_set_fault(machine, &machine->bays[1], FAULT_UNPLUGGED);
    EXPECT(digest_volume(machine, true) == digest && !salvage.done);
    machine_free(machine);
}

static void test_full(void)
{
    struct machine *const machine = make_sample(6, 100, 2 * BALLAST);
    struct bay *const bay = &machine->bays[5];
    struct volume volume;

    destroy_stripe(machine, 0, 7);

    const uint64_t digest = digest_volume(machine, true);

    bay->page_limit = disk_count_pages(bay->disk) + 8;
    EXPECT(try_open(machine, false, &volume) == -ENOSPC);
    EXPECT(digest_volume(machine, true) == digest);
    bay->page_limit = 0;
    EXPECT(digest_volume(machine, false) == digest && salvage.done);
    machine_free(machine);
}

/*
 * Deleting the ballast moves the last pages into its place, and leaves their old copies past the
 * end. The files in them then change, and the pages are lost along with the roots.
 */
static void test_old_copies(void)
{
    struct machine *const original = make_sample(4, 0, 1);
    struct volume volume = open_volume(original, false);
    struct random random = {1};

    sample.count = 100;
    for (unsigned number = 0; number < sample.count; number++) {
        sample.last_inode = sample.files[number].inode = add_file(volume.fs, name_of(number));
        write_file(volume.fs, number, &random);
    }
    EXPECT(fs_checkpoint(volume.fs) == 0);
    EXPECT(fs_removexattr(volume.fs, FS_ROOT, "user.0") == 0);
    for (unsigned number = 1; number < sample.count; number++) {
        struct stat attributes = {.st_size = (off_t)sample.files[number].size - 1};

        if (number % 7 == 0 || number % 11 == 0 || attributes.st_size == 0)
            continue;
        sample.files[number].cut = true;
        EXPECT(fs_setattr(volume.fs, sample.files[number].inode, FS_SET_SIZE, &attributes) == 0);
    }
    EXPECT(volume_close(&volume) == 0);
    for (uint64_t stripe = 3; stripe < 9; stripe++) {
        struct machine *const machine = machine_copy(original, stripe);

        destroy_stripe(machine, 0, 15);
        destroy_stripe(machine, stripe, 15);
        repair_and_judge(machine);
    }
    machine_free(original);
}

static void test_nonsense(void)
{
    struct machine *const original = make_sample(4, 200, 1);

    for (uint64_t seed = 0; seed < (is_thorough() ? 2000 : 20); seed++) {
        struct machine *const machine = machine_copy(original, seed);
        struct random random = {seed};
        struct volume volume = open_volume(machine, false);
        uint8_t page[CELL_SIZE];

        fs_abandon(volume.fs);
        for (int i = 0; i < 12; i++) {
            const uint64_t cell = 1 + random_below(&random, sample.pages - 1);
            const size_t reach = i % 3 == 0 ? 32 : CELL_SIZE;
            const size_t offset = random_below(&random, i % 3 == 1 ? 64 : reach);

            EXPECT(stripes_read(volume.array->stripes, ZONE_META, cell, 1, page) == 0);
            page[i % 3 == 1 ? CELL_SIZE - 1 - offset : offset] =
                (uint8_t)random_below(&random, 256);
            EXPECT(stripes_write(volume.array->stripes, ZONE_META, cell, 1, page) == 0);
        }
        EXPECT(array_close(volume.array) == 0);
        volume = open_volume(machine, false);
        EXPECT(fs_is_sound(volume.fs));
        EXPECT(volume_close(&volume) == 0);
        machine_free(machine);
    }
    machine_free(original);
}

int main(void)
{
    static const struct tap_test tests[] = {
        {"whichever stripe is lost, no wrong or deleted file is in place", test_each_stripe},
        {"the old copy of a lost page is not taken for it", test_old_copies},
        {"a power cut in a small repair loses nothing more", test_cuts_in_one_group},
        {"nor in one that has to guess where the database ends", test_cuts_without_roots},
        {"nor in a large one, with two backends gone", test_cuts_in_steps},
        {"the same holds for a database on three backends", test_mirrored},
        {"old copies of all three are not taken for it", test_mirrors_restored},
        {"a repair is redundant though three backends had lost their files", test_files_gone},
        {"a repair that lacks space is refused, and works once there is some", test_full},
        {"pages of nonsense under good checksums are repaired", test_nonsense},
    };

    return TAP_RUN(tests);
}
