/*
 * Segments: what shape each has, which members hold its columns, and which of their files are
 * behind. A member is not a column: only a segment tells which one it holds, if any.
 *
 * A file is behind in a region if a sibling's header shows that the region changed after the file's
 * own stamp. That one test covers a stale backend, a new one, a deleted file and a restored one.
 * Cells there count as erased until the region is resynced, and the file is not stamped again until
 * all of its regions are.
 *
 * Between checkpoints a file's mark stands in for its stamp. It changes whenever a commit or a
 * checkpoint has written to the file, so recovery can tell that a file lacks fresh stripes, and a
 * read that the file has been swapped for an old copy.
 *
 * Neither is believed against the other: a mark vouches for a damaged header, and a file whose mark
 * is wrong is behind only where its header and its checksums cannot vouch for it (R13).
 */
#ifndef CCODEFS_ARRAY_SEGMENTS_H
#define CCODEFS_ARRAY_SEGMENTS_H

#include "array/members/members.h"
#include "backend/record.h"
#include "util/bitmap.h"

struct segments;
struct ccode;

/* NULL if the label's starter is no code. */
struct segments *segments_new(struct members *members, struct failure *failure);
void segments_free(struct segments *segments);

/* Before any is read: a segment whose current files are all away is not to wait for them (R13). */
void segments_accept_loss(struct segments *segments);

/*
 * What all segments of a zone have in common. Both last as long as the volume is open. For a zone
 * that does not exist they are those that were chosen at creation.
 */
const struct geometry *segments_geometry(const struct segments *segments, enum zone zone);
const struct ccode *segments_code(const struct segments *segments, enum zone zone);

/* The most cells, parity included, that a region of any zone has. */
size_t segments_largest_region(const struct segments *segments);

/* Whether there is a code of this width. */
bool segments_allow_width(unsigned width);

/* Gives the entry for a width that a label does not have yet. */
struct label_width segments_describe_width(const struct label *label, unsigned width);

/*
 * Makes a zone over these members, unless there is one. Given ZONE_DATA, it finds a data zone; or
 * -ENOSPC if there can be no more. Hold no lock of the array.
 */
int segments_make_zone(struct segments *segments, member_set set, enum zone *zone);

uint64_t segments_checksum(const struct segments *segments, uint64_t address, const void *cell);

struct cell_place {
    enum zone zone;
    uint64_t stripe;
    unsigned cell;
};
struct cell_place segments_place(const struct segments *segments, uint64_t address);

/* The last group that has gone home, and how many segments the next checkpoint has work in. */
uint64_t segments_checkpointed(const struct segments *segments);
size_t segments_dirty(const struct segments *segments);

/* One segment. All of this needs a pin. */

enum { NO_COLUMN = UINT8_MAX };

struct segment {
    struct file_id id;
    const struct geometry *geometry;
    const struct ccode *code;
    uint8_t member_of[MAX_MEMBERS]; /* by column */
    uint8_t column_of[MAX_MEMBERS]; /* by member */
    bitmap_word *allocated;         /* by stripe: its space is known to be taken */

    /* Only for advice to the hosts. */
    atomic_uint reads;           /* counted up to two */
    _Atomic uint64_t written_to; /* the stripe after the last that was written whole, */
    _Atomic uint64_t streak;     /* and how many cells of a file were, in a row */

    /* Private. */
    struct segments *owner;
    struct segment_state *state;
    struct segment_file *files;
};

/*
 * Gets the segment that holds a stripe, reading its headers if need be. Put it back when done.
 * -EIO if the zone does not exist.
 */
int segment_get(struct segments *segments, enum zone zone, uint64_t stripe,
                struct segment **segment);
void segment_put(struct segment *segment);

/* The same without I/O: NULL unless it is in memory, as it is while changed cells are. */
struct segment *segment_find(struct segments *segments, enum zone zone, uint64_t stripe);

/* Whether a slot holds one of its columns, and takes writes; and queues an op for each such. */
bool segment_writes_to(const struct segment *segment, unsigned slot);
void segment_add(const struct segment *segment, struct batch *batch, enum op_kind kind,
                 uint64_t offset, uint64_t length);

/* Notes that a group is about to write to it; or, with zero, only that it is in use. */
void segment_note_use(struct segment *segment, uint64_t group);

/* Has the next checkpoint sync its files. */
void segment_set_dirty(struct segment *segment);

/* Whether a slot's file is behind in the region of a stripe; and, that it no longer is. */
bool segment_is_behind(const struct segment *segment, unsigned slot, uint64_t stripe);
void segment_note_resynced(struct segment *segment, unsigned slot, uint64_t stripe);

/* The same after a checkpoint, which stamps no file that is behind anywhere. For recovery. */
bool segment_will_be_behind(const struct segment *segment, unsigned slot, uint64_t stripe);

/*
 * Whether the file may be behind only for want of a header: its own, which cannot be read, or the
 * current one, which is away (R13). Where a read error holds things up, report it with the way on.
 */
bool segment_is_unread(const struct segment *segment, unsigned slot);
void segment_report_unread(const struct segment *segment, unsigned slot);

/*
 * Commits change marks beneath a reader, so it can only doubt a file. It takes the marks before it
 * reads, and compares the one that it read last. If they disagree, it lets go of every lock and has
 * the segment judged.
 */
