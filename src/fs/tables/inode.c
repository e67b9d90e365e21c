#include "fs/tables/inode.h"

#include <errno.h>
#include <string.h>
#include <sys/sysmacros.h>

#include "fs/tables/state.h"
#include "util/memory.h"
#include "util/minmax.h"

enum column {
    ID,
    MODE,
    UID,
    GID,
    LINKS,
    SIZE,
    CELLS,
    DEVICE,
    PARENT,
    NEXT_POSITION,
    XATTR_BYTES,
    TRIMMING,
    ATIME,
    ATIME_NS,
    MTIME,
    MTIME_NS,
    CTIME,
    CTIME_NS,
    BTIME,
    BTIME_NS,
    COLUMNS
};

enum {
    NANOSECONDS = 1000000000,
    LAST_NANOSECOND = NANOSECONDS - 1,
    SECTORS_PER_CELL = CELL_SIZE / 512,
    NUMBERS_AHEAD = 1 << 16
};

/* Set in a pin's count once the inode has no name, so that other unpinning needs no query. */
#define NAMELESS (UINT64_C(1) << 63)
#define MARKED (UINT64_C(1) << 62)

static struct query encode(const char *sql, const struct inode *inode)
{
    return (struct query){
        .sql = sql,
        .numbers =
            {
                [ID] = inode->id,
                [MODE] = inode->mode,
                [UID] = inode->uid,
                [GID] = inode->gid,
                [LINKS] = inode->links,
                [SIZE] = inode->size,
                [CELLS] = inode->cells,
                [DEVICE] = (uint64_t)major(inode->device) << 32 | minor(inode->device),
                [PARENT] = inode->parent,
                [NEXT_POSITION] = inode->next_position,
                [XATTR_BYTES] = inode->xattr_bytes,
                [TRIMMING] = inode->trimming,
                [ATIME] = (uint64_t)inode->atime.tv_sec,
                [ATIME_NS] = (uint64_t)inode->atime.tv_nsec,
                [MTIME] = (uint64_t)inode->mtime.tv_sec,
                [MTIME_NS] = (uint64_t)inode->mtime.tv_nsec,
                [CTIME] = (uint64_t)inode->ctime.tv_sec,
                [CTIME_NS] = (uint64_t)inode->ctime.tv_nsec,
                [BTIME] = (uint64_t)inode->btime.tv_sec,
                [BTIME_NS] = (uint64_t)inode->btime.tv_nsec,
            },
    };
}

static struct inode decode(const uint64_t row[COLUMNS])
{
    return (struct inode){
        .id = row[ID],
        .mode = (mode_t)row[MODE],
        .uid = (uid_t)row[UID],
        .gid = (gid_t)row[GID],
        .links = (uint32_t)row[LINKS],
        .size = row[SIZE],
        .cells = row[CELLS],
        .device = makedev((uint32_t)(row[DEVICE] >> 32), (uint32_t)row[DEVICE]),
        .parent = row[PARENT],
        .next_position = row[NEXT_POSITION],
        .xattr_bytes = (uint32_t)row[XATTR_BYTES],
        .trimming = row[TRIMMING] != 0,
        .seen = true,
        .atime = {(time_t)row[ATIME], (long)row[ATIME_NS]},
        .mtime = {(time_t)row[MTIME], (long)row[MTIME_NS]},
        .ctime = {(time_t)row[CTIME], (long)row[CTIME_NS]},
        .btime = {(time_t)row[BTIME], (long)row[BTIME_NS]},
    };
}

bool inode_type_is_valid(uint64_t mode)
{
    return S_ISREG(mode) || S_ISDIR(mode) || S_ISLNK(mode) || S_ISFIFO(mode) || S_ISSOCK(mode) ||
           S_ISCHR(mode) || S_ISBLK(mode);
}

bool inode_row_is_valid(const uint64_t row[])
{
    /* Zero where any value will do. */
    static const uint64_t greatest[COLUMNS] = {
        [ID] = INODE_LIMIT,
        [MODE] = S_IFMT | PERMISSION_BITS,
        [UID] = UINT32_MAX,
        [GID] = UINT32_MAX,
        [LINKS] = UINT32_MAX,
        [SIZE] = FS_SIZE_MAX,
        [CELLS] = CELL_LIMIT,
        [PARENT] = INODE_LIMIT,
        [NEXT_POSITION] = INODE_LIMIT,
        [XATTR_BYTES] = FS_XATTR_VALUE_MAX,
        [TRIMMING] = 1,
        [ATIME_NS] = LAST_NANOSECOND,
        [MTIME_NS] = LAST_NANOSECOND,
        [CTIME_NS] = LAST_NANOSECOND,
        [BTIME_NS] = LAST_NANOSECOND,
    };

    for (size_t i = 0; i < COLUMNS; i++)
        if (greatest[i] != 0 && row[i] > greatest[i])
            return false;
    if (S_ISDIR(row[MODE]) && (row[PARENT] == 0 || row[NEXT_POSITION] < FIRST_POSITION))
        return false;
    return row[ID] != 0 && inode_type_is_valid(row[MODE]);
}

