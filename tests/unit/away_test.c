/* Repair must not give up what only a backend that is away can restore (R13). */
#include "repair_fixture.h"

static void spoil_checksum(const char *path, uint64_t page)
{
    static const uint8_t zeros[CHECKSUM_SIZE];
    const int file = open(path, O_WRONLY);

    EXPECT(pwrite(file, zeros, sizeof zeros, (off_t)(TABLE_OFFSET + page * CHECKSUM_SIZE)) ==
           sizeof zeros);
    EXPECT(close(file) == 0);
}

static void start_with_many_names(void)
{
    const struct fs_new_inode file = {.mode = S_IFREG | 0600};
    struct stat attributes;
    char name[256];

    start(LENGTH);
    open_some("012345");
    for (int i = 0; i < 400; i++) {
        (void)snprintf(name, sizeof name, "%0200d", i);
        EXPECT(fs_create(volume.fs, FS_ROOT, name, &file, &attributes) == 0);
    }
    EXPECT(volume_close(&volume) == 0);
}

static void pull(const char *path)
{
    EXPECT(rename(path, "away") == 0);
    members_probe(volume.array->members);
}

static int fail_two_of_the_database(void *context, int handle)
{
    return is_file(context, handle, "d1/meta/000/000000") ||
                   is_file(context, handle, "d2/meta/000/000000")
               ? -EIO
               : io_posix.sync(context, handle);
}

static void two_fail_at_first_note(void)
{
    start(LENGTH);
    spoil_checksum("d0/meta/000/000000", 3);
    open_some("012345");
    io.sync = fail_two_of_the_database;
    (void)run_job(REPAIR_SCRUB);
    EXPECT(members_online(volume.array->members) == LENGTH - 2 && volume_close(&volume) == 0);
    io.sync = io_posix.sync;
    expect_nothing_lost("012345");
}

static char paths[2][PATH_MAX];

/* The first backend has the only copy of its blocks, and leaves while it is being replaced. */
static void fail_to_replace(void)
{
    start(LENGTH);
    EXPECT(unlink("d1/data/000/000000") == 0 && unlink("d2/data/000/000000") == 0);
    EXPECT(mkdir("new", 0700) == 0 && realpath("d0", paths[0]) && realpath("new", paths[1]));
    open_some("012345");
    EXPECT(assembly_replace(volume.array->assembly, paths[0], paths[1], false, &failure) == 0);
    pull("d0");
    EXPECT(run_job(REPAIR_CATCH_UP) == -ENODATA);
    assembly_cancel_replace(volume.array->assembly);
}

static void original_returns(void)
{
    fail_to_replace();
    EXPECT(volume_close(&volume) == 0 && rename("away", "d0") == 0);
    open_some("012345");
    EXPECT(run_job(REPAIR_CATCH_UP) == 0);
    expect_model_and_close();
}

static void original_is_gone(void)
{
    const char *const target = paths[1];

    fail_to_replace();
    EXPECT(assembly_rebuild(volume.array->assembly, &target, 1, false, &failure) == 0);
    EXPECT(run_job(REPAIR_CATCH_UP) == 0 && members_lacking(volume.array->members) == 0);
    EXPECT(volume_close(&volume) == 0);
}

/*
 * Of the database's three files, the first is current but for one page, and away. The second is
 * missing, and the third has that page, but missed a change to another region.
 */
static void catch_up_without_current_header(void)
{
    const char *const stale = paths[0];

    shape.region_stripes = 1;
    start_with_many_names();
    change_with("01345");
    spoil_checksum("d0/meta/000/000000", 60);
    EXPECT(realpath("d2", paths[0]) && rename("d2", "stale") == 0);
    open_some("012345");
    EXPECT(unlink("d1/meta/000/000000") == 0 && rename("stale", "d2") == 0);
    pull("d0");
    EXPECT(assembly_rebuild(volume.array->assembly, &stale, 1, false, &failure) == 0);
    EXPECT(run_job(REPAIR_CATCH_UP) == -ENODATA);
}

