#include "cli/mount_options.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "backend/checksum.h"
#include "cli/command.h"
#include "cli/quantity.h"
#include "control/access.h"
#include "fuse/serve.h"
#include "util/log.h"
#include "util/path.h"
#include "util/resolve.h"

#define DEFAULT_SPARE_DELAY 60
#define SPELL(number) #number
#define BY_DEFAULT(number) " (default " SPELL(number) ")"

enum { LEAST_CACHE_SIZE = 4 << 20 };

enum setting {
    SET_READ_ONLY,
    SET_WRITABLE,
    SET_DEGRADED,
    SET_REMOUNT,
    SET_LINKS,
    SET_TIMEOUT,
    SET_CACHE,
    SET_REPAIR_LIMIT,
    SET_EVENT_PROGRAM,
    SET_SPARE,
    SET_SPARE_DELAY,
    SET_SOURCE,
    SET_RELATIME,
    SET_NOATIME,
    SET_STRICTATIME,
    SET_NODIRATIME,
    SET_DIRATIME,
};

/* One without help is another spelling, or undoes one. */
static const struct known_option {
    const char *name;
    const char *value;
    enum setting setting;
    const char *help;
} known_options[] = {
    {"ro", NULL, SET_READ_ONLY, "write nothing to any disk"},
    {"rw", NULL, SET_WRITABLE, NULL},
    {"degraded", NULL, SET_DEGRADED, "let two of four disks, or one of three, go on"},
    {"remount", NULL, SET_REMOUNT, "change a mount to ro or rw, or its flags such as noexec"},
    {"nosymfollow", NULL, SET_LINKS, "follow no symbolic link"},
    {"symfollow", NULL, SET_LINKS, NULL},
    {"backend_timeout", "SECONDS", SET_TIMEOUT,
     "fail a silent disk; 0: never" BY_DEFAULT(DEFAULT_BACKEND_TIMEOUT)},
    {"cache_size", "SIZE", SET_CACHE, "memory for changed blocks, such as 64M; 4M or more"},
    {"repair_limit", "RATE", SET_REPAIR_LIMIT, "bytes a second for jobs that start by themselves"},
    {"on_event", "PROGRAM", SET_EVENT_PROGRAM,
     "run PROGRAM EVENT MOUNTPOINT MESSAGE on each event"},
    {"spare", "DIR", SET_SPARE, "rebuild a lost disk into DIR; may be repeated"},
    {"spare_delay", "SECONDS", SET_SPARE_DELAY,
     "wait so long for it to come back" BY_DEFAULT(DEFAULT_SPARE_DELAY)},
    {"fsname", "TEXT", SET_SOURCE, "the source that findmnt and df show"},
    {"relatime", NULL, SET_RELATIME, "update access times rarely (the default)"},
    {"atime", NULL, SET_RELATIME, NULL},
    {"nostrictatime", NULL, SET_RELATIME, NULL},
    {"noatime", NULL, SET_NOATIME, "never update them"},
    {"strictatime", NULL, SET_STRICTATIME, "always update them"},
    {"nodiratime", NULL, SET_NODIRATIME, "never update those of directories"},
    {"diratime", NULL, SET_DIRATIME, NULL},
};

enum { KNOWN_COUNT = sizeof known_options / sizeof known_options[0] };

/* For mount(8) and systemd, or from the kernel in a remount, or what is so anyway. */
static bool means_nothing_here(const char *name)
{
    static const char *const names[] = {
        "",        "defaults",   "auto",       "noauto",     "nofail",  "_netdev",  "user",
        "users",   "nouser",     "owner",      "group",      "silent",  "loud",     "comment",
        "uhelper", "lazytime",   "nolazytime", "norelatime", "user_id", "group_id", "seclabel",
        "acl",     "user_xattr", "nomand",     "noiversion",
    };

    for (size_t i = 0; i < sizeof names / sizeof names[0]; i++) {
        if (strcmp(name, names[i]) == 0)
            return true;
    }
    return strncasecmp(name, "x-", 2) == 0;
}

