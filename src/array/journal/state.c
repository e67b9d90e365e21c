/* Making the journal, and telling how full it is. */
#include "array/journal/state.h"

#include <stdlib.h>

#include "util/memory.h"

enum {
    /* The most journal that a written cell takes on one member, were it even a range of its own. */
    CELL_COST = CELL_SIZE + RECORD_CHANGE_SIZE + 3 * RECORD_CELL_SIZE + RECORD_RANGE_SIZE,
    COMMIT_FRESH_CELLS = 128 << 10,
    MOST_FRESH_CELLS = 2 * COMMIT_FRESH_CELLS, /* or writers would outrun the disks */
    SPARE_HELD_CELLS = 32 << 10,
};

struct journal *journal_new(struct members *members, struct segments *segments,
                            struct backing *backing, struct stripes *stripes, size_t cache_size)
{
    struct journal *const journal = memory_zeroed(1, sizeof *journal);

    journal->members = members;
    journal->segments = segments;
    journal->backing = backing;
    journal->stripes = stripes;
    journal->size = members_label(members)->journal_size;
    journal->most_held =
        (size_t)(2 * journal->size / CELL_SIZE * members_count(members) + SPARE_HELD_CELLS);
    journal->cache_size = (size_t)min_u64(cache_size / CELL_SIZE, journal->most_held);
    journal->committed = segments_checkpointed(segments);
    pthread_mutex_init(&journal->commit_lock, NULL);
    return journal;
}

void journal_free(struct journal *journal)
{
    pthread_mutex_destroy(&journal->commit_lock);
    free(journal);
}

void journal_lock(struct journal *journal)
{
    pthread_mutex_lock(&journal->commit_lock);
}

void journal_unlock(struct journal *journal)
{
    pthread_mutex_unlock(&journal->commit_lock);
}

uint64_t journal_committed(const struct journal *journal)
{
    return journal->committed;
}

bool journal_lacks_commits(const struct journal *journal)
{
    return journal->lacks_commits;
}

/* The largest record that the open group would make now. */
static uint64_t open_record_size(struct stripes_load load, struct fresh_load fresh)
{
    return RECORD_ALIGNMENT + (fresh.ranges + load.blank_stripes) * RECORD_RANGE_SIZE +
           load.journaled * RECORD_CELL_SIZE +
           (uint64_t)load.most_per_member * (CELL_SIZE + RECORD_CHANGE_SIZE);
}

size_t journal_room(const struct journal *journal)
{
    const struct stripes_load load = stripes_load(journal->stripes);
    const struct fresh_load fresh = segments_fresh_load(journal->segments);
    const uint64_t size = open_record_size(load, fresh);
    const uint64_t in_journal = excess_u64(journal->size, size) / CELL_COST;
    const uint64_t in_cache = excess_u64(journal->cache_size, load.buffers) / 3;
    const uint64_t in_reserves = backing_cells_covered(journal->backing, load.buffers);
    const uint64_t in_hosts = excess_u64(MOST_FRESH_CELLS, fresh.cells);
    const uint64_t used = max_u64(size / CELL_COST, load.changed / 3 + fresh.cells);
    const uint64_t room = min_u64(min_u64(in_journal, in_cache), min_u64(in_reserves, in_hosts));

    return (size_t)max_u64(room, excess_u64(JOURNAL_LEAST_ROOM, used));
}

bool journal_wants_commit(const struct journal *journal)
{
    const struct stripes_load load = stripes_load(journal->stripes);
    const struct fresh_load fresh = segments_fresh_load(journal->segments);

    return load.changed > journal->cache_size / 8 ||
           (load.journaled > 0 && open_record_size(load, fresh) > journal->size / 4) ||
           fresh.cells > COMMIT_FRESH_CELLS;
}

bool journal_wants_checkpoint(const struct journal *journal)
{
    return !members_are_read_only(journal->members) &&
           (journal->committed > segments_checkpointed(journal->segments) ||
            journal->checkpointing || segments_dirty(journal->segments) > 0);
}

void journal_distrust(struct journal *journal)
{
    if (!members_are_read_only(journal->members) &&
        journal->committed > segments_checkpointed(journal->segments))
        journal->checkpointing = true;
}
