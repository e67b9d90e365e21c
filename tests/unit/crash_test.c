/* Stories that the simulator once found, told step by step so that they outlast its seeds. */
#include <ccode.h>

#include "../sim/schedule.h"
#include "backend/geometry.h"
#include "fs/operations.h"
#include "repair/repair.h"
#include "tap.h"
#include "util/log.h"

enum { LENGTH = 4, FILE_SIZE = 4 * CELL_SIZE, JOURNAL_PAGES = 16, POWER_CUTS = 6 };

static const char *const paths[LENGTH] = {"/d0", "/d1", "/d2", "/d3"};
static const char data_segment[] = "data/000/000000";

static struct volume_options options_for(struct machine *machine, bool read_only)
{
    schedule_switch(machine);
    return (struct volume_options){
        .array = {.io = &machine->io, .read_only = read_only, .degraded = true}};
}

static struct volume open_volume(struct machine *machine, bool read_only)
{
    const struct volume_options options = options_for(machine, read_only);
    struct failure failure;
    struct volume volume;

    EXPECT(volume_open(paths, LENGTH, &options, &volume, &failure) == 0);
    return volume;
}

static void close_and_free(struct machine *machine, struct volume *volume)
{
    schedule_switch(machine);
    EXPECT(volume_close(volume) == 0);
    machine_free(machine);
}

static void fill(uint8_t bytes[FILE_SIZE])
{
    random_fill(&(struct random){1}, bytes, FILE_SIZE);
}

static struct machine *make_empty_volume(void)
{
    struct machine *const machine = machine_new(LENGTH, 1);
    const struct volume_options options = options_for(machine, false);
    struct failure failure;
    struct ccode *code;

    log_set_target(LOG_TO_NOWHERE);
    EXPECT(ccode_new(LENGTH, NULL, &code, NULL) == 0);
    const struct array_shape shape = {code, NULL, (uint64_t)JOURNAL_PAGES * PAGE_BYTES, 4, 8, 0};
    EXPECT(volume_create(paths, LENGTH, &shape, &options, &failure) == 0);
    ccode_free(code);
    return machine;
}

static void add_file(struct volume *volume, size_t size)
{
    const struct fs_new_inode what = {.mode = S_IFREG | 0644};
    uint8_t bytes[FILE_SIZE];
    struct stat attributes;

    fill(bytes);
    EXPECT(fs_create(volume->fs, FS_ROOT, "file", &what, &attributes) == 0);
    EXPECT(fs_write(volume->fs, attributes.st_ino, 0, size, bytes) == (ssize_t)size);
}

/* A closed volume with one file of one stripe. */
static struct machine *make_volume(void)
{
    struct machine *const machine = make_empty_volume();
    struct volume volume = open_volume(machine, false);

    add_file(&volume, FILE_SIZE);
    EXPECT(volume_close(&volume) == 0);
    return machine;
}

static void expect_file(struct volume *volume)
{
    uint8_t expected[FILE_SIZE];
    uint8_t found[FILE_SIZE];
    struct stat attributes;

    fill(expected);
    EXPECT(fs_lookup(volume->fs, FS_ROOT, "file", &attributes) == 0);
    EXPECT(fs_read(volume->fs, attributes.st_ino, 0, FILE_SIZE, found) == FILE_SIZE);
    EXPECT(memcmp(found, expected, FILE_SIZE) == 0);
}

/* The first disk is the one that each story harms, so it has to be relied on here. */
static void expect_redundant(const struct machine *original)
{
    for (uint64_t seed = 0; seed < POWER_CUTS; seed++) {
        struct machine *const machine = machine_copy(original, seed);

        machine_lose_power(machine);
        machine_set_fault(machine, &machine->bays[1], FAULT_UNPLUGGED);
        machine_set_fault(machine, &machine->bays[2], FAULT_UNPLUGGED);

        struct volume volume = open_volume(machine, true);
        expect_file(&volume);
        close_and_free(machine, &volume);
    }
}

static void run_job(struct volume *volume, enum repair_kind kind)
{
    struct repair *job;
    int result;

    EXPECT(repair_start(volume, kind, &job) == 0);
    while ((result = repair_step(job)) > 0)
        continue;
    EXPECT(result == 0);
    repair_end(job);
}

