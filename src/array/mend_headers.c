/* Mending what lies outside the stripes: labels, and the fronts of segment files. */
#include <stdlib.h>

#include "array/candidate.h"
#include "array/labels.h"
#include "array/marks.h"
#include "array/members.h"
#include "util/bytes.h"
#include "util/memory.h"

static void count_label_copies(struct array *array, unsigned index, struct mend_counts *counts,
                               uint64_t *wrong)
{
    struct candidate candidate = {.backend = array->members[index].backend};

    candidate_read_labels(&candidate);
    if (candidate.error != 0) {
        member_fail(array, index, candidate.error);
    } else {
        counts->checked += LABEL_COPIES;
        *wrong += LABEL_COPIES - candidate.valid_copies;
        array->members[index].errors[ERROR_CHECKSUM] += LABEL_COPIES - candidate.valid_copies;
    }
    free(candidate.label);
    free(candidate.newer);
}

int array_mend_labels(struct array *array, enum mend_mode mode, struct mend_counts *counts)
{
    uint64_t wrong = 0;

    pthread_mutex_lock(&array->commit_lock);
    for (unsigned index = 0; index < array->geometry.columns; index++) {
        if (member_is_online(array, index))
            count_label_copies(array, index, counts, &wrong);
    }
    int result = members_check(array);
    if (result == 0 && wrong > 0 && mode != MEND_VERIFY) {
        result = labels_begin(array);
        if (result == 0)
            result = labels_publish(array);
    }
    pthread_mutex_unlock(&array->commit_lock);
    *(result == 0 && mode != MEND_VERIFY ? &counts->repaired : &counts->repairable) += wrong;
    return result;
}

bool array_has_lost_metadata(struct array *array)
{
    pthread_mutex_lock(&array->commit_lock);
    const bool lost = array->label->metadata_lost;
    pthread_mutex_unlock(&array->commit_lock);
    return lost;
}

void array_set_metadata_lost(struct array *array, bool lost)
{
    if (array->options.read_only)
        return;
    pthread_mutex_lock(&array->commit_lock);
    if (array->label->metadata_lost != lost && labels_begin(array) == 0) {
        array->label->metadata_lost = lost;
        (void)labels_publish(array);
    }
    pthread_mutex_unlock(&array->commit_lock);
}

/* What cannot be read comes back as zeros, so only then are zeros in a spare slot a fault. */
static bool is_wrong_header(const struct array *array, const struct segment *segment, unsigned slot,
                            const struct front *front, unsigned nth, bool misread)
{
    const struct segment_file *const file = &segment->files[slot];
    struct header header;
    const bool valid = stamps_decode(array, segment, slot, front->headers[nth], &header);

    if (nth == file->header_slot && file->stamp > 0)
        return !file_lags(file) && (!valid || header.stamp != file->stamp);
    return !valid && (misread || !bytes_are_zero(front->headers[nth], HEADER_SIZE));
}

/* A release that puts no mark in the header leaves the mark's copy as it was. */
static bool is_wrong_mark(const struct array *array, const struct segment *segment, unsigned slot,
                          const struct front *front, bool misread)
{
    const struct mark mark = mark_decode(front->mark);
    struct header header;

    if (bytes_are_zero(front->mark, MARK_SIZE))
        return misread;
    return mark.copy != mark.plain &&
           stamps_decode(array, segment, slot, front->headers[segment->files[slot].header_slot],
                         &header) &&
           header.mark != 0;
}

/* A file that lags has no header to be given yet, so it gets an empty slot. */
static void queue_header(const struct array *array, struct batch *batch,
                         const struct segment *segment, unsigned slot, struct front *front,
                         unsigned nth)
{
    if (file_lags(&segment->files[slot]))
        memset(front->headers[nth], 0, HEADER_SIZE);
    else
        stamps_encode(array, segment, slot, segment->files[slot].stamp, 0, front->headers[nth]);
    batch_write(batch, slot, segment->id, (uint64_t)nth * HEADER_SIZE, front->headers[nth],
                HEADER_SIZE);
}

/*
 * Mending changes a file without changing its stamp. A new mark, which vouches for nothing, lets it
 * be told from the old copy that it was. A mark that stands in for a header has to stay.
 */
static void queue_new_mark(const struct array *array, struct batch *batch, struct segment *segment,
                           unsigned slot, const struct front *front)
{
    const struct segment_file *const file = &segment->files[slot];
    const struct io *const io = array->options.io;
    struct header header;
    uint64_t mark;

    if (!file_is_behind(file) ||
        (file->stamp > 0 &&
         !stamps_decode(array, segment, slot, front->headers[file->header_slot], &header)))
        return;
    io->random(io->context, &mark, sizeof mark);
    marks_queue_block(batch, segment, slot, mark);
}

