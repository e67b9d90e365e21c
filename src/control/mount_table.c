#include "control/mount_table.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/sysmacros.h>

#include "util/path.h"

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

bool mount_table_apply_option(const char *option, unsigned long *set, unsigned long *cleared)
{
    static const struct {
        const char *on;
        const char *off;
        unsigned long flag;
    } flags[] = {
        {"ro", "rw", MS_RDONLY},           {"nosuid", "suid", MS_NOSUID},
        {"nodev", "dev", MS_NODEV},        {"noexec", "exec", MS_NOEXEC},
        {"sync", "async", MS_SYNCHRONOUS}, {"nosymfollow", "symfollow", MOUNT_NO_SYMLINKS}};

    for (size_t i = 0; i < sizeof flags / sizeof flags[0]; i++) {
        const bool on = strcmp(option, flags[i].on) == 0;

        if (on || strcmp(option, flags[i].off) == 0) {
            *(on ? set : cleared) |= flags[i].flag;
            *(on ? cleared : set) &= ~flags[i].flag;
            return true;
        }
    }
    return false;
}

static void parse_options(char *list, struct mount_entry *mount)
{
    static const char owner_key[] = "user_id=";

    for (const char *option; (option = strsep(&list, ",\n"));) {
        unsigned long set = 0;
        unsigned long cleared = 0;

        mount_table_apply_option(option, &set, &cleared);
        mount->flags |= set;
        if (strncmp(option, owner_key, sizeof owner_key - 1) == 0) {
            mount->owner = (uid_t)strtoul(option + sizeof owner_key - 1, NULL, 10);
            mount->is_ours = strcmp(mount->type, "fuse.ccodefs") == 0;
        }
    }
}

static bool split_fields(char *line, char *fields[], size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (!(fields[i] = strsep(&line, " ")))
            return false;
    }
    return true;
}

/* The fields are those of /proc/PID/mountinfo in proc(5), before its dash and after. */
static bool parse_mount(char *line, struct mount_entry *mount)
{
    char *const dash = strstr(line, " - ");
    char *before[6];
    char *after[3];
    char *end;

    if (!dash || !split_fields(dash + 3, after, 3) || !split_fields(line, before, 6))
        return false;
    const unsigned major = (unsigned)strtoul(before[2], &end, 10);
    if (*end != ':')
        return false;
    *mount = (struct mount_entry){.device = makedev(major, (unsigned)strtoul(end + 1, NULL, 10))};
    (void)snprintf(mount->type, sizeof mount->type, "%s", after[0]);
    parse_options(before[5], mount);
    parse_options(after[2], mount);
    if (!unescape_path(after[1], mount->source))
        mount->source[0] = '\0';
    return unescape_path(before[4], mount->path);
}

void mount_table_visit(mount_visitor *visit, void *argument)
{
    FILE *const table = fopen("/proc/self/mountinfo", "re");
    struct mount_entry entry;
    char *line = NULL;
    size_t capacity = 0;

    if (!table)
        return;
    while (getline(&line, &capacity, table) > 0) {
        if (parse_mount(line, &entry))
            visit(argument, &entry);
    }
    free(line);
    (void)fclose(table);
}

struct nearest {
    const char *path;
    struct mount_entry *mount;
    bool found;
};

static void keep_nearest(void *argument, const struct mount_entry *entry)
{
    struct nearest *const nearest = argument;

    if (path_is_within(nearest->path, entry->path) &&
        (!nearest->found || strlen(entry->path) >= strlen(nearest->mount->path))) {
        *nearest->mount = *entry;
        nearest->found = true;
    }
}

bool mount_table_find(const char *path, struct mount_entry *mount)
{
    struct nearest nearest = {path, mount, false};

    mount_table_visit(keep_nearest, &nearest);
    return nearest.found;
}

bool mount_table_is_ours(const char *path, struct mount_entry *mount)
{
    return mount_table_find(path, mount) && mount->is_ours && strcmp(mount->path, path) == 0;
}
