#include "array/segments/stamps.h"

#include <stdlib.h>
#include <string.h>

#include "util/memory.h"

bool stamps_decode(const struct segment *segment, unsigned slot, const uint8_t bytes[HEADER_SIZE],
                   struct header *header)
{
    const struct members *const members = segment->owner->members;

    return header_decode(bytes, segment->geometry, header) &&
           memcmp(header->volume_id, members_label(members)->volume_id, ID_SIZE) == 0 &&
           memcmp(header->member_id, member_id(members, slot), ID_SIZE) == 0 &&
           header->zone == segment->id.zone && header->number == segment->id.number &&
           header->code_sum == segment->state->code_sum &&
           memcmp(header->member_of, segment->member_of, segment->geometry->columns) == 0;
}

void stamps_encode(const struct segment *segment, unsigned slot, uint64_t stamp, uint64_t mark,
                   uint8_t bytes[HEADER_SIZE])
{
    const struct segments *const segments = segment->owner;
    const struct segment_state *const state = segment->state;
    struct header header = {.zone = segment->id.zone,
                            .number = segment->id.number,
                            .code_sum = state->code_sum,
                            .stamp = stamp,
                            .mark = mark};

    memcpy(header.volume_id, members_label(segments->members)->volume_id, ID_SIZE);
    memcpy(header.member_id, member_id(segments->members, slot), ID_SIZE);
    memcpy(header.member_of, segment->member_of, sizeof header.member_of);
    for (uint32_t region = 0; region < segment->geometry->segment_regions; region++) {
        const bool changed = stamp > segments->checkpointed && bitmap_get(state->touched, region);

        header.region_stamps[region] = changed ? stamp : state->region_stamps[region];
    }
    header_encode(&header, segment->geometry, bytes);
}

/* A stamp beyond the checkpoint is from one that was cut short: the siblings may not have it. */
static bool header_counts(const struct segment *segment, unsigned slot,
                          const uint8_t bytes[HEADER_SIZE], struct header *header)
{
    return stamps_decode(segment, slot, bytes, header) &&
           header->stamp <= segment->owner->checkpointed;
}

/* Whether a mark was made after the checkpoint at which the volume was opened. */
static bool is_recent(const struct segment *segment, uint64_t mark)
{
    return mark - segment->owner->opening_mark <= UINT32_MAX;
}

/* With no group in between, a stamp comes twice, and the second may know of more changes. */
static bool is_newer(const struct segment *segment, const struct header *a, const struct header *b)
{
    for (uint32_t region = 0; a->stamp == b->stamp && region < segment->geometry->segment_regions;
         region++) {
        if (a->region_stamps[region] > b->region_stamps[region])
            return true;
    }
    return a->stamp > b->stamp;
}

static bool is_foreign(const struct segment *segment, unsigned slot,
                       const uint8_t bytes[HEADER_SIZE])
{
    struct header header;

    return header_decode(bytes, segment->geometry, &header) &&
           memcmp(header.member_id, member_id(segment->owner->members, slot), ID_SIZE) != 0;
}

/* Takes a file's stamp and mark, and gives its newest header: all zeros if it has none. */
static void take_front(struct segment *segment, unsigned slot, struct front *front,
                       struct header *own)
{
    struct segment_file *const file = &segment->files[slot];
    const struct mark mark = mark_decode(front->mark);
    struct header header;

    *own = (struct header){0};
    file->stamp = 0;
    file->header_slot = HEADER_SLOTS - 1;
    file->foreign = false;
    for (unsigned i = 0; i < HEADER_SLOTS; i++) {
        header_correct(front->headers[i]);
        file->foreign |= is_foreign(segment, slot, front->headers[i]);
        if (!header_counts(segment, slot, front->headers[i], &header) ||
            !is_newer(segment, &header, own))
            continue;
        file->stamp = header.stamp;
        file->header_slot = i;
        *own = header;
    }
    file->header_mark = own->mark;
    file->foreign |= own->stamp == 0 && member_is_stranger(segment->owner->members, slot);

