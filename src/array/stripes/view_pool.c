#include "array/stripes/view_pool.h"

#include <stdlib.h>

#include "util/memory.h"

enum { SCRATCH_BUDGET = 32 << 20, MIN_VIEWS = 4 };

static struct view *view_new(struct stripes *stripes)
{
    struct view *const view = memory_zeroed(1, sizeof *view);
    const size_t positions = segments_largest_region(stripes->segments);

    view->stripes = stripes;
    view->members = stripes->members;
    view->batch = members_new_batch(stripes->members);
    view->slots = members_slots(stripes->members);
    view->positions = positions;
    view->cells = memory_zeroed(positions, sizeof *view->cells);
    view->sources = memory_zeroed(positions, sizeof *view->sources);
    view->required = memory_zeroed(positions, sizeof *view->required);
    view->solved = memory_zeroed(positions, sizeof *view->solved);
    view->scratch = memory_aligned(CELL_SIZE, positions * CELL_SIZE);
    view->sums = memory_zeroed(positions, CHECKSUM_SIZE);
    view->pattern = memory_zeroed(4 * positions, sizeof *view->pattern);
    return view;
}

static void view_free(struct view *view)
{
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

void view_pool_empty(struct stripes *stripes)
{
    while (stripes->spare_views) {
        struct view *const view = stripes->spare_views;

        stripes->spare_views = view->next;
        view_free(view);
    }
}

static bool may_grow(const struct stripes *stripes)
{
    return stripes->view_count < MIN_VIEWS ||
           (stripes->view_count + 1) * segments_largest_region(stripes->segments) * CELL_SIZE <=
               SCRATCH_BUDGET;
}

/* Any view can hold a region of any zone, so one from before the volume grew is made anew. */
struct view *view_pool_take(struct stripes *stripes)
{
    pthread_mutex_lock(&stripes->views_lock);
    while (!stripes->spare_views && !may_grow(stripes))
        pthread_cond_wait(&stripes->view_given, &stripes->views_lock);

    struct view *const view = stripes->spare_views;
    if (view)
        stripes->spare_views = view->next;
    else
        stripes->view_count++;
    pthread_mutex_unlock(&stripes->views_lock);
    if (view && view->slots == members_slots(stripes->members) &&
        view->positions == segments_largest_region(stripes->segments))
        return view;
    if (view)
        view_free(view);
    return view_new(stripes);
}

void view_pool_give(struct view *view)
{
    struct stripes *const stripes = view->stripes;

    pthread_mutex_lock(&stripes->views_lock);
    view->next = stripes->spare_views;
    stripes->spare_views = view;
    pthread_cond_signal(&stripes->view_given);
    pthread_mutex_unlock(&stripes->views_lock);
}

int view_run(struct stripes *stripes, enum view_access access, view_task *task, void *argument)
{
    enum { MAX_TRIES = 4 };

    for (unsigned tries = 1;; tries++) {
        members_hold(stripes->members);
        if (access == VIEW_CHANGE)
            pthread_rwlock_rdlock(&stripes->group_lock);
        struct view *const view = view_pool_take(stripes);
        view->doubts = false;

        const int result = task(view, argument);
        const bool doubts = view->doubts;
        const struct file_id doubted = view->doubted;
        view_pool_give(view);
        if (access == VIEW_CHANGE)
            pthread_rwlock_unlock(&stripes->group_lock);
        members_release(stripes->members);

        if (doubts)
            segments_judge(stripes->segments, doubted);
        if (!doubts || result != -EIO || tries == MAX_TRIES)
            return result;
    }
}
