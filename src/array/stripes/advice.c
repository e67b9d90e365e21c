#include "array/stripes/advice.h"

/*
 * In cells of one file. A lone stream's data goes out in short pieces, which follow one another on
 * the disk. Other pieces are longer, to be worth a jump. Parity always lies a jump away.
 */
enum { STREAM_PIECE = 384, DATA_PIECE = 1536, PARITY_PIECE = 6144, LONGEST_QUEUE = 4096 };

/* Where, within the segment, the piece starts that lies so many stripes after a stripe. */
static uint64_t piece_start(const struct geometry *geometry, uint64_t cells, uint64_t stripe,
                            uint64_t after)
{
    const uint64_t local = stripe % geometry->segment_stripes + after;

    return local == geometry->segment_stripes ? local
                                              : local - local % divide_up(cells, geometry->rows);
}

/* The table goes last, since its pages are shared with the neighbouring stripes. */
void advice_queue_write_out(struct view *view, uint64_t stripe, uint64_t count)
{
    const struct geometry *const geometry = view->geometry;
    const bool in_order = atomic_exchange(&view->segment->written_to, stripe + count) == stripe;
    struct span spans[GEOMETRY_SPANS];

    view->segment->streak = in_order ? view->segment->streak + count * geometry->rows : 0;
    for (enum span_kind kind = SPAN_DATA; kind < GEOMETRY_SPANS; kind++) {
        const uint64_t cells = kind == SPAN_TABLE
                                   ? (uint64_t)geometry->segment_stripes * geometry->rows
                               : kind == SPAN_PARITY && geometry->rows > 1 ? PARITY_PIECE
                               : view->segment->streak >= STREAM_PIECE / 2 ? STREAM_PIECE
                                                                           : DATA_PIECE;
        const uint64_t first = piece_start(geometry, cells, stripe, 0);

        geometry_spans(geometry, first, piece_start(geometry, cells, stripe, count) - first, spans);
        for (unsigned slot = 0; spans[kind].length > 0 && slot < members_slots(view->members);
             slot++) {
            if (batch_outcome(view->batch, slot)->used)
                batch_add(view->batch, slot, OP_WRITE_OUT, view->segment->id, spans[kind].offset,
                          spans[kind].length);
        }
    }
}

void advice_queue_await(struct view *view, unsigned slot)
{
    const struct geometry *const geometry = view->geometry;
    const uint64_t behind = divide_up(LONGEST_QUEUE, geometry->rows);
    const uint64_t local = view->stripe % geometry->segment_stripes;
    struct span spans[GEOMETRY_SPANS];

    if (local < behind)
        return;
    geometry_spans(geometry, local - behind, view->count, spans);

    const struct span span = spans[geometry->rows > 1 ? SPAN_DATA : SPAN_PARITY];
    batch_add(view->batch, slot, OP_AWAIT, view->segment->id, span.offset, span.length);
}

static void advise(struct members *members, unsigned slot, enum op_kind kind, struct file_id file,
                   struct span span)
{
    if (span.length > 0)
        backend_advise(member_backend(members, slot), kind, file, span.offset, span.length);
}

static struct span front_of(const struct geometry *geometry)
{
    return (struct span){0, geometry->parity_offset};
}

void advice_note_read(struct view *view)
{
    struct segment *const segment = view->segment;

    if (segment->reads >= 2 || ++segment->reads != 2)
        return;
    for (unsigned column = 0; column < view->geometry->columns; column++) {
        if (member_is_online(view->members, segment->member_of[column]))
            advise(view->members, segment->member_of[column], OP_READ_AHEAD, segment->id,
                   front_of(view->geometry));
    }
}

static void advise_segment(struct stripes *stripes, enum stripes_advice advice, enum zone zone,
                           uint64_t stripe, uint64_t count)
{
    struct members *const members = stripes->members;
    const struct geometry *const geometry = segments_geometry(stripes->segments, zone);
    const struct file_id file = {FILE_SEGMENT, zone, stripe / geometry->segment_stripes};
    const member_set set = members_of_zone(members, zone);
    const enum op_kind kind = advice == ADVISE_DONE ? OP_FORGET : OP_READ_AHEAD;
    const bool whole = advice != ADVISE_DATA || (set & members_lacking(members)) != 0;
    struct span spans[GEOMETRY_SPANS];

    geometry_spans(geometry, stripe, count, spans);
    for (unsigned member = 0, column = 0; member < members_count(members); member++) {
        if (!member_set_has(set, member))
            continue;

        const bool ends_in_data = column++ == geometry->parities;
        if (!(kind == OP_FORGET ? member_is_working : member_is_online)(members, member))
            continue;
        if (kind == OP_READ_AHEAD && (whole || ends_in_data || geometry->rows > 1))
            advise(members, member, kind, file, front_of(geometry));
        if (whole || ends_in_data)
            advise(members, member, kind, file, spans[SPAN_PARITY]);
        advise(members, member, kind, file, spans[SPAN_DATA]);
    }
}

void stripes_advise(struct stripes *stripes, enum stripes_advice advice, enum zone zone,
                    uint64_t cell, uint64_t count)
{
    members_hold(stripes->members);

    const struct geometry *const geometry = segments_geometry(stripes->segments, zone);
    const uint64_t end = count > 0 ? divide_up(cell + count, geometry->data_cells) : 0;
    for (uint64_t stripe = cell / geometry->data_cells, part; stripe < end; stripe += part) {
        part =
            min_u64(end - stripe, geometry->segment_stripes - stripe % geometry->segment_stripes);
        advise_segment(stripes, advice, zone, stripe, part);
    }
    members_release(stripes->members);
}
