#include "repair/volume.h"

#include <stdlib.h>
#include <string.h>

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

static bool is_region_whole(const struct volume *volume, struct region_id region)
{
    const struct geometry *const geometry = array_geometry(volume->array, region.zone);
    const uint32_t stripes = geometry->region_stripes;
    const size_t cells = geometry_region_cells(geometry);
    bool *const live = memory_zeroed(stripes, sizeof *live);
    bool *const lost = memory_zeroed(cells, sizeof *lost);
    struct resync_counts counts = {0};

    int result = fs_hold_live(volume->fs, region.zone, region.number * stripes, stripes, live);
    if (result == 0) {
        result = stripes_resync(volume->array->stripes, RESYNC_VERIFY, 0, region.zone,
                                region.number, live, lost, &counts);
        fs_release_live(volume->fs);
    }
    if (result == 0 && !bytes_are_zero(lost, cells))
        result = fs_set_damage(volume->fs, region.zone, region.number * cells, cells, lost);

    const bool whole = result == 0 && bytes_are_zero(lost, cells);
    free(live);
    free(lost);
    return whole;
}

static bool are_regions_whole(void *array, const struct region_id regions[], size_t count)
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
    assembly_readmit(volume->array->assembly);
    return members_want_catch_up(volume->array->members);
}
