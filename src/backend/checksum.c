#include "backend/checksum.h"

/* The dispatching header turns the plain names into ones that pick AVX2 or AVX-512 at run time. */
#ifdef HAVE_XXH3_64BITS_WITHSEED_DISPATCH
#include <xxh_x86dispatch.h>
#else
#include <xxhash.h>
#endif

#include "util/memory.h"

uint64_t checksum_bytes(const void *bytes, size_t size, uint64_t seed)
{
    return XXH3_64bits_withSeed(bytes, size, seed);
}

uint64_t checksum_pieces(const struct iovec *pieces, size_t count)
{
    XXH3_state_t *state;

    for (unsigned tries = 0; !(state = XXH3_createState());)
        memory_wait(&tries);
    XXH3_64bits_reset(state);
    for (size_t i = 0; i < count; i++)
        XXH3_64bits_update(state, pieces[i].iov_base, pieces[i].iov_len);

    const uint64_t sum = XXH3_64bits_digest(state);
    XXH3_freeState(state);
    return sum;
}
