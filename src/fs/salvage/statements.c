#include "fs/salvage/statements.h"

#include <unistd.h>

#include "backend/owner.h"
#include "fs/parts.h"
#include "util/minmax.h"

/* No group uses up this many inode numbers: it would have to commit sooner. */
#define NUMBERS_PER_GROUP (UINT64_C(1) << 20)

int salvage_run(const struct salvage *salvage, const char *const statements[], size_t count)
{
    const uint64_t groups = min_u64(stripes_group(salvage->array->stripes), UINT64_C(1) << 40);
    const uid_t uid = owner_user() ? owner_user() : geteuid();
    const gid_t gid = getegid();
    struct query query = {.numbers = {salvage->certain, salvage->pages, uid, gid,
                                      (uint64_t)salvage->now.tv_sec, salvage->order->keep_names,
                                      groups * NUMBERS_PER_GROUP, salvage->gap}};
    int error = 0;

    for (size_t i = 0; !error && i < count; i++) {
        query.sql = statements[i];
        error = db_run(salvage->db, &query);
    }
    return error;
}
