/* The parts of control and of the command line that need no volume. */
#include <errno.h>
#include <string.h>
#include <sys/stat.h>

#include "cli/quantity.h"
#include "control/protocol.h"
#include "tap.h"
#include "util/path.h"

static uint8_t bytes[PROTOCOL_MAX_SIZE];
static struct request request, request_copy;
static struct reply reply, reply_copy;

static bool same_bytes(const void *a, const void *b, size_t size)
{
    return memcmp(a, b, size) == 0;
}

static size_t encode_replace(void)
{
    request.verb = VERB_REPLACE;
    request.force = true;
    request.limit = UINT64_MAX;
    request.path_count = 2;
    memcpy(request.paths[0], "/old\n\xff", 7);
    memcpy(request.paths[1], "/new", 5);
    return protocol_encode_request(&request, bytes);
}

static void request_survives_the_wire(void)
{
    EXPECT(protocol_decode_request(bytes, encode_replace(), &request_copy) == 0);
    EXPECT(same_bytes(&request, &request_copy, sizeof request));
}

static void largest_status_survives_the_wire(void)
{
    struct status *const status = &reply.status;

    reply.kind = REPLY_STATUS;
    status->array.member_count = MAX_MEMBERS;
    status->array.redundancy = FULL_REDUNDANCY - MAX_MEMBERS;
    for (size_t i = 0; i < MAX_MEMBERS; i++) {
        memset(status->array.members[i].path, '/', PATH_MAX - 1);
        status->array.members[i].state = MEMBER_FAILED;
        status->array.members[i].errors[ERROR_CHECKSUM] = i;
    }
    status->starter_size = sizeof status->starter;
    status->facts.names_size = sizeof status->facts.names;
    memset(status->facts.names, 'x', sizeof status->facts.names - 1);
    status->facts.scrub.finished_at = -1;
    status->jobs[SLOT_SCRUB].kind = JOB_SCRUB;
    status->jobs[SLOT_SCRUB].progress.unrecoverable = 7;
    EXPECT(protocol_decode_reply(bytes, protocol_encode_reply(&reply, bytes), &reply_copy) == 0);
    EXPECT(same_bytes(&reply, &reply_copy, sizeof reply));

    /* Format 1's daemon leaves out ten numbers for each member, five more, and a job. */
    const size_t size =
        protocol_encode_reply(&reply, bytes) - (MAX_MEMBERS * 10 + 5 + 14) * sizeof(uint64_t);
    EXPECT(protocol_decode_reply(bytes, size, &reply_copy) == 0);
    EXPECT(reply_copy.status.array.member_count == status->array.member_count);
    EXPECT(reply_copy.status.daemon_is_old && reply_copy.status.array.format == 1);
    EXPECT(reply_copy.status.code_length == status->array.member_count);
}

static void message_of_the_wrong_size_or_version_is_refused(void)
{
    const size_t size = encode_replace();

    for (size_t cut = 0; cut < size; cut++)
        EXPECT(protocol_decode_request(bytes, cut, &request_copy) == -EBADMSG);
    EXPECT(protocol_decode_request(bytes, size + 1, &request_copy) == -EBADMSG);
    bytes[0]++;
    EXPECT(protocol_decode_request(bytes, size, &request_copy) == -EPROTONOSUPPORT);
}

static void whatever_is_accepted_is_in_range(void)
{
    static const uint8_t values[] = {0, 1, 2, 61, 255};
    static uint8_t again[PROTOCOL_MAX_SIZE];
    const size_t size = encode_replace();
    const struct request *const copy = &request_copy;

    for (size_t trial = 0; trial < size * sizeof values; trial++) {
        encode_replace();
        bytes[trial % size] = values[trial / size];
        if (protocol_decode_request(bytes, size, &request_copy) < 0)
            continue;
        EXPECT(copy->verb < VERB_COUNT && copy->slot < SLOT_COUNT && copy->path_count == 2);
        EXPECT(copy->paths[0][0] == '/' && copy->paths[1][0] == '/');
        EXPECT(protocol_encode_request(&request_copy, again) == size);
        EXPECT(same_bytes(bytes, again, size));
    }
}

