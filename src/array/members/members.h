/*
 * The members of a volume: which backends are here, which are current, and how much room they have.
 * I/O that is run through here keeps that true, and the labels keep it across mounts.
 *
 * An online member has every committed group, at home or in its journal. A rebuilding one takes
 * all writes to segment files, and labels, but no journal: after a crash it is merely stale again.
 * It adds no redundancy yet either, so nobody waits long for it (R14). When it keeps an op for more
 * than a moment it is paused: stale, but left in its slot, to be attached again when it answers or
 * failed when it times out. The moment doubles each time, so a slow disk gets through.
 *
 * Slot i holds member i, unless that index is vacant. One more slot holds the replacement, which
 * mirrors a member until it takes its place. A backend is *pinned* in its slot by members_hold(),
 * and by any lock that is taken around members_seat(): the label's, and the outer ones. Whatever
 * touches a backend needs a pin.
 */
#ifndef CCODEFS_ARRAY_MEMBERS_H
#define CCODEFS_ARRAY_MEMBERS_H

#include "backend/backend.h"
#include "backend/host.h"
#include "util/log.h"

struct members;

enum { MAX_SLOTS = MAX_MEMBERS + 1 };

/* Copies the label. With salvage, no number of absent members suspends the volume. */
struct members *members_new(const struct label *label, const struct backend_options *options,
                            bool salvage);
void members_free(struct members *members);

/* Fails, saying why, if the process's limits leave no room for a volume with this label (R14). */
int members_check_limits(const struct label *label, bool read_only, struct failure *failure);

/* The volume as a whole */

/* No member has this index or a higher one. It rises only while nobody else has a pin. */
unsigned members_count(const struct members *members);
unsigned members_total(const struct members *members); /* leaves out the vacant indexes */
unsigned members_slots(const struct members *members);
unsigned members_online(const struct members *members);
const struct backend_options *members_options(const struct members *members);
bool members_are_read_only(const struct members *members);
bool members_are_salvaged(const struct members *members);

/* More than two are out (R8). members_check() gives -EIO for that, and otherwise 0. */
bool members_are_suspended(const struct members *members);
int members_check(const struct members *members);

/* Those that are out, or known to lack something. */
member_set members_lacking(const struct members *members);

/* Whether a working or paused backend is known to lack something. */
bool members_want_catch_up(struct members *members);

/* Whether only paused ones do, and whether any is paused. */
bool members_await_paused(struct members *members);
bool members_any_paused(struct members *members);

/*
 * Rises whenever a backend is found to lack more than was known. Whoever resyncs reads it before
 * asking which stripes are live, so that any write that missed the backend is among them.
 */
uint64_t members_lag_epoch(const struct members *members);
void members_raise_lag_epoch(struct members *members);

/* Whether a backend that is being filled has had an earlier life, and so needs all regions. */
bool members_have_reused(const struct members *members);
void members_set_reused(struct members *members, bool reused);

/* Whether that life may have been in another history, whose marks would pass for this one's. */
bool member_is_stranger(const struct members *members, unsigned slot);
void member_set_stranger(struct members *members, unsigned slot, bool stranger);

/* Checks that each backend is still at its path (R7). Waits half a second at most. */
void members_probe(struct members *members);

/* For recovery: to pass for read-only for a while, and to be suspended with fewer than so many. */
void members_set_read_only(struct members *members, bool read_only);
void members_count_on(struct members *members, unsigned online);

/* One slot */

enum member_state {
    MEMBER_ONLINE,
    MEMBER_MISSING,
    MEMBER_STALE,      /* here, but behind, and nothing is catching it up yet */
    MEMBER_REBUILDING, /* taking writes while it catches up */
    MEMBER_FAILED,
    MEMBER_NONE, /* the index is vacant */
};

unsigned members_replacement_slot(const struct members *members);
unsigned member_of_slot(const struct members *members, unsigned slot);
struct backend *member_backend(const struct members *members, unsigned slot);
const char *member_path(const struct members *members, unsigned slot); /* it must have a backend */
const uint8_t *member_id(const struct members *members, unsigned slot);
enum member_state member_state(const struct members *members, unsigned slot);

bool member_exists(const struct members *members, unsigned slot);
bool member_is_online(const struct members *members, unsigned slot);
bool member_is_working(const struct members *members, unsigned slot);  /* it takes writes */
bool member_is_readable(const struct members *members, unsigned slot); /* stale too, if read-only */
bool member_is_whole(const struct members *members, unsigned slot);    /* online; no file behind */
bool member_is_paused(const struct members *members, unsigned slot);
bool member_may_rejoin(const struct members *members, unsigned slot); /* no label says it is out */

/* Returns false if the member was no longer in the first state. */
bool member_change_state(struct members *members, unsigned slot, enum member_state from,
                         enum member_state to);

/* Takes a member out because of an error (R6). */
void member_fail(struct members *members, unsigned slot, int error);

/* Notes that one of its files is behind; or forgets that, and tells whether it was so. */
void member_note_lag(struct members *members, unsigned slot);
bool member_clear_lag(struct members *members, unsigned slot);

