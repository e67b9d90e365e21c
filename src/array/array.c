#include "array/array.h"

#include <stdlib.h>
#include <string.h>

#include "ccode.h"
#include "util/memory.h"

static struct scan_options scan_options_of(const struct array_options *options)
{
    return (struct scan_options){
        .backend = {.io = options->io ? options->io : &io_posix,
                    .read_only = options->read_only,
                    .timeout = options->backend_timeout,
                    .open_files = LABEL_COPIES,
                    .hurried = options->hurried},
        .degraded = options->degraded,
        .salvage = options->salvage && options->read_only,
    };
}

/* Joins the parts, with no backends yet. NULL if the label's starter is no code. */
static struct array *join(const struct scan *scan, const struct scan_options *options,
                          size_t cache_size, struct failure *failure)
{
    struct members *const members =
        members_new(scan_label(scan), &options->backend, options->salvage);
    struct segments *const segments = segments_new(members, failure);

    if (!segments) {
        members_free(members);
        return NULL;
    }

    struct array *const array = memory_zeroed(1, sizeof *array);
    array->members = members;
    array->segments = segments;
    array->backing = backing_new(members, segments);
    array->stripes = stripes_new(members, segments, array->backing);
    array->journal = journal_new(members, segments, array->backing, array->stripes,
                                 cache_size ? cache_size : DEFAULT_CACHE_SIZE);
    array->assembly = assembly_new(members, segments, array->backing, array->journal);
    return array;
}

void array_abandon(struct array *array)
{
    if (array->unfinished) {
        struct batch *const batch = members_new_batch(array->members);

        for (unsigned index = 0; index < members_count(array->members); index++) {
            if (member_backend(array->members, index))
                batch_ask(batch, index, OP_ERASE);
        }
        (void)members_finish(array->members, batch);
    }
    assembly_free(array->assembly);
    journal_free(array->journal);
    stripes_free(array->stripes);
    backing_free(array->backing);
    segments_free(array->segments);
    members_free(array->members);
    free(array);
}

/* Ends an attempt to create or open. */
static int conclude(int result, struct scan *scan, struct array **array)
{
    if (result != 0 && *array) {
        array_abandon(*array);
        *array = NULL;
    }
    scan_free(scan);
    return result;
}

int array_create(const char *const paths[], size_t count, const struct array_shape *shape,
                 const struct array_options *options, struct array **array, struct failure *failure)
{
    const struct scan_options scanning = scan_options_of(options);
    struct scan *scan;

    int result = scan_new(paths, count, shape, &scanning.backend, &scan, failure);
    *array = result == 0 ? join(scan, &scanning, options->cache_size, failure) : NULL;
    if (*array) {
        (*array)->unfinished = true;
        result = assembly_furnish((*array)->assembly, scan, failure);
    } else if (result == 0) {
        result = -EINVAL;
    }
    return conclude(result, scan, array);
}

int array_plan(const char *const paths[], size_t count, const struct array_shape *shape,
               const struct array_options *options, struct backing_capacity *capacity,
               struct failure *failure)
{
    struct scan_options scanning = scan_options_of(options);
    struct scan *scan;

    scanning.backend.read_only = true;
    int result = scan_new(paths, count, shape, &scanning.backend, &scan, failure);
    struct array *const array = result == 0 ? join(scan, &scanning, 0, failure) : NULL;
    if (array) {
        assembly_seat_new(array->assembly, scan);
        backing_note_meta(array->backing, FIRST_META_BYTES / CELL_SIZE);
        *capacity = backing_capacity(array->backing);
        array_abandon(array);
    } else if (result == 0) {
        result = -EINVAL;
    }
    scan_free(scan);
    return result;
}

static int start(struct array *array, struct scan *scan, const struct array_options *options,
                 struct failure *failure)
{
    const struct recovery_options recovery = {options->accept_loss, options->can_spare, array};
    int result = 0;

    if (options->accept_loss)
        segments_accept_loss(array->segments);
    assembly_seat(array->assembly, scan);
    if (!scan_label(scan)->clean)
        result = journal_recover(array->journal, &recovery, failure);
    else if (!options->read_only)
        result = members_prepare(array->members, failure);
    return result != 0 || options->read_only ? result
                                             : assembly_start(array->assembly, scan, failure);
}

int array_open(const char *const paths[], size_t count, const struct array_options *options,
               struct array **array, struct failure *failure)
{
    const struct scan_options scanning = scan_options_of(options);
    struct scan *scan;

    int result = scan_existing(paths, count, &scanning, &scan, failure);
    *array = result == 0 ? join(scan, &scanning, options->cache_size, failure) : NULL;
    if (result == 0)
        result = *array ? start(*array, scan, options, failure) : -EUCLEAN;
    return conclude(result, scan, array);
}

int array_close(struct array *array)
{
    int result = 0;

    if (!members_are_read_only(array->members)) {
        members_probe(array->members);
        result =
            journal_close(array->journal, array->unfinished ? members_count(array->members) : 0);
    }
    array->unfinished = array->unfinished && result != 0;
    array_abandon(array);
    return result;
}

const struct ccode *array_code(const struct array *array)
{
    enum zone widest = ZONE_DATA;

    for (enum zone zone = ZONE_DATA; zone < ZONE_OTHER_META; zone++) {
        if (member_set_size(members_of_zone(array->members, zone)) >
            member_set_size(members_of_zone(array->members, widest)))
            widest = zone;
    }
    return segments_code(array->segments, widest);
}

void array_status(struct array *array, struct array_status *status)
{
    const struct label *const label = members_label(array->members);
    const struct members_summary summary = members_describe(array->members, status->members);

    memcpy(status->volume_id, label->volume_id, ID_SIZE);
    memcpy(status->name, label->name, sizeof status->name);
    status->format = members_format(array->members);
    status->member_count = summary.count;
    status->rebalancing = members_moves(array->members).rebalancing;
    status->unusable = backing_capacity(array->backing).unusable;
    status->redundancy = summary.redundancy;
    status->suspended = summary.redundancy < 0;
    status->retired = false;
    status->bytes_read = summary.bytes_read;
    status->bytes_written = summary.bytes_written;
    status->counts = stripes_counts(array->stripes);
}

int array_peek(const char *const paths[], size_t count, const struct array_options *options,
               struct array_status *status, struct ccode **code, struct failure *failure)
{
    struct scan_options scanning = scan_options_of(options);
    struct scan *scan;

    scanning.backend.read_only = scanning.peeking = true;
    int result = scan_existing(paths, count, &scanning, &scan, failure);
    struct array *const array = result == 0 ? join(scan, &scanning, 0, failure) : NULL;
    if (array) {
        const struct ccode *const own = array_code(array);

        assembly_seat(array->assembly, scan);
        array_status(array, status);
        status->retired = scan_began_at_retired(scan);
        if (code)
            result = ccode_new(ccode_length(own), ccode_text(own), code, NULL);
        array_abandon(array);
    } else if (result == 0) {
        result = -EUCLEAN;
    }
    scan_free(scan);
    return result;
}
