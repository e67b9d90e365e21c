#include "control/paths.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "util/resolve.h"

static int append_components(char result[PATH_MAX], const char *path, struct failure *failure)
{
    size_t used = strcmp(result, "/") == 0 ? 0 : strlen(result);

    for (const char *at = path + strspn(path, "/"); *at; at += strspn(at, "/")) {
        const size_t length = strcspn(at, "/");

        if (used + length + 2 > PATH_MAX)
            return failure_set(failure, -ENAMETOOLONG, "%.200s...: the path is too long", path);
        if (length != 1 || *at != '.') {
            result[used++] = '/';
            memcpy(result + used, at, length);
            used += length;
        }
        at += length;
    }
    if (used == 0)
        result[used++] = '/';
    result[used] = '\0';
    return 0;
}

int path_make_absolute(const char *path, char absolute[PATH_MAX], struct failure *failure)
{
    absolute[0] = '\0';
    if (path[0] != '/' && !getcwd(absolute, PATH_MAX))
        return failure_set(failure, -errno, "the working directory: %s", strerror(errno));
    return append_components(absolute, path, failure);
}

static bool climbs(const char *path)
{
    const size_t length = strlen(path);

    return strstr(path, "/../") || (length >= 3 && strcmp(path + length - 3, "/..") == 0);
}

int path_resolve(const char *path, char resolved[PATH_MAX], struct failure *failure)
{
    char absolute[PATH_MAX];
    char existing[PATH_MAX];
    const int result = path_make_absolute(path, absolute, failure);

    if (result < 0)
        return result;
    memcpy(existing, absolute, strlen(absolute) + 1);
    for (int error;
         (error = resolve_patiently(*existing ? existing : "/", resolved, SPIN_UP_MS));) {
        char *const slash = strrchr(existing, '/');

        if (error == -ETIMEDOUT)
            return failure_set(failure, error, "%s: does not answer", path);
        if (!slash || climbs(absolute + (slash - existing)))
            return failure_set(failure, error, "%s: %s", path, strerror(-error));
        *slash = '\0';
    }
    return append_components(resolved, absolute + strlen(existing), failure);
}

/* The owner of a resolved path, or of as much of it as exists. */
static uid_t owner_of_nearest(const char *path)
{
    char nearest[PATH_MAX] = "";
    struct stat attributes = {0};

    memcpy(nearest, path, strlen(path) + 1);
    while (*nearest && lstat(nearest, &attributes) < 0)
        *strrchr(nearest, '/') = '\0';
    return attributes.st_uid;
}

int path_resolve_target(const char *path, char resolved[PATH_MAX], struct failure *failure)
{
    char part[PATH_MAX] = "";
    struct stat link;
    int result = path_resolve(path, resolved, failure);

    if (result == 0)
        result = path_make_absolute(path, part, failure);
    if (result < 0 || geteuid() != 0 || strcmp(part, resolved) == 0)
        return result;
    for (; *part; *strrchr(part, '/') = '\0') {
        if (lstat(part, &link) == 0 && S_ISLNK(link.st_mode) && link.st_uid != 0 &&
            link.st_uid != owner_of_nearest(resolved))
            return failure_set(failure, -EPERM,
                               "%s: is a link of user %u, and leads to what is not theirs; "
                               "if %s is meant, name that",
                               part, link.st_uid, resolved);
    }
    return 0;
}

bool path_is_within(const char *path, const char *directory)
{
    const size_t length = strcmp(directory, "/") == 0 ? 0 : strlen(directory);

    return strncmp(path, directory, length) == 0 && (path[length] == '/' || path[length] == '\0');
}

/* The kernel writes a space, a tab, a newline and a backslash as three octal digits. */
static bool unescape_path(const char *field, char path[PATH_MAX])
{
    for (size_t used = 0; used < PATH_MAX; used++) {
        if (field[0] == '\\' && strspn(field + 1, "01234567") >= 3) {
            path[used] = (char)((field[1] - '0') << 6 | (field[2] - '0') << 3 | (field[3] - '0'));
            field += 4;
        } else if ((path[used] = *field++) == '\0') {
            return true;
        }
    }
    return false;
}

/* The fields are those of /proc/PID/mountinfo in proc(5). */
static bool parse_mount(char *line, struct mount_entry *mount)
{
    static const char our_type[] = " - fuse.ccodefs ";
    static const char owner_key[] = ",user_id=";
    const char *const type = strstr(line, " - ");
    const char *const owner = type ? strstr(strrchr(type, ' '), owner_key) : NULL;
    char *fields[5];
    char *end;

    mount->is_ours = owner && strncmp(type, our_type, sizeof our_type - 1) == 0;
    mount->owner = owner ? (uid_t)strtoul(owner + sizeof owner_key - 1, NULL, 10) : 0;
    for (size_t i = 0; i < sizeof fields / sizeof fields[0]; i++) {
        if (!(fields[i] = strsep(&line, " ")))
            return false;
    }
    const unsigned major = (unsigned)strtoul(fields[2], &end, 10);
    if (*end != ':')
        return false;
    mount->device = makedev(major, (unsigned)strtoul(end + 1, NULL, 10));
    return unescape_path(fields[4], mount->path);
}

bool path_find_mount(const char *path, struct mount_entry *mount)
{
    FILE *const table = fopen("/proc/self/mountinfo", "re");
    struct mount_entry entry;
    char *line = NULL;
    size_t capacity = 0;
    bool found = false;

    if (!table)
        return false;
    while (getline(&line, &capacity, table) > 0) {
        if (parse_mount(line, &entry) && path_is_within(path, entry.path) &&
            (!found || strlen(entry.path) >= strlen(mount->path))) {
            *mount = entry;
            found = true;
        }
    }
    free(line);
    (void)fclose(table);
    return found;
}

bool path_is_our_mount(const char *path, struct mount_entry *mount)
{
    return path_find_mount(path, mount) && mount->is_ours && strcmp(mount->path, path) == 0;
}
