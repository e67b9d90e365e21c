/* Read errors that pass must cost nothing, whatever repair does meanwhile (R13). */
#include "repair_fixture.h"

static void rebuild_two_while_unreadable(uint64_t length)
{
    static const char *const rebuilt[LENGTH] = {"new0", "new1", "d2", "d3", "d4", "d5"};
    static struct array_status status;

    start(LENGTH);
    fail_reads("d2/data/000/000000", 0, length);
    EXPECT(open_all(all + 2, LENGTH - 2) == 0);
    EXPECT(assembly_rebuild(volume.array->assembly, rebuilt, 2, false, &failure) == 0);
    EXPECT(run_job(REPAIR_CATCH_UP) == -ENODATA);
    array_status(volume.array, &status);
    EXPECT(status.members[0].state == MEMBER_ONLINE && status.redundancy == 1);

    trouble.file = NULL;
    EXPECT(run_job(REPAIR_CATCH_UP) == 0);
    expect_model_and_close();
    EXPECT(open_all(rebuilt, LENGTH - 2) == 0);
    expect_model_and_close();
}

static void unreadable_front(void)
{
    rebuild_two_while_unreadable(TABLE_OFFSET);
}

static void unreadable_file(void)
{
    rebuild_two_while_unreadable(UINT64_MAX);
}

static void leave_two_of_four_stale(void)
{
    start(4);
    options.array.degraded = true;
    EXPECT(open_all(all + 2, 2) == 0);
    memset(model, 'x', SIZE);
    EXPECT(fs_write(volume.fs, inode, 0, SIZE, model) == SIZE && volume_close(&volume) == 0);
    options.array.degraded = false;
    fail_reads("d2/data/000/000000", 0, TABLE_OFFSET);
}

static void expect_catch_up_to_wait(void)
{
    EXPECT(open_all(all, 4) == 0);
    EXPECT(run_job(REPAIR_CATCH_UP) == -EIO);
    fail_reads(NULL, 0, 0);
    EXPECT(rename("away", "d3/data/000/000000") == 0 || errno == ENOENT);
    EXPECT(run_job(REPAIR_CATCH_UP) == 0);
    expect_model_and_close();
}

static void unreadable_current_fronts(void)
{
    leave_two_of_four_stale();
    trouble.second_file = "d3/data/000/000000";
    expect_catch_up_to_wait();
}

static void unreadable_and_absent_fronts(void)
{
    leave_two_of_four_stale();
    EXPECT(rename("d3/data/000/000000", "away") == 0);
    expect_catch_up_to_wait();
}

static const char current[] = "d0/data/000/000000";
static const char sibling[] = "d1/data/000/000000";

/* Of three backends, the last misses a change, and the second then loses its file. */
static void repair_beside_missing_file(enum repair_kind kind, const char *digits, uint64_t from,
                                       uint64_t to, int outcome)
{
    start(3);
    change_with("01");
    EXPECT(unlink(sibling) == 0);
    open_some(digits);
    fail_reads(current, from, to);
    EXPECT(run_job(kind) == outcome && volume_close(&volume) == 0);
    trouble.file = NULL;
    expect_nothing_lost("012");
}

static void stale_and_missing_siblings(void)
{
    repair_beside_missing_file(REPAIR_CATCH_UP, "012", 0, TABLE_OFFSET, -EIO);
}

static void absent_and_missing_siblings(void)
{
    repair_beside_missing_file(REPAIR_SCRUB, "01", 0, TABLE_OFFSET, 0);
}

static void one_header_and_no_siblings(void)
{
    repair_beside_missing_file(REPAIR_CATCH_UP, "01", HEADER_SIZE, (uint64_t)2 * HEADER_SIZE, -EIO);
}

static void go_on_without_unreadable_front(void)
{
    start(3);
    change_with("01");
    model[0]--;
    EXPECT(unlink(sibling) == 0);
    fail_reads(current, 0, TABLE_OFFSET);
    open_some("012");
    EXPECT(run_job(REPAIR_CATCH_UP) == -EIO && unlink(current) == 0);
    trouble.file = NULL;
    EXPECT(volume_close(&volume) == 0);
    expect_nothing_lost("012");
}