static bool resolves_to(const char *path, const char *top, const char *rest)
{
    char resolved[PATH_MAX];
    struct failure failure;

    return path_resolve(path, resolved, &failure) == 0 &&
           strncmp(resolved, top, strlen(top)) == 0 && strcmp(resolved + strlen(top), rest) == 0;
}

static void paths_resolve_as_far_as_they_exist(void)
{
    char folder[] = "/tmp/ccodefs-paths.XXXXXX";
    char top[PATH_MAX];

    EXPECT(mkdtemp(folder) && realpath(folder, top) && chdir(top) == 0);
    EXPECT(mkdir("real", 0700) == 0 && symlink("real", "link") == 0);
    const bool follows = resolves_to("./link//new/./er/", top, "/real/new/er");
    const bool climbs = resolves_to("link/../other", top, "/other");
    const bool guesses = resolves_to("absent/../real", top, "/real") ||
                         resolves_to("absent/../real", top, "/absent/../real");
    EXPECT(unlink("link") == 0 && rmdir("real") == 0 && rmdir(top) == 0);
    EXPECT(follows && climbs && !guesses);
    EXPECT(resolves_to("//", "/", "") && resolves_to("/no such place", "/no such place", ""));
}

static void path_is_within_whole_names_only(void)
{
    EXPECT(path_is_within("/mnt", "/mnt") && path_is_within("/mnt/a", "/mnt"));
    EXPECT(path_is_within("/mnt", "/") && path_is_within("/", "/"));
    EXPECT(!path_is_within("/mnt2", "/mnt") && !path_is_within("/", "/mnt"));
}

static void quantities_are_read_as_people_type_them(void)
{
    static const char *const wrong[] = {"",    "M",  "-1",  " 1",    "1 M",      "1X",   "1.5",
                                        "1e3", "1.", "1Mi", "1.1e9", "8388608T", "0x10", "1Mb"};
    uint64_t value;
    unsigned seconds;

    EXPECT(quantity_parse_size("0100", &value) && value == 100);
    EXPECT(quantity_parse_size("64k", &value) && value == 65536);
    EXPECT(quantity_parse_size("1.5GiB", &value) && value == UINT64_C(3) << 29);
    EXPECT(quantity_parse_rate("50MB/s", &value) && value == 50 << 20);
    EXPECT(quantity_parse_rate("50mb/s", &value) && value == 50 << 20);
    EXPECT(quantity_parse_size("2gib", &value) && value == UINT64_C(2) << 30);
    for (size_t i = 0; i < sizeof wrong / sizeof wrong[0]; i++)
        EXPECT(!quantity_parse_rate(wrong[i], &value));
    EXPECT(quantity_parse_seconds("30", &seconds) && seconds == 30);
    EXPECT(quantity_parse_seconds("10m", &seconds) && seconds == 600);
    EXPECT(quantity_parse_seconds("1d 1.1h 2mins 3s", &seconds) && seconds == 86400 + 3960 + 123);
    EXPECT(quantity_parse_seconds(".5H 2 MINS", &seconds) && seconds == 1920);
    EXPECT(!quantity_parse_seconds("1M", &seconds));
    EXPECT(!quantity_parse_seconds("4294967297", &seconds));
}

int main(void)
{
    static const struct tap_test tests[] = {
        {"a request survives the wire", request_survives_the_wire},
        {"the largest status survives the wire", largest_status_survives_the_wire},
        {"a message of the wrong size or version is refused",
         message_of_the_wrong_size_or_version_is_refused},
        {"whatever request is accepted is in range", whatever_is_accepted_is_in_range},
        {"paths resolve as far as they exist", paths_resolve_as_far_as_they_exist},
        {"a path is within whole names only", path_is_within_whole_names_only},
        {"quantities are read as people type them", quantities_are_read_as_people_type_them},
    };

    return TAP_RUN(tests);
}
