/*
 * The threaded run. All that a daemon does goes on at once over simulated disks whose calls are
 * delayed at random: writers, readers, fsyncs, checkpoints, upkeep, probes and repair jobs. A power
 * cut is made on a copy of the machine, and the run goes on. A seed fixes the volume's shape, the
 * kinds of trouble and each thread's choices, but not the order in which the threads run.
 */
#ifndef CCODEFS_SIM_RACE_H
#define CCODEFS_SIM_RACE_H

#include <pthread.h>

#include "race_rig.h"
#include "repair/repair.h"
#include "report.h"

enum { WRITERS = 4 };

enum race_trait {
    RACE_FAULTS = 1 << 0, /* disks fail or leave, and return or are rebuilt */
    RACE_REPLACE = 1 << 1,
    RACE_ROT = 1 << 2,
    RACE_OUTAGE = 1 << 3, /* more than two leave at once */
    RACE_RESIZE = 1 << 4, /* disks are added and removed, and data moves */
};

enum race_event {
    RACE_CHANGES,
    RACE_READS,
    RACE_FSYNCS,
    RACE_CHECKPOINTS,
    RACE_CUTS,
    RACE_SCRUBS,
    RACE_RETURNS,
    RACE_REBUILDS,
    RACE_REPLACEMENTS,
    RACE_ROTS,
    RACE_OUTAGES,
    RACE_ADDITIONS,
    RACE_REMOVALS,
    RACE_MOVED_BLOCKS,
    RACE_EVENT_KINDS,
};

/* What has been done to the disks since the volume was last whole. */
struct harm {
    bay_set members;
    bay_set unsure;   /* the one of them, if any, that is coming or going */
    bay_set suspects; /* these count against the two that may be lost */
    unsigned spare;   /* the bay that is kept for replacements */
    bool replacing;   /* the spare is taking over from one */
};

struct race {
    unsigned length;       /* at first */
    unsigned stripe_cells; /* likewise */
    unsigned traits;
    /* Files are written once, in whole stripes, so that no reader's lock holds a writer up. */
    bool whole_stripes;
    size_t cache_size;
    struct rig *rig;
    struct volume volume;
    struct writer *writers[WRITERS];

    struct harm harm;           /* changed by the keeper alone, under the rig's lock */
    atomic_uint outage_edges;   /* odd during an outage */
    pthread_mutex_t membership; /* held to change the members, as a daemon does */
    atomic_bool ending;         /* the keeper is to make the volume whole and return */
    _Atomic uint64_t events[RACE_EVENT_KINDS];
};

static inline bool race_is_harmless(const struct race *race)
{
    return (race->traits & ~(unsigned)RACE_RESIZE) == 0;
}

/* For each writer, a number of its changes. */
struct progress {
    size_t changes[WRITERS];
};

/* race_files.c */

struct writer *files_new_writer(unsigned number);
void files_free_writer(struct writer *writer);

/* Makes one change to a writer's files. One thread to a writer. */
void files_change(struct race *race, struct writer *writer, struct random *random);

/* Reads part of any file, and fails on a byte that is wrong or older than the read (R1). */
void files_read(struct race *race, struct random *random);

/* Calls fs_commit() or fs_checkpoint(). All changes that had ended before are then acknowledged. */
void files_sync(struct race *race, int (*sync)(struct fs *fs));

struct progress files_acknowledged(struct race *race);
struct progress files_begun(struct race *race);

/* Fails unless each writer's files are as some change between the two left them (R2). */
void files_compare(struct race *race, struct fs *fs, struct progress least, struct progress most);

/* race_keeper.c */

/* Scrubs, harms disks and repairs them until the run is ending. Leaves the volume whole. */
void keeper_run(struct race *race, struct random *random);

/* Whether a call that began at this count of outage_edges succeeded. Only an outage excuses it. */
bool keeper_accept(struct race *race, unsigned edges, long result, const char *what);

/* Walks an idle volume, and fails if anything is lost; if it is to be whole, if anything is wrong.
 */
void keeper_verify(struct volume *volume, bool whole);

/* race_cut.c */

/* Lists the bays that a mount would be given. */
size_t cut_list_paths(const struct machine *machine, struct harm harm, const char *paths[MAX_BAYS]);

/* Copies the machine, cuts its power, takes disks away, and checks what is left. From any thread.
 */
void cut_power(struct race *race, struct random *random);

#endif
