/*
 * Reading ahead of whoever reads a file in order. A hard disk streams only if it is asked for
 * megabytes at a time, which is far more than the kernel asks of us.
 */
#include "fs/space/state.h"
#include "util/minmax.h"

/* In blocks. */
enum {
    DISORDER = 1024,   /* by which the kernel's own read-ahead may arrive out of order */
    AT_THE_START = 32, /* so many in a row make a stream at the start of a file, */
    ELSEWHERE = 320,   /* and so many in its midst */
    SMALL_GAP = 64,
    GROWTH = 4,         /* a step is so many times what has been read, */
    LONGEST_STEP = 768, /* up to this for each disk */
};
enum { MOST_EXTENTS = 256 }; /* that one step goes through */

/* A read that is near a stream belongs to it. A new one takes the place of the longest unused. */
static struct stream *find_stream(struct space *space, uint64_t id, uint64_t block, uint64_t stop)
{
    struct stream *oldest = space->streams;

    for (struct stream *stream = space->streams; stream < space->streams + STREAMS; stream++) {
        const uint64_t near = min_u64(stream->read, DISORDER);

        if (stream->inode == id && stop + near >= stream->next && block <= stream->next + near)
            return stream;
        if (stream->used < oldest->used)
            oldest = stream;
    }
    *oldest = (struct stream){.inode = id, .next = block, .ahead = block, .behind = block};
    return oldest;
}

/* Extents that lie close together go as one, since a disk passes over a gap sooner than it jumps.
 */
static void advise(struct fs *fs, enum stripes_advice advice, uint64_t id, struct run blocks)
{
    struct run cells = {0};
    struct extent extent;

    for (size_t count = 0; blocks.start < blocks.stop && count < MOST_EXTENTS &&
                           extent_fetch(fs, id, blocks.start, blocks.stop, &extent) == 0;
         count++, blocks.start += extent.count) {
        if (extent.state != EXTENT_WRITTEN)
            continue;
        if (cells.stop == 0 || extent.cell < cells.stop || extent.cell > cells.stop + SMALL_GAP) {
            zone_advise(fs->array, advice, cells.start, cells.stop - cells.start);
            cells.start = extent.cell;
        }
        cells.stop = extent.cell + extent.count;
    }
    zone_advise(fs->array, advice, cells.start, cells.stop - cells.start);
}

bool streams_note_read(struct fs *fs, const struct inode *file, uint64_t block, uint64_t stop)
{
    struct space *const space = fs->space;
    const uint64_t end = divide_up(file->size, CELL_SIZE);
    const uint64_t longest = (uint64_t)LONGEST_STEP * members_count(fs->array->members);
    struct run ahead = {0};
    struct run behind = {0};

    if (end <= 2 * AT_THE_START)
        return false;
    pthread_mutex_lock(&space->streams_lock);

    struct stream *const stream = find_stream(space, file->id, block, stop);
    stream->used = fs->transfers;
    stream->read += stop - block;
    stream->next = max_u64(stream->next, stop);

    const uint64_t step = min_u64(GROWTH * stream->read, longest);
    const bool in_order = stream->read >= (stream->read >= stream->next ? AT_THE_START : ELSEWHERE);
    if (in_order && stream->ahead < stream->next + step) {
        ahead.start = max_u64(stream->ahead, block);
        ahead.stop = stream->ahead = max_u64(stream->ahead, stream->next) + step;
        ahead.stop = min_u64(ahead.stop, end);
    }
    /* What has been read is cached above us. The host keeps a large page unless all is named. */
    if (stream->next >= stream->behind + 2 * longest) {
        behind = (struct run){excess_u64(stream->behind, DISORDER), stream->next - longest};
        stream->behind = behind.stop;
    }
    pthread_mutex_unlock(&space->streams_lock);
    advise(fs, ADVISE_DATA, file->id, ahead);
    advise(fs, ADVISE_DONE, file->id, behind);
    return in_order;
}
