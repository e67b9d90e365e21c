/* Choosing the shape of a new volume, and giving it its first labels. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "array/assembly/scan.h"
#include "array/assembly/state.h"
#include "ccode.h"
#include "util/memory.h"

enum {
    /* The journals take about this much in all, within limits for each and a share of its disk. */
    ALL_JOURNALS = 192 << 20,
    SMALL_JOURNAL = 4 << 20,
    LARGE_JOURNAL = 32 << 20,
    SMALLEST_JOURNAL = 2 << 20,
    JOURNAL_SHARE = 64,
    SMALL_JOURNAL_SHARE = 16,
    /* Where holes cannot be punched, a segment's parity takes at most this share of a disk. */
    PARITY_SHARE = 1024,
    FEWEST_REGIONS = 8,
};

static bool is_unfinished(const struct candidate *candidate)
{
    return candidate->label && candidate->label->unfinished;
}

/* A creation that was cut short in its last round left some labels finished, but never mounted. */
static bool is_half_finished(const struct candidates *candidates, const struct candidate *candidate)
{
    for (size_t i = 0; i < candidates->count && candidate->label->history_count == 1; i++) {
        const struct candidate *const other = &candidates->items[i];

        if (is_unfinished(other) &&
            memcmp(other->label->volume_id, candidate->label->volume_id, ID_SIZE) == 0)
            return true;
    }
    return false;
}

static int check_vacant(const struct candidates *candidates, const struct candidate *candidate,
                        struct failure *failure)
{
    if (candidate->label && !is_unfinished(candidate) && !is_half_finished(candidates, candidate))
        return failure_set(failure, -ENOTEMPTY,
                           "%s: is not empty: it already holds a ccodefs volume", candidate->given);
    if (candidate_facts(candidate)->contents >
        (candidate->label ? CONTENTS_SEGMENTS : CONTENTS_BARE))
        return failure_set(failure, -ENOTEMPTY, "%s: is not empty", candidate->given);
    return 0;
}

static int check_candidates(const struct candidates *candidates, struct failure *failure)
{
    const struct candidate *const items = candidates->items;
    int result = 0;

    for (size_t i = 0; result == 0 && i < candidates->count; i++) {
        if (items[i].error != 0)
            result = candidate_check_usable(&items[i], failure);
        for (size_t j = 0; result == 0 && j < i; j++)
            result = candidate_check_apart(candidate_facts(&items[j]), candidate_facts(&items[i]),
                                           failure);
    }
    for (size_t i = 0; result == 0 && i < candidates->count; i++) {
        result = check_vacant(candidates, &items[i], failure);
        if (result == 0)
            result = candidate_check_usable(&items[i], failure);
    }
    return result;
}

static unsigned count_on_disk(const struct candidates *candidates, size_t which)
{
    const uint64_t file_system = candidate_facts(&candidates->items[which])->file_system;
    unsigned count = 1;

    for (size_t i = 0; i < candidates->count; i++)
        count += i != which && candidate_facts(&candidates->items[i])->file_system == file_system;
    return count;
}

static uint64_t room_of(const struct candidates *candidates, size_t which)
{
    return backend_host(candidates->items[which].backend).space.available /
           count_on_disk(candidates, which);
}

/* Of those with about as much room, the first. */
static member_set find_roomiest(const struct candidates *candidates, unsigned count)
{
    member_set set = 0;

    while (member_set_size(set) < count) {
        unsigned best = (unsigned)__builtin_ctzll(~set);

        for (unsigned index = best + 1; index < candidates->count; index++) {
            if (!member_set_has(set, index) &&
                room_of(candidates, index) / 17 * 16 > room_of(candidates, best))
                best = index;
        }
        set |= member_set_of(best);
    }
    return set;
}

static void describe_zones(struct label *label, const struct candidates *candidates)
{
    label_set_first_zones(label);
    if (label->version == 1)
        return;
    label->zones[ZONE_DATA].members = find_roomiest(candidates, label->code_length);
    label->zones[ZONE_META].members = find_roomiest(candidates, MIN_MEMBERS);
    label->widths[MIN_MEMBERS] = segments_describe_width(label, MIN_MEMBERS);
}

