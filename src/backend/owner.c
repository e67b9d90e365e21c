#include "backend/owner.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/magic.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/fsuid.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "backend/sizes.h"

static _Atomic uid_t user;
static _Atomic gid_t group;

/* The owners that these hosts show may be another machine's users, or made up. */
static bool knows_our_users(const char *backend)
{
    struct statfs host;

    if (statfs(backend, &host) != 0)
        return false;
    const uint32_t type = (uint32_t)host.f_type;
    return type != FUSE_SUPER_MAGIC && type != NFS_SUPER_MAGIC && type != CIFS_SUPER_MAGIC &&
           type != SMB2_SUPER_MAGIC;
}

static bool find_label(const char *backend, struct stat *label)
{
    char path[PATH_MAX + 16];

    for (unsigned copy = 0; copy < 2; copy++) {
        (void)snprintf(path, sizeof path, "%s/label.%u", backend, copy);
        if (lstat(path, label) == 0)
            return true;
    }
    return false;
}

void owner_learn(const char *const backends[], size_t count)
{
    struct stat labels[MAX_MEMBERS];
    size_t found = 0;

    user = 0;
    for (size_t i = 0; i < count && found < MAX_MEMBERS && geteuid() == 0; i++)
        found += knows_our_users(backends[i]) && find_label(backends[i], &labels[found]);
    for (size_t i = 0; i < found; i++) {
        size_t same = 0;

        for (size_t j = 0; j < found; j++)
            same += labels[j].st_uid == labels[i].st_uid;
        if (2 * same > found) {
            group = labels[i].st_gid;
            user = labels[i].st_uid;
            return;
        }
    }
}

uid_t owner_user(void)
{
    return user;
}

/* For this thread alone. What it makes is the owner's from the start, whenever a crash may come. */
static void act_as_owner(void)
{
    setfsgid(group);
    setfsuid(user);
}

static int act_as_root(int result)
{
    const int error = errno;

    setfsuid(0);
    setfsgid(getegid());
    errno = error;
    return result;
}

bool owner_has(const char *path)
{
    struct stat directory;

    return lstat(path, &directory) == 0 && directory.st_uid == user;
}

bool owner_can_reach(const char *path)
{
    struct stat directory;

    if (user == 0)
        return true;
    act_as_owner();
    return act_as_root(lstat(path, &directory)) == 0 || errno != EACCES;
}

static int close_after(int handle, int result)
{
    const int error = errno;

    close(handle);
    errno = error;
    return result;
}

/* Opens the directory that holds a name, through no link, and moves the name on to its last part.
 */
static int open_parent(int directory, const char **name)
{
    const int flags = O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC;
    int parent = openat(directory, **name == '/' ? "/" : ".", flags);

    *name += strspn(*name, "/");
    for (const char *slash; parent >= 0 && (slash = strchr(*name, '/')); *name = slash + 1) {
        char part[PATH_MAX];

        (void)snprintf(part, sizeof part, "%.*s", (int)(slash - *name), *name);
        parent = close_after(parent, openat(parent, part, flags));
    }
    if (**name == '\0')
        *name = ".";
    return parent;
}

/* Some hosts have no owners to change, and let everyone in or nobody. */
static void hand_over(int parent, const char *name)
{
    if (fchownat(parent, name, user, group, AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH) != 0)
        errno = 0;
}

static int create_file(int parent, const char *name, int flags, mode_t mode)
{
    act_as_owner();
    int handle = act_as_root(openat(parent, name, flags, mode));

    if (handle >= 0 || errno != EACCES)
        return handle;
    hand_over(parent, "");
    act_as_owner();
    handle = act_as_root(openat(parent, name, flags, mode));
    return handle >= 0 || errno != EACCES ? handle : openat(parent, name, flags, mode);
}

int owner_openat(int directory, const char *name, int flags, mode_t mode)
{
    if (user == 0)
        return openat(directory, name, flags, mode);

    const int parent = open_parent(directory, &name);
    if (parent < 0)
        return parent;
    flags |= O_NOFOLLOW;
    int handle = openat(parent, name, flags & ~O_CREAT);
    if (handle < 0 && errno == ENOENT && (flags & O_CREAT))
        handle = create_file(parent, name, flags, mode);
    return close_after(parent, handle);
}

int owner_mkdirat(int directory, const char *name, mode_t mode)
{
    if (user == 0)
        return mkdirat(directory, name, mode);

    const int parent = open_parent(directory, &name);
    if (parent < 0)
        return parent;
    act_as_owner();
    int result = act_as_root(mkdirat(parent, name, mode));
    /* Where the owner may not make it, neither can the owner put something else in its place. */
    if (result < 0 && errno == EACCES && (result = mkdirat(parent, name, mode)) == 0)
        hand_over(parent, name);
    return close_after(parent, result);
}
