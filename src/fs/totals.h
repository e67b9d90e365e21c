/* The volume's counters. Call with db_lock held, or with the gate held alone. */
#ifndef CCODEFS_FS_TOTALS_H
#define CCODEFS_FS_TOTALS_H

#include "fs/state.h"

int totals_load(struct fs *fs);
int totals_store(struct fs *fs);

/* Whether they differ from the stored ones. */
bool totals_differ(const struct fs *fs);

/* Refreshes the figures that are read with no lock. */
void totals_publish(struct fs *fs);

#endif
