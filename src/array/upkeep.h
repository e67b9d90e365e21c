/* What repair asks of the array: taking backends in, and mending one region at a time. */
#ifndef CCODEFS_ARRAY_UPKEEP_H
#define CCODEFS_ARRAY_UPKEEP_H

#include "array/array.h"

/* These five do what their namesakes in repair/volume.h promise. */
void array_readmit(struct array *array);
int array_adopt(struct array *array, const char *const paths[], size_t count, bool force,
                struct failure *failure);
int array_adopt_spare(struct array *array, unsigned member, const char *path,
                      struct failure *failure);
int array_replace(struct array *array, const char *old_path, const char *new_path, bool force,
                  struct failure *failure);
void array_cancel_replace(struct array *array);

/* Whether a working or paused backend is known to lack something. */
bool array_wants_catch_up(struct array *array);

/* Whether only paused ones do. array_readmit() resumes them, unless they time out first. */
bool array_awaits_paused(struct array *array);

/*
 * Rises whenever a backend is found to lack more than was known. Whoever mends reads it before
 * asking which stripes are live, so that any write that missed the backend is among them. Calls
 * given an older epoch return -EAGAIN.
 */
uint64_t array_lag_epoch(const struct array *array);

uint32_t array_region_stripes(const struct array *array);
uint32_t array_segment_regions(const struct array *array);

/* No stripe past this many segments has ever been live. */
uint64_t array_segments(const struct array *array, enum zone zone);

/* Returns 1 if a backend lacks any of count regions, all in one segment; 0 if none does. */
int array_regions_lag(struct array *array, enum zone zone, uint64_t region, uint32_t count);

enum mend_mode {
    MEND_CATCH_UP,
    MEND_SCRUB,  /* also reads past the host's cache */
    MEND_VERIFY, /* the same, writing nothing */
};

/* The functions below add to these. */
struct mend_counts {
    uint64_t checked;
    uint64_t repaired;
    uint64_t repairable;
    uint64_t left_behind; /* regions of a file that read errors kept from being caught up */
};

/*
 * Reads a region's live stripes whole, checks cells and equations, and rewrites what is wrong or
 * lacking. live has a flag for each stripe; lost gets one for each data cell.
 */
int array_mend_region(struct array *array, enum mend_mode mode, uint64_t epoch, enum zone zone,
                      uint64_t region, const bool live[], bool lost[], struct mend_counts *counts);
int array_mend_headers(struct array *array, enum mend_mode mode, enum zone zone, uint64_t number,
                       struct mend_counts *counts);
int array_mend_labels(struct array *array, enum mend_mode mode, struct mend_counts *counts);

/* Rewrites the unused part of each journal where it cannot be read: recovery has to see it empty.
 */
int array_mend_journals(struct array *array, struct mend_counts *counts);

/*
 * Makes a stripe whole again by zeroing its lost cells, provided that none is in use; used has a
 * flag for each data cell. The stripe must have been in use at some time while the given group
 * was open; -EAGAIN if that group has closed since. -ENOENT if no cell is lost.
 */
int array_clear_lost(struct array *array, uint64_t group, enum zone zone, uint64_t stripe,
                     const bool used[]);

/*
 * After every lagging region has been mended in this epoch: makes that durable, brings the
 * backends online, and completes a replacement. -ENODEV if the replacement has failed. If any
 * region was left behind, the disk being replaced stays: it may have the only copy (R13).
 */
int array_finish_catch_up(struct array *array, uint64_t epoch, bool left_behind);

#endif