struct marks {
    uint64_t next;
    uint64_t present;
};
struct marks segment_marks(const struct segment *segment, unsigned slot);
bool segment_marks_agree(const struct segment *segment, unsigned slot, struct marks before,
                         const uint8_t found[MARK_SIZE]);
void segments_judge(struct segments *segments, struct file_id id);

/* Fresh stripes, which are all that a file can lack without its header telling */

struct fresh_stripes {
    struct stripe_range *ranges;
    size_t count;
    size_t capacity;
    uint64_t cells;                /* of data */
    uint64_t digests[MAX_MEMBERS]; /* by member, the sum of the checksums of its cells */
};
void fresh_add(const struct segments *segments, struct fresh_stripes *fresh,
               struct stripe_range range);

/* The open group has written these in place. */
void segments_note_fresh(struct segments *segments, struct stripe_range range,
                         const uint64_t digests[]);

/* How many ranges and data cells the open group has; and how many such cells await a checkpoint. */
struct fresh_load {
    size_t ranges;
    uint64_t cells;
    uint64_t unstamped_cells;
};
struct fresh_load segments_fresh_load(struct segments *segments);

/*
 * Committing and checkpointing. This needs the stamp lock, which guards stamps and marks and is a
 * pin. Do not hold the members.
 */

void segments_lock(struct segments *segments);
void segments_unlock(struct segments *segments);

/* With no writer about. The closed group's stripes then stay as they are until it is settled. */
void segments_close_group(struct segments *segments);
const struct fresh_stripes *segments_closed_fresh(const struct segments *segments);

/* Judges the files of a group's fresh stripes; then marks and syncs them, finishing the batch. */
int segments_check_fresh(struct segments *segments, const struct manifest *manifest);
int segments_sync_fresh(struct segments *segments, const struct manifest *manifest,
                        struct batch *batch);

/* The closed group is durable. The digests are those of its stripes that began blank. */
void segments_settle_group(struct segments *segments, const struct manifest *manifest,
                           const uint64_t digests[]);

/*
 * Begin judges the dirty segments' files. Stamp finishes a batch of their cells, syncs them, and
 * only then stamps them; record tells the labels. End follows in any case; unless done, the
 * checkpoint can be run again.
 */
int segments_begin_checkpoint(struct segments *segments, uint64_t group);
int segments_stamp(struct segments *segments, struct batch *batch);
int segments_record_checkpoint(struct segments *segments, bool closing);
void segments_end_checkpoint(struct segments *segments, bool done);

/*
 * Before recording: whether a changed segment has got no stamp at all, though one of its files may
 * lack the change. Nothing but the journal then tells that this file is old (R1).
 */
bool segments_would_forget(const struct segments *segments);

/* Backends that come in, and zones that go. This needs the stamp lock, and the members held alone.
 */

/*
 * Whether a member that was away still has every stripe that uncommitted groups wrote to it. They
 * are written again as they are checked, since the host's cache may never reach the disk (R6).
 */
bool segments_restore_fresh(struct segments *segments, unsigned member);

/* Reads a slot's headers anew. If it missed writes, it is behind wherever fresh stripes went. */
void segments_reload(struct segments *segments, unsigned slot, bool missed_writes);

/* Whether a working slot has a file that is not stamped; leaving aside, if asked, those behind. */
bool segments_any_lags(struct segments *segments, bool but_for_those_behind);

/* Makes room for a member that has just joined. */
void segments_note_join(struct segments *segments, unsigned index);

/* Forgets a zone's segments. Returns false, doing nothing, if a group that is not home has one. */
bool segments_forget_zone(struct segments *segments, enum zone zone);

/* Gives a member its replacement's files. */
void segments_promote_replacement(struct segments *segments);

/* Tells the members which of them still have files that are behind. */
void segments_report_lags(struct segments *segments);

/* Recovery. Nothing else uses the volume meanwhile. */

struct region_id {
    enum zone zone;
    uint64_t number;
};

/* Forgets all that has been read and replayed. */
void segments_forget(struct segments *segments);

/* Notes that a committed group wrote fresh stripes, or changed a stripe. */
int segments_replay_fresh(struct segments *segments, uint64_t group, struct stripe_range range);
void segment_replay_change(struct segment *segment, uint64_t stripe);

/* A bit for each online member whose file will lack the region of a stripe, or is not there. */
uint64_t segment_files_away(const struct segment *segment, uint64_t stripe);

/* The regions that replay has changed: all, or those with a file away. The caller frees them. */
struct region_id *segments_list_changed(struct segments *segments, bool all, size_t *count);

/* Resyncing. Hold no lock. */

enum resync_mode {
    RESYNC_CATCH_UP,
    RESYNC_SCRUB,  /* also reads past the host's cache */
    RESYNC_VERIFY, /* the same, writing nothing */
};

/* Whatever resyncs adds to these. */
struct resync_counts {
    uint64_t checked;
    uint64_t repaired;
    uint64_t repairable;
    uint64_t left_behind; /* regions of a file that were kept behind, as they may be needed */
};

/* Returns 1 if a backend lacks any of count regions, all in one segment; 0 if none does. */
int segments_regions_lag(struct segments *segments, enum zone zone, uint64_t region,
                         uint32_t count);

/* Whether no header and no commit tells of a change to a region, so no file is behind there. */
bool segments_region_is_unstamped(struct segments *segments, enum zone zone, uint64_t region);

int segments_resync_headers(struct segments *segments, enum resync_mode mode, enum zone zone,
                            uint64_t number, struct resync_counts *counts);

#endif
