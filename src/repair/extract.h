/* Copying a volume's tree to the host, past whatever is damaged. */
#ifndef CCODEFS_REPAIR_EXTRACT_H
#define CCODEFS_REPAIR_EXTRACT_H

#include "fs/fs.h"
#include "repair/extract_order.h"

/*
 * Copies and syncs. Whatever names and links the volume holds, nothing is written outside the
 * destination. Fails only if it cannot begin; later problems are reported and counted.
 */
int extract_tree(struct fs *fs, const struct extract_order *order, struct extract_totals *totals,
                 struct failure *failure);

#endif