static void current_header_at_opening(void)
{
    catch_up_without_current_header();
    EXPECT(volume_close(&volume) == 0 && rename("away", "d0") == 0);
    expect_nothing_lost("012345");
}

static void current_header_in_use(void)
{
    catch_up_without_current_header();
    EXPECT(rename("away", "d0") == 0);
    while (!member_is_working(volume.array->members, 0))
        (void)volume_readmit(&volume);
    EXPECT(run_job(REPAIR_CATCH_UP) == 0);
    expect_whole_database();
    expect_model_and_close();
}

static void ignore_loss(void *argument, const struct fs_loss *loss)
{
    (void)argument;
    (void)loss;
}

static void current_header_is_gone(void)
{
    struct fs_salvage salvage = {.report = ignore_loss};

    catch_up_without_current_header();
    EXPECT(volume_close(&volume) == 0);
    options.array.accept_loss = true;
    options.fs.salvage = &salvage;
    open_some("12345");
    EXPECT(salvage.done && run_job(REPAIR_CATCH_UP) == 0);
    expect_whole_database();
    EXPECT(volume_close(&volume) == 0);
}

static void replace(const char *old, const char *new)
{
    EXPECT(mkdir(new, 0700) == 0 || errno == EEXIST);
    EXPECT(realpath(old, paths[0]) && realpath(new, paths[1]));
    EXPECT(assembly_replace(volume.array->assembly, paths[0], paths[1], false, &failure) == 0);
    EXPECT(run_job(REPAIR_CATCH_UP) == 0);
}

static void expect_no_damage_and_close(void)
{
    EXPECT(run_job(REPAIR_VERIFY) == 0 && progress.repairable + progress.unrecoverable == 0);
    expect_model_and_close();
}

/* Each disk that is freed takes the place of the next. Its files bear the marks of the others. */
static void retired_disks_move_up(void)
{
    start(LENGTH);
    open_some("012345");
    replace("d5", "new");
    for (unsigned i = LENGTH - 1; i > 0; i--)
        replace(all[i - 1], all[i]);
    EXPECT(volume_close(&volume) == 0 && rename("d0", "old") == 0 && rename("new", "d0") == 0);
    open_some("012345");
    expect_no_damage_and_close();
}

/* The note keeps the database's segment in memory, with the mark of the disk that left. */
static void retired_disk_is_rebuilt_onto(void)
{
    const char *const target = paths[0];

    start(LENGTH);
    open_some("012345");
    replace("d1", "new");
    EXPECT(fs_set_property(volume.fs, "note", 1) == 0 && fs_commit(volume.fs) == 0);
    pull("d0");
    EXPECT(assembly_rebuild(volume.array->assembly, &target, 1, false, &failure) == 0);
    EXPECT(run_job(REPAIR_CATCH_UP) == 0);
    expect_no_damage_and_close();
}

static void retired_disk_in_format_1(void)
{
    shape.format = 1;
    retired_disks_move_up();
}

/* Both headers are the newcomer's own by then, so either may be damaged. */
static void mark_vouches_after_moving_up(void)
{
    static const uint8_t zeros[HEADER_SIZE];

    start(LENGTH);
    open_some("012345");
    replace("d5", "new");
    replace("d4", "d5");
    EXPECT(volume_close(&volume) == 0 && rename("d4", "old") == 0 && rename("new", "d4") == 0);

    const int file = open("d5/data/000/000000", O_WRONLY);
    EXPECT(pwrite(file, zeros, sizeof zeros, 0) == sizeof zeros && close(file) == 0);
    open_some("2345");
    expect_model_and_close();
}

static void write_at(const char *path, off_t offset, size_t size)
{
    static const uint8_t noise[2 * HEADER_SIZE] = {1, 2, 3};
    const int file = open(path, O_WRONLY);

    EXPECT(pwrite(file, noise, size, offset) == (ssize_t)size && close(file) == 0);
}

