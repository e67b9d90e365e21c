/* Directories that may be backends, and what their labels say of them (R7, R10). */
#ifndef CCODEFS_ARRAY_ASSEMBLY_CANDIDATE_H
#define CCODEFS_ARRAY_ASSEMBLY_CANDIDATE_H

#include "array/assembly/assembly.h"

enum { MAX_CANDIDATES = 4 * MAX_MEMBERS };

struct candidate {
    const char *given;
    struct backend *backend; /* NULL once somebody has taken it */
    int error;               /* why it could not be opened or read */
    bool busy;               /* another process has its lock */
    bool hurried;            /* a mount is waiting for it, and can do without */
    struct label *label;     /* the newer of its valid copies, or NULL */
    unsigned valid_copies;
    unsigned worse_copy;   /* the one that the label did not come from */
    struct failure *newer; /* set if a label is from a newer release */
};

struct candidates {
    struct backend_options options;
    unsigned patience; /* for each step, as batch_run() takes it */
    uint64_t slowest;  /* the milliseconds of the longest step that was answered */
    size_t count;
    struct candidate items[MAX_CANDIDATES];
};

struct candidates *candidates_new(const struct backend_options *options);
void candidates_free(struct candidates *candidates);

/*
 * Adds directories, all at once, and reads their labels; under their locks, if asked. Without a
 * patience, a silent one is given up before the timeout if the others' labels can do without it.
 */
void candidates_add(struct candidates *candidates, const char *const paths[], size_t count,
                    bool lock);

/* Locks a candidate that was added without, and reads its labels again. */
void candidates_lock(struct candidates *candidates, struct candidate *candidate);

/* Reads a backend's labels into a candidate that has none. */
void candidate_read_labels(struct candidate *candidate);

/* Makes and locks a candidate's directory, and gives it a backend's files. */
int candidate_prepare(struct candidate *candidate, const struct label *label,
                      struct failure *failure);

/* Valid if the candidate has no error. */
static inline const struct backend_facts *candidate_facts(const struct candidate *candidate)
{
    return backend_facts(candidate->backend);
}

/* As it was given, if it could not be opened. */
static inline const char *candidate_path(const struct candidate *candidate)
{
    return candidate->error == 0 ? candidate_facts(candidate)->path : candidate->given;
}

/* Gives up its backend, to be seated. */
struct newcomer candidate_take(struct candidate *candidate, unsigned member, bool replaces,
                               const uint8_t id[ID_SIZE]);

/* Fails if two directories are the same, or one is inside the other. */
int candidate_check_apart(const struct backend_facts *a, const struct backend_facts *b,
                          struct failure *failure);

/* Fails if the candidate could not be opened, is in use, or is from a newer release. */
int candidate_check_usable(const struct candidate *candidate, struct failure *failure);

enum match {
    MATCH_FOREIGN,  /* of another volume */
    MATCH_DIVERGED, /* it has been written to in a history that is not this one */
    MATCH_ANCIENT,  /* too old to tell */
    MATCH_RETIRED,  /* of this history, but another backend has its place */
    MATCH_STALE,    /* a member that has missed something */
    MATCH_CURRENT,
};

/* How its label stands to the volume's newest. One without a label is foreign. */
enum match candidate_match(const struct candidate *candidate, const struct label *newest);

/* What follows the path of a directory that is not the member that was looked for there. */
const char *candidate_why_unused(const struct candidate *candidate, const struct label *newest);

#endif
