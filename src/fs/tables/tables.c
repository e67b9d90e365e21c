#include "fs/tables/tables.h"

#include <stdlib.h>
#include <string.h>

#include "fs/tables/state.h"
#include "util/memory.h"
#include "util/rwlock.h"

struct tables *tables_new(void)
{
    struct tables *const tables = memory_zeroed(1, sizeof *tables);

    for (size_t i = 0; i < CONTENTS_LOCKS; i++)
        rwlock_init(&tables->contents_locks[i]);
    pthread_mutex_init(&tables->lock, NULL);
    pthread_mutex_init(&tables->memory_lock, NULL);
    return tables;
}

void tables_free(struct tables *tables)
{
    for (size_t i = 0; i < CONTENTS_LOCKS; i++)
        pthread_rwlock_destroy(&tables->contents_locks[i]);
    pthread_mutex_destroy(&tables->lock);
    pthread_mutex_destroy(&tables->memory_lock);
    map_clear(&tables->pins);
    map_clear(&tables->accesses.times);
    free(tables->accesses.order);
    free(tables);
}

void tables_lock(struct fs *fs)
{
    pthread_mutex_lock(&fs->tables->lock);
}

void tables_unlock(struct fs *fs)
{
    pthread_mutex_unlock(&fs->tables->lock);
}

int tables_begin(struct fs *fs)
{
    tables_lock(fs);
    fs->tables->totals_before = fs->tables->totals;
    fs->tables->inode_cache_changed = false;
    return db_begin(fs->db);
}

int tables_end(struct fs *fs, int error)
{
    if (!error)
        error = db_commit(fs->db);
    if (error) {
        db_rollback(fs->db);
        fs->tables->totals = fs->tables->totals_before;
        if (fs->tables->inode_cache_changed)
            tables_empty_cache(fs);
    }
    totals_publish(fs);
    tables_unlock(fs);
    return error;
}

int tables_store_totals(struct fs *fs)
{
    struct tables *const tables = fs->tables;

    if (memcmp(&tables->totals, &tables->totals_stored, sizeof tables->totals) == 0)
        return 0;

    const int error = IN_TRANSACTION(fs, totals_store(fs));

    if (!error)
        tables->totals_stored = tables->totals;
    return error;
}

void tables_empty_cache(struct fs *fs)
{
    memset(fs->tables->inode_cache, 0, sizeof fs->tables->inode_cache);
}

void fs_swap_pins(struct fs *fs, struct map *pins)
{
    pthread_mutex_lock(&fs->tables->memory_lock);
    const struct map own = fs->tables->pins;
    fs->tables->pins = *pins;
    *pins = own;
    pthread_mutex_unlock(&fs->tables->memory_lock);
}

void tables_prepare_close(struct fs *fs)
{
    map_clear(&fs->tables->pins);
    fs->tables->totals.next_inode = fs->tables->next_number;
}