/* A rebuild leaves holes in "new". The first backend is taken back, and has what they lack. */
static void retire_with_holes(void)
{
    const char *const target = paths[0];

    start(LENGTH);
    EXPECT(unlink("d1/data/000/000000") == 0 && unlink("d2/data/000/000000") == 0);
    EXPECT(mkdir("new", 0700) == 0 && realpath("new", paths[0]));
    open_some("012345");
    pull("d0");
    EXPECT(assembly_rebuild(volume.array->assembly, &target, 1, false, &failure) == 0);
    EXPECT(run_job(REPAIR_CATCH_UP) == 0 && progress.unrecoverable > 0);
    EXPECT(rename("away", "d0") == 0);
    replace("new", "d0");
    EXPECT(run_job(REPAIR_SCRUB) == 0 && progress.unrecoverable == 0);
}

static void holes_replace_nothing(void)
{
    retire_with_holes();
    replace("d0", "new");
    expect_no_damage_and_close();
}

static void holes_are_rebuilt(void)
{
    retire_with_holes();
    pull("d0");
    EXPECT(realpath("new", paths[0]));
    EXPECT(assembly_use_spare(volume.array->assembly, 0, paths[0], &failure) == 0);
    EXPECT(run_job(REPAIR_CATCH_UP) == 0);
    expect_no_damage_and_close();
}

/* The first backend has the only copy of its blocks, and "new" has current headers over holes. */
static void begin_replacing_by_holes(void)
{
    retire_with_holes();
    EXPECT(volume_close(&volume) == 0);
    EXPECT(unlink("d1/data/000/000000") == 0 && unlink("d2/data/000/000000") == 0);
    EXPECT(realpath("d0", paths[0]) && realpath("new", paths[1]));
    open_some("012345");
    EXPECT(assembly_replace(volume.array->assembly, paths[0], paths[1], false, &failure) == 0);
}

static void holes_wait_for_absent_original(void)
{
    begin_replacing_by_holes();
    pull("d0");
    EXPECT(run_job(REPAIR_CATCH_UP) == -ENODATA);
    EXPECT(volume_close(&volume) == 0 && rename("away", "d0") == 0);
    expect_nothing_lost("012345");
}

static void holes_wait_for_unreadable_original(void)
{
    begin_replacing_by_holes();
    fail_reads("d0/data/000/000000", TABLE_OFFSET, UINT64_MAX);
    EXPECT(run_job(REPAIR_CATCH_UP) == -ENODATA);
    fail_reads(NULL, 0, 0);
    EXPECT(run_job(REPAIR_CATCH_UP) == 0);
    expect_model_and_close();
}

static void holes_are_filled_on_resuming(void)
{
    retire_with_holes();
    EXPECT(realpath("d0", paths[0]) && realpath("new", paths[1]));
    EXPECT(assembly_replace(volume.array->assembly, paths[0], paths[1], false, &failure) == 0);
    EXPECT(volume_close(&volume) == 0);
    EXPECT(open_all((const char *[]){"d0", "d3", "d4", "d5", "new"}, 5) == 0);
    EXPECT(assembly_resume_replace(volume.array->assembly) && run_job(REPAIR_CATCH_UP) == 0);
    expect_model_and_close();
}

/* The disk that is taken back has all that the unreadable one might have had. */
static void only_copy_waits_for_nothing(void)
{
    start(LENGTH);
    open_some("012345");
    replace("d0", "new");
    EXPECT(volume_close(&volume) == 0 && rename("d0", "old") == 0 && rename("new", "d0") == 0);
    EXPECT(unlink("d1/data/000/000000") == 0 && unlink("d2/data/000/000000") == 0);
    open_some("012345");
    fail_reads("d0/data/000/000000", TABLE_OFFSET, UINT64_MAX);
    replace("d0", "old");
    expect_model_and_close();
}

