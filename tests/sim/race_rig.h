/*
 * A simulated machine that any number of threads may use. Each call runs under one lock, which all
 * rigs share because copies of a machine share pages. Outside it, before and after each call, the
 * calling thread may be held up, as it could be by the scheduler or a slow disk.
 */
#ifndef CCODEFS_SIM_RACE_RIG_H
#define CCODEFS_SIM_RACE_RIG_H

#include <stdatomic.h>

#include "array/array.h"
#include "machine.h"

/* Each thing happens once in so many chances; zero means never. */
struct rig_odds {
    unsigned delay; /* of a millisecond at most */
    unsigned spell; /* a thread is held up for many milliseconds, at each of its next calls */
    unsigned miss;  /* the host's cache lacks what is read */
};

struct rig {
    struct io io;
    struct machine *machine;
    struct rig_odds odds;
    enum io_host_kind host_kind; /* that the disks claim to be; they write in place all the same */
    /* If set, called before and after each read, outside the lock. */
    void (*around_read)(uint64_t offset);
    /*
     * Write-back fails for a file that is closed with writes unsynced, and nobody is told: Linux
     * forgets the error with the inode, which only an open descriptor keeps in memory.
     */
    atomic_bool loses_news;

    _Atomic uint64_t dice;
    bool unsynced[MAX_HANDLES]; /* under the lock */
};

/* Takes the machine over. */
struct rig *rig_new(struct machine *machine, struct rig_odds odds, uint64_t seed);

/* Waits for the backends' threads to close their handles. */
void rig_free(struct rig *rig);

/* Needed for any direct use of a machine. */
void rig_lock(void);
void rig_unlock(void);

/* Fails if the array has counted an error, healed a cell, or has a backend that lags or is out. */
void rig_expect_spotless(struct array *array);

#endif
