/*
 * A backend's directory: finding, making and locking it, and the names in it. All calls block.
 * The files above this one read the structure freely.
 */
#ifndef CCODEFS_BACKEND_DIRECTORY_H
#define CCODEFS_BACKEND_DIRECTORY_H

#include <stdatomic.h>

#include "backend/op.h"

struct directory {
    const struct io *io;
    bool read_only;
    char *given_path;
    atomic_int fault; /* see backend_fault() */

    /* Set while the backend is being brought in, by one thread. */
    struct backend_facts facts;
    int handle;
    int journal;           /* stays open, because it carries a lock */
    atomic_bool inherited; /* a dead process still has the flocks */
    unsigned made_levels;  /* how many directories OP_MAKE made */
};

void directory_init(struct directory *directory, const char *path, const struct io *io,
                    bool read_only);
void directory_close_journal(struct directory *directory);
void directory_close(struct directory *directory);

/* Makes the backend untrustworthy for good, and returns the error. */
int directory_set_fault(struct directory *directory, int error);

/*
 * Learns the path, and returns a handle on it or on its nearest ancestor, which is so many levels
 * up. The caller owns the handle.
 */
int directory_find(struct directory *directory, unsigned *levels);

/* Learns the contents of a directory that is open. */
int directory_classify(struct directory *directory);

/* Makes each missing level of the path, from the top, and syncs its name. */
int directory_make_levels(struct directory *directory);

/* OP_LOCK, and taking over the flocks of a dead process once it has let go of them. */
int directory_lock(struct directory *directory);
void directory_take_inheritance(struct directory *directory);

/* OP_PREPARE. */
int directory_prepare(struct directory *directory, uint64_t label_size, uint64_t journal_size);

/* Removes the files that a creation wrote, which must be closed, and the levels that it made. */
void directory_erase(struct directory *directory);

/* Whether the path and the journal's name still lead to what is open: 0, -ENOENT or an error. */
int directory_check_names(struct directory *directory);

/* Syncs a folder, named relative to the backend. */
int directory_sync(struct directory *directory, const char *name);

#endif
