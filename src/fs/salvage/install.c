/*
 * An image that fits one group, and the old database's stripes, replaces it in that group.
 * Any other goes in steps, each durable before the next:
 *   1. It is staged, in fresh stripes beyond both databases.
 *   2. The first page is replaced by a note of where. From now on a salvage reads the staged copy.
 *   3. The image goes to its place, but for its first stripe.
 *   4. That stripe follows, and with it the note is gone.
 */
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fs/db/schema.h"
#include "fs/salvage/salvage.h"
#include "util/memory.h"
#include "util/minmax.h"

struct installer {
    const struct salvage *salvage;
    struct array *array;
    enum zone zone;
    size_t width;     /* of a stripe, in cells */
    uint64_t stripes; /* of the image */
    uint8_t *buffer;  /* for one */
};

static int load(const struct installer *installer, uint64_t stripe)
{
    const size_t size = installer->width * CELL_SIZE;

    memset(installer->buffer, 0, size);
    for (size_t done = 0; done < size;) {
        const ssize_t count = pread(installer->salvage->file, installer->buffer + done, size - done,
                                    (off_t)(stripe * size + done));

        if (count <= 0)
            return count < 0 ? -errno : 0;
        done += (size_t)count;
    }
    return 0;
}

/* The checkpoint makes fresh whatever the group has done with (R5). */
static int settle(struct array *array)
{
    const int error = journal_close_group(array->journal);

    return error ? error : journal_checkpoint(array->journal);
}

/* Overwrites the start of a live stripe from the buffer, whatever is lost of it. */
static int overwrite(const struct installer *installer, uint64_t stripe, size_t cells)
{
    struct array *const array = installer->array;
    bool *const used = memory_zeroed(installer->width, sizeof *used);
    const int error = stripes_clear_lost(array->stripes, stripes_group(array->stripes),
                                         installer->zone, stripe, used);

    free(used);
    if (error && error != -ENOENT)
        return error;
    return stripes_write(array->stripes, installer->zone, stripe * installer->width, cells,
                         installer->buffer);
}

static int overwrite_with_image(const struct installer *installer, uint64_t stripes)
{
    int error = 0;

    for (uint64_t stripe = 0; !error && stripe < stripes; stripe++) {
        error = load(installer, stripe);
        if (!error)
            error = overwrite(installer, stripe, installer->width);
    }
    return error ? error : settle(installer->array);
}

/* Writes the image from one of its stripes on, as it would lie if it began at another. */
static int write_afresh(const struct installer *installer, uint64_t first, uint64_t place)
{
    int error = 0;

    for (uint64_t stripe = first; !error && stripe < installer->stripes; stripe++) {
        error = load(installer, stripe);
        if (!error)
            error = stripes_write_fresh(installer->array->stripes, installer->zone, place + stripe,
                                        1, installer->buffer);
        if (!error && journal_wants_commit(installer->array->journal))
            error = settle(installer->array);
    }
    return error ? error : settle(installer->array);
}

/* It goes past all that the scan saw, so that another scan would see the same. */
static int stage(const struct installer *installer)
{
    const struct salvage *const salvage = installer->salvage;
    const uint64_t place =
        max_u64(divide_up(salvage->base + salvage->scanned, installer->width), installer->stripes);
    int error = backing_reserve(installer->array->backing, installer->zone, 0, installer->stripes);

    if (!error)
        error =
            backing_reserve(installer->array->backing, installer->zone, place, installer->stripes);
    if (!error)
        error = write_afresh(installer, 0, place);
    if (error) {
        (void)backing_discard(installer->array->backing, installer->zone, place,
                              installer->stripes);
        return error;
    }
    schema_note_staged(installer->buffer, place * installer->width);
    error = overwrite(installer, 0, 1);
    return error ? error : settle(installer->array);
}

/* Returns 1 if a backend lacks the region even now. */
static int catch_up_region(const struct installer *installer, uint64_t region)
{
    const struct salvage *const salvage = installer->salvage;
    struct array *const array = installer->array;
    const uint32_t stripes = array_geometry(array, installer->zone)->region_stripes;
    bool *const live = memory_zeroed(stripes, sizeof *live);
    bool *const lost = memory_zeroed(stripes * installer->width, sizeof *lost);
    struct resync_counts counts = {0};

    for (uint32_t nth = 0; nth < stripes; nth++) {
        const uint64_t cell = (region * stripes + nth) * installer->width;

        live[nth] = cell == 0 || (cell >= salvage->base && cell < salvage->base + salvage->pages);
    }

    const int error =
        stripes_resync(array->stripes, RESYNC_CATCH_UP, members_lag_epoch(array->members),
                       installer->zone, region, live, lost, &counts);

    free(live);
    free(lost);
    return error ? error : segments_regions_lag(array->segments, installer->zone, region, 1);
}

/* What is written to a file that is behind does not count, and three of them may be. */
static int catch_up(const struct installer *installer)
{
    struct array *const array = installer->array;
    const uint64_t regions = members_zone_segments(array->members, installer->zone) *
                             array_geometry(array, installer->zone)->segment_regions;
    int result = 0;

    for (uint64_t region = 0; result == 0 && region < regions; region++) {
        result = segments_regions_lag(array->segments, installer->zone, region, 1);
        if (result > 0)
            result = catch_up_region(installer, region);
    }
    return result > 0 ? -EIO : result < 0 ? result : settle(array);
}

static int install(const struct installer *installer)
{
    const struct salvage *const salvage = installer->salvage;
    const uint64_t cells = installer->stripes * installer->width;
    int error = catch_up(installer);

    if (error)
        return error;
    if (salvage->base == 0 && cells <= round_up(salvage->certain, installer->width) &&
        cells <= journal_room(installer->array->journal))
        return overwrite_with_image(installer, installer->stripes);
    if (salvage->base < cells)
        error = stage(installer);
    if (!error)
        error = write_afresh(installer, 1, 0);
    return error ? error : overwrite_with_image(installer, 1);
}

int salvage_install(const struct salvage *salvage, struct failure *failure)
{
    const enum zone zone = members_meta_zone(salvage->array->members);
    struct installer installer = {.salvage = salvage,
                                  .zone = zone,
                                  .array = salvage->array,
                                  .width = array_geometry(salvage->array, zone)->data_cells};
    struct stat image;

    if (fstat(salvage->file, &image) < 0)
        return failure_set(failure, -errno, "cannot repair the metadata: %s", strerror(errno));
    installer.stripes = divide_up((uint64_t)image.st_size, installer.width * CELL_SIZE);
    installer.buffer = memory_allocate(installer.width * CELL_SIZE);

    const int error = install(&installer);
    const uint64_t column =
        installer.stripes * CELL_SIZE * array_geometry(salvage->array, zone)->rows;

    free(installer.buffer);
    if (error == -ENOSPC)
        return failure_set(failure, error,
                           "cannot repair the metadata: a backend is full; nothing more is lost. "
                           "Free %" PRIu64 " MiB on each, or use ccodefs extract",
                           (column >> 20) + 2);
    if (error)
        return failure_set(failure, error,
                           "cannot repair the metadata: %s; nothing more is lost, so try again",
                           strerror(-error));
    return 0;
}