/* Of three backends, the last misses a change, and one of the others has its file put back. */
static void restore_after_change(const char *file)
{
    start(3);
    scratch_copy(file, "old");
    change_with("01");
    scratch_copy("old", file);
}

static void catch_up_beside_old_file(const char *digits)
{
    fail_reads(current, 0, TABLE_OFFSET);
    open_some(digits);
    EXPECT(repair_survey(&volume) == 0 && run_job(REPAIR_CATCH_UP) == -ENODATA);
    EXPECT(run_job(REPAIR_CATCH_UP) == -ENODATA && volume_close(&volume) == 0);
    trouble.file = NULL;
    expect_nothing_lost("012");
}

static void old_and_absent_siblings(void)
{
    restore_after_change(sibling);
    catch_up_beside_old_file("01");
}

static void old_and_stale_siblings(void)
{
    restore_after_change(sibling);
    catch_up_beside_old_file("012");
}

static void newer_header_beside_old_sibling(void)
{
    restore_after_change(sibling);
    fail_reads(current, HEADER_SIZE, (uint64_t)2 * HEADER_SIZE);
    open_some("01");
    EXPECT(run_job(REPAIR_SCRUB) == 0 && volume_close(&volume) == 0);
    trouble.file = NULL;
    expect_nothing_lost("012");
    open_some("012");
    EXPECT(run_job(REPAIR_SCRUB) == 0);
    expect_model_and_close();
}

static void go_on_without_old_file(void)
{
    restore_after_change(current);
    fail_reads(current, 0, TABLE_OFFSET);
    open_some("012");
    EXPECT(repair_survey(&volume) == 0 && run_job(REPAIR_CATCH_UP) == -ENODATA);
    EXPECT(unlink(current) == 0);
    trouble.file = NULL;
    EXPECT(run_job(REPAIR_CATCH_UP) == 0 && members_lacking(volume.array->members) == 0);
    expect_model_and_close();
}

/* The database's first backend is the only one here, and it holds a parity of each page. */
static void commit_past_unreadable_pages(void)
{
    start(LENGTH);
    open_some("0345");
    EXPECT(fs_set_property(volume.fs, "note", 1) == 0);
    fail_reads("d0/meta/000/000000", TABLE_OFFSET + CELL_SIZE, UINT64_MAX);
    EXPECT(fs_commit(volume.fs) == 0);
    trouble.file = NULL;
    EXPECT(volume_close(&volume) == 0);
    expect_nothing_lost("012345");
}

/* In format 1, a parity of the first page cannot be had without the other pages of its stripe. */
static void commit_with_no_home(void)
{
    struct cell_location homes[3];
    const char *rest[LENGTH - 2];
    size_t count = 0;

    shape.format = 1;
    start(LENGTH);
    open_some("012345");
    EXPECT(stripes_locate(volume.array->stripes, ZONE_META, 0, homes) == 0);
    EXPECT(volume_close(&volume) == 0);
    for (unsigned i = 0; i < LENGTH; i++) {
        if (i != homes[0].backend && i != homes[1].backend)
            rest[count++] = all[i];
    }
    EXPECT(open_all(rest, count) == 0 && fs_set_property(volume.fs, "note", 1) == 0);
    fail_reads(homes[2].file, TABLE_OFFSET + CELL_SIZE, UINT64_MAX);
    EXPECT(fs_commit(volume.fs) == -EIO);
    trouble.file = NULL;
    EXPECT(volume_close(&volume) == 0);
    expect_nothing_lost("012345");
}

static void replace_while_unreadable(uint64_t from, uint64_t to)
{
    static const char *const replaced[LENGTH - 2] = {"new2", "d3", "d4", "d5"};
    char paths[2][PATH_MAX];

    start(LENGTH);
    EXPECT(mkdir("new2", 0700) == 0 && realpath("d2", paths[0]) && realpath("new2", paths[1]));
    fail_reads("d2/data/000/000000", from, to);
    EXPECT(open_all(all + 2, LENGTH - 2) == 0);
    EXPECT(assembly_replace(volume.array->assembly, paths[0], paths[1], false, &failure) == 0);
    EXPECT(run_job(REPAIR_CATCH_UP) == -ENODATA);

    trouble.file = NULL;
    EXPECT(run_job(REPAIR_CATCH_UP) == 0);
    expect_model_and_close();
    EXPECT(open_all(replaced, LENGTH - 2) == 0);
    expect_model_and_close();
}

