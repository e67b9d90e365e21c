#include "fs/operations/change.h"

#include <errno.h>

#include "fs/space/space.h"

enum { STILL_TRIMMING = 1 };

int change_begin(struct fs *fs, enum headroom headroom)
{
    int error = gate_enter(fs, headroom, 0);

    if (error == -ENOSPC && space_make_room(fs) == 0)
        error = gate_enter(fs, headroom, 0);
    if (error == -ENOSPC)
        backing_explain_refusal(fs->array->backing, 0);
    if (error)
        return error;
    error = tables_begin(fs);
    return error ? change_end(fs, error) : 0;
}

int change_end(struct fs *fs, int error)
{
    error = tables_end(fs, error);
    gate_leave(fs, 0);
    return error;
}

static int try_step(struct fs *fs, uint64_t id, enum headroom headroom, size_t cells,
                    change_step *step, void *argument)
{
    struct inode file;
    int error = gate_enter(fs, headroom, cells);

    if (error)
        return error;
    pthread_rwlock_wrlock(inode_contents_lock(fs, id));
    error = inode_fetch_file(fs, id, &file);
    if (!error)
        error = file.trimming ? STILL_TRIMMING : step(fs, &file, argument);
    pthread_rwlock_unlock(inode_contents_lock(fs, id));
    gate_leave(fs, cells);
    return error;
}

int change_contents(struct fs *fs, uint64_t id, enum headroom headroom, size_t cells,
                    change_step *step, void *argument)
{
    for (bool reclaimed = false;;) {
        int result = try_step(fs, id, headroom, cells, step, argument);

        if (result == STILL_TRIMMING) {
            result = reaper_step(fs, id);
            if (result < 0)
                return result;
        } else if (result == -ENOSPC && !reclaimed && space_make_room(fs) == 0) {
            reclaimed = true;
        } else {
            if (result == -ENOSPC)
                backing_explain_refusal(fs->array->backing, 0);
            return result;
        }
    }
}