    const bool copy_is_right =
        is_recent(segment, mark.copy) ||
        (mark.copy != 0 && mark.copy == own->mark && !is_recent(segment, mark.plain));
    file->mark = file->next_mark = copy_is_right ? mark.copy : mark.plain;
}

static bool is_old(const struct segment *segment, uint64_t stamp)
{
    for (uint32_t region = 0; region < segment->geometry->segment_regions; region++) {
        if (segment->state->region_stamps[region] > stamp)
            return true;
    }
    return false;
}

/* Only a file that lacks nothing is given a mark, so a mark is as good as the stamp of its time. */
static uint64_t stamp_of_mark(const struct segment *segment, const struct front *front,
                              const struct front siblings[])
{
    const struct mark mark = mark_decode(front->mark);
    uint64_t stamp = is_recent(segment, mark.plain) || is_recent(segment, mark.copy)
                         ? segment->owner->opening_checkpoint
                         : 0;
    const uint64_t recalled = members_recall_stamp(segment->owner->members, segment->id);
    struct header header;

    if (mark_is(mark, members_recall_mark(segment->owner->members, segment->id)))
        stamp = max_u64(stamp, min_u64(recalled, segment->owner->checkpointed));
    for (unsigned slot = 0; slot < segment->owner->slots; slot++) {
        for (unsigned i = 0; i < HEADER_SLOTS; i++) {
            if (header_counts(segment, slot, siblings[slot].headers[i], &header) &&
                header.mark != 0 && mark_is(mark, header.mark))
                stamp = max_u64(stamp, header.stamp);
        }
    }
    return stamp;
}

/*
 * Where every file that knew of a change was away, the others have been stamped without it. Their
 * headers then lack a region's stamp that is below their own.
 */
static bool may_have_forked(const struct segment *segment)
{
    return members_format(segment->owner->members) > 1 && !zone_is_meta(segment->id.zone);
}

static bool has_missed(const struct segment *segment, const struct header *own, uint32_t region)
{
    const uint64_t changed = segment->state->region_stamps[region];

    return may_have_forked(segment) && changed <= own->stamp &&
           changed > own->region_stamps[region];
}

/*
 * A file that looks old may only have a damaged header, and have been vouched for otherwise. But
 * siblings share their marks, so none vouches for a file that another member has left.
 */
static void compare_stamps(struct segment *segment, unsigned slot, const struct header *own,
                           uint64_t vouched, bool misread)
{
    struct segment_file *const file = &segment->files[slot];

    if (vouched > file->stamp && !file->foreign && is_old(segment, file->stamp)) {
        file->stamp = vouched;
        file->header_mark = 0;
        file->header_slot = (file->header_slot + 1) % HEADER_SLOTS;
    }
    for (uint32_t region = 0; region < segment->geometry->segment_regions; region++)
        bitmap_set(file->behind, region, 1,
                   segment->state->region_stamps[region] > file->stamp ||
                       has_missed(segment, own, region));
    file->unread = (misread || segment->state->guess != 0) && file_is_behind(file);
    if (file_is_behind(file))
        member_note_lag(segment->owner->members, slot);
}

/*
 * If no header is this recent, all of the files may be old, and nothing tells in which regions. The
 * label knows it of the database; and of stale members alone, nothing is known.
 */
static uint64_t least_stamp(const struct segment *segment)
{
    const struct members *const members = segment->owner->members;
    bool witness = false;

    for (unsigned column = 0; column < segment->geometry->columns; column++)
        witness |= member_is_online(members, segment->member_of[column]);
    if (!witness && !zone_is_meta(segment->id.zone) && members_are_salvaged(members))
        return segment->owner->checkpointed;
    return min_u64(members_recall_stamp(members, segment->id), segment->owner->checkpointed);
}

