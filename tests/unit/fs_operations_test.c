/* The file system through its own interface, with no FUSE. */
#include <fcntl.h>

#include "fs_fixture.h"
#include "util/map.h"
#include "util/minmax.h"

enum { MIB = 1 << 20, MODEL_SIZE = 6 * MIB, MODEL_FILES = 3 };

static uint64_t random_below(uint64_t limit)
{
    static uint64_t state = 1;

    state = state * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
    return (state >> 33) % limit;
}

static void map_agrees_with_an_array(void)
{
    static uint64_t model[5000];
    struct map map = {0};

    for (uint64_t round = 0; round < 400000; round++) {
        const uint64_t key = random_below(5000);
        const bool filling = round / 50000 % 2 == 0;

        EXPECT(map_get(&map, key) == model[key]);
        model[key] = random_below(50) < (filling ? 45 : 1) ? round + 1 : 0;
        map_set(&map, key, model[key]);
    }
    map_clear(&map);
}

struct model {
    uint64_t inode;
    uint64_t size;
    uint8_t bytes[MODEL_SIZE];
};

static void expect_model(const struct model *file)
{
    static uint8_t bytes[MODEL_SIZE + 1];

    EXPECT(fs_read(fs, file->inode, 0, sizeof bytes, bytes) == (ssize_t)file->size);
    EXPECT(memcmp(bytes, file->bytes, (size_t)file->size) == 0);
}

static void fallocate_both(struct model *file, uint64_t offset, size_t size)
{
    static const int modes[] = {0, FALLOC_FL_KEEP_SIZE, FALLOC_FL_ZERO_RANGE,
                                FALLOC_FL_ZERO_RANGE | FALLOC_FL_KEEP_SIZE,
                                FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE};
    const int mode = modes[random_below(5)];

    EXPECT(fs_fallocate(fs, file->inode, mode, offset, size) == 0);
    if (mode & ~FALLOC_FL_KEEP_SIZE)
        memset(file->bytes + offset, 0, size);
    if (!(mode & FALLOC_FL_KEEP_SIZE))
        file->size = max_u64(file->size, offset + size);
}

static void copy_both(const struct model *source, struct model *file, uint64_t offset, size_t size)
{
    const uint64_t from = random_below(source->size + 1);
    const size_t copied = (size_t)min_u64(size, source->size - from);

    EXPECT(fs_copy(fs, source->inode, from, file->inode, offset, size) == (ssize_t)copied);
    memcpy(file->bytes + offset, source->bytes + from, copied);
    if (copied > 0)
        file->size = max_u64(file->size, offset + copied);
}

static void change_at_random(struct model *file, const struct model *other)
{
    const uint64_t unit = random_below(2) ? CELL_SIZE : 1;
    const size_t size = (size_t)round_up(1 + random_below(1U << (10 + random_below(13))), unit);
    const uint64_t offset = random_below(MODEL_SIZE - size) / unit * unit;
    const uint64_t choice = random_below(10);

    if (choice < 5) {
        for (size_t i = 0; i < size; i += 61)
            file->bytes[offset + i] = (uint8_t)random_below(256);
        EXPECT(fs_write(fs, file->inode, offset, size, file->bytes + offset) == (ssize_t)size);
        file->size = max_u64(file->size, offset + size);
    } else if (choice < 8) {
        fallocate_both(file, offset, size);
    } else if (choice == 8) {
        copy_both(other, file, offset, size);
    } else {
        fixture_truncate(file->inode, offset);
        memset(file->bytes + offset, 0, (size_t)(MODEL_SIZE - offset));
        file->size = offset;
    }
}

static void follow_model(unsigned length)
{
    static const char *const names[MODEL_FILES] = {"a", "b", "c"};
    static struct model files[MODEL_FILES];

    fixture_create(length);
    for (size_t i = 0; i < MODEL_FILES; i++)
        files[i].inode = fixture_make(FS_ROOT, names[i], S_IFREG);
    for (size_t round = 1; round <= 900; round++) {
        change_at_random(&files[round % MODEL_FILES], &files[(round + 1) % MODEL_FILES]);
        if (round % 7 == 0)
            expect_model(&files[round % MODEL_FILES]);
        if (round % 40 == 0)
            EXPECT((round % 80 == 0 ? fs_checkpoint(fs) : fs_commit(fs)) == 0);
        if (round % 200 == 0)
            fixture_crash();
    }
    fixture_expect_consistent();
    fixture_close();
    fixture.length -= 2;
    fixture.options.array.degraded = true;
    EXPECT(fixture_try_open() == 0);
    for (size_t i = 0; i < MODEL_FILES; i++)
        expect_model(&files[i]);
    fixture_close();
}

