/* Inodes, copied in and out of the database through a small cache. */
#ifndef CCODEFS_FS_TABLES_INODE_H
#define CCODEFS_FS_TABLES_INODE_H

#include <pthread.h>

#include "fs/tables/tables.h"

#define INODE_LIMIT (UINT64_C(1) << 62)

enum {
    FIRST_POSITION = 2, /* in a directory, after "." and ".." */
    PERMISSION_BITS = 07777,
};

struct inode {
    uint64_t id;
    mode_t mode;
    uid_t uid;
    gid_t gid;
    uint32_t links;
    uint64_t size;
    uint64_t cells;
    dev_t device;
    uint64_t parent;        /* of a directory */
    uint64_t next_position; /* of a directory */
    uint32_t xattr_bytes;   /* in the list of its attributes' names */
    bool trimming;          /* extents past the size are dead, and are being removed */
    bool seen;              /* someone may know its times; not stored */
    struct timespec atime;
    struct timespec mtime;
    struct timespec ctime;
    struct timespec btime; /* of its birth */
};

bool inode_type_is_valid(uint64_t mode);

/* Whether these are the columns of an inode, in the table's order. */
bool inode_row_is_valid(const uint64_t row[]);

/* Shared to read a file's cells; exclusive to write, move or free them. Take it before the tables.
 */
pthread_rwlock_t *inode_contents_lock(struct fs *fs, uint64_t id);

/*
 * These need no lock. The first tells whether an inode with no name is pinned. If it did, or the
 * second gave the first pin, the third returns true as the last pin goes: the inode is then to be
 * deleted, unless it has been given a name since.
 */
bool inode_is_spared(struct fs *fs, uint64_t id);
void inode_pin_nameless(struct fs *fs, uint64_t id);
bool inode_unpin(struct fs *fs, uint64_t id, uint64_t count);

/* -ESTALE if there is none. inode_get() also says so of one that has neither name nor pin. */
int inode_load(struct fs *fs, uint64_t id, struct inode *inode);
int inode_get(struct fs *fs, uint64_t id, struct inode *inode);

/* As inode_get(), for a regular file only. This one locks the tables itself. */
int inode_fetch_file(struct fs *fs, uint64_t id, struct inode *inode);

/*
 * A file handle can outlive a crash that its file does not. So numbers are committed as used, many
 * at a time, before any is given out: reserve some, commit, and allow them up to the limit.
 */
uint64_t inode_reserve_numbers(struct fs *fs);
void inode_allow_numbers(struct fs *fs, uint64_t limit);
uint64_t inode_next_number(const struct fs *fs);

/*
 * Inserting gives the inode its number, or -EAGAIN if more must be reserved first. Storing an
 * unchanged one costs nothing.
 */
int inode_insert(struct fs *fs, struct inode *inode);
int inode_store(struct fs *fs, const struct inode *inode);
int inode_delete(struct fs *fs, const struct inode *inode);

/*
 * Gives an inode an access time that is only in memory until the inode is next stored. Taking gives
 * the latest such inode, or zero; forget it if it cannot be stored. Counting them needs no lock.
 */
size_t inode_count_accesses(const struct fs *fs);
void inode_note_access(struct fs *fs, uint64_t id);
uint64_t inode_take_accessed(struct fs *fs);
void inode_forget_access(struct fs *fs, uint64_t id);

/* Of a symbolic link. Loading gives -EINVAL for any other inode. */
int inode_store_target(struct fs *fs, uint64_t id, const char *target);
int inode_load_target(struct fs *fs, uint64_t id, char target[FS_TARGET_MAX + 1]);

void inode_describe(struct fs *fs, const struct inode *inode, struct stat *attributes);

/* The time for a change that is being made. */
struct timespec inode_stamp(struct fs *fs);

/* Sets the times of a file whose contents have changed. */
void inode_stamp_contents(struct fs *fs, struct inode *inode);

#endif