static void repair_and_prove(struct machine *machine, enum repair_kind kind)
{
    struct volume volume = open_volume(machine, false);

    run_job(&volume, kind);
    expect_redundant(machine);
    close_and_free(machine, &volume);
}

static struct entry *find_entry(struct machine *machine, unsigned bay, const char *name)
{
    const int index = disk_find(machine->bays[bay].disk, DISK_ROOT, name);

    EXPECT(index >= 0);
    return &machine->bays[bay].disk->entries[index];
}

static void spoil(struct machine *machine, const char *name, uint64_t offset, enum rot rot)
{
    file_rot_page(&find_entry(machine, 0, name)->file, (size_t)(offset / PAGE_BYTES), rot,
                  &machine->random);
}

static void test_unreadable_front(void)
{
    for (uint64_t offset = 0; offset < TABLE_OFFSET; offset += PAGE_BYTES) {
        struct machine *const machine = make_volume();

        spoil(machine, data_segment, offset, ROT_UNREADABLE);
        repair_and_prove(machine, REPAIR_SCRUB);
    }
}

static void test_unreadable_journal_end(void)
{
    struct machine *const machine = make_volume();

    machine->lacks_extents = true;
    spoil(machine, "journal", (uint64_t)(JOURNAL_PAGES - 1) * PAGE_BYTES, ROT_UNREADABLE);
    machine_set_fault(machine, &machine->bays[1], FAULT_UNPLUGGED);
    machine_set_fault(machine, &machine->bays[2], FAULT_UNPLUGGED);

    struct volume volume = open_volume(machine, false);
    expect_file(&volume);
    close_and_free(machine, &volume);
}

static void test_kill_after_healing(void)
{
    struct machine *const machine = make_volume();
    struct geometry geometry;

    EXPECT(geometry_init(&geometry, LENGTH, 4, 8));
    for (uint64_t stripe = 0; stripe < 2; stripe++)
        spoil(machine, data_segment, geometry_cell_offset(&geometry, stripe, 0), ROT_NOISE);

    struct volume volume = open_volume(machine, false);
    expect_file(&volume);
    EXPECT(find_entry(machine, 0, data_segment)->file.unsynced_count > 0);
    repair_and_prove(machine_copy(machine, 1), REPAIR_SCRUB);
    close_and_free(machine, &volume);
}

static void kill_and_catch_up(void *machine)
{
    repair_and_prove(machine_copy(machine, 1), REPAIR_CATCH_UP);
    schedule_switch(machine);
}

static void test_kill_in_catch_up(void)
{
    struct machine *const machine = make_volume();
    struct entry *const entry = find_entry(machine, 0, data_segment);

    file_free(&entry->file);

    struct volume volume = open_volume(machine, false);
    machine->before_change = kill_and_catch_up;
    machine->argument = machine;
    run_job(&volume, REPAIR_CATCH_UP);
    machine->before_change = NULL;
    close_and_free(machine, &volume);
}

static void test_full_after_return(void)
{
    struct machine *const machine = make_empty_volume();
    struct volume volume = open_volume(machine, false);
    struct bay *const bay = &machine->bays[0];

    /* The disk misses only the reserving of a new segment. After an outage it comes straight back.
     */
    machine_set_fault(machine, bay, FAULT_MOVED);
    members_probe(volume.array->members);
    add_file(&volume, CELL_SIZE);
    for (unsigned i = 0; i < LENGTH; i++)
        machine_set_fault(machine, &machine->bays[i], FAULT_MOVED);
    members_probe(volume.array->members);
    for (unsigned i = 0; i < LENGTH; i++)
        machine_set_fault(machine, &machine->bays[i], FAULT_NONE);
    for (int i = 0; i < 5; i++)
        (void)volume_readmit(&volume);
    EXPECT(fs_commit(volume.fs) == 0);
    bay->page_limit = disk_count_pages(bay->disk);
    EXPECT(fs_checkpoint(volume.fs) == 0);
    close_and_free(machine, &volume);
}

