/* Resyncing the fronts of segment files: their headers and marks. */
#include <stdlib.h>

#include "array/segments/marks.h"
#include "array/segments/stamps.h"
#include "util/bytes.h"
#include "util/memory.h"

/*
 * What cannot be read comes back as zeros, so only then are zeros in a spare slot a fault. Nor is a
 * header of an earlier zone of this number, whose files a crash has kept from being removed.
 */
static bool is_wrong_header(const struct segment *segment, unsigned slot, const struct front *front,
                            unsigned nth, bool misread)
{
    const struct segment_file *const file = &segment->files[slot];
    struct header header;

    if (nth == file->header_slot && file->stamp > 0)
        return !file_lags(file) && (!stamps_decode(segment, slot, front->headers[nth], &header) ||
                                    header.stamp != file->stamp);
    return !header_is_sealed(front->headers[nth]) &&
           (misread || !bytes_are_zero(front->headers[nth], HEADER_SIZE));
}

/* A release that puts no mark in the header leaves the mark's copy as it was. */
static bool is_wrong_mark(const struct segment *segment, unsigned slot, const struct front *front,
                          bool misread)
{
    const struct mark mark = mark_decode(front->mark);
    const unsigned nth = segment->files[slot].header_slot;
    struct header header;

    if (bytes_are_zero(front->mark, MARK_SIZE))
        return misread;
    return mark.copy != mark.plain && stamps_decode(segment, slot, front->headers[nth], &header) &&
           header.mark != 0;
}

/* A file that lags has no header to be given yet, so it gets an empty slot. */
static void queue_header(struct batch *batch, const struct segment *segment, unsigned slot,
                         struct front *front, unsigned nth)
{
    if (file_lags(&segment->files[slot]))
        memset(front->headers[nth], 0, HEADER_SIZE);
    else
        stamps_encode(segment, slot, segment->files[slot].stamp, 0, front->headers[nth]);
    batch_write(batch, slot, segment->id, (uint64_t)nth * HEADER_SIZE, front->headers[nth],
                HEADER_SIZE);
}

/*
 * Resyncing changes a file without changing its stamp. A new mark, which vouches for nothing, lets
 * it be told from the old copy that it was. A mark that stands in for a header has to stay.
 */
static void queue_new_mark(struct batch *batch, struct segment *segment, unsigned slot,
                           const struct front *front)
{
    const struct segment_file *const file = &segment->files[slot];
    const struct io *const io = members_options(segment->owner->members)->io;
    struct header header;
    uint64_t mark;

    if (!file_is_behind(file) ||
        (file->stamp > 0 &&
         !stamps_decode(segment, slot, front->headers[file->header_slot], &header)))
        return;
    io->random(io->context, &mark, sizeof mark);
    marks_queue_block(batch, segment, slot, mark);
}

/* Queues what would put a file's front right. Returns how many of its parts are wrong. */
static unsigned queue_front(struct batch *batch, struct segment *segment, unsigned slot,
                            struct front *front, bool misread)
{
    unsigned wrong = 0;

    for (unsigned nth = 0; nth < HEADER_SLOTS; nth++) {
        if (is_wrong_header(segment, slot, front, nth, misread)) {
            queue_header(batch, segment, slot, front, nth);
            wrong++;
        }
    }
    if (is_wrong_mark(segment, slot, front, misread)) {
        marks_queue_block(batch, segment, slot, segment->files[slot].mark);
        wrong++;
    }
    if (wrong > 0)
        batch_add(batch, slot, OP_SYNC, segment->id, 0, 0);
    return wrong;
}

/* A backend that is being filled may have held anything, and a stamp overwrites only one slot. */
static int read_fronts(struct segment *segment, enum resync_mode mode, struct front fronts[],
                       struct batch *reads)
{
    struct members *const members = segment->owner->members;

    for (unsigned slot = 0; slot < members_slots(members); slot++) {
        if (!segment_writes_to(segment, slot) ||
            (mode == RESYNC_CATCH_UP && member_is_whole(members, slot)))
            continue;
        /* A scrub is about to read all of the file, and means the disk's copy. */
        batch_add(reads, slot, OP_FORGET, segment->id, 0,
                  mode == RESYNC_CATCH_UP ? TABLE_OFFSET : 0);
        batch_read(reads, slot, segment->id, 0, &fronts[slot], sizeof fronts[slot]);
    }
    return members_run(members, reads);
}

/* A lone sibling may be an old copy, of which only the header that cannot be read would tell. */
static bool may_mend_unreadable(const struct segment *segment)
{
    unsigned here = 0;

    for (unsigned column = 0; column < segment->geometry->columns; column++)
        here += segment_reads_from(segment, segment->member_of[column]);
    return here > 2;
}

static int resync_fronts(struct segment *segment, enum resync_mode mode,
                         struct resync_counts *counts)
{
    struct members *const members = segment->owner->members;
    struct front *const fronts = memory_zeroed(members_slots(members), sizeof *fronts);
    struct batch *const reads = members_new_batch(members);
    struct batch *const writes = members_new_batch(members);
    int result = read_fronts(segment, mode, fronts, reads);

    for (unsigned slot = 0; slot < members_slots(members) && result == 0; slot++) {
        const bool misread = batch_outcome(reads, slot)->read_error != 0;

        if (!batch_outcome(reads, slot)->used || !member_is_working(members, slot))
            continue;
        if (segment->files[slot].unread && !misread && segment->state->guess == 0)
            result = marks_judge(segment, slot);
        /* What cannot be read now may be all that vouches for the file (R13). */
        if (segment->files[slot].unread || (misread && !may_mend_unreadable(segment))) {
            counts->repairable += mode == RESYNC_VERIFY;
            continue;
        }

        const unsigned wrong = queue_front(writes, segment, slot, &fronts[slot], misread);
        if (mode != RESYNC_VERIFY)
            queue_new_mark(writes, segment, slot, &fronts[slot]);
        counts->checked += HEADER_SLOTS;
        member_count_errors(members, slot, ERROR_CHECKSUM, mode == RESYNC_CATCH_UP ? 0 : wrong);
        *(mode == RESYNC_VERIFY ? &counts->repairable : &counts->repaired) += wrong;
    }
    if (result == 0 && mode != RESYNC_VERIFY)
        result = members_run(members, writes);
    if (result == 0 && mode != RESYNC_VERIFY)
        marks_confirm(&segment, 1);
    batch_free(reads);
    batch_free(writes);
    free(fronts);
    return result;
}

/* A repair or a stamp that a killed process left in the host's cache must not pass as done. */
static int sync_files(const struct segment *segment)
{
    struct batch *const batch = members_new_batch(segment->owner->members);

    segment_add(segment, batch, OP_SYNC, 0, 0);
    return members_finish(segment->owner->members, batch);
}

int segments_resync_headers(struct segments *segments, enum resync_mode mode, enum zone zone,
                            uint64_t number, struct resync_counts *counts)
{
    const uint64_t stripe = number * segments_geometry(segments, zone)->segment_stripes;
    struct segment *segment;

    segments_lock(segments);
    int result = 0;
    if (members_of_zone(segments->members, zone) != 0 &&
        (result = segment_get(segments, zone, stripe, &segment)) == 0) {
        result = marks_check(segments, &segment, 1);
        if (result == 0 && mode != RESYNC_VERIFY)
            result = sync_files(segment);
        if (result == 0)
            result = resync_fronts(segment, mode, counts);
        segment_put(segment);
    }
    segments_unlock(segments);
    return result;
}