static void unreadable_original_cells(void)
{
    replace_while_unreadable(TABLE_OFFSET, UINT64_MAX);
}

static void unreadable_original_front(void)
{
    static const char *const replaced[LENGTH] = {"d0", "d1", "new2", "d3", "d4", "d5"};
    char paths[2][PATH_MAX];

    start(LENGTH);
    EXPECT(mkdir("new2", 0700) == 0 && realpath("d2", paths[0]) && realpath("new2", paths[1]));
    EXPECT(unlink("d0/data/000/000000") == 0 && unlink("d1/data/000/000000") == 0);
    fail_reads("d2/data/000/000000", 0, TABLE_OFFSET);
    EXPECT(open_all(all, LENGTH) == 0);
    EXPECT(assembly_replace(volume.array->assembly, paths[0], paths[1], false, &failure) == 0);
    EXPECT(run_job(REPAIR_CATCH_UP) == -ENODATA && volume_close(&volume) == 0);

    trouble.file = NULL;
    EXPECT(open_all(all, LENGTH) == 0);
    EXPECT(assembly_replace(volume.array->assembly, paths[0], paths[1], false, &failure) == 0);
    EXPECT(run_job(REPAIR_CATCH_UP) == 0 && volume_close(&volume) == 0);
    EXPECT(open_all(replaced + 2, LENGTH - 2) == 0);
    expect_model_and_close();
}

static void original_readable_too_late(void)
{
    trouble.only_runs = true;
    replace_while_unreadable(TABLE_OFFSET, TABLE_OFFSET + CELL_SIZE);
}

/* With the holders of its parities out, a block's change is synced, and the process dies. */
static struct cell_location crash_after_change(const char *rest[LENGTH - 2])
{
    static struct cell_location homes[3];
    size_t count = 0;
    uint64_t cell;

    start(LENGTH);
    EXPECT(open_all(all, LENGTH) == 0);
    EXPECT(fs_locate(volume.fs, inode, 0, &cell) == 0);
    EXPECT(stripes_locate(volume.array->stripes, ZONE_DATA, cell, homes) == 0);
    EXPECT(volume_close(&volume) == 0);
    for (unsigned i = 0; i < LENGTH; i++) {
        if (i != homes[1].backend && i != homes[2].backend)
            rest[count++] = all[i];
    }
    EXPECT(open_all(rest, count) == 0);
    model[0]++;
    EXPECT(fs_write(volume.fs, inode, 0, 1, model) == 1 && fs_commit(volume.fs) == 0);
    fs_abandon(volume.fs);
    array_abandon(volume.array);
    return homes[0];
}

static void expect_recovery_to_wait(const char *const rest[LENGTH - 2])
{
    EXPECT(open_all(rest, LENGTH - 2) == -EUCLEAN && strstr(failure.text, "without loss"));
    trouble.file = NULL;
    EXPECT(open_all(rest, LENGTH - 2) == 0);
    expect_model_and_close();
}

static void unreadable_base(void)
{
    const char *rest[LENGTH - 2];
    const struct cell_location home = crash_after_change(rest);

    fail_reads(home.file, home.offset, home.offset + CELL_SIZE);
    expect_recovery_to_wait(rest);
}

/* A checkpoint stamps no file that is behind anywhere, so these two would lose the first region. */
static void unreadable_block_beside_old_files(void)
{
    struct cell_location homes[3];
    uint64_t cell;

    shape.region_stripes = 1;
    start(LENGTH);
    open_some("012345");
    EXPECT(fs_locate(volume.fs, inode, 0, &cell) == 0);
    EXPECT(stripes_locate(volume.array->stripes, ZONE_DATA, cell, homes) == 0);
    scratch_copy(homes[1].file, "old1");
    scratch_copy(homes[2].file, "old2");
    model[SIZE - 1]++;
    EXPECT(fs_write(volume.fs, inode, SIZE - 1, 1, &model[SIZE - 1]) == 1);
    EXPECT(fs_checkpoint(volume.fs) == 0);
    model[0]++;
    EXPECT(fs_write(volume.fs, inode, 0, 1, model) == 1 && fs_commit(volume.fs) == 0);
    fs_abandon(volume.fs);
    array_abandon(volume.array);
    scratch_copy("old1", homes[1].file);
    scratch_copy("old2", homes[2].file);

    fail_reads(homes[0].file, TABLE_OFFSET, UINT64_MAX);
    EXPECT(open_all(all, LENGTH) == -EUCLEAN && strstr(failure.text, "without loss"));
    trouble.file = NULL;
    expect_nothing_lost("012345");
}

