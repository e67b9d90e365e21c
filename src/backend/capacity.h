/* Measuring a backend's host: how much room it has, and what it can do. Safe from any thread. */
#ifndef CCODEFS_BACKEND_CAPACITY_H
#define CCODEFS_BACKEND_CAPACITY_H

#include "backend/directory.h"
#include "backend/host.h"

struct capacity;

struct capacity *capacity_new(const struct directory *directory);
void capacity_free(struct capacity *capacity);

/* What was last learned. These two never wait for I/O. */
struct host capacity_host(struct capacity *capacity);
bool capacity_is_in_memory(const struct capacity *capacity);

/* Measures through the directory, or through a handle that stands in for it. */
int capacity_measure(struct capacity *capacity);
int capacity_measure_at(struct capacity *capacity, int handle);

/* Measures after waiting for the host to count what has been freed. */
int capacity_measure_settled(struct capacity *capacity);

/* Finds out, once, whether the host allocates and punches. The journal must be open to write. */
void capacity_examine(struct capacity *capacity, uint64_t journal_size);

/* Returns the result. After -ENOSPC it measures, so that the figures tell what ran out. */
int capacity_note_outcome(struct capacity *capacity, int result);

/* Changes that the host may not count yet. */
void capacity_note_freed(struct capacity *capacity);
void capacity_note_allocated(struct capacity *capacity, uint64_t length);

/* For struct host. */
void capacity_note_reserve(struct capacity *capacity, bool exists, uint64_t size);
void capacity_note_reserve_error(struct capacity *capacity, int error);

/* A host that may not report being full must show this much to spare. */
enum { CAPACITY_SLACK = 256 << 10 };

/* Whether the last figure allows for so many more bytes. If so, they are counted against it. */
bool capacity_spend_credit(struct capacity *capacity, uint64_t length);

/*
 * After a piece of the reserve was given up, notes whether more is available than before. If not,
 * the host shows no gain until it has room again.
 */
void capacity_note_gain(struct capacity *capacity, uint64_t available_before);
bool capacity_shows_no_gain(const struct capacity *capacity);

#endif