static void only_copy_replaces_rot(void)
{
    start(LENGTH);
    open_some("012345");
    replace("d0", "new");
    spoil_checksum("d0/data/000/000000", 0);
    pull("d1");
    EXPECT(rename("d2", "gone") == 0);
    members_probe(volume.array->members);
    replace("new", "d0");
    expect_model_and_close();
}

static void foreign_file_without_headers(void)
{
    start(LENGTH);
    open_some("012345");
    replace("d5", "new");
    write_at("d5/data/000/000000", 0, 2 * HEADER_SIZE);
    replace("d4", "d5");
    expect_no_damage_and_close();
}

/* Only its checksum can prove the rotten block right, from the outdated cells of the absent two. */
static void checksum_outlives_old_cell(void)
{
    start(LENGTH);
    open_some("012345");
    const uint64_t offset = geometry_cell_offset(array_geometry(volume.array, ZONE_DATA), 1, 0);
    replace("d0", "new");
    EXPECT(volume_close(&volume) == 0 && rename("d0", "old") == 0 && rename("new", "d0") == 0);
    change_with("0345");
    write_at("d0/data/000/000000", (off_t)offset, 8);
    open_some("0345");
    replace("d0", "old");
    EXPECT(volume_close(&volume) == 0 && rename("d0", "new") == 0 && rename("old", "d0") == 0);
    expect_nothing_lost("012345");
}

/* The rotten block needs the first backend's outdated cells, of which "old" has older ones. */
static void outdated_cells_outlive_older_ones(void)
{
    start(LENGTH);
    open_some("012345");
    const uint64_t offset = geometry_cell_offset(array_geometry(volume.array, ZONE_DATA), 1, 0);
    replace("d0", "new");
    for (size_t i = 0; i < SIZE; i++)
        model[i] = (uint8_t)(i * i * 2654435761U >> 21);
    for (size_t at = 0; at < SIZE; at += CELL_SIZE)
        EXPECT(fs_write(volume.fs, inode, at, CELL_SIZE, model + at) == CELL_SIZE);
    EXPECT(volume_close(&volume) == 0 && rename("d0", "old") == 0 && rename("new", "d0") == 0);
    EXPECT(rename("d0/data/000/000000", "copy") == 0);
    change_with("02345");
    EXPECT(rename("copy", "d0/data/000/000000") == 0);
    write_at("d4/data/000/000000", (off_t)offset, 8);
    open_some("0345");
    replace("d0", "old");
    EXPECT(progress.unrecoverable > 0);
    EXPECT(volume_close(&volume) == 0 && rename("d0", "new") == 0 && rename("old", "d0") == 0);
    expect_nothing_lost("012345");
}

/* No header says that the segment has ever been written to. Only the database knows. */
static void copy_without_headers(void)
{
    start(3);
    EXPECT(unlink("d1/data/000/000000") == 0 && unlink("d2/data/000/000000") == 0);
    write_at("d0/data/000/000000", 0, 2 * HEADER_SIZE);
    open_some("012");
    replace("d0", "new");
    expect_no_damage_and_close();
}

static void rebuild_without_headers(void)
{
    const char *const target = paths[0];

    start(3);
    write_at("d1/data/000/000000", 0, 2 * HEADER_SIZE);
    EXPECT(unlink("d2/data/000/000000") == 0 && mkdir("new", 0700) == 0);
    open_some("012");
    pull("d0");
    EXPECT(realpath("new", paths[0]));
    EXPECT(assembly_rebuild(volume.array->assembly, &target, 1, false, &failure) == 0);
    EXPECT(run_job(REPAIR_CATCH_UP) == 0 && volume_close(&volume) == 0);
    EXPECT(rename("new", "d0") == 0);
    expect_nothing_lost("02");
}

