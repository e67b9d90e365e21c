/* Lending views, of which there are only so many (R12). */
#ifndef CCODEFS_ARRAY_STRIPES_VIEW_POOL_H
#define CCODEFS_ARRAY_STRIPES_VIEW_POOL_H

#include "array/stripes/view.h"

/* Waits for a view. Needs a pin. */
struct view *view_pool_take(struct stripes *stripes);
void view_pool_give(struct view *view);
void view_pool_empty(struct stripes *stripes);

/*
 * Gives a task a view, holding the members and, if it changes cells, the group lock. Files that it
 * doubted are judged afterwards; if it gave -EIO, it is then run again. Hold no lock of the array.
 */
typedef int view_task(struct view *view, void *argument);
int view_run(struct stripes *stripes, enum view_access access, view_task *task, void *argument);

#endif
