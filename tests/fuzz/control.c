/* Messages between a command and a daemon. What decodes must encode to the same bytes. */
#include <errno.h>
#include <string.h>

#include "control/protocol.h"
#include "fuzz.h"

static struct request request;
static struct reply reply;
static uint8_t encoded[PROTOCOL_MAX_SIZE];

void fuzz_prepare(void)
{
    request.path_count = 2;
    request.paths[0][0] = request.paths[1][0] = '/';
    for (request.verb = 0; request.verb < VERB_COUNT; request.verb++)
        fuzz_add_seed(encoded, protocol_encode_request(&request, encoded));

    reply.status.array.member_count = MIN_MEMBERS;
    for (reply.kind = 0; reply.kind < REPLY_KINDS; reply.kind++)
        fuzz_add_seed(encoded, protocol_encode_reply(&reply, encoded));
    reply.kind = REPLY_FAREWELL;
    reply.error = failure_set(&reply.failure, -EIO, "closing");
    fuzz_add_seed(encoded, protocol_encode_reply(&reply, encoded));
}

void fuzz_try(const uint8_t *bytes, size_t size)
{
    if (protocol_decode_request(bytes, size, &request) == 0) {
        REQUIRE(request.verb < VERB_COUNT && request.path_count <= MAX_MEMBERS);
        REQUIRE(protocol_encode_request(&request, encoded) == size);
        REQUIRE(memcmp(encoded, bytes, size) == 0);
    }
    if (protocol_decode_reply(bytes, size, &reply) == 0) {
        REQUIRE(reply.kind < REPLY_KINDS && reply.error <= 0);
        REQUIRE(protocol_encode_reply(&reply, encoded) == size);
        REQUIRE(memcmp(encoded, bytes, size) == 0);
    }
}