static void test_full_after_rebuild(void)
{
    struct machine *const machine = make_volume();
    struct stat attributes;

    file_free(&find_entry(machine, 0, data_segment)->file);

    struct volume volume = open_volume(machine, false);
    run_job(&volume, REPAIR_CATCH_UP);
    machine->bays[0].page_limit = disk_count_pages(machine->bays[0].disk);
    EXPECT(fs_lookup(volume.fs, FS_ROOT, "file", &attributes) == 0);
    EXPECT(fs_write(volume.fs, attributes.st_ino, 0, 3, "new") == 3);
    EXPECT(fs_checkpoint(volume.fs) == 0);
    close_and_free(machine, &volume);
}

/* Tears every unsynced copy of the first disk's label, and returns how many there were. */
static unsigned tear_labels(struct machine *machine)
{
    static const char *const names[] = {"label.0", "label.1"};
    unsigned torn = 0;

    for (size_t i = 0; i < sizeof names / sizeof *names; i++) {
        if (find_entry(machine, 0, names[i])->file.unsynced_count > 0) {
            spoil(machine, names[i], 0, ROT_NOISE);
            file_sync(&find_entry(machine, 0, names[i])->file);
            torn++;
        }
    }
    return torn;
}

static void open_with_crashes(struct machine *machine, void (*crash)(void *machine))
{
    machine->before_change = crash;
    machine->argument = machine;

    struct volume volume = open_volume(machine, false);
    machine->before_change = NULL;
    close_and_free(machine, &volume);
}

static unsigned second_tears;

static void tear_again(void *original)
{
    static struct array_status status;
    struct machine *const machine = machine_copy(original, 1);
    const struct volume_options options = options_for(machine, true);
    struct failure failure;

    if (tear_labels(machine) > 0) {
        second_tears++;
        EXPECT(array_peek(paths, LENGTH, &options.array, &status, NULL, &failure) == 0);
        EXPECT(status.members[0].state == MEMBER_ONLINE);
    }
    machine_free(machine);
    schedule_switch(original);
}

static void tear_or_kill(void *original)
{
    struct machine *const machine = machine_copy(original, 1);

    if (tear_labels(machine) > 0) {
        open_with_crashes(machine, tear_again);
        open_with_crashes(machine_copy(original, 1), tear_again);
    } else {
        machine_free(machine);
    }
    schedule_switch(original);
}

static void test_two_torn_labels(void)
{
    open_with_crashes(make_volume(), tear_or_kill);
    EXPECT(second_tears > 0);
}

static void lose_power_and_two(void *original)
{
    expect_redundant(original);
    schedule_switch(original);
}

static void kill_and_recover(void *original)
{
    open_with_crashes(machine_copy(original, 1), lose_power_and_two);
    schedule_switch(original);
}

/* Recovery finds records that are only in the hosts' caches. */
static void test_kill_in_commit(void)
{
    const struct fs_new_inode what = {.mode = S_IFDIR | 0755};
    struct machine *const machine = make_volume();
    struct volume volume = open_volume(machine, false);
    struct stat attributes;

    EXPECT(fs_create(volume.fs, FS_ROOT, "folder", &what, &attributes) == 0);
    machine->before_change = kill_and_recover;
    machine->argument = machine;
    EXPECT(fs_commit(volume.fs) == 0);
    machine->before_change = NULL;
    close_and_free(machine, &volume);
}

int main(void)
{
    static const struct tap_test tests[] = {
        {"a scrub rewrites an unreadable header or mark", test_unreadable_front},
        {"a bad sector at a journal's end does not fail its backend", test_unreadable_journal_end},
        {"a scrub makes durable what a killed process had healed", test_kill_after_healing},
        {"a catch-up that follows a killed one is durable", test_kill_in_catch_up},
        {"so is a recovery that follows a killed commit", test_kill_in_commit},
        {"a rebuilt disk that fills up does not stop checkpoints", test_full_after_rebuild},
        {"nor does one that was away as a segment began", test_full_after_return},
        {"two crashes in a row never tear both copies of a label", test_two_torn_labels},
    };

    return TAP_RUN(tests);
}
