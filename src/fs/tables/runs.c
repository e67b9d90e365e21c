#include "fs/tables/runs.h"

/* Runs are keyed by their ends, so taking cells from the front of one changes no key. */
static int put(struct db *db, uint64_t kind, struct run run)
{
    return db_run(db, &(struct query){.sql = "INSERT OR REPLACE INTO run VALUES (?, ?, ?)",
                                      .numbers = {kind, run.stop, run.start}});
}

static int drop(struct db *db, uint64_t kind, struct run run)
{
    return db_run(db, &(struct query){.sql = "DELETE FROM run WHERE kind = ? AND stop = ?",
                                      .numbers = {kind, run.stop}});
}

int runs_find(struct db *db, uint64_t kind, uint64_t cell, struct run *run)
{
    const struct query query = {
        .sql = "SELECT start, stop FROM run WHERE kind = ? AND stop > ? ORDER BY stop LIMIT 1",
        .numbers = {kind, cell},
    };
    uint64_t row[2];
    const int found = db_get(db, &query, row, 2);

    *run = (struct run){row[0], row[1]};
    if (found > 0 && (run->start >= run->stop || run->stop <= cell || run->stop > CELL_END))
        return db_reject("run of cells ending at", run->stop);
    return found;
}

int runs_add(struct db *db, uint64_t kind, struct run *run)
{
    const struct run added = *run;
    struct run other;
    int found = runs_find(db, kind, added.start > 0 ? added.start - 1 : 0, &other);

    if (found > 0 && other.stop == added.start) {
        const int error = drop(db, kind, other);

        run->start = other.start;
        found = error ? error : runs_find(db, kind, added.start, &other);
    }
    if (found < 0)
        return found;
    if (found && other.start < added.stop)
        return db_reject("second release of cell", added.start);
    if (found && other.start == added.stop)
        run->stop = other.stop;
    return put(db, kind, *run);
}

int runs_remove(struct db *db, uint64_t kind, struct run cells)
{
    while (cells.start < cells.stop) {
        struct run run;
        const int found = runs_find(db, kind, cells.start, &run);

        if (found <= 0 || run.start >= cells.stop)
            return found < 0 ? found : 0;

        int error = run.stop > cells.stop ? put(db, kind, (struct run){cells.stop, run.stop})
                                          : drop(db, kind, run);

        if (!error && run.start < cells.start)
            error = put(db, kind, (struct run){run.start, cells.start});
        if (error)
            return error;
        cells.start = run.stop;
    }
    return 0;
}