static void follows_model_narrow(void)
{
    follow_model(4);
}

static void follows_model_wide(void)
{
    follow_model(26);
}

static uint64_t cell_of(uint64_t inode, uint64_t offset)
{
    uint64_t cell = 0;

    EXPECT(fs_locate(fs, inode, offset, &cell) == 0);
    return cell;
}

static void places_files(void)
{
    fixture_create(6);

    const uint64_t stream = fixture_make(FS_ROOT, "stream", S_IFREG);

    for (uint64_t i = 0; i < 8; i++)
        fixture_fill(stream, i * MIB, MIB, 's');
    EXPECT(fs_commit(fs) == 0);
    fixture_fill(stream, MIB, CELL_SIZE, 'o');
    for (uint64_t block = 0; block < 8 * MIB / CELL_SIZE; block++)
        EXPECT(cell_of(stream, block * CELL_SIZE) == block);

    const uint64_t first = fixture_make(FS_ROOT, "first", S_IFREG);
    const uint64_t second = fixture_make(FS_ROOT, "second", S_IFREG);

    fixture_fill(first, 0, 100, '1');
    EXPECT(fs_commit(fs) == 0);
    fixture_fill(second, 0, 100, '2');
    EXPECT(cell_of(second, 0) == cell_of(first, 0) + 1);
    fixture_close();
}

static bool is_live(uint64_t stripe)
{
    bool live = false;

    EXPECT(fs_hold_live(fs, ZONE_DATA, stripe, 1, &live) == 0);
    fs_release_live(fs);
    return live;
}

static void reuses_stripes_after_a_checkpoint(void)
{
    fixture_create(6);

    const size_t stripe =
        (size_t)array_geometry(fixture.volume.array, ZONE_DATA)->data_cells * CELL_SIZE;
    const uint64_t file = fixture_make(FS_ROOT, "file", S_IFREG);

    fixture_fill(file, 0, stripe, 'a');
    fixture_truncate(file, 0);
    EXPECT(fs_commit(fs) == 0);
    while (fs_maintain(fs) > 0)
        continue;
    fixture_fill(file, 0, stripe, 'b');
    EXPECT(cell_of(file, 0) != 0 && is_live(0));
    EXPECT(fs_checkpoint(fs) == 0);
    EXPECT(!is_live(0) && is_live(1));
    fixture_fill(file, stripe, stripe, 'c');
    EXPECT(cell_of(file, stripe) == 0);

    EXPECT(fs_fallocate(fs, file, 0, 2 * stripe, 4 * MIB) == 0);
    EXPECT(!is_live(2));
    fixture_fill(file, 2 * stripe, 1, 'd');
    EXPECT(is_live(2) && !is_live(3));
    fixture_close();
}

static uint64_t make_fragmented(const char *name, uint64_t extents)
{
    const uint64_t file = fixture_make(FS_ROOT, name, S_IFREG);

    for (uint64_t i = 0; i < extents; i++)
        fixture_fill(file, 2 * i * CELL_SIZE, CELL_SIZE, 'f');
    return file;
}

static void finishes_deleting_after_a_crash(void)
{
    struct stat attributes;

    fixture_create(6);

    const uint64_t empty = fs_live_cells(fs);
    const uint64_t big = make_fragmented("big", 2000);
    const uint64_t open = make_fragmented("open", 50);

    fs_pin(fs, open);
    EXPECT(fs_unlink(fs, FS_ROOT, "open") == 0 && fs_unlink(fs, FS_ROOT, "big") == 0);
    EXPECT(fs_getattr(fs, big, &attributes) == -ESTALE);
    EXPECT(fixture_stat(open).st_nlink == 0 && fixture_stat(open).st_blocks == 50 * 8);
    EXPECT(fs_commit(fs) == 0);
    fixture_crash();
    fixture_expect_consistent();
    EXPECT(fs_live_cells(fs) > empty + 1200);
    while (fs_maintain(fs) > 0)
        continue;
    EXPECT(fs_live_cells(fs) == empty);
    EXPECT(fixture_make(FS_ROOT, "new", S_IFREG) > open);
    fixture_expect_consistent();
    fixture_close();
}