uint64_t member_errors(const struct members *members, unsigned slot, enum error_kind kind);
void member_count_errors(struct members *members, unsigned slot, enum error_kind kind,
                         uint64_t count);

/* Counts a cell that has these wrong bytes, unless it has been. Returns whether it is news. */
bool member_count_bad_cell(struct members *members, unsigned slot, uint64_t address,
                           uint64_t checksum);

/* Zeroes its errors, and lets it come back at once if it has failed. The next labels record it. */
void member_forgive(struct members *members, unsigned index);

/* One that is offline is missing, and is not looked for until it is seated again. */
bool member_is_offline(const struct members *members, unsigned index);
int member_take_offline(struct members *members, unsigned index);

/* For status: what lies at a missing member's path, and which disk a present one lies on. */
void member_note_absence(struct members *members, unsigned index, const char *finding);
void member_note_drive(struct members *members, unsigned index, const struct label_drive *drive);

/* The seconds for which an empty slot is to stay so. Failing sets them; the caller counts down. */
unsigned member_rest(const struct members *members, unsigned slot);
void member_set_rest(struct members *members, unsigned slot, unsigned seconds);

/* I/O */

void members_hold(struct members *members);
void members_hold_alone(struct members *members); /* stops whoever has no other pin */
void members_release(struct members *members);

/* A batch with a queue for each slot. */
struct batch *members_new_batch(const struct members *members);

/* Queues an op for every working slot. */
void members_add(const struct members *members, struct batch *batch, enum op_kind kind,
                 struct file_id file, uint64_t offset, uint64_t length);

/* Queues a write of one member's bytes to it and to its replacement, if they are working. */
void members_write(const struct members *members, struct batch *batch, unsigned member,
                   struct file_id file, uint64_t offset, const void *bytes, size_t length);

/*
 * Runs a batch, and takes out members that fail. That is no error until too few are left: then
 * -EIO. -ENOSPC if a whole member is full (R9), or a shortage that was not waited out; the batch
 * then counts as not done. members_finish() also frees it.
 */
int members_run(struct members *members, struct batch *batch);
int members_finish(struct members *members, struct batch *batch);

/* Brings the figures of their hosts up to date. */
int members_measure(struct members *members);

/* While opening for writing: makes the fixed files that are missing. */
int members_prepare(struct members *members, struct failure *failure);

/* Says why an opening cannot write, and returns the error. */
int members_refuse_writing(int error, struct failure *failure);

/* Labels. These take the label's lock, and write to every working member. */

/* The last one written. What another thread may change needs members_lock_label(). */
const struct label *members_label(const struct members *members);

/* Call before this mount's first write. Also completes a round of labels that failed. */
int members_claim(struct members *members);

/* Writes whatever is needed for the labels to tell the truth about who is online (R6). */
int members_record_states(struct members *members);

/* Writes them in any case. That finds disks that are gone, for which a host's cache can answer. */
int members_write_labels(struct members *members);

/* Groups up to this one are on their way home. */
int members_record_seal(struct members *members, uint64_t group);

/* They are home, so the journals are empty. These segments have that stamp and mark. */
int members_record_checkpoint(struct members *members, uint64_t group, uint64_t mark, bool closing,
                              const struct file_id stamped[], size_t count);

/* Whether closing has anything to write. */
bool members_have_news(struct members *members);

/* A flag that the labels keep for the file system. Setting it may fail. */
bool members_have_lost_metadata(struct members *members);
void members_set_metadata_lost(struct members *members, bool lost);

unsigned members_format(const struct members *members);
int members_upgrade(struct members *members);

/* Those that are being removed, and whether a rebalance is to be finished. */
struct moves {
    member_set leaving;
    bool rebalancing;
};
struct moves members_moves(const struct members *members);
int members_record_moves(struct members *members, struct moves moves);

/* Gives the replacement that the label records, if any; its target may be absent. */
bool members_find_replacement(struct members *members, struct label_replacement *replacement);

/* Ends that record. If the labels cannot be written now, their next round tells of it. */
void members_forget_replacement(struct members *members);

/* Zones. One that exists does not change while anyone has a pin. */

/* Those that hold its columns, in index order; none if it does not exist. */
member_set members_of_zone(const struct members *members, enum zone zone);

/* No stripe past this many segments has ever been live. The next labels record a rise. */
uint64_t members_zone_segments(const struct members *members, enum zone zone);
void members_note_segment(struct members *members, enum zone zone, uint64_t number);

/* The data zone over just these members; for none, an unused one. ZONE_META if there is neither. */
enum zone members_find_zone(const struct members *members, member_set set);

/* The zone that holds the database. The other must hold the same when it is switched to. */
enum zone members_meta_zone(const struct members *members);
int members_switch_meta_zone(struct members *members);

/* A stamp that some file of this segment is known to have been given, or zero. */
uint64_t members_recall_stamp(const struct members *members, struct file_id segment);

