#include "util/path.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>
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