pthread_rwlock_t *inode_contents_lock(struct fs *fs, uint64_t id)
{
    return &fs->tables->contents_locks[id % CONTENTS_LOCKS];
}

void fs_pin(struct fs *fs, uint64_t inode)
{
    pthread_mutex_lock(&fs->tables->memory_lock);
    map_set(&fs->tables->pins, inode, map_get(&fs->tables->pins, inode) + 1);
    pthread_mutex_unlock(&fs->tables->memory_lock);
}

bool inode_unpin(struct fs *fs, uint64_t id, uint64_t count)
{
    pthread_mutex_lock(&fs->tables->memory_lock);
    const uint64_t pin = map_get(&fs->tables->pins, id);
    const bool last = count >= (pin & ~(NAMELESS | MARKED));
    map_set(&fs->tables->pins, id, last ? 0 : pin - count);
    pthread_mutex_unlock(&fs->tables->memory_lock);
    return last && (pin & NAMELESS);
}

/* Sets bits in an inode's pin, if it has one, and returns that as it was. */
static uint64_t flag_pin(struct fs *fs, uint64_t id, uint64_t flags)
{
    pthread_mutex_lock(&fs->tables->memory_lock);
    const uint64_t pin = map_get(&fs->tables->pins, id);
    if (pin != 0 && (pin & flags) != flags)
        map_set(&fs->tables->pins, id, pin | flags);
    pthread_mutex_unlock(&fs->tables->memory_lock);
    return pin;
}

bool inode_is_spared(struct fs *fs, uint64_t id)
{
    return flag_pin(fs, id, NAMELESS) != 0;
}

void inode_pin_nameless(struct fs *fs, uint64_t id)
{
    fs_pin(fs, id);
    flag_pin(fs, id, NAMELESS);
}

void fs_mark_pin(struct fs *fs, uint64_t inode)
{
    flag_pin(fs, inode, MARKED);
}

bool fs_pin_is_marked(struct fs *fs, uint64_t inode)
{
    return flag_pin(fs, inode, 0) & MARKED;
}

static struct inode *slot_of(struct fs *fs, uint64_t id)
{
    return &fs->tables->inode_cache[id % INODE_CACHE_SLOTS];
}

int inode_load(struct fs *fs, uint64_t id, struct inode *inode)
{
    struct inode *const slot = slot_of(fs, id);

    if (id == 0 || slot->id != id) {
        const struct query query = {.sql = "SELECT * FROM inode WHERE id = ?", .numbers = {id}};
        uint64_t row[COLUMNS];
        const int found = db_get(fs->db, &query, row, COLUMNS);

        if (found <= 0)
            return found < 0 ? found : -ESTALE;
        if (!inode_row_is_valid(row))
            return db_reject("inode", id);
        *slot = decode(row);
    }
    *inode = *slot;

    const uint64_t access = map_get(&fs->tables->accesses.times, id);

    if (access != 0)
        inode->atime =
            (struct timespec){(time_t)(access / NANOSECONDS), (long)(access % NANOSECONDS)};
    return 0;
}

int inode_get(struct fs *fs, uint64_t id, struct inode *inode)
{
    const int error = inode_load(fs, id, inode);

    return !error && inode->links == 0 && !inode_is_spared(fs, id) ? -ESTALE : error;
}

int inode_fetch_file(struct fs *fs, uint64_t id, struct inode *inode)
{
    tables_lock(fs);
    const int error = inode_get(fs, id, inode);
    tables_unlock(fs);

    if (error || S_ISREG(inode->mode))
        return error;
    return S_ISDIR(inode->mode) ? -EISDIR : -EINVAL;
}

static void remember(struct fs *fs, const struct inode *inode)
{
    *slot_of(fs, inode->id) = *inode;
    fs->tables->inode_cache_changed = true;
}

uint64_t inode_next_number(const struct fs *fs)
{
    return fs->tables->next_number;
}

uint64_t inode_reserve_numbers(struct fs *fs)
{
    const uint64_t limit = min_u64(fs->tables->next_number + NUMBERS_AHEAD, INODE_LIMIT);

    fs->tables->totals.next_inode = max_u64(fs->tables->totals.next_inode, limit);
    return limit;
}

void inode_allow_numbers(struct fs *fs, uint64_t limit)
{
    fs->tables->safe_numbers = max_u64(fs->tables->safe_numbers, limit);
}

int inode_insert(struct fs *fs, struct inode *inode)
{
    if (fs->tables->next_number >= fs->tables->safe_numbers)
        return fs->tables->next_number >= INODE_LIMIT ? -ENOSPC : -EAGAIN;
    inode->id = fs->tables->next_number++;
    fs->tables->totals.inodes++;

    const struct query query =
        encode("INSERT OR FAIL INTO inode VALUES "
               "(?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
               inode);

    remember(fs, inode);
    return db_run(fs->db, &query);
}

