#include "control/mount_table.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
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

bool mount_table_find(const char *path, struct mount_entry *mount)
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

bool mount_table_is_ours(const char *path, struct mount_entry *mount)
{
    return mount_table_find(path, mount) && mount->is_ours && strcmp(mount->path, path) == 0;
}