static uint64_t choose_journal_size(const struct candidates *candidates)
{
    uint64_t size =
        min_u64(max_u64(ALL_JOURNALS / candidates->count, SMALL_JOURNAL), LARGE_JOURNAL);

    for (size_t i = 0; i < candidates->count; i++) {
        const uint64_t room = room_of(candidates, i);

        size = min_u64(size, max_u64(room / JOURNAL_SHARE,
                                     min_u64(room / SMALL_JOURNAL_SHARE, SMALL_JOURNAL)));
    }
    return max_u64(size, SMALLEST_JOURNAL) / RECORD_ALIGNMENT * RECORD_ALIGNMENT;
}

static int describe_shape(struct label *label, const struct array_shape *shape,
                          const struct candidates *candidates, struct failure *failure)
{
    const unsigned length = ccode_length(shape->code);
    struct geometry geometry;
    size_t starter_size;
    const uint8_t *const starter = ccode_starter(shape->code, &starter_size);

    label->version = shape->format ? shape->format : FORMAT_VERSION;
    label->length = (unsigned)candidates->count;
    label->code_length = length;
    label->kappa = ccode_kappa(shape->code);
    for (size_t i = 0; i < starter_size; i++)
        label->starter[i] = starter[i];
    (void)snprintf(label->name, sizeof label->name, "%s", shape->name ? shape->name : "");
    label->journal_size =
        shape->journal_size ? shape->journal_size : choose_journal_size(candidates);
    label->segment_regions = shape->segment_regions ? shape->segment_regions : MAX_SEGMENT_REGIONS;
    label->region_stripes = shape->region_stripes ? shape->region_stripes : 1;
    while (!shape->region_stripes &&
           label->region_stripes * (length - 2) * (length / 2) < REGION_CELLS)
        label->region_stripes *= 2;
    if (!geometry_init(&geometry, length, label->region_stripes, label->segment_regions) ||
        label->journal_size < MIN_JOURNAL_SIZE || label->journal_size > MAX_JOURNAL_SIZE)
        return failure_set(failure, -EINVAL, "the volume's shape: is outside the format's limits");
    describe_zones(label, candidates);
    return 0;
}

static void describe_birth(struct label *label, const struct io *io)
{
    io->random(io->context, label->volume_id, ID_SIZE);
    io->random(io->context, &label->journal_id, sizeof label->journal_id);
    io->random(io->context, &label->history[0].id, sizeof label->history[0].id);
    label->history_count = 1;
    label->history[0].first_serial = label->serial = 1;
    label->unfinished = true;
    for (unsigned index = 0; index < label->length; index++)
        io->random(io->context, label->members[index].id, ID_SIZE);
}

/* Finished labels are overwritten first, while an unfinished one still shows what they are. */
static int write_first_labels(struct members *members, const bool finished[])
{
    int result = 0;

    for (unsigned index = 0; result == 0 && index < members_count(members); index++) {
        if (finished[index])
            result = member_write_label(members, index);
    }
    if (result == 0)
        result = members_record_states(members);
    if (result == 0) {
        struct batch *const batch = members_new_batch(members);

        members_add(members, batch, OP_TRUNCATE, (struct file_id){FILE_SEGMENT, ZONE_META, 0}, 0,
                    0);
        result = members_finish(members, batch);
    }
    return result == 0 && members_online(members) < members_count(members) ? -EIO : result;
}

/* Runs one op on each of the first so many candidates. */
static void ask_each(struct candidates *candidates, size_t count, enum op_kind kind,
                     uint64_t offset)
{
    struct backend *backends[MAX_MEMBERS];
    struct batch *const batch = batch_new(candidates->count);

    for (size_t i = 0; i < count; i++) {
        backends[i] = candidates->items[i].backend;
        batch_add(batch, i, kind, (struct file_id){0}, offset, 0);
    }
    batch_run(batch, backends, 0);
    batch_free(batch);
}

/* Makes the directories and their fixed files, on which the hosts are examined. */
static int prepare_candidates(struct candidates *candidates, const struct label *label,
                              struct failure *failure)
{
    for (size_t i = 0; i < candidates->count; i++) {
        const int result = candidate_prepare(&candidates->items[i], label, failure);
        const struct io_space space = backend_host(candidates->items[i].backend).space;

        if (result == -ENOSPC && space.counts_inodes && space.inodes == 0)
            failure_set(failure, result, "%s: %s", candidates->items[i].given,
                        lack_text(LACK_INODES));
        if (result != 0) {
            ask_each(candidates, result == -EBUSY ? i : i + 1, OP_ERASE, 0);
            return result;
        }
    }
    ask_each(candidates, candidates->count, OP_RESERVE, label->journal_size);
    return 0;
}

