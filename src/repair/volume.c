#include "repair/volume.h"

#include <stdlib.h>
#include <string.h>

#include "array/upkeep.h"
#include "util/bytes.h"
#include "util/memory.h"

int volume_create(const char *const paths[], size_t count, const struct array_shape *shape,
                  const struct volume_options *options, struct failure *failure)
{
    struct array *array;

    int result = array_create(paths, count, shape, &options->array, &array, failure);
    if (result != 0)
        return result;
    result = fs_format(array, &options->fs, failure);
    if (result != 0) {
        array_abandon(array);
        return result;
    }
    result = array_close(array);
    if (result != 0)
        failure_set(failure, result, "cannot write the new volume: %s", strerror(-result));
    return result;
}

static bool is_region_whole(const struct volume *volume, struct array_region region)
{
    const uint32_t stripes = array_region_stripes(volume->array);
    const size_t cells = (size_t)stripes * array_stripe_cells(volume->array);
    bool *const live = memory_zeroed(stripes, sizeof *live);
    bool *const lost = memory_zeroed(cells, sizeof *lost);
    struct mend_counts counts = {0};

    int result = fs_hold_live(volume->fs, region.zone, region.number * stripes, stripes, live);
    if (result == 0) {
        result = array_mend_region(volume->array, MEND_VERIFY, 0, region.zone, region.number, live,
                                   lost, &counts);
        fs_release_live(volume->fs);
    }
    if (result == 0 && !bytes_are_zero(lost, cells))
        result = fs_set_damage(volume->fs, region.zone, region.number * cells, cells, lost);

    const bool whole = result == 0 && bytes_are_zero(lost, cells);
    free(live);
    free(lost);
    return whole;
}

static bool are_regions_whole(struct array *array, const struct array_region regions[],
                              size_t count)
{
    struct volume volume = {.array = array};
    struct failure ignored;
    size_t whole = 0;

    if (fs_open(array, NULL, &volume.fs, &ignored) != 0)
        return false;
    while (whole < count && is_region_whole(&volume, regions[whole]))
        whole++;
    fs_abandon(volume.fs);
    return whole == count;
}

int volume_open(const char *const paths[], size_t count, const struct volume_options *options,
                struct volume *volume, struct failure *failure)
{
    struct array_options careful = options->array;

    careful.can_spare = are_regions_whole;
    *volume = (struct volume){0};

    int result = array_open(paths, count, &careful, &volume->array, failure);
    if (result != 0)
        return result;
    result = fs_open(volume->array, &options->fs, &volume->fs, failure);
    if (result != 0) {
        array_abandon(volume->array);
        *volume = (struct volume){0};
    } else {
        fs_recall_damage(volume->fs);
    }
    return result;
}

int volume_close(struct volume *volume)
{
    int result = fs_close(volume->fs);

    if (result == 0)
        result = array_close(volume->array);
    else
        array_abandon(volume->array);
    *volume = (struct volume){0};
    return result;
}

bool volume_readmit(struct volume *volume)
{
    array_readmit(volume->array);
    return array_wants_catch_up(volume->array);
}

int volume_adopt(struct volume *volume, const char *const paths[], size_t count, bool force,
                 struct failure *failure)
{
    return array_adopt(volume->array, paths, count, force, failure);
}

int volume_adopt_spare(struct volume *volume, unsigned member, const char *path,
                       struct failure *failure)
{
    return array_adopt_spare(volume->array, member, path, failure);
}

int volume_replace(struct volume *volume, const char *old_path, const char *new_path, bool force,
                   struct failure *failure)
{
    return array_replace(volume->array, old_path, new_path, force, failure);
}

void volume_cancel_replace(struct volume *volume)
{
    array_cancel_replace(volume->array);
}