static void gives_back_what_a_crash_left(void)
{
    fixture_create(6);
    fixture_fill(fixture_make(FS_ROOT, "kept", S_IFREG), 0, 1, 'a');
    fixture_reopen();

    const uint64_t empty = fixture_usage();

    EXPECT(backing_reserve(fixture.volume.array->backing, ZONE_META, 0, 1200) == 0);
    fixture_fill(fixture_make(FS_ROOT, "file", S_IFREG), 0, 8 * MIB, 'a');
    fixture_crash();
    EXPECT(fixture_usage() > empty + 20 * MIB);
    while (fs_maintain(fs) > 0)
        continue;
    EXPECT(fixture_usage() < empty + MIB);
    fixture_close();
}

static void commits_within_five_seconds(void)
{
    struct stat attributes;

    fixture_create(6);
    fixture_make(FS_ROOT, "early", S_IFREG);
    for (int i = 0; i < 4; i++) {
        fixture.seconds++;
        fixture_truncate(2, (uint64_t)i);
        EXPECT(fs_maintain(fs) >= 0);
    }
    fixture_make(FS_ROOT, "late", S_IFREG);
    fixture_crash();
    EXPECT(fs_lookup(fs, FS_ROOT, "early", &attributes) == 0);
    EXPECT(fs_lookup(fs, FS_ROOT, "late", &attributes) == -ENOENT);
    fixture_close();
}

static uint64_t bytes_moved(void)
{
    static struct array_status status;

    array_status(fixture.volume.array, &status);
    return status.bytes_read + status.bytes_written;
}

static void idle_commit_is_free(void)
{
    fixture_create(6);
    fixture_fill(fixture_make(FS_ROOT, "file", S_IFREG), 0, 10, 'a');
    EXPECT(fs_commit(fs) == 0);

    const uint64_t before = bytes_moved();

    EXPECT(fs_commit(fs) == 0 && bytes_moved() == before);
    fixture_close();
}

static void idle_for(time_t seconds)
{
    for (; seconds > 0; seconds--, fixture.seconds++)
        while (fs_maintain(fs) > 0)
            continue;
}

static void keeps_access_times_in_memory(void)
{
    fixture_create(6);

    const uint64_t file = fixture_make(FS_ROOT, "file", S_IFREG);

    idle_for(60);

    const uint64_t before = bytes_moved();
    const time_t read_at = fixture.seconds;

    EXPECT(fs_note_access(fs, file) && fixture_stat(file).st_atime == read_at);
    idle_for(3600);
    EXPECT(!fs_note_access(fs, file) && bytes_moved() == before);
    fixture_make(FS_ROOT, "other", S_IFREG);
    idle_for(5);
    fixture_crash();
    EXPECT(fixture_stat(file).st_atime == read_at);

    struct stat explicit = {.st_atime = 7};

    EXPECT(fs_note_access(fs, FS_ROOT));
    fixture.seconds += 100000;
    EXPECT(fs_note_access(fs, file) && fs_setattr(fs, file, FS_SET_ATIME, &explicit) == 0);
    fixture_reopen();
    EXPECT(fixture_stat(file).st_atime == 7 && fixture_stat(FS_ROOT).st_atime > read_at);
    fixture_close();
}