static void take_region_stamps(struct segment *segment, const struct header headers[])
{
    const struct header *newest = headers;
    const uint64_t least = least_stamp(segment);

    for (unsigned slot = 0; slot < segment->owner->slots; slot++)
        newest = headers[slot].stamp > newest->stamp ? &headers[slot] : newest;
    if (newest->stamp < least && !segment->owner->accepts_loss)
        segment->state->guess = least;
    for (uint32_t region = 0; region < segment->geometry->segment_regions; region++) {
        uint64_t stamp = newest->stamp < least ? least : newest->region_stamps[region];

        for (unsigned slot = 0; may_have_forked(segment) && slot < segment->owner->slots; slot++)
            stamp = max_u64(stamp, headers[slot].region_stamps[region]);
        segment->state->region_stamps[region] = stamp;
    }
}

static void take_fronts(struct segment *segment, struct front fronts[], const struct batch *batch)
{
    struct header *const headers = memory_zeroed(segment->owner->slots, sizeof *headers);

    for (unsigned slot = 0; slot < segment->owner->slots; slot++)
        take_front(segment, slot, &fronts[slot], &headers[slot]);
    take_region_stamps(segment, headers);
    for (unsigned slot = 0; slot < segment->owner->slots; slot++) {
        const struct batch_outcome *const outcome = batch_outcome(batch, slot);
        const bool old = is_old(segment, segment->files[slot].stamp);

        if (outcome->used && outcome->error == 0)
            compare_stamps(segment, slot, &headers[slot],
                           old ? stamp_of_mark(segment, &fronts[slot], fronts) : 0,
                           outcome->read_error != 0);
    }
    free(headers);
}

static bool has_header(const struct segment *segment, unsigned slot, const struct front *front)
{
    struct header header;

    return header_counts(segment, slot, front->headers[0], &header) ||
           header_counts(segment, slot, front->headers[1], &header);
}

/*
 * Read errors may pass. So they must not write off a whole segment (R8), nor leave it to stale or
 * missing files to say what is current (R13). A segment with no header at all is taken for new. So
 * may one of the database be, in spite of a header that a stale backend has from an earlier zone.
 */
static bool can_judge(const struct segment *segment, const struct front fronts[],
                      const struct batch *batch)
{
    const struct members *const members = segment->owner->members;
    unsigned unread = 0;
    unsigned lacking = 0;
    unsigned headers = 0;
    bool trouble = false;
    bool hides_current = false;
    bool stamped = false;
    bool witness = false;

    for (unsigned column = 0; column < segment->geometry->columns; column++) {
        const unsigned member = segment->member_of[column];
        const struct batch_outcome *const outcome = batch_outcome(batch, member);
        const bool read = outcome->used && outcome->error == 0 && outcome->read_error == 0;
        const bool header = has_header(segment, member, &fronts[member]);

        trouble |= outcome->read_error != 0;
        hides_current |= outcome->read_error != 0 && member_is_online(members, member);
        unread += !read;
        lacking += !read || !member_is_whole(members, member);
        stamped |= header;
        headers += read && header;
        witness |= read && header && member_is_whole(members, member);
    }
    if (!trouble || members_are_salvaged(members))
        return true;
    if (unread > 2)
        return false;
    if (witness || headers > 2)
        return true;
    if (hides_current && !zone_is_meta(segment->id.zone))
        return !stamped;
    return lacking <= 2 || headers == 0;
}

static int read_fronts(const struct segment *segment, struct front fronts[], struct batch *batch)
{
    for (unsigned slot = 0; slot < members_slots(segment->owner->members); slot++) {
        if (segment_reads_from(segment, slot))
            batch_read(batch, slot, segment->id, 0, &fronts[slot], sizeof fronts[slot]);
    }
    return members_run(segment->owner->members, batch);
}

