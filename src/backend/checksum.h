/* XXH3-64, the format's one checksum. */
#ifndef CCODEFS_BACKEND_CHECKSUM_H
#define CCODEFS_BACKEND_CHECKSUM_H

#include <stddef.h>
#include <stdint.h>
#include <sys/uio.h>

enum { CHECKSUM_SIZE = 8 };

uint64_t checksum_bytes(const void *bytes, size_t size, uint64_t seed);

/* The checksum, with seed 0, of the pieces laid end to end. */
uint64_t checksum_pieces(const struct iovec *pieces, size_t count);

#endif