static void only_header_leaves(void)
{
    start(3);
    EXPECT(unlink("d1/data/000/000000") == 0 && unlink("d2/data/000/000000") == 0);
    EXPECT(mkdir("new", 0700) == 0 && realpath("d0", paths[0]) && realpath("new", paths[1]));
    open_some("012");
    EXPECT(assembly_replace(volume.array->assembly, paths[0], paths[1], false, &failure) == 0);
    pull("d0");
    EXPECT(run_job(REPAIR_CATCH_UP) == -ENODATA);
    EXPECT(volume_close(&volume) == 0 && rename("away", "d0") == 0);
    expect_nothing_lost("012");
}

static ssize_t fail_once(void *context, int handle, const struct iovec *vectors, size_t count,
                         uint64_t offset, bool cached_only)
{
    const ssize_t result = read_or_fail(context, handle, vectors, count, offset, cached_only);

    if (result == -EIO && !cached_only && vectors[0].iov_len <= CELL_SIZE)
        trouble.to = 0;
    return result;
}

static void only_copy_is_misread_once(void)
{
    start(LENGTH);
    open_some("012345");
    const uint64_t offset = geometry_cell_offset(array_geometry(volume.array, ZONE_DATA), 0, 0);
    replace("d0", "new");
    EXPECT(volume_close(&volume) == 0 && rename("d0", "old") == 0 && rename("new", "d0") == 0);
    EXPECT(unlink("d1/data/000/000000") == 0 && unlink("d2/data/000/000000") == 0);
    write_at("d0/data/000/000000", (off_t)offset, 8);
    io.read = fail_once;
    open_some("012345");
    fail_reads("old/data/000/000000", offset, offset + 1);
    replace("d0", "old");
    EXPECT(trouble.to == 0);
    expect_model_and_close();
}

static int copy_entry(const char *path, const struct stat *facts, int kind, struct FTW *place)
{
    char copy[PATH_MAX];

    (void)place;
    (void)snprintf(copy, sizeof copy, "c/%s", path);
    if (kind == FTW_F && facts->st_size > 0)
        scratch_copy(path, copy);
    return kind == FTW_D ? mkdir(copy, 0700) : 0;
}

/* A copy of the volume goes its own way. Its first marks look recent to the original. */
static void diverge(void)
{
    const char *const copies[LENGTH] = {"c/d0", "c/d1", "c/d2", "c/d3", "c/d4", "c/d5"};

    start(LENGTH);
    EXPECT(mkdir("c", 0700) == 0);
    for (unsigned i = 0; i < LENGTH; i++)
        EXPECT(nftw(all[i], copy_entry, 8, FTW_PHYS) == 0);
    EXPECT(open_all(copies, LENGTH) == 0);
    for (size_t at = 0; at < SIZE; at += CELL_SIZE)
        EXPECT(fs_write(volume.fs, inode, at, 8, model + at * 7 % 1001 + 1) == 8);
    EXPECT(volume_close(&volume) == 0);
    write_at("c/d0/data/000/000000", 0, 2 * HEADER_SIZE);
    write_at("c/d1/data/000/000000", 0, 2 * HEADER_SIZE);
}

static void rebuild_onto_copies(void)
{
    const char *const targets[] = {paths[0], paths[1]};

    open_some("2345");
    EXPECT(realpath("c/d0", paths[0]) && realpath("c/d1", paths[1]));
    EXPECT(assembly_rebuild(volume.array->assembly, targets, 2, true, &failure) == 0);
    EXPECT(run_job(REPAIR_CATCH_UP) == 0);
    expect_model_and_close();
}

static void disks_of_a_copy(void)
{
    diverge();
    rebuild_onto_copies();
}

static void unlabelled_disks_of_a_copy(void)
{
    static const char *const labels[] = {"c/d0/label.0", "c/d0/label.1", "c/d1/label.0",
                                         "c/d1/label.1"};

    diverge();
    for (size_t i = 0; i < sizeof labels / sizeof *labels; i++)
        EXPECT(unlink(labels[i]) == 0);
    rebuild_onto_copies();
}

