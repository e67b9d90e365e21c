#include "array/state.h"

#include <errno.h>
#include <stdlib.h>

#include "array/members.h"
#include "array/overlay.h"
#include "array/segments.h"
#include "array/view.h"
#include "util/bytes.h"
#include "util/memory.h"
#include "util/rwlock.h"

struct array_options state_complete_options(const struct array_options *options)
{
    struct array_options complete = *options;

    if (!complete.io)
        complete.io = &io_posix;
    if (complete.cache_size == 0)
        complete.cache_size = DEFAULT_CACHE_SIZE;
    complete.salvage = complete.salvage && complete.read_only;
    return complete;
}

struct backend_options state_backend_options(const struct array_options *options, size_t members)
{
    return (struct backend_options){
        .io = options->io,
        .read_only = options->read_only,
        .timeout = options->backend_timeout,
        .open_files = members_open_files((size_t)max_u64(members, MIN_MEMBERS)),
        .hurried = options->hurried,
    };
}

static void take_label(struct array *array, const struct label *label)
{
    array->label = memory_allocate(sizeof *label);
    memcpy(array->label, label,
           offsetof(struct label, members) + label->length * sizeof label->members[0]);
    array->label_unsettled = true;
    array->space.doubts = !label->clean;
    geometry_init(&array->geometry, label->length, label->region_stripes, label->segment_regions);
    array->slots = label->length + 1;
    array->cell_seed = bytes_load64(label->volume_id);
    array->code_sum = checksum_bytes(label->starter, label_starter_size(label), 0);
    array->committed = array->checkpointed = label->checkpoint;
    array->group = label->checkpoint + 1;
    array->opening_checkpoint = label->checkpoint;
    array->opening_journal_id = label->journal_id;
    for (size_t zone = 0; zone < ZONE_COUNT; zone++)
        array->segment_counts[zone] = label->segments[zone];
    for (unsigned slot = 0; slot < array->slots; slot++)
        array->members[slot].state = MEMBER_MISSING;
    for (unsigned index = 0; index < label->length; index++) {
        memcpy(array->members[index].id, label->members[index].id, ID_SIZE);
        for (size_t kind = 0; kind < ERROR_KINDS; kind++)
            array->members[index].errors[kind] = label->members[index].errors[kind];
    }
}

struct array *state_new(const struct label *label, const struct array_options *options,
                        struct failure *failure)
{
    struct ccode *code;
    struct ccode_error error;

    if (ccode_from_starter(label->length, label->kappa, label->starter, label_starter_size(label),
                           &code, &error) != 0) {
        failure_set(failure, -EUCLEAN, "the volume's labels hold no valid code: %s", error.text);
        return NULL;
    }

    struct array *const array = memory_zeroed(1, sizeof *array);
    array->options = *options;
    array->backend_options = state_backend_options(options, label->length);
    array->code = code;
    take_label(array, label);
    pthread_mutex_init(&array->admit_lock, NULL);
    pthread_mutex_init(&array->commit_lock, NULL);
    pthread_mutex_init(&array->state_lock, NULL);
    pthread_mutex_init(&array->written_lock, NULL);
    rwlock_init(&array->membership);
    rwlock_init(&array->group_lock);
    array->overlay = overlay_new(&array->geometry);
    array->segments = segments_new();
    array->views = views_new(array);
    return array;
}

void state_free(struct array *array)
{
    for (unsigned slot = 0; slot < array->slots; slot++)
        backend_release(array->members[slot].backend);
    while (array->posts) {
        struct post *const post = array->posts;

        array->posts = post->next;
        backend_release(post->stuck);
        free(post);
    }
    views_free(array->views);
    segments_free(array->segments);
    overlay_free(array->overlay);
    free(array->written.runs);
    free(array->unstamped.runs);
    free(array->closed.written.runs);
    free(array->closed.cells);
    pthread_mutex_destroy(&array->admit_lock);
    pthread_mutex_destroy(&array->commit_lock);
    pthread_mutex_destroy(&array->state_lock);
    pthread_mutex_destroy(&array->written_lock);
    pthread_rwlock_destroy(&array->membership);
    pthread_rwlock_destroy(&array->group_lock);
    ccode_free(array->code);
    free(array->label);
    free(array);
}

const struct ccode *array_code(const struct array *array)
{
    return array->code;
}

uint32_t array_stripe_cells(const struct array *array)
{
    return array->geometry.data_cells;
}

uint32_t array_region_stripes(const struct array *array)
{
    return array->geometry.region_stripes;
}

uint32_t array_segment_regions(const struct array *array)
{
    return array->geometry.segment_regions;
}

uint64_t array_segments(const struct array *array, enum zone zone)
{
    return array->segment_counts[zone];
}

bool array_is_read_only(const struct array *array)
{
    return array->options.read_only;
}

uint64_t array_group(const struct array *array)
{
    return array->group;
}

uint64_t array_committed(const struct array *array)
{
    return array->committed;
}

uint64_t array_checkpointed(const struct array *array)
{
    return array->checkpointed;
}

uint64_t array_lag_epoch(const struct array *array)
{
    return array->lag_epoch;
}