int stamps_load(struct segment *segment)
{
    struct members *const members = segment->owner->members;
    struct front *const fronts = memory_zeroed(members_slots(members), sizeof *fronts);
    struct batch *const batch = members_new_batch(members);

    int result = read_fronts(segment, fronts, batch);
    if (result == 0 && !can_judge(segment, fronts, batch)) {
        for (unsigned slot = 0; slot < members_slots(members); slot++) {
            if (batch_outcome(batch, slot)->read_error != 0)
                segment_report_unread(segment, slot);
        }
        result = -EIO;
    }
    if (result == 0)
        take_fronts(segment, fronts, batch);
    batch_free(batch);
    free(fronts);
    return result;
}

static void set_behind_in(struct segment *segment, unsigned slot, const struct fresh_stripes *fresh)
{
    for (size_t i = 0; i < fresh->count; i++) {
        const struct stripe_range *const range = &fresh->ranges[i];

        if (range->zone == segment->id.zone &&
            range->stripe / segment->geometry->segment_stripes == segment->id.number)
            segment_set_behind(segment, slot, range->stripe, range->count);
    }
}

static void take_unknown_changes(struct segment *segment, unsigned slot, const struct header *own)
{
    const struct geometry *const geometry = segment->geometry;

    for (uint32_t region = 0; may_have_forked(segment) && region < geometry->segment_regions;
         region++) {
        if (own->region_stamps[region] <= segment->state->region_stamps[region])
            continue;
        segment->state->region_stamps[region] = own->region_stamps[region];
        for (unsigned other = 0; other < segment->owner->slots; other++) {
            if (other != slot && segment_reads_from(segment, other))
                segment_set_behind(segment, other, (uint64_t)region * geometry->region_stripes, 1);
        }
    }
}

/* The other files are judged again by the catch-up, since they are unread. */
static void end_guess(struct segment *segment, const struct header *own)
{
    struct segment_state *const state = segment->state;

    if (state->guess == 0 || own->stamp < state->guess)
        return;
    for (uint32_t region = 0; region < segment->geometry->segment_regions; region++) {
        if (state->region_stamps[region] == state->guess)
            state->region_stamps[region] = own->region_stamps[region];
    }
    state->guess = 0;
}

/* Only a mark that the file's own header does not name is worth reading its siblings for. */
static uint64_t ask_siblings(const struct segment *segment, const struct front *front,
                             const struct header *own)
{
    struct members *const members = segment->owner->members;
    struct front *const fronts = memory_zeroed(members_slots(members), sizeof *fronts);
    struct batch *const batch = members_new_batch(members);

    if (!mark_is(mark_decode(front->mark), own->mark))
        (void)read_fronts(segment, fronts, batch);

    const uint64_t stamp = stamp_of_mark(segment, front, fronts);
    batch_free(batch);
    free(fronts);
    return stamp;
}

/* Journaled cells are still in memory, and the next checkpoint takes them to every file. */
void stamps_reload(struct segment *segment, unsigned slot, struct front *front, bool misread,
                   bool missed_writes)
{
    const struct segments *const segments = segment->owner;
    const struct geometry *const geometry = segment->geometry;
    struct segment_file *const file = &segment->files[slot];
    const bool same_mark = file->mark != 0 && mark_is(mark_decode(front->mark), file->mark);
    const uint64_t known = same_mark ? file->stamp : 0;

    missed_writes |= file_lags(file);
    struct header own;
    take_front(segment, slot, front, &own);
    end_guess(segment, &own);
    take_unknown_changes(segment, slot, &own);
    compare_stamps(segment, slot, &own, max_u64(known, ask_siblings(segment, front, &own)),
                   misread);
    file->unstamped = false;
    bitmap_set(segment->allocated, 0, geometry->segment_stripes, false);
    if (!missed_writes)
        return;
    /* Replay holds no cells for a member that was out. */
    for (uint32_t region = 0; region < geometry->segment_regions; region++) {
        if (members_are_read_only(segments->members) && bitmap_get(segment->state->touched, region))
            segment_set_behind(segment, slot, (uint64_t)region * geometry->region_stripes, 1);
    }
    set_behind_in(segment, slot, &segments->unstamped);
    set_behind_in(segment, slot, &segments->closed);
    set_behind_in(segment, slot, &segments->open);
}
