#include "repair/volume.h"

#include <string.h>

#include "array/upkeep.h"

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

int volume_open(const char *const paths[], size_t count, const struct volume_options *options,
                struct volume *volume, struct failure *failure)
{
    *volume = (struct volume){0};

    int result = array_open(paths, count, &options->array, &volume->array, failure);
    if (result != 0)
        return result;
    result = fs_open(volume->array, &options->fs, &volume->fs, failure);
    if (result != 0) {
        array_abandon(volume->array);
        *volume = (struct volume){0};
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