static void keeps_an_unnamed_file_only_if_linked(void)
{
    const struct fs_new_inode what = {.mode = S_IFREG};
    struct stat files[3];

    fixture_create(6);

    const uint64_t empty = fs_live_cells(fs);

    for (size_t i = 0; i < 3; i++) {
        EXPECT(fs_create(fs, FS_ROOT, NULL, &what, &files[i]) == 0 && files[i].st_nlink == 0);
        fixture_fill(files[i].st_ino, 0, i == 0 ? 1 : MIB, 'a');
    }
    idle_for(1);
    EXPECT(fs_link(fs, files[0].st_ino, FS_ROOT, "named", &files[0]) == 0);
    fs_unpin(fs, files[0].st_ino, 1);
    fs_unpin(fs, files[1].st_ino, 1);
    EXPECT(fs_link(fs, files[1].st_ino, FS_ROOT, "late", &files[1]) == -ESTALE);
    EXPECT(fs_live_cells(fs) < empty + 2 * MIB / CELL_SIZE && fs_commit(fs) == 0);
    fixture_crash();
    idle_for(1);
    EXPECT(fixture_stat(files[0].st_ino).st_nlink == 1);
    EXPECT(fs_live_cells(fs) < empty + MIB / CELL_SIZE);
    fixture_expect_consistent();
    fixture_close();
}

static void move_backends(bool away)
{
    for (unsigned i = 0; i < 3; i++) {
        char elsewhere[sizeof fixture.names[0] + 8];

        (void)snprintf(elsewhere, sizeof elsewhere, "%s.away", fixture.paths[i]);
        EXPECT((away ? rename(fixture.paths[i], elsewhere) : rename(elsewhere, fixture.paths[i])) ==
               0);
    }
    members_probe(fixture.volume.array->members);
    volume_readmit(&fixture.volume);
    EXPECT(members_are_suspended(fixture.volume.array->members) == away);
}

static const char *damaged_files(void)
{
    fixture.text[0] = '\0';
    EXPECT(fs_list_damaged(fs, fixture_collect, NULL) == 0);
    return fixture.text;
}

static void keeps_a_group_that_failed_to_commit(void)
{
    char byte = 0;

    fixture_create(6);

    const uint64_t old = fixture_make(FS_ROOT, "old", S_IFREG);

    fixture_fill(old, 0, MIB, 'o');
    fixture_reopen();

    const uint64_t file = fixture_make(FS_ROOT, "file", S_IFREG);

    fixture_fill(file, 0, 10, 'a');
    move_backends(true);
    EXPECT(fs_commit(fs) == -EIO && fs_write(fs, file, 0, 1, "b") == -EIO);
    EXPECT(fs_read(fs, old, 0, 1, &byte) == -EIO);
    move_backends(false);
    EXPECT(fs_commit(fs) == 0 && strcmp(damaged_files(), "") == 0);
    fixture_crash();
    EXPECT(fs_read(fs, file, 0, 1, &byte) == 1 && byte == 'a');
    fixture_expect_consistent();
    fixture_close();
}

static void destroy_cell(uint64_t cell)
{
    static struct cell_location places[3];

    EXPECT(stripes_locate(fixture.volume.array->stripes, ZONE_DATA, cell, places) == 0);
    for (size_t i = 0; i < 3; i++) {
        const int handle = open(places[i].file, O_WRONLY);

        EXPECT(pwrite(handle, places[i].file, CELL_SIZE, (off_t)places[i].offset) == CELL_SIZE);
        close(handle);
    }
}

static void moves_a_lost_block(void)
{
    static char bytes[CELL_SIZE];

    fixture_create(6);

    const uint64_t file = fixture_make(fixture_make(FS_ROOT, "in", S_IFDIR), "file", S_IFREG);

    fixture_fill(file, 0, MIB, 'a');
    fixture_reopen();

    const uint64_t cell = cell_of(file, CELL_SIZE);

    destroy_cell(cell);
    EXPECT(fs_read(fs, file, CELL_SIZE, 1, bytes) == -EIO && fs_read(fs, file, 0, 1, bytes) == 1);
    EXPECT(fs_write(fs, file, CELL_SIZE + 1, 1, "b") == -EIO);
    fixture_reopen();
    EXPECT(strcmp(damaged_files(), "/in/file\n") == 0);
    fixture_fill(file, CELL_SIZE, CELL_SIZE, 'b');
    EXPECT(cell_of(file, CELL_SIZE) != cell && strcmp(damaged_files(), "") == 0);
    EXPECT(fs_read(fs, file, CELL_SIZE, 1, bytes) == 1 && bytes[0] == 'b');
    fixture_expect_consistent();
    fixture_close();
}

