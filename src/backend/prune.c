#include "backend/prune.h"

#include <string.h>

enum { AT_ONCE = 256 }; /* so that an op ends well within a timeout */

struct listing {
    enum zone top;
    const uint64_t *kept_zones;
    const char *folder; /* NULL while it is folders that are listed */
    size_t count;
    struct file_id found[AT_ONCE];
};

static int collect(void *argument, const char *name)
{
    struct listing *const listing = argument;
    struct file_id *const file = &listing->found[listing->count];

    if (file_parse_name(listing->top, listing->folder ? listing->folder : name,
                        listing->folder ? name : NULL, file) &&
        !(listing->kept_zones[file->zone / 64] >> file->zone % 64 & 1))
        listing->count++;
    return listing->count == AT_ONCE;
}

static void list(const struct directory *directory, const char *name, struct listing *listing)
{
    const struct io *const io = directory->io;
    const int handle = io->open(io->context, directory->handle, name, IO_OPEN_DIRECTORY);

    if (handle >= 0) {
        (void)io->list(io->context, handle, collect, listing);
        io->close(io->context, handle);
    }
}

static bool prune_folder(const struct directory *directory, const struct listing *folders,
                         struct file_id first)
{
    const struct io *const io = directory->io;
    char folder[FILE_NAME_SIZE];
    char name[FILE_NAME_SIZE];
    bool any = false;

    file_folder_name(first, folder);

    struct listing files = {folders->top, folders->kept_zones, strchr(folder, '/') + 1, 0, {{0}}};
    list(directory, folder, &files);
    for (size_t i = 0; i < files.count; i++) {
        file_name(files.found[i], name);
        any |= io->remove(io->context, directory->handle, name) == 0;
    }
    return io->remove(io->context, directory->handle, folder) == 0 || any;
}

bool prune_some(struct directory *directory, const uint64_t kept_zones[2])
{
    for (enum zone top = ZONE_META; top <= ZONE_DATA; top++) {
        struct listing folders = {.top = top, .kept_zones = kept_zones};

        list(directory, file_zone_name(top), &folders);
        for (size_t i = 0; i < folders.count; i++) {
            if (prune_folder(directory, &folders, folders.found[i]))
                return true;
        }
    }
    return false;
}
