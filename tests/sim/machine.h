/*
 * A simulated host: disks mounted at /d0, /d1 and so on behind the I/O table, and a clock. Where a
 * disk is away, its path is absent or an empty mount point, and writing there is a failure (R7).
 */
#ifndef CCODEFS_SIM_MACHINE_H
#define CCODEFS_SIM_MACHINE_H

#include "backend/io.h"
#include "disk.h"

enum { MAX_BAYS = 17, MAX_HANDLES = 4096 };

enum fault {
    FAULT_NONE,
    FAULT_WRITES,    /* writes give -EIO, though part of one may land */
    FAULT_READ_ONLY, /* every change gives -EROFS */
    FAULT_SYNCS,     /* some syncs drop dirty pages and fail; a retry may succeed */
    FAULT_MOVED,     /* the path is gone, but open handles work */
    FAULT_CUT_OFF,   /* the path is gone and handles give -EIO; the disk keeps its cache */
    FAULT_UNPLUGGED, /* the same, and the disk loses power */
    FAULT_KINDS,
};

typedef uint32_t bay_set;

static inline bay_set bay_set_of(unsigned bay)
{
    return (bay_set)1 << bay;
}

static inline bool bay_set_has(bay_set set, unsigned bay)
{
    return (set & bay_set_of(bay)) != 0;
}

static inline unsigned bay_set_size(bay_set set)
{
    return (unsigned)__builtin_popcount(set);
}

struct bay {
    char path[16];
    struct disk *disk;
    enum fault fault;
    enum fault coming; /* strikes after so many more calls: */
    unsigned countdown;
    uint64_t
        misreading; /* if not zero, picks pages that cannot be read for now, but keep their bytes */
    uint64_t size;  /* in pages, of any disk that is put here; zero for an ample one */
    uint64_t page_limit; /* if not zero, someone else's files leave no more than this */
    unsigned generation; /* handles from an earlier one are dead */
};

struct handle {
    struct bay *bay; /* NULL if closed */
    int entry;
    unsigned generation;
    bool writable;
    enum { UNLOCKED, LOCKED_SHARED, LOCKED_EXCLUSIVE } lock;
};

struct machine {
    struct io io;
    struct random random;
    uint64_t milliseconds;
    bool frozen;        /* any change is a failure */
    bool lacks_extents; /* allocating and punching give -EOPNOTSUPP */
    /* If set, called before each call that changes a disk. */
    void (*before_change)(void *argument);
    void *argument;

    unsigned bay_count;
    struct bay bays[MAX_BAYS];
    struct bay root;
    int handle_count;
    struct handle handles[MAX_HANDLES];
};

struct machine *machine_new(unsigned bay_count, uint64_t seed);

/* The machine as a process that died now would leave it: the same disks and caches, no handles. */
struct machine *machine_copy(const struct machine *machine, uint64_t seed);

/* Fails if a handle is still open. */
void machine_free(struct machine *machine);

/* The empty set if no bay has this path. */
bay_set machine_find_bay(const struct machine *machine, const char *path);

void machine_lose_power(struct machine *machine);

/* Lets a fault strike now; FAULT_NONE ends the present one, and calls off one that is coming. */
void machine_set_fault(struct machine *machine, struct bay *bay, enum fault fault);

/* Puts another disk into a bay, which takes over the reference. */
void machine_swap_disk(struct machine *machine, struct bay *bay, struct disk *disk);

#endif
