/*
 * The simulator. A life is one process's time with a volume: it opens it, works on it while disks
 * fail, heals it, and proves it redundant. A crash does not end a life but branches it: a copy of
 * the machine loses power, and a new life has to recover from that while the old one waits. So a
 * sweep never repeats the work before a cut, and a seed and a cut name a whole story.
 */
#ifndef CCODEFS_SIM_SIM_H
#define CCODEFS_SIM_SIM_H

#include "machine.h"
#include "repair/repair.h"
#include "report.h"
#include "tree.h"

enum choice { CHOICE_NEVER, CHOICE_ALWAYS, CHOICE_BY_SEED };

struct plan {
    unsigned length;    /* at first */
    unsigned format;    /* likewise; zero lets the seed choose */
    enum choice resize; /* whether the story has TRAIT_RESIZE */
    uint64_t seed;
    unsigned steps;
    unsigned sample; /* crash before one change in so many */
    uint64_t cut;    /* if not zero, crash only before this change */
    bool beyond;     /* after a crash, do more harm than is promised for, and check R1, R13 */
};

enum event {
    EVENT_POWER_CUT,
    EVENT_KILL,
    EVENT_REPEATED_CRASH,
    EVENT_DISK_FAULT,
    EVENT_ROT,
    EVENT_RESTORE,
    EVENT_REBUILD,
    EVENT_REPLACE,
    EVENT_REUSE,
    EVENT_SCRUB,
    EVENT_OUTAGE,
    EVENT_UPGRADE,
    EVENT_ADD,
    EVENT_ADD_WHEN_FULL,
    EVENT_REMOVE,
    EVENT_REMOVE_DEAD,
    EVENT_REBALANCE,
    EVENT_CANCEL,
    EVENT_MOVED_BLOCK,
    EVENT_MOVED_DATABASE,
    EVENT_NARROW_ZONE,
    EVENT_CRASH_IN_RESIZE,
    EVENT_RESUMED_MOVE,
    EVENT_NO_SPACE,
    EVENT_REFUSAL,
    EVENT_LOST_BLOCK,
    EVENT_GOOD_BLOCK,
    EVENT_SPARED_BLOCK,
    EVENT_OTHER_GROUP,
    EVENT_KINDS,
};

/* Lies in memory that outlasts a simulation's process. */
struct tally {
    uint64_t cut; /* the crash being recovered from, or zero */
    uint64_t events[EVENT_KINDS];
};

/* Each seed leaves some kinds of trouble out, so that the rest meet more often. */
enum trait {
    TRAIT_NONE = 0,
    TRAIT_FAULTS = 1 << 0,
    TRAIT_ROT = 1 << 1,
    TRAIT_RESTORE = 1 << 2,
    TRAIT_REBUILD = 1 << 3,
    TRAIT_REPLACE = 1 << 4,
    TRAIT_OUTAGE = 1 << 5,
    TRAIT_FILL = 1 << 6,
    TRAIT_RESIZE = 1 << 7,
    TRAIT_UNEQUAL = 1 << 8, /* some disks are so small that the workload fills them */
};

/* What has been done to the disk in a bay since the volume was last healed. */
struct record_of_harm {
    bool suspect;  /* it counts against the two that may be lost */
    bool rotten;   /* only a scrub, or a forced rebuild, is expected to put it right */
    bool emptied;  /* it will not be used without a command */
    bool filled;   /* at some time, which may be the last that the labels know of */
    bool restored; /* wholly or in one file */
    bool scrapped; /* it was rotten when it left the volume, and is not used again */
    struct disk *backup;
    bool backup_is_foreign; /* the disk has been rebuilt since */
};

enum { MAX_HISTORY = 128, NO_BAY = MAX_BAYS };

/*
 * Which bays hold members. A crash leaves that in doubt for those that were coming or going, and an
 * opening for writing tells how it came out.
 */
struct roster {
    bay_set members;
    bay_set joining;   /* these may have become members */
    bay_set departing; /* these have been asked to leave since the volume was last healed */
    bay_set promised;  /* and for these, nothing has happened that could call it off */
    unsigned least_format;
    unsigned most_format;
    enum zone meta_zone; /* as last seen */
};

/* What a new life inherits. */
struct story {
    const struct plan *plan;
    struct tally *tally;
    struct blocks *blocks; /* only when going beyond the promise */
    struct array_shape shape;
    size_t cache_size;
    unsigned traits;
    unsigned node_limit;

    unsigned crashes;
    bool created;
    bool reused;      /* a new disk may have files without a label, and so need force */
    bool outage;      /* more than two disks are away, or about to be */
    unsigned spare;   /* the bay that is kept for replacements */
    unsigned leaving; /* the bay that the spare is taking over from, or NO_BAY */
    struct roster roster;
    struct record_of_harm harm[MAX_BAYS];

    /* The digests of the last acknowledged tree and of all since. */
    size_t history_count;
    uint64_t history[MAX_HISTORY];
};

struct sim {
    struct story story;
    uint64_t seed;
    struct random random;
    struct machine *machine;
    uint64_t changes; /* so far in this life */
    uint64_t cut;     /* in a later life, the change before which it crashes */