/*
 * A host that cannot punch gives back only whole segments. It may have no sparse files either, and
 * then a segment's first stripe takes the space for all of its parity.
 */
static void fit_segments_to_hosts(struct label *label, const struct candidates *candidates)
{
    for (size_t i = 0; i < candidates->count; i++) {
        const struct host host = backend_host(candidates->items[i].backend);
        const uint64_t most = host.space.total / count_on_disk(candidates, i) / PARITY_SHARE;

        while (host.lacks_punching && label->segment_regions > FEWEST_REGIONS &&
               (uint64_t)label->segment_regions * label->region_stripes * CELL_SIZE > most)
            label->segment_regions /= 2;
    }
}

static void warn_of_hosts(const struct members *members)
{
    for (unsigned index = 0; index < members_count(members); index++) {
        struct backend *const backend = member_backend(members, index);

        if (backend_host(backend).lacks_punching)
            log_message(LOG_LEVEL_WARNING,
                        "warning: %s: its file system cannot punch holes: deleted data makes room "
                        "in the volume, but not always on the disks",
                        backend_facts(backend)->path);
    }
}

void assembly_seat_new(struct assembly *assembly, struct scan *scan)
{
    struct members *const members = assembly->members;

    for (unsigned index = 0; index < members_count(members); index++) {
        members_seat(members,
                     candidate_take(&scan->candidates->items[index], index, false,
                                    member_id(members, index)),
                     MEMBER_ONLINE);
        member_note_place(members, index);
    }
}

int assembly_furnish(struct assembly *assembly, struct scan *scan, struct failure *failure)
{
    struct members *const members = assembly->members;
    bool finished[MAX_MEMBERS] = {false};

    for (unsigned index = 0; index < members_count(members); index++) {
        const struct label *const label = scan->candidates->items[index].label;

        finished[index] = label && !label->unfinished;
    }
    assembly_seat_new(assembly, scan);

    /* The labels come first: without them, a reserve would make a directory look used. */
    int result = write_first_labels(members, finished);
    if (result != 0)
        return failure_set(failure, result, "cannot write the labels: %s", strerror(-result));
    result = backing_start_reserves(assembly->backing, failure);
    if (result == 0)
        warn_of_hosts(members);
    return result;
}

unsigned scan_code_length(size_t count)
{
    unsigned length = (unsigned)min_u64(count, MAX_MEMBERS + 1);

    while (length > MIN_MEMBERS && length <= MAX_MEMBERS && !segments_allow_width(length))
        length--;
    return length;
}

static int check_shape(size_t count, const struct array_shape *shape, struct failure *failure)
{
    if (scan_code_length(count) != ccode_length(shape->code) || count > MAX_MEMBERS ||
        (shape->format == 1 && (count != ccode_length(shape->code) || count % 2 != 0)))
        return failure_set(failure, -EINVAL,
                           "%zu directories: a volume has from %d to %d, and a code for that many",
                           count, MIN_MEMBERS, MAX_MEMBERS);
    if (shape->name && strlen(shape->name) >= VOLUME_NAME_SIZE)
        return failure_set(failure, -ENAMETOOLONG, "the volume's name: is longer than %d bytes",
                           VOLUME_NAME_SIZE - 1);
    return 0;
}

int scan_new(const char *const paths[], size_t count, const struct array_shape *shape,
             const struct backend_options *options, struct scan **scan, struct failure *failure)
{
    struct label *const label = memory_zeroed(1, sizeof *label);

    *scan = scan_begin(options);
    (*scan)->newest = (*scan)->made = label;

    struct candidates *const candidates = (*scan)->candidates;
    int result = check_shape(count, shape, failure);
    if (result == 0) {
        candidates_add(candidates, paths, count, true);
        result = check_candidates(candidates, failure);
    }
    if (result == 0)
        result = describe_shape(label, shape, candidates, failure);
    if (result == 0)
        result = members_check_limits(label, options->read_only, failure);
    if (result == 0 && !options->read_only)
        result = prepare_candidates(candidates, label, failure);
    if (result == 0 && !shape->segment_regions)
        fit_segments_to_hosts(label, candidates);
    if (result == 0)
        describe_birth(label, options->io);
    return result;
}
