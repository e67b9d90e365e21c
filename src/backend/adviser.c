#include "backend/adviser.h"

#include "backend/geometry.h"
#include "util/clock.h"
#include "util/minmax.h"

void adviser_add(struct adviser *adviser, struct op op)
{
    if (adviser->count < MAX_ADVICE)
        adviser->ring[(adviser->first + adviser->count++) % MAX_ADVICE] = op;
}

bool adviser_wants_worker(const struct adviser *adviser)
{
    return adviser->count > 0 && !adviser->busy;
}

bool adviser_drop(struct adviser *adviser)
{
    adviser->count = 0;
    return adviser->busy;
}

/* Times a few reads from the journal. Virtual disks claim to rotate, whatever they lie on. */
static bool has_head(advice_runner *run, void *worker)
{
    enum { READS = 3, APART = 8 << 20, JUMP_MICROSECONDS = 2000 };
    struct op op = {.kind = OP_FORGET, .file = {.kind = FILE_JOURNAL}};
    uint64_t took = 0;

    run(worker, &op);
    op.kind = OP_READ_THROUGH;
    op.length = CELL_SIZE;
    for (uint64_t left = READS; left-- > 0 && took < JUMP_MICROSECONDS;) {
        const uint64_t began = clock_microseconds();

        /* Not where the disk's own cache remembers the last time. */
        op.offset = left * APART + began * CELL_SIZE % APART;
        run(worker, &op);
        took = clock_microseconds() - began;
    }
    return took >= JUMP_MICROSECONDS;
}

/* Reading ahead goes by pieces, each of which ends well within a timeout. */
void adviser_follow(struct adviser *adviser, advice_runner *run, void *worker)
{
    adviser->busy = true;
    while (adviser->count > 0) {
        struct op *const next = &adviser->ring[adviser->first];
        struct op op = *next;

        if (op.kind == OP_READ_AHEAD)
            op.length = min_u64(op.length, OP_MAX_LENGTH);
        next->offset += op.length;
        next->length -= op.length;
        if (next->length == 0) {
            adviser->first = (adviser->first + 1) % MAX_ADVICE;
            adviser->count--;
        }
        if (op.kind == OP_READ_AHEAD && op.length == OP_MAX_LENGTH && adviser->disk == DISK_UNTIMED)
            adviser->disk = has_head(run, worker) ? DISK_WITH_HEAD : DISK_WITHOUT_HEAD;
        if (op.kind == OP_READ_AHEAD && adviser->disk == DISK_WITHOUT_HEAD)
            op.kind = OP_READ_THROUGH;
        run(worker, &op);
    }
    adviser->busy = false;
}