    struct volume volume;
    struct repair *job;
    enum repair_kind job_kind;
    bool resizing;          /* a call that changes the members or moves data is under way */
    unsigned interleavings; /* steps still to be taken within a step of the job */
    struct tree tree;
    struct tree next; /* as the operation under way will leave it */
    unsigned doubted; /* a node whose write failed part way, or zero */
    uint64_t pinned;
};

static inline void sim_count(struct sim *sim, enum event event)
{
    sim->story.tally->events[event]++;
}

static inline bool sim_is_member(const struct sim *sim, unsigned bay)
{
    return bay_set_has(sim->story.roster.members, bay);
}

/* A kind of step in a life, and how often it is taken. */
struct step {
    void (*take)(struct sim *sim);
    unsigned weight;
    enum trait trait;
};

/* life.c */

/* Returns only if all went well. */
void life_simulate(const struct plan *plan, struct tally *tally);

size_t life_list_paths(const struct sim *sim, unsigned first, const char *paths[MAX_BAYS]);
int life_open(struct sim *sim, struct array_options options, struct failure *failure);

/* Closes the volume and opens it again. Disks may be harmed in between. */
void life_remount(struct sim *sim);

/* Fails if fs_check() finds anything. */
void life_check(struct sim *sim);

void life_choose_step(struct sim *sim, const struct step steps[], size_t count);

/* workload.c */

void workload_step(struct sim *sim);

/* Makes the present tree the oldest that a crash may bring back. */
void workload_acknowledge(struct sim *sim);

/* Whether a call succeeded. Fails on an error that the disks' state does not excuse. */
bool workload_accept(struct sim *sim, long result, const char *what);

/* Checks that a failed write left each block old or new, and takes the outcome into the model. */
void workload_settle_doubt(struct sim *sim);

/* trouble.c */

void trouble_step(struct sim *sim);

/* The same, but only what can happen in the midst of a job. */
void trouble_meddle(struct sim *sim);

/* Does what can be done to disks while no process has them. */
void trouble_offline(struct sim *sim);

unsigned trouble_choose_member(struct sim *sim);
bay_set trouble_suspects(const struct sim *sim);
unsigned trouble_count_suspects(const struct sim *sim);

/* Small disks alone do not count: three others are always ample, and must take the data. */
bool trouble_has_full_disk(const struct sim *sim);

/* Whether a disk that may be out has been full, and so may be taken to be still. */
bool trouble_hides_full_disk(const struct sim *sim);

/* Whether any disk is suspect or full. */
bool trouble_is_about(const struct sim *sim);

/* For a bay whose member has gone. */
void trouble_forget(struct sim *sim, unsigned bay);

/* Fills a free bay: with an empty disk, or now and then with one that has left the volume. */
void trouble_provide_disk(struct sim *sim, unsigned bay, uint64_t size);

/* Turns the unreadable headers of restored disks into noise. Returns whether there were any. */
bool trouble_expose_old_files(struct sim *sim);

/* upkeep.c */

void upkeep_step(struct sim *sim);

/* What a daemon does once a second. */
void upkeep_tick(struct sim *sim);

/* Learns from an open volume which disk won a replacement, and goes on with it or gives it up. */
void upkeep_resume_replace(struct sim *sim);

/* Takes a step of the job amid other work. With none under way, starts one that is due. */
void upkeep_advance_job(struct sim *sim);

void upkeep_end_job(struct sim *sim);

/* Runs a job to its end with nothing else going on, and fails if it does. */
struct repair_progress upkeep_run_job(struct sim *sim, enum repair_kind kind);

/* Lets seconds pass until the volume has taken back all the disks that it can by itself. */
void upkeep_await_returns(struct sim *sim);

/* Ends every fault, and has the volume catch up, until it must be whole. */
void upkeep_heal(struct sim *sim);

/* Walks the volume and fails if anything is lost; if it is to be whole, if anything is wrong. */
void upkeep_verify(struct sim *sim, bool whole);

/* reshape.c */

/* Sizes the disks of a new machine, and fills in the roster. */
void reshape_begin(struct sim *sim);

/* Asks for an upgrade, an addition, a removal or a rebalance, or cancels. */
void reshape_step(struct sim *sim);

/* Whether a move may find no three members to go to, as it takes in none that is out. */
bool reshape_lacks_room(const struct sim *sim);

/* Brings the roster up to date, and fails on a change that nobody asked for. */
void reshape_observe(struct sim *sim);

/* After an opening: the same, and may repeat an addition that was cut short. */
void reshape_resume(struct sim *sim);

/* On a whole volume: does all the moving that is wanted, and fails if that changes any file. */
void reshape_finish(struct sim *sim);

/* beyond.c */

struct blocks *beyond_new_blocks(void);

/* Notes every block of a file as one that a read may give. */
void beyond_note_blocks(struct blocks *blocks, const struct node *node);

/* Harms three disks or more, then fails if wrong bytes are served, or repair costs right ones. */
void beyond_check(struct sim *sim);

#endif
