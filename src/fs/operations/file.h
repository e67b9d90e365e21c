/*
 * Bytes of regular files. Call from a change_step.
 *
 * What lies past the end of a file in its last block is undefined, and is zeroed when the file
 * grows. So shrinking writes no data, and a failure on the way to growing shows nothing.
 */
#ifndef CCODEFS_FS_OPERATIONS_FILE_H
#define CCODEFS_FS_OPERATIONS_FILE_H

#include "fs/tables/inode.h"

/* Writes up to FS_WRITE_STEP bytes, or zeros if bytes is NULL, and grows the file to new_size. */
int file_put(struct fs *fs, const struct inode *file, uint64_t offset, size_t size,
             const void *bytes, uint64_t new_size);

/* Call before giving the file a new size by other means. May overwrite one cell. */
int file_prepare_size(struct fs *fs, const struct inode *file, uint64_t new_size);

#endif