static void unreadable_record(void)
{
    const char *rest[LENGTH - 2];
    char journal[16];

    (void)snprintf(journal, sizeof journal, "d%u/journal", crash_after_change(rest).backend);
    fail_reads(journal, 0, UINT64_MAX);
    expect_recovery_to_wait(rest);
}

static void record_unreadable_at_first(void)
{
    trouble.only_scans = true;
    unreadable_record();
}

static void scrub_mends_journal(void)
{
    start(LENGTH);
    EXPECT(open_all(all, LENGTH) == 0);
    fail_reads("d2/journal", 1 << 19, (1 << 19) + 1);
    EXPECT(run_job(REPAIR_SCRUB) == 0 && progress.repaired == 1);
    expect_model_and_close();
}

static int write_and_mend(void *context, int handle, const struct iovec *vectors, size_t count,
                          uint64_t offset)
{
    if (offset == trouble.from && is_file(context, handle, trouble.file))
        trouble.file = NULL;
    return io_posix.write(context, handle, vectors, count, offset);
}

static void scrub_mends_zeros(void)
{
    struct cell_location homes[3];
    uint64_t cell;

    start(LENGTH);
    EXPECT(open_all(all, LENGTH) == 0);
    memset(model, 0, CELL_SIZE);
    EXPECT(fs_write(volume.fs, inode, 0, CELL_SIZE, model) == CELL_SIZE);
    EXPECT(fs_checkpoint(volume.fs) == 0 && fs_locate(volume.fs, inode, 0, &cell) == 0);
    EXPECT(stripes_locate(volume.array->stripes, ZONE_DATA, cell, homes) == 0);
    fail_reads(homes[0].file, homes[0].offset, homes[0].offset + 1);
    io.write = write_and_mend;
    EXPECT(run_job(REPAIR_SCRUB) == 0 && !trouble.file);
    expect_model_and_close();
}

int main(void)
{
    static const struct tap_test tests[] = {
        {"a rebuild of two leaves alone a file whose headers cannot be read", unreadable_front},
        {"a rebuild of two leaves alone a file that cannot be read at all", unreadable_file},
        {"two stale files are not believed while the current two cannot be read",
         unreadable_current_fronts},
        {"nor while one cannot be read and the other is away", unreadable_and_absent_fronts},
        {"nor one stale file, beside one that is missing", stale_and_missing_siblings},
        {"a scrub mends no headers while the other files are away or missing",
         absent_and_missing_siblings},
        {"nor does a catch-up go by the older header then", one_header_and_no_siblings},
        {"deleting the file that cannot be read ends that wait", go_on_without_unreadable_front},
        {"an old file is not copied over one whose headers cannot be read",
         old_and_absent_siblings},
        {"nor once a stale one has caught up with it", old_and_stale_siblings},
        {"deleting that file ends the wait", go_on_without_old_file},
        {"a scrub keeps the header that would tell of an old sibling",
         newer_header_beside_old_sibling},
        {"a commit stores a page whose last copy cannot be read", commit_past_unreadable_pages},
        {"or fails, where it has nowhere to store it", commit_with_no_home},
        {"a replacement waits for a block that only the old disk has", unreadable_original_cells},
        {"and for the old disk's headers", unreadable_original_front},
        {"and does not disown a block that reads at the last try", original_readable_too_late},
        {"recovery waits for a block whose only copy cannot be read", unreadable_base},
        {"recovery waits for a record whose only copy cannot be read", unreadable_record},
        {"recovery waits for a record that the scan could not read", record_unreadable_at_first},
        {"a scrub mends a journal, which recovery would count as a fault", scrub_mends_journal},
        {"and a block of zeros, which passes its checksum unread", scrub_mends_zeros},
        {"recovery counts a file that is behind anywhere as lacking all that it changes",
         unreadable_block_beside_old_files},
    };

    return TAP_RUN(tests);
}