void mount_options_print_help(void)
{
    printf("\nOPTIONS, separated by commas:\n");
    for (const struct known_option *known = known_options; known < known_options + KNOWN_COUNT;
         known++) {
        if (known->help)
            command_print_item(known->name, '=', known->value, known->help);
    }
    command_print_item("allow_other", '=', NULL, "let other users in, as permissions allow");
    command_print_item("allow_root", '=', NULL, "let root in as well as the owner");
    command_print_item("auto_unmount", '=', NULL, "unmount if the daemon dies");
    printf("and the usual [no]suid, [no]dev, [no]exec, [a]sync and SELinux contexts.\n"
           "Those for mount(8), such as defaults, nofail, _netdev and x-*, are ignored.\n"
           "SECONDS may have units, as in 10m or 1h30m.\n\n"
           "Events: backend-failed, backend-returned, job-ended, damage-found, spare-failed.\n\n"
           "As mount.ccodefs, and so in fstab, the source is name=NAME, or :DIR:DIR:...\n"
           "with \\: for a colon. Without the first colon, systemd does not mount it when\n"
           "the first disk is dead.\n");
}

static void set_flag(struct mount_options *options, enum setting setting)
{
    struct volume_options *const volume = &options->volume;

    if (setting == SET_READ_ONLY || setting == SET_WRITABLE)
        volume->array.read_only = setting == SET_READ_ONLY;
    else if (setting == SET_DEGRADED)
        volume->array.degraded = true;
    else if (setting == SET_REMOUNT)
        options->remount = true;
    else if (setting == SET_NODIRATIME || setting == SET_DIRATIME)
        volume->fs.no_directory_atime = setting == SET_NODIRATIME;
    else if (setting == SET_RELATIME)
        volume->fs.atime = FS_ATIME_RELATIVE;
    else if (setting != SET_LINKS)
        volume->fs.atime = setting == SET_NOATIME ? FS_ATIME_NEVER : FS_ATIME_ALWAYS;
}

static bool set_number(struct mount_options *options, enum setting setting, const char *value)
{
    uint64_t size;

    if (setting == SET_TIMEOUT)
        return quantity_parse_seconds(value, &options->volume.array.backend_timeout);
    if (setting == SET_SPARE_DELAY)
        return quantity_parse_seconds(value, &options->spares.delay);
    if (setting == SET_REPAIR_LIMIT)
        return quantity_parse_rate(value, &options->repair_limit);
    if (!quantity_parse_size(value, &size) || size < LEAST_CACHE_SIZE || size > SIZE_MAX / 2)
        return false;
    options->volume.array.cache_size = (size_t)size;
    return true;
}

/* A spare whose disk hangs is no reason not to mount. */
static int add_spare(struct spare_settings *spares, const char *value, struct failure *failure)
{
    char *const path = spares->paths[spares->count++];

    if (resolve_patiently(value, path, SHORT_GRACE_MS) != -ETIMEDOUT)
        return path_resolve_target(value, path, failure);
    log_message(LOG_LEVEL_WARNING, "%s: does not answer; going on without this spare", value);
    spares->count--;
    return 0;
}

static int set_value(struct mount_options *options, const struct known_option *known,
                     const char *value, struct failure *failure)
{
    struct spare_settings *const spares = &options->spares;

    if (known->setting == SET_EVENT_PROGRAM)
        return path_make_absolute(value, options->event_program, failure);
    if (known->setting == SET_SPARE && spares->count == MAX_SPARES)
        return failure_set(failure, -E2BIG, "spare: there can be %d at most", MAX_SPARES);
    if (known->setting == SET_SPARE)
        return add_spare(spares, value, failure);
    if (known->setting == SET_SOURCE)
        (void)snprintf(options->source, sizeof options->source, "%s", value);
    else if (!set_number(options, known->setting, value))
        return failure_set(
            failure, -EINVAL, "%s: '%s' will not do as %s%s", known->name, value, known->value,
            strcmp(known->value, "SECONDS") == 0 ? "; write it as in 90, 10m or 1h30m" : "");
    return 0;
}