int inode_store(struct fs *fs, const struct inode *inode)
{
    const struct query query =
        encode("UPDATE OR FAIL inode SET mode = ?2, uid = ?3, gid = ?4, links = ?5, size = ?6, "
               "cells = ?7, device = ?8, parent = ?9, next_position = ?10, xattr_bytes = ?11, "
               "trimming = ?12, atime = ?13, atime_ns = ?14, mtime = ?15, mtime_ns = ?16, "
               "ctime = ?17, ctime_ns = ?18 WHERE id = ?1",
               inode);
    const struct query cached = encode(NULL, slot_of(fs, inode->id));

    remember(fs, inode);
    inode_forget_access(fs, inode->id);
    if (memcmp(query.numbers, cached.numbers, sizeof query.numbers) == 0)
        return 0;
    return db_run(fs->db, &query);
}

int inode_delete(struct fs *fs, const struct inode *inode)
{
    const struct query row = {.sql = "DELETE FROM inode WHERE id = ?", .numbers = {inode->id}};
    const struct query target = {.sql = "DELETE FROM symlink WHERE inode = ?",
                                 .numbers = {inode->id}};
    const int error = S_ISLNK(inode->mode) ? db_run(fs->db, &target) : 0;

    slot_of(fs, inode->id)->id = 0;
    inode_forget_access(fs, inode->id);
    fs->tables->totals.inodes--;
    return error ? error : db_run(fs->db, &row);
}

size_t inode_count_accesses(const struct fs *fs)
{
    return fs->tables->accesses.count;
}

void inode_note_access(struct fs *fs, uint64_t id)
{
    struct accesses *const accesses = &fs->tables->accesses;
    const struct timespec now = inode_stamp(fs);

    if (map_get(&accesses->times, id) == 0) {
        accesses->order = memory_grow(accesses->order, &accesses->capacity, accesses->count + 1,
                                      sizeof *accesses->order);
        accesses->order[accesses->count++] = id;
    }
    map_set(&accesses->times, id, (uint64_t)now.tv_sec * NANOSECONDS + (uint64_t)now.tv_nsec);
}

uint64_t inode_take_accessed(struct fs *fs)
{
    struct accesses *const accesses = &fs->tables->accesses;

    while (accesses->count > 0) {
        const uint64_t id = accesses->order[--accesses->count];

        if (map_get(&accesses->times, id) != 0)
            return id;
    }
    return 0;
}

void inode_forget_access(struct fs *fs, uint64_t id)
{
    map_set(&fs->tables->accesses.times, id, 0);
}

int inode_store_target(struct fs *fs, uint64_t id, const char *target)
{
    const struct query query = {.sql = "INSERT OR FAIL INTO symlink VALUES (?, ?)",
                                .numbers = {id},
                                .blobs = {blob_of_text(target)}};

    return db_run(fs->db, &query);
}

int inode_load_target(struct fs *fs, uint64_t id, char target[FS_TARGET_MAX + 1])
{
    const struct query query = {.sql = "SELECT target FROM symlink WHERE inode = ?",
                                .numbers = {id}};
    struct inode link = {0};
    const int error = inode_get(fs, id, &link);

    if (error || !S_ISLNK(link.mode))
        return error ? error : -EINVAL;

    struct rows rows = db_select(fs->db, &query);
    const struct blob text = db_next(&rows) ? db_blob(&rows, 0) : blob_of_text("");

    if (text.size > 0 && text.size <= FS_TARGET_MAX && !memchr(text.bytes, '\0', text.size)) {
        memcpy(target, text.bytes, text.size);
        target[text.size] = '\0';
    } else if (!rows.error) {
        rows.error = db_reject("target of link", id);
    }
    return db_finish(&rows);
}

void inode_describe(struct fs *fs, const struct inode *inode, struct stat *attributes)
{
    slot_of(fs, inode->id)->seen = true;
    *attributes = (struct stat){
        .st_ino = inode->id,
        .st_mode = inode->mode,
        .st_nlink = inode->links,
        .st_uid = inode->uid,
        .st_gid = inode->gid,
        .st_rdev = inode->device,
        .st_size = S_ISDIR(inode->mode) ? CELL_SIZE : (off_t)inode->size,
        .st_blksize = CELL_SIZE,
        .st_blocks = (blkcnt_t)(inode->cells * SECTORS_PER_CELL),
        .st_atim = inode->atime,
        .st_mtim = inode->mtime,
        .st_ctim = inode->ctime,
    };
}

struct timespec inode_stamp(struct fs *fs)
{
    clock_gettime(CLOCK_REALTIME_COARSE, &fs->tables->tick);
    fs_now(fs, &fs->tables->stamp);
    return fs->tables->stamp;
}

/*
 * As in the kernel's own file systems, writes within one clock tick share a time unless someone
 * has looked in between. Most overwrites in a burst then change no metadata at all.
 */
void inode_stamp_contents(struct fs *fs, struct inode *inode)
{
    struct timespec tick;

    clock_gettime(CLOCK_REALTIME_COARSE, &tick);
    if (fs->options.clock || inode->seen || tick.tv_sec != fs->tables->tick.tv_sec ||
        tick.tv_nsec != fs->tables->tick.tv_nsec)
        inode_stamp(fs);
    inode->mtime = inode->ctime = fs->tables->stamp;
    inode->seen = false;
}