/* Only the cells of the disk without labels can prove the rotten block. */
static void unlabelled_disk_of_our_own(void)
{
    const char *const target = paths[0];

    start(3);
    EXPECT(unlink("d0/label.0") == 0 && unlink("d0/label.1") == 0 && realpath("d0", paths[0]));
    EXPECT(unlink("d1/data/000/000000") == 0);
    open_some("12");
    write_at("d2/data/000/000000",
             (off_t)geometry_cell_offset(array_geometry(volume.array, ZONE_DATA), 0, 0), 8);
    EXPECT(assembly_rebuild(volume.array->assembly, &target, 1, true, &failure) == 0);
    EXPECT(run_job(REPAIR_CATCH_UP) == 0);
    expect_model_and_close();
}

/* The first backend has the only copy of its blocks, and only its mark says that it is current. */
static void leave_with_only_a_mark(void)
{
    start(LENGTH);
    write_at("d0/data/000/000000", 0, 2 * HEADER_SIZE);
    EXPECT(unlink("d1/data/000/000000") == 0 && unlink("d2/data/000/000000") == 0);
    EXPECT(rename("d0", "away") == 0);
    open_some("012345");
}

static void mark_returns_at_opening(void)
{
    leave_with_only_a_mark();
    EXPECT(run_job(REPAIR_CATCH_UP) == 0);
    EXPECT(volume_close(&volume) == 0 && rename("away", "d0") == 0);
    expect_nothing_lost("012345");
}

static void mark_returns_during_catch_up(void)
{
    bool live[MAX_REGION_CELLS];
    bool lost[MAX_REGION_CELLS];
    struct resync_counts counts = {0};

    leave_with_only_a_mark();
    EXPECT(repair_survey(&volume) == 0);
    EXPECT(fs_hold_live(volume.fs, ZONE_DATA, 0,
                        array_geometry(volume.array, ZONE_DATA)->region_stripes, live) == 0);
    EXPECT(stripes_resync(volume.array->stripes, RESYNC_CATCH_UP,
                          members_lag_epoch(volume.array->members), ZONE_DATA, 0, live, lost,
                          &counts) == 0);
    fs_release_live(volume.fs);
    EXPECT(rename("away", "d0") == 0);
    while (!member_is_working(volume.array->members, 0))
        (void)volume_readmit(&volume);
    EXPECT(run_job(REPAIR_CATCH_UP) == 0);
    expect_model_and_close();
}

static void mark_returns_after_two_repairs(void)
{
    leave_with_only_a_mark();
    EXPECT(run_job(REPAIR_CATCH_UP) == 0 && volume_close(&volume) == 0);
    EXPECT(unlink("d1/data/000/000000") == 0);
    open_some("12345");
    EXPECT(run_job(REPAIR_CATCH_UP) == 0);
    EXPECT(volume_close(&volume) == 0 && rename("away", "d0") == 0);
    expect_nothing_lost("012345");
}

static void read_while_two_are_away(void)
{
    start_with_many_names();
    spoil_checksum("d0/meta/000/000000", 60);
    open_some("0345");
    EXPECT(fs_note_access(volume.fs, inode));
    while (fs_maintain(volume.fs) > 0)
        continue;
    expect_model_and_close();
    expect_nothing_lost("012345");
}

static const char *roomy;
static const char *crowded;
static uint64_t elsewhere; /* the room of all other backends */

static int show_space(void *context, int handle, struct io_space *space)
{
    const int result = io_posix.space(context, handle, space);

    space->available = is_file(context, handle, roomy)     ? UINT64_C(1) << 32
                       : is_file(context, handle, crowded) ? 0
                                                           : elsewhere;
    return result;
}

static uint64_t guess_room(unsigned index)
{
    struct room rooms[MAX_MEMBERS];

    EXPECT(members_measure(volume.array->members) == 0);
    EXPECT(members_write_labels(volume.array->members) == 0);
    (void)members_rooms(volume.array->members, rooms);
    return rooms[index].available;
}

