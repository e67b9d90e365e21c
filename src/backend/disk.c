#include "backend/disk.h"

#include <glob.h>
#include <mntent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "backend/checksum.h"
#include "util/path.h"

enum { MAX_STACKED_DEVICES = 16 };

struct holder {
    size_t length; /* of its mount point, which the path starts with; zero for the root */
    bool is_btrfs;
    char source[PATH_MAX];
};

/* Finds the entry of a mount table that is nearest above the first so many bytes of a path. */
static void find_holder(const char *table_name, const char *path, size_t limit,
                        struct holder *holder)
{
    FILE *const table = setmntent(table_name, "re");
    struct mntent entry;
    char line[4 * PATH_MAX];

    *holder = (struct holder){0};
    if (!table)
        return;
    while (getmntent_r(table, &entry, line, sizeof line)) {
        size_t length = strlen(entry.mnt_dir);

        while (length > 0 && entry.mnt_dir[length - 1] == '/')
            entry.mnt_dir[--length] = '\0';
        if (length < holder->length || length > limit || !path_is_within(path, entry.mnt_dir))
            continue;
        holder->length = length;
        holder->is_btrfs = strcmp(entry.mnt_type, "btrfs") == 0;
        (void)snprintf(holder->source, sizeof holder->source, "%s", entry.mnt_fsname);
    }
    endmntent(table);
}

static void find_mount(const char *path, size_t limit, struct holder *holder)
{
    find_holder("/proc/self/mounts", path, limit, holder);
}

/* Moves from a block device's folder in sysfs to that of the only device beneath it, if any. */
static bool step_down(char folder[PATH_MAX])
{
    char name[PATH_MAX + 16];
    glob_t beneath;

    (void)snprintf(name, sizeof name, "%s/partition", folder);
    if (access(name, F_OK) == 0) {
        *strrchr(folder, '/') = '\0';
        return true;
    }
    (void)snprintf(name, sizeof name, "%s/slaves/*", folder);
    if (glob(name, GLOB_NOSORT, NULL, &beneath) != 0)
        return false;
    const bool stepped = beneath.gl_pathc == 1 && realpath(beneath.gl_pathv[0], folder);
    globfree(&beneath);
    return stepped;
}

bool disk_find_whole(uint64_t file_system, char folder[PATH_MAX])
{
    char link[64];

    (void)snprintf(link, sizeof link, "/sys/dev/block/%u:%u", major(file_system),
                   minor(file_system));
    if (!realpath(link, folder))
        return false;
    for (unsigned depth = 0; depth < MAX_STACKED_DEVICES && step_down(folder);)
        depth++;
    return true;
}

static uint64_t disk_of(uint64_t device)
{
    char folder[PATH_MAX];

    return disk_find_whole(device, folder) ? checksum_bytes(folder, strlen(folder), 0) : device;
}

/* Each subvolume has a device number of its own, but all their mounts name the same source. */
static uint64_t device_of_btrfs(const char *source)
{
    struct stat node;

    if (stat(source, &node) == 0 && S_ISBLK(node.st_mode))
        return node.st_rdev;
    return checksum_bytes(source, strlen(source), 0);
}

struct disk_site disk_locate(const char *path, uint64_t device)
{
    struct disk_site site;
    struct holder holder;

    find_mount(path, strlen(path), &holder);
    site.file_system = holder.is_btrfs ? device_of_btrfs(holder.source) : device;
    site.disk = disk_of(site.file_system);
    site.mount = checksum_bytes(path, holder.length, 0);
    if (holder.length > 0)
        find_mount(path, holder.length - 1, &holder);
    site.mount_beneath = checksum_bytes(path, holder.length, 0);
    return site;
}

bool disk_is_not_mounted(const char *path, char mountpoint[PATH_MAX])
{
    const char *const fstab = secure_getenv("LIBMOUNT_FSTAB"); /* as for mount(8) */
    struct holder wanted;
    struct holder mounted;

    find_holder(fstab ? fstab : "/etc/fstab", path, strlen(path), &wanted);
    find_mount(path, strlen(path), &mounted);
    (void)snprintf(mountpoint, PATH_MAX, "%.*s", (int)wanted.length, path);
    return wanted.length > mounted.length;
}
