#include "array/stripes/advice.h"

enum {
    PIECE_CELLS = 2048, /* of data; streams are advised on a piece at a time */
    /* The kernel keeps a large page unless all of it is named, so several pieces are, each time. */
    FORGET_PIECES = 8,
};

/* The table is left out: its pages are shared with the neighbouring stripes. */
void advice_queue(struct view *view, unsigned slot, enum op_kind advice, uint64_t stripe,
                  uint64_t count)
{
    struct span spans[GEOMETRY_SPANS];

    geometry_spans(view->geometry, stripe, count, spans);
    for (size_t i = 0; i + 1 < GEOMETRY_SPANS; i++) {
        if (spans[i].length > 0)
            batch_add(view->batch, slot, advice, view->segment->id, spans[i].offset,
                      spans[i].length);
    }
}

/* A reader does not wait for a backend that is being filled, just to advise it. */
static void queue_for_all(struct view *view, enum op_kind advice, uint64_t first, uint64_t end)
{
    const bool reading = advice == OP_FORGET && view->access != VIEW_RESYNC;

    for (unsigned slot = 0; slot < members_slots(view->members); slot++) {
        if (segment_writes_to(view->segment, slot) &&
            (!reading || member_is_online(view->members, slot)))
            advice_queue(view, slot, advice, first, end - first);
    }
}

static uint64_t piece_stripes(const struct view *view)
{
    return divide_up(PIECE_CELLS, view->geometry->data_cells);
}

/* Where, within the segment, the piece starts that lies so many stripes after a stripe. */
static uint64_t piece_start(const struct view *view, uint64_t stripe, uint64_t after)
{
    const uint64_t local = stripe % view->geometry->segment_stripes + after;

    return local - local % piece_stripes(view);
}

void advice_queue_write_out(struct view *view, uint64_t stripe, uint64_t count)
{
    queue_for_all(view, OP_WRITE_OUT, piece_start(view, stripe, 0),
                  piece_start(view, stripe, count));
}

/* The last piece is spared, since read-ahead arrives out of order. */
void advice_forget_behind(struct view *view)
{
    const uint64_t start = piece_start(view, view->stripe, 0);

    if (start == piece_start(view, view->stripe, view->count))
        return;
    batch_clear(view->batch);
    queue_for_all(view, OP_FORGET, excess_u64(start, FORGET_PIECES * piece_stripes(view)), start);
    (void)members_run(view->members, view->batch);
}