static int pass_to_kernel(struct mount_options *options, const char *option,
                          struct failure *failure)
{
    const size_t used = strlen(options->kernel);
    const size_t room = sizeof options->kernel - used;

    if ((size_t)snprintf(options->kernel + used, room, "%s%s", used ? "," : "", option) >= room)
        return failure_set(failure, -E2BIG, "mount options: too many");
    return 0;
}

/* The option as it was written, and as a name and a value free of quotes and backslashes. */
struct item {
    char written[PATH_MAX];
    char name[PATH_MAX];
    const char *value; /* NULL if there is no '=' */
};

static int apply(struct mount_options *options, const struct item *item, bool sloppy,
                 struct failure *failure)
{
    const struct known_option *known = known_options;

    mount_table_apply_option(item->written, &options->flags_set, &options->flags_cleared);
    while (known < known_options + KNOWN_COUNT && strcmp(known->name, item->name) != 0)
        known++;
    if (known == known_options + KNOWN_COUNT) {
        if (serve_takes_option(item->written))
            return pass_to_kernel(options, item->written, failure);
        if (sloppy || means_nothing_here(item->name))
            return 0;
        return failure_set(failure, -EINVAL, "%s: no such mount option", item->written);
    }
    if (known->value && (!item->value || !*item->value))
        return failure_set(failure, -EINVAL, "%s: write it as %s=%s", known->name, known->name,
                           known->value);
    if (known->value && known->setting != SET_SOURCE)
        options->digest += checksum_bytes(item->written, strlen(item->written), 0);
    if (known->value)
        return set_value(options, known, item->value, failure);
    if (item->value)
        return failure_set(failure, -EINVAL, "%s: takes no value", known->name);
    set_flag(options, known->setting);
    return 0;
}

/* Moves the list on past one item. */
static int take_item(const char **list, struct item *item, struct failure *failure)
{
    const char *at = *list;
    bool quoted = false;
    size_t used = 0;

    for (; *at && (quoted || *at != ',') && at - *list < PATH_MAX - 2; at++) {
        if (*at == '"')
            quoted = !quoted;
        else
            item->name[used++] = *(at += at[0] == '\\' && at[1] != '\0');
    }
    if (quoted || (*at && *at != ','))
        return failure_set(failure, -EINVAL, "%.40s: %s", *list,
                           *at ? "the option is too long" : "a quote is not closed");
    item->name[used] = '\0';
    (void)snprintf(item->written, sizeof item->written, "%.*s", (int)(at - *list), *list);
    *list = at + (*at == ',');

    char *const equals = strchr(item->name, '=');
    item->value = equals ? equals + 1 : NULL;
    if (equals)
        *equals = '\0';
    return 0;
}

int mount_options_parse(const char *list, bool sloppy, struct mount_options *options,
                        struct failure *failure)
{
    int result = 0;

    memset(options, 0, sizeof *options);
    options->volume.array.backend_timeout = DEFAULT_BACKEND_TIMEOUT;
    options->volume.array.hurried = true;
    options->spares.delay = DEFAULT_SPARE_DELAY;
    while (result == 0 && list && *list) {
        struct item item = {0};

        list += strspn(list, " ");
        if (take_item(&list, &item, failure) < 0)
            return -EINVAL;
        result = apply(options, &item, sloppy, failure);
    }
    /* Access times are ours to keep. This is for findmnt, which would say relatime. */
    if (result == 0 && options->volume.fs.atime == FS_ATIME_NEVER)
        result = pass_to_kernel(options, "noatime", failure);
    return result;
}