/* Queues what would put a file's front right. Returns how many of its parts are wrong. */
static unsigned queue_front(const struct array *array, struct batch *batch, struct segment *segment,
                            unsigned slot, struct front *front, bool misread)
{
    unsigned wrong = 0;

    for (unsigned nth = 0; nth < HEADER_SLOTS; nth++) {
        if (is_wrong_header(array, segment, slot, front, nth, misread)) {
            queue_header(array, batch, segment, slot, front, nth);
            wrong++;
        }
    }
    if (is_wrong_mark(array, segment, slot, front, misread)) {
        marks_queue_block(batch, segment, slot, segment->files[slot].mark);
        wrong++;
    }
    if (wrong > 0)
        batch_add(batch, slot, OP_SYNC, segment->id, 0, 0);
    return wrong;
}

/* A backend that is being filled may have held anything, and a stamp overwrites only one slot. */
static bool has_front_mended(const struct array *array, enum mend_mode mode, unsigned slot)
{
    return member_is_working(array, slot) &&
           (mode != MEND_CATCH_UP || !member_is_online(array, slot) ||
            array->members[slot].lagging);
}

static int mend_headers(struct array *array, enum mend_mode mode, struct segment *segment,
                        struct front fronts[], struct mend_counts *counts)
{
    struct batch *const reads = batch_new(array->slots);
    struct batch *const writes = batch_new(array->slots);

    for (unsigned slot = 0; slot < array->slots; slot++) {
        if (has_front_mended(array, mode, slot)) {
            /* A scrub is about to read all of the file, and means the disk's copy. */
            batch_add(reads, slot, OP_FORGET, segment->id, 0,
                      mode == MEND_CATCH_UP ? TABLE_OFFSET : 0);
            batch_read(reads, slot, segment->id, 0, &fronts[slot], sizeof fronts[slot]);
        }
    }
    int result = members_run(array, reads);

    for (unsigned slot = 0; slot < array->slots && result == 0; slot++) {
        const bool misread = batch_outcome(reads, slot)->read_error != 0;

        if (!batch_outcome(reads, slot)->used || !member_is_working(array, slot))
            continue;
        if (segment->files[slot].unread && !misread)
            result = marks_judge(array, segment, slot);
        /* What cannot be read now may be all that vouches for the file (R13). */
        if (segment->files[slot].unread) {
            counts->repairable += mode == MEND_VERIFY;
            continue;
        }

        const unsigned wrong = queue_front(array, writes, segment, slot, &fronts[slot], misread);
        if (mode != MEND_VERIFY)
            queue_new_mark(array, writes, segment, slot, &fronts[slot]);
        counts->checked += HEADER_SLOTS;
        array->members[slot].errors[ERROR_CHECKSUM] += mode == MEND_CATCH_UP ? 0 : wrong;
        *(mode == MEND_VERIFY ? &counts->repairable : &counts->repaired) += wrong;
    }
    if (result == 0 && mode != MEND_VERIFY)
        result = members_run(array, writes);
    if (result == 0 && mode != MEND_VERIFY)
        marks_confirm(array, &(struct segment_list){&segment, 1, 1});
    batch_free(reads);
    batch_free(writes);
    return result;
}

/* A repair or a stamp that a killed process left in the host's cache must not pass as done. */
static int sync_files(struct array *array, const struct segment *segment)
{
    struct batch *const batch = batch_new(array->slots);

    members_add(array, batch, OP_SYNC, segment->id, 0, 0);
    const int result = members_run(array, batch);
    batch_free(batch);
    return result;
}

int array_mend_headers(struct array *array, enum mend_mode mode, enum zone zone, uint64_t number,
                       struct mend_counts *counts)
{
    struct front *const fronts = memory_zeroed(array->slots, sizeof *fronts);
    struct segment *segment;

    pthread_mutex_lock(&array->commit_lock);
    int result = segment_get(array, zone, number * array->geometry.segment_stripes, &segment);
    if (result == 0) {
        result = marks_check(array, &(struct segment_list){&segment, 1, 1});
        if (result == 0 && mode != MEND_VERIFY)
            result = sync_files(array, segment);
        if (result == 0)
            result = mend_headers(array, mode, segment, fronts, counts);
        segment_put(array, segment);
    }
    pthread_mutex_unlock(&array->commit_lock);
    free(fronts);
    return result;
}