static void fill_while_one_is_away(void)
{
    start(LENGTH);
    open_some("01345");
    io.space = show_space;
    EXPECT(guess_room(2) < 1 << 20);
}

static void room_comes_back(void)
{
    fill_while_one_is_away();
    roomy = "d3";
    EXPECT(guess_room(2) > 1 << 26 && volume_close(&volume) == 0);
}

static void room_outlasts_foreign_files(void)
{
    start(LENGTH);
    io.space = show_space;
    roomy = "d0";
    open_some("012345");
    elsewhere = UINT64_C(1) << 31;
    EXPECT(guess_room(0) > 1 << 26);
    pull("d2");
    roomy = NULL;
    crowded = "d0";
    EXPECT(guess_room(2) > 1 << 26 && volume_close(&volume) == 0);
}

static void new_room_is_not_shared(void)
{
    const char *const target = paths[0];

    fill_while_one_is_away();
    roomy = "new";
    EXPECT(mkdir("new", 0700) == 0 && realpath("new", paths[0]));
    EXPECT(assembly_add(volume.array->assembly, &target, 1, false, &failure) == 0);
    EXPECT(guess_room(2) < 1 << 20 && volume_close(&volume) == 0);
}

int main(void)
{
    static const struct tap_test tests[] = {
        {"a scrub mends the database before its notes can outdate a copy", two_fail_at_first_note},
        {"a replacement does not retire a disk that is away with the only copy", original_returns},
        {"if that disk is gone, a rebuild takes the new directory", original_is_gone},
        {"no page is disowned while the only current header is away", current_header_at_opening},
        {"nor when that returns to a volume in use", current_header_in_use},
        {"if it is gone, a repair of the metadata goes on without it", current_header_is_gone},
        {"a retired disk is filled anew when it takes another's place", retired_disks_move_up},
        {"also in format 1", retired_disk_in_format_1},
        {"and by a rebuild", retired_disk_is_rebuilt_onto},
        {"after which a damaged header costs it nothing", mark_vouches_after_moving_up},
        {"a retired disk's holes do not replace good blocks", holes_replace_nothing},
        {"nor stay when it is rebuilt onto", holes_are_rebuilt},
        {"nor retire a disk that is away with the only copy", holes_wait_for_absent_original},
        {"nor one that cannot be read just now", holes_wait_for_unreadable_original},
        {"though its good blocks need not wait for that one", only_copy_waits_for_nothing},
        {"its holes are filled after a restart with disks out", holes_are_filled_on_resuming},
        {"a retired disk's rot does not replace the only copy", only_copy_replaces_rot},
        {"nor another member's file that has lost its headers", foreign_file_without_headers},
        {"nor its old cell the checksum of a rotten one", checksum_outlives_old_cell},
        {"nor an outdated one that can prove it", outdated_cells_outlive_older_ones},
        {"nor rot its only copy, after a read error", only_copy_is_misread_once},
        {"a replacement copies blocks that no header knows of", copy_without_headers},
        {"so does a rebuild", rebuild_without_headers},
        {"nor is a disk retired that is away with the only header", only_header_leaves},
        {"nothing is believed of disks that went their own way", disks_of_a_copy},
        {"nor when they have lost their labels", unlabelled_disks_of_a_copy},
        {"though their cells may still prove a rotten one", unlabelled_disk_of_our_own},
        {"an absent file's mark stands in for its headers after a repair", mark_returns_at_opening},
        {"also in the middle of one", mark_returns_during_catch_up},
        {"and after two", mark_returns_after_two_repairs},
        {"access times outdate no page that only an absent disk has", read_while_two_are_away},
        {"an absent disk has room again when any full one that is here has", room_comes_back},
        {"but not because a disk is added", new_room_is_not_shared},
        {"it keeps its room when others fill the roomiest", room_outlasts_foreign_files},
    };

    return TAP_RUN(tests);
}