static void records_only_used_cells_as_lost(void)
{
    bool lost[4] = {false, true, true, true};

    fixture_create(6);
    fixture_fill(fixture_make(FS_ROOT, "file", S_IFREG), 0, 2 * CELL_SIZE, 'a');
    fixture.options.array.read_only = true;
    fixture_reopen();
    EXPECT(fs_set_damage(fs, ZONE_DATA, 0, 4, lost) == 0 && lost[1] && !lost[2] && !lost[3]);
    EXPECT(fs_set_damage(fs, ZONE_META, 0, 4, lost) == 0);
    EXPECT(strcmp(damaged_files(), "/file\n/\n") == 0);
    lost[1] = false;
    EXPECT(fs_set_damage(fs, ZONE_DATA, 0, 4, lost) == 0);
    EXPECT(fs_set_damage(fs, ZONE_META, 0, 4, lost) == 0);
    fs_recheck_metadata(fs);
    EXPECT(strcmp(damaged_files(), "") == 0);
    fixture_close();
}

static void limits_links(void)
{
    struct stat attributes;
    char name[16];

    fixture_create(6);

    const uint64_t file = fixture_make(FS_ROOT, "file", S_IFREG);

    for (int links = 1; links < FS_LINK_MAX; links++) {
        (void)snprintf(name, sizeof name, "%d", links);
        EXPECT(fs_link(fs, file, FS_ROOT, name, &attributes) == 0);
    }
    EXPECT(fs_link(fs, file, FS_ROOT, "one more", &attributes) == -EMLINK);
    fixture_expect_consistent();
    fixture_close();
}

static void refuses_bad_renames(void)
{
    fixture_create(6);

    const uint64_t top = fixture_make(FS_ROOT, "top", S_IFDIR);
    const uint64_t inner = fixture_make(top, "inner", S_IFDIR);

    fixture_make(inner, "file", S_IFREG);
    EXPECT(fs_rename(fs, FS_ROOT, "top", inner, "loop", 0) == -EINVAL);
    EXPECT(fs_rename(fs, inner, "file", FS_ROOT, "top", RENAME_EXCHANGE) == -EINVAL);
    EXPECT(fs_rename(fs, inner, "file", FS_ROOT, "top", 0) == -EISDIR);
    EXPECT(fs_rename(fs, top, "inner", FS_ROOT, "top", 0) == -ENOTEMPTY);
    EXPECT(fs_rename(fs, inner, "file", inner, "a/b", 0) == -EINVAL);
    EXPECT(fixture_stat(top).st_nlink == 3 && fixture_stat(FS_ROOT).st_nlink == 3);
    fixture_expect_consistent();
    fixture_close();
}

int main(void)
{
    static const struct tap_test tests[] = {
        {"the hash table agrees with an array as it grows and shrinks", map_agrees_with_an_array},
        {"random changes match a model, at length 4", follows_model_narrow},
        {"random changes match a model when a stripe exceeds a write", follows_model_wide},
        {"streams are contiguous, overwrites stay put, small files share", places_files},
        {"a freed stripe is reused only after a checkpoint", reuses_stripes_after_a_checkpoint},
        {"deleted and unlinked files are reclaimed after a crash", finishes_deleting_after_a_crash},
        {"space that a crash left written is given back", gives_back_what_a_crash_left},
        {"upkeep commits a busy group within five seconds", commits_within_five_seconds},
        {"a commit with nothing changed does no I/O", idle_commit_is_free},
        {"access times wait for another change, or for closing", keeps_access_times_in_memory},
        {"a file made without a name lasts only if it gets one",
         keeps_an_unnamed_file_only_if_linked},
        {"a group that failed to commit commits later", keeps_a_group_that_failed_to_commit},
        {"a lost block is remembered, and overwriting moves it", moves_a_lost_block},
        {"only used cells count as lost, also when read-only", records_only_used_cells_as_lost},
        {"a file takes 65,000 links and no more", limits_links},
        {"a refused rename changes nothing", refuses_bad_renames},
    };

    return TAP_RUN(tests);
}
