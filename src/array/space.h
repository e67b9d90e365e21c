/*
 * What the file system asks about space (R9), beyond array.h. The terms are those of array.h, and
 * backend/host.h tells of reserves.
 */
#ifndef CCODEFS_ARRAY_SPACE_H
#define CCODEFS_ARRAY_SPACE_H

#include "array/array.h"

/*
 * Call before each change. -ENOSPC unless the reserves could take it home, were every backend to be
 * snapshotted and filled up now. Half of each is for deleting alone.
 */
int array_admit(struct array *array, bool deleting);

/* Examines new hosts and lets reserves grow back. A degraded array waits for its first change. */
int array_tend_reserves(struct array *array);

/*
 * The stripes that every host frees together: array_discard() frees what is aligned to that many.
 * Zero until the hosts have been examined, as array_admit() does.
 */
uint64_t array_space_unit(const struct array *array);

/*
 * Rises when a backend may lack space that was taken: it has been away or is new, or the array was
 * not closed, or array_doubt_space() is called. It starts at zero otherwise.
 */
uint64_t array_space_epoch(const struct array *array);

/*
 * Says that even live stripes may lack their space, as where a backend was copied and its zeros
 * became holes. array_take_doubt() is true once after that.
 */
void array_doubt_space(struct array *array);
bool array_take_doubt(struct array *array);

/*
 * Take again, on every working backend, its reserve and what array_reserve() once took. A backend
 * that has no room for it, and is not yet online, is failed; neither gives -ENOSPC.
 */
int array_renew_reserves(struct array *array);
int array_renew(struct array *array, enum zone zone, uint64_t stripe, uint64_t count);

/*
 * Lowers count to the leading stripes of the data zone, all fresh, that still take space because
 * they were written on a host that cannot punch. Zero if the first does not. Only reads.
 */
int array_find_kept(struct array *array, uint64_t stripe, uint64_t *count);

/* What follows a backend's name in a sentence. */
const char *array_lack_text(enum lack lack);

/* Logs which backends are short of what, after so many data cells were refused. */
void array_explain_refusal(struct array *array, uint64_t cells);

#endif
