/* The array's stock of views. */
#include <errno.h>
#include <stdlib.h>

#include "array/marks.h"
#include "array/view.h"
#include "util/memory.h"

enum { SCRATCH_BUDGET = 32 << 20, MIN_VIEWS = 4 };

struct views {
    size_t limit;
    pthread_mutex_t lock; /* guards what follows */
    pthread_cond_t given;
    size_t count;
    struct view *spare;
};

static size_t positions_of(const struct array *array)
{
    return (size_t)array->geometry.region_stripes * array->geometry.cells;
}

struct views *views_new(struct array *array)
{
    struct views *const views = memory_zeroed(1, sizeof *views);

    views->limit = (size_t)max_u64(SCRATCH_BUDGET / (positions_of(array) * CELL_SIZE), MIN_VIEWS);
    pthread_mutex_init(&views->lock, NULL);
    pthread_cond_init(&views->given, NULL);
    return views;
}

static struct view *view_new(struct array *array)
{
    struct view *const view = memory_zeroed(1, sizeof *view);
    const size_t positions = positions_of(array);

    view->array = array;
    view->batch = batch_new(array->slots);
    view->cells = memory_zeroed(positions, sizeof *view->cells);
    view->sources = memory_zeroed(positions, sizeof *view->sources);
    view->required = memory_zeroed(positions, sizeof *view->required);
    view->solved = memory_zeroed(positions, sizeof *view->solved);
    view->scratch = memory_aligned(CELL_SIZE, positions * CELL_SIZE);
    view->sums = memory_zeroed(positions, CHECKSUM_SIZE);
    view->pattern = memory_zeroed((size_t)4 * array->geometry.cells, sizeof *view->pattern);
    for (unsigned tries = 0; ccode_plan_new(array->code, &view->plan) != 0;)
        memory_wait(&tries);
    return view;
}

void views_free(struct views *views)
{
    while (views->spare) {
        struct view *const view = views->spare;

        views->spare = view->next;
        batch_free(view->batch);
        free(view->cells);
        free(view->sources);
        free(view->required);
        free(view->solved);
        free(view->scratch);
        free(view->sums);
        free(view->pattern);
        ccode_plan_free(view->plan);
        free(view);
    }
    pthread_cond_destroy(&views->given);
    pthread_mutex_destroy(&views->lock);
    free(views);
}

struct view *view_take(struct array *array)
{
    struct views *const views = array->views;

    pthread_mutex_lock(&views->lock);
    while (!views->spare && views->count == views->limit)
        pthread_cond_wait(&views->given, &views->lock);

    struct view *const view = views->spare;
    if (view)
        views->spare = view->next;
    else
        views->count++;
    pthread_mutex_unlock(&views->lock);
    return view ? view : view_new(array);
}

void view_give(struct view *view)
{
    struct views *const views = view->array->views;

    pthread_mutex_lock(&views->lock);
    view->next = views->spare;
    views->spare = view;
    pthread_cond_signal(&views->given);
    pthread_mutex_unlock(&views->lock);
}

int view_run(struct array *array, enum view_access access, view_task *task, void *argument)
{
    enum { MAX_TRIES = 4 };

    for (unsigned tries = 1;; tries++) {
        pthread_rwlock_rdlock(&array->membership);
        if (access == VIEW_CHANGE)
            pthread_rwlock_rdlock(&array->group_lock);
        struct view *const view = view_take(array);
        view->doubts = false;

        const int result = task(view, argument);
        const bool doubts = view->doubts;
        const struct file_id doubted = view->doubted;
        view_give(view);
        if (access == VIEW_CHANGE)
            pthread_rwlock_unlock(&array->group_lock);
        pthread_rwlock_unlock(&array->membership);

        if (doubts)
            marks_settle_doubt(array, doubted);
        if (!doubts || result != -EIO || tries == MAX_TRIES)
            return result;
    }
}
