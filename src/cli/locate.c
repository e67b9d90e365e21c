/* ccodefs locate: where a file's block and its parities lie. */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/cli.h"
#include "cli/print.h"
#include "cli/quantity.h"
#include "control/client.h"
#include "util/json.h"
#include "util/memory.h"
#include "util/path.h"

/* Also makes the kernel hand over what it has cached for writing, which has no block until then. */
static int identify_file(const char *path, uint64_t *inode, struct failure *failure)
{
    struct stat attributes;

    if (stat(path, &attributes) < 0)
        return failure_set(failure, -errno, "%s: %s", path, strerror(errno));
    if (!S_ISREG(attributes.st_mode))
        return failure_set(failure, -EINVAL, "%s: not a regular file", path);
    const int file = open(path, O_RDONLY | O_CLOEXEC);
    if (file >= 0) {
        (void)fdatasync(file);
        close(file);
    }
    *inode = attributes.st_ino;
    return 0;
}

static int ask(const char *path, struct request *request, struct reply *reply,
               struct failure *failure)
{
    char resolved[PATH_MAX];
    struct mount_entry mount;
    struct client *client = NULL;
    int result = path_resolve(path, resolved, failure);

    if (result < 0)
        return result;
    if (!mount_table_find(resolved, &mount) || !mount.is_ours)
        return failure_set(failure, -EINVAL, "%s: not on a mounted ccodefs volume", path);
    result = client_find_mount(&mount, &client, failure);
    if (result == 0)
        result = identify_file(path, &request->inode, failure);
    if (result == 0 && client_call(client, request, reply) < 0)
        result = failure_set(failure, reply->error, "%s: %s", path, reply->failure.text);
    client_close(client);
    return result;
}

static void write_location(struct json *json, const char *key, const struct cell_location *location)
{
    json_begin_object(json, key);
    json_uint(json, "backend", location->backend);
    json_string(json, "file", location->file);
    json_uint(json, "offset", location->offset);
    json_end_object(json);
}

static void print_json(const struct cell_location locations[LOCATION_COUNT])
{
    struct json json = {.out = stdout};

    json_begin_object(&json, NULL);
    write_location(&json, "data", &locations[0]);
    json_begin_array(&json, "parity");
    for (size_t i = 1; i < LOCATION_COUNT; i++)
        write_location(&json, NULL, &locations[i]);
    json_end_array(&json);
    json_end_object(&json);
}

static void print_table(const struct cell_location locations[LOCATION_COUNT])
{
    for (size_t i = 0; i < LOCATION_COUNT; i++)
        print_line("%-6s  backend %-2u  offset %-10" PRIu64 "  %s", i == 0 ? "data" : "parity",
                   locations[i].backend, locations[i].offset, locations[i].file);
}

static int run_locate(const struct invocation *invocation)
{
    struct failure failure;
    uint64_t offset;

    if (!quantity_parse_size(invocation->operands[1], &offset))
        return command_misuse(invocation, "OFFSET: '%s' is not a number of bytes",
                              invocation->operands[1]);
    struct request *const request = memory_zeroed(1, sizeof *request);
    struct reply *const reply = memory_zeroed(1, sizeof *reply);

    request->verb = VERB_LOCATE;
    request->offset = offset;
    const int result = ask(invocation->operands[0], request, reply, &failure);
    if (result == 0)
        (invocation->options[OPTION_JSON] ? print_json : print_table)(reply->locations);
    free(request);
    free(reply);
    return result < 0 ? command_fail(invocation, &failure) : EXIT_SUCCESS;
}

const struct command command_locate = {
    .name = "locate",
    .synopsis = "[--json] FILE OFFSET",
    .summary = "tell where a block and its parity are stored",
    .details = "Tells in which files on which disks the 4 KiB block at a byte OFFSET of a\n"
               "mounted FILE, and its two parity blocks, have their homes. On a writable volume\n"
               "it first brings those homes up to date.",
    .options = {{OPTION_JSON, "print JSON"}},
    .min_operands = 2,
    .max_operands = 2,
    .run = run_locate,
};
