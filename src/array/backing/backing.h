/*
 * Space on the backends (R9): taking it before it is needed, giving it back, and telling how much
 * there is. backend/host.h tells of reserves. Safe from any thread; hold no lock of the array,
 * unless a function says otherwise. A read-only volume gives -EROFS.
 */
#ifndef CCODEFS_ARRAY_BACKING_H
#define CCODEFS_ARRAY_BACKING_H

#include "array/segments/segments.h"

struct backing;

struct backing *backing_new(struct members *members, struct segments *segments);
void backing_free(struct backing *backing);

/* In data cells, counting shared and unequal disks as they fill. At most a second old. */
struct backing_capacity {
    uint64_t total;
    uint64_t available; /* beyond what is live or reserved */
    uint64_t for_meta;  /* the same for the database, were it moved if need be */
    uint64_t unusable;  /* bytes of room that too few members have for a stripe */
    bool blocked;       /* a reserve has run low, so that nothing is let in but deleting */
};
struct backing_capacity backing_capacity(struct backing *backing);

/* Tells how many cells the database takes, with its headroom. */
void backing_note_meta(struct backing *backing, uint64_t cells);

/* Logs which backends are short of what, after so many data cells were refused. */
void backing_explain_refusal(struct backing *backing, uint64_t cells);

/* Choosing zones, which are made as they are needed. No member that is leaving is in any. */

/* The widest with room for so many new cells. If none has, claiming its stripes tells why. */
int backing_choose_zone(struct backing *backing, uint64_t cells, enum zone *zone);

bool backing_is_open(const struct backing *backing, enum zone zone);

enum move_kind {
    MOVE_WIDEN,
    MOVE_PACK, /* the target may be only as wide, and whole stripes come free */
    MOVE_JOIN, /* likewise, but none need come free */
};

/* Whether a zone's data has to leave it, or could go to a wider one. */
bool backing_wants_move(struct backing *backing, enum zone zone);

/*
 * Chooses where cells of a zone go, and lowers their number to what fits. Where the move gives back
 * as much as it takes, it may use the room that new data has to leave: claim it with
 * backing_recall(). -ENOSPC if the best target is full; with settle, only if any that would do is.
 * Data that has to leave takes any width.
 */
int backing_choose_move(struct backing *backing, enum zone source, enum move_kind kind, bool settle,
                        uint64_t *cells, enum zone *target);

/* Three members with room for the database, or none. */
member_set backing_choose_meta(struct backing *backing);

/* What a zone holds, in cells. */
struct zone_usage {
    uint64_t used;
    uint64_t slack; /* unused, in live stripes */
};

/* How many cells would find no room without these members. */
uint64_t backing_shortfall(struct backing *backing, member_set leaving,
                           const struct zone_usage usage[ZONE_COUNT]);

/* Stripes */

/*
 * Takes the space for these stripes now, so that making them live cannot run out. Cheap when
 * already done. The meta zone may use space that the data zone is refused.
 */
int backing_reserve(struct backing *backing, enum zone zone, uint64_t stripe, uint64_t count);

/*
 * Says that these stripes' space was once taken, perhaps in an earlier mount, so that making them
 * live now is not refused on a disk that has filled up since. -ENOSPC if a full one lacks it.
 */
int backing_recall(struct backing *backing, enum zone zone, uint64_t stripe, uint64_t count);

/* As backing_reserve(), but not refused until a host itself refuses. */
int backing_reserve_past_floor(struct backing *backing, enum zone zone, uint64_t stripe,
                               uint64_t count);

/* The same within one segment, for whoever has a pin. */
enum claim {
    CLAIM_TO_WRITE, /* the stripes are written at once, and that may still find a disk full */
    CLAIM_TO_KEEP,
    CLAIM_PAST_FLOOR,
    CLAIM_AGAIN, /* they are thought to have their space, so the disks need show none */
};
int backing_claim(struct backing *backing, struct segment *segment, uint64_t stripe, uint64_t count,
                  enum claim claim);

/* Whether stripes that are left out between others cost the hosts nothing. */
bool backing_allows_gaps(const struct backing *backing);

/*
 * While much is written to roomy disks, segments take their space whole, and so lie in one piece.
 * Taking names the oldest such, if there are many or the writing has come to rest; the caller then
 * discards what is still fresh in it.
 */
bool backing_has_spread(struct backing *backing);
bool backing_take_spread(struct backing *backing, bool at_rest, struct stripe_range *segment);

/*
 * Gives the space of fresh stripes back. The caller keeps them from being reused meanwhile. Wider
 * ranges return more, so include fresh neighbours; count may run past the end.
 */
int backing_discard(struct backing *backing, enum zone zone, uint64_t stripe, uint64_t count);

/*
 * The stripes of a zone that every host frees together: discarding frees what is aligned to that
 * many. Zero until the hosts have been examined, as backing_admit() does.
 */
uint64_t backing_unit(const struct backing *backing, enum zone zone);

/*
 * Lowers count to the leading stripes of a data zone, all fresh, that still take space because
 * they were written on a host that cannot punch. Zero if the first does not. Only reads.
 */
int backing_find_kept(struct backing *backing, enum zone zone, uint64_t stripe, uint64_t *count);

/* Reserves */

/* For a new volume: makes them, or says which backend cannot have one. */
int backing_start_reserves(struct backing *backing, struct failure *failure);

/*
 * Call before each change. -ENOSPC unless the reserves could take it home, were every backend to be
 * snapshotted and filled up now. Half of each is for deleting alone.
 */
int backing_admit(struct backing *backing, bool deleting);

/* Examines new hosts and lets reserves grow back. A degraded volume waits for its first change. */
int backing_tend_reserves(struct backing *backing);

/*
 * With so many changed cells in memory, and so many bytes in the fullest journal: how many more
 * cells the reserves cover, and whether they call for a checkpoint. Under any lock.
 */
uint64_t backing_cells_covered(const struct backing *backing, size_t cells);
bool backing_wants_checkpoint(const struct backing *backing, size_t cells, uint64_t journaled);

/* Taking again what was promised */

/*
 * Rises when a backend may lack space that was taken: it has been away or is new, or the volume was
 * not closed, or backing_doubt() is called. It starts at zero otherwise.
 */
uint64_t backing_epoch(const struct backing *backing);

/*
 * Says that even live stripes may lack their space, as where a backend was copied and its zeros
 * became holes. backing_take_doubt() is true once after that.
 */
void backing_doubt(struct backing *backing);
bool backing_take_doubt(struct backing *backing);

/*
 * Take again, on every working backend, its reserve and what backing_reserve() once took. A backend
 * that has no room for it, and is not yet online, is failed; neither gives -ENOSPC.
 */
int backing_renew_reserves(struct backing *backing);
int backing_renew(struct backing *backing, enum zone zone, uint64_t stripe, uint64_t count);

/* Takes the space of live stripes in one piece, in the files that are about to be given them. */
void backing_lay_out(struct backing *backing, enum zone zone, uint64_t stripe, uint64_t count);

#endif