/* The mark that went with it. Asked for second, it is never the older of the two. */
uint64_t members_recall_mark(const struct members *members, struct file_id segment);

/* Removes, from working members, the files of zones that they have no part in. Hold no lock. */
int members_prune(struct members *members);

/*
 * Changing the backends and the zones. On a volume that is in use this needs the label's lock, and
 * what moves a backend needs members_hold_alone() too. A backend that is returned is the caller's
 * to release.
 */

void members_lock_label(struct members *members);
void members_unlock_label(struct members *members);

/* Call these around any change that the labels are to record. */
int members_begin_round(struct members *members);
int members_publish_round(struct members *members);

/* Writes the label, as it stands, to one slot. */
int member_write_label(struct members *members, unsigned slot);

struct newcomer {
    struct backend *backend;
    const uint8_t *id;
    unsigned member;
    bool replaces;       /* it goes to the replacement's slot */
    unsigned worse_copy; /* of its label: the one to be written first */
};

/* One that is seated as rebuilding must then have its arrival published, in place of a round. */
struct backend *members_seat(struct members *members, struct newcomer newcomer,
                             enum member_state state);
int members_publish_arrival(struct members *members, unsigned slot);

/* What a paused backend is to be seated again as. */
struct newcomer member_as_newcomer(const struct members *members, unsigned slot);

struct backend *members_vacate(struct members *members, unsigned slot, enum member_state state);
struct backend *members_promote_replacement(struct members *members);

/* Makes a zone; or, with no members, forgets one, which needs the members held alone. */
void members_set_zone(struct members *members, enum zone zone, member_set set,
                      const struct label_width *width);

/*
 * Gives a new member the lowest vacant index, which must exist, with no replacement about. It holds
 * nothing, so it is online at once, and a rebalance is due. Write its own label before publishing
 * its arrival, so that no other names a backend that has none.
 */
unsigned members_join(struct members *members, struct newcomer newcomer);

/* Makes the index of a member that is in no zone vacant. */
struct backend *members_dismiss(struct members *members, unsigned index);

/* Notes in the label where a member's backend lies. */
void member_note_place(struct members *members, unsigned index);

/* Room, in bytes. None of this waits for I/O. */

enum { FIRST_META_BYTES = 2200 << 10 }; /* about what an empty database takes, with its headroom */

/* Why a backend takes no more. */
enum lack {
    LACK_NONE,
    LACK_BYTES,
    LACK_INODES,
    LACK_RESERVE, /* of bytes, and overwrites have used up half of its reserve */
    LACK_HIDDEN,  /* its host refuses although it shows room */
    LACK_KINDS,
};

/* What follows a backend's name in a sentence. */
const char *lack_text(enum lack lack);

/* One member's share of its host. All zeros unless it is working. */
struct room {
    bool working;
    bool online;
    struct host host;
    uint64_t goal; /* for its reserve */
    uint64_t free;
    uint64_t total; /* these two are for data */
    uint64_t available;
    uint64_t for_meta;   /* these two reach further: into the room that data has to leave, */
    uint64_t for_moving; /* and into what is kept so that a full volume can grow */
    uint64_t inodes;
    bool reserve_is_low;
    bool reserve_can_grow;
    enum lack refused; /* by its last -ENOSPC, if nothing has eased since */
    enum lack lack;
};
struct room member_room(struct members *members, unsigned slot);

/*
 * The same for each index. One that is not online is taken to have gained and lost as much as the
 * others have since it last was, so it keeps its share of new stripes, and no more.
 */
unsigned members_rooms(struct members *members, struct room rooms[MAX_MEMBERS]);

/* A slot's backend has given -ENOSPC, or has given space. */
void member_note_refusal(struct members *members, unsigned slot);
void member_note_success(struct members *members, unsigned slot);

/* Whether a member has room for so much more data. If not, that counts as a refusal. */
bool member_has_room(struct members *members, unsigned slot, uint64_t bytes);

/* Logs what a member is short of, if anything. Needs no pin. */
void member_log_lack(struct members *members, unsigned slot);

/* Status */

/* In bytes, of the host file system; all zero if the backend is not here. */
struct member_space {
    uint64_t size;
    uint64_t free;
    uint64_t reserve;
    enum lack lack;
};

enum { REASON_SIZE = 128 };

struct member_status {
    char path[PATH_MAX];
    enum member_state state;
    bool leaving;
    bool offline;
    char reason[REASON_SIZE]; /* why it is not online */
    struct label_drive drive;
    uint64_t device;              /* of the host file system; zero if not here */
    uint64_t errors[ERROR_KINDS]; /* over the member's life */
    struct member_space space;
};

struct members_summary {
    unsigned count; /* of statuses */
    int redundancy; /* how many more backends may be lost; negative when too many are */
    uint64_t bytes_read;
    uint64_t bytes_written;
};

/* Fills in a status for each index. Never waits for I/O, and needs no pin. */
struct members_summary members_describe(struct members *members, struct member_status statuses[]);
void member_copy_path(struct members *members, unsigned index, char path[PATH_MAX]);

#endif
