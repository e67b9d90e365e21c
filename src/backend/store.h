/* A backend's directory and open files, with calls that block. backend.c decides who waits. */
#ifndef CCODEFS_BACKEND_STORE_H
#define CCODEFS_BACKEND_STORE_H

#include <stdatomic.h>

#include "backend/queue.h"

struct open_file;

struct store {
    struct backend_options options;
    char *given_path;

    /* Set while the backend is being brought in, by one thread. */
    struct backend_facts facts;
    int directory;
    int journal;           /* stays open, because it carries a lock */
    atomic_bool inherited; /* a dead process still has the flocks */
    unsigned made_levels;  /* how many directories REQUEST_MAKE made */
    uint8_t identity[LABEL_IDENTITY_SIZE];

    atomic_int fault;
    atomic_bool in_memory;
    atomic_bool lacks_cached_reads;

    pthread_mutex_t sync_lock; /* one sync at a time: only one caller is told of an error */
    pthread_mutex_t lock;      /* guards what follows */
    struct io_space space;
    struct open_file *files; /* most recently used first */
    size_t file_count;
};

void store_init(struct store *store, const char *path, const struct backend_options *options);
void store_destroy(struct store *store);

/* Makes the backend untrustworthy for good, and returns the error. */
int store_set_fault(struct store *store, int error);

/* Runs a request on the directory. */
int store_run_on_directory(struct store *store, const struct request *request);

/* Runs a request on a file, adding to the outcome's counts. Returns what stops a queue, or 0. */
int store_run_on_file(struct store *store, const struct request *request,
                      const struct iovec *vectors, struct batch_outcome *outcome);

/* Does a read if that needs no waiting, and otherwise sets the disk going. */
bool store_read_cached(struct store *store, const struct request *request,
                       const struct iovec *vectors);

/* Syncs a directory, named relative to the backend. */
int store_sync_directory(struct store *store, const char *name);

/* Closes idle files until no more than so many are open. */
void store_close_surplus(struct store *store, size_t keep);
void store_close_files(struct store *store);

/* The folder that holds a zone's segments. */
const char *store_zone_name(enum zone zone);

#endif
