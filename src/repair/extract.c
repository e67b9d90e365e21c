/*
 * The walk keeps one host directory open, however deep the tree. The destination is closed to
 * other users until the end, so nobody can swap a link in under it.
 */
#include "repair/extract.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "repair/extract_node.h"
#include "util/memory.h"

enum { DIRECTORY_FLAGS = O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC };

/* A directory that is being copied. */
struct frame {
    struct stat attributes;
    bool has_attributes;
    uint64_t position;
    const char *route; /* what is left of the one path to follow from here; NULL for everything */
    size_t path_length;
};

/* Where a file with several names was first put, until all have been seen. */
struct first_name {
    uint64_t inode;
    uint64_t names_left;
    char path[];
};

struct walk {
    struct extractor extractor;
    int top;
    int directory; /* that of the last frame */
    size_t path_capacity;
    struct frame *frames;
    size_t depth;
    size_t frame_capacity;
    void *first_names; /* a tsearch() tree */
};

static void set_path(struct walk *walk, size_t length, const char *name)
{
    const size_t size = name ? strlen(name) + 1 : 0;
    char *const path =
        memory_grow(walk->extractor.path, &walk->path_capacity, length + size + 1, 1);

    path[length] = name ? '/' : '\0';
    if (name)
        memcpy(path + length + 1, name, size);
    walk->extractor.path = path;
}

/* Takes the next name off a route. Returns false at its end. */
static bool take_name(const char **route, char name[FS_NAME_MAX + 2])
{
    do {
        *route += strspn(*route, "/");
        const size_t length = strcspn(*route, "/");
        const size_t kept = length <= FS_NAME_MAX ? length : FS_NAME_MAX + 1;

        memcpy(name, *route, kept);
        name[kept] = '\0';
        *route += length;
    } while (strcmp(name, ".") == 0);
    return name[0] != '\0';
}

static const char *route_or_null(const char *route)
{
    char name[FS_NAME_MAX + 2];
    const char *rest = route;

    return route && take_name(&rest, name) ? route : NULL;
}

static int compare_first_names(const void *a, const void *b)
{
    const uint64_t left = ((const struct first_name *)a)->inode;
    const uint64_t right = ((const struct first_name *)b)->inode;

    return (left > right) - (left < right);
}

static void remember_name(struct walk *walk, const struct stat *attributes)
{
    const size_t size = strlen(walk->extractor.path);
    struct first_name *const first = memory_allocate(sizeof *first + size);

    first->inode = attributes->st_ino;
    first->names_left = attributes->st_nlink - 1;
    memcpy(first->path, walk->extractor.path + 1, size);
    memory_require(tsearch(first, &walk->first_names, compare_first_names));
}

static void copy_file(struct walk *walk, const struct extract_target *target)
{
    const struct first_name key = {.inode = target->attributes.st_ino};
    struct first_name *const *const found = tfind(&key, &walk->first_names, compare_first_names);
    struct first_name *const first = found ? *found : NULL;
    bool made = first && linkat(walk->top, first->path, target->directory, target->name, 0) == 0;

    if (first && !made)
        extract_report(&walk->extractor, "copied, since it cannot be linked", -errno);
    if (!made)
        made = extract_node(&walk->extractor, target);
    walk->extractor.totals->names += made;
    if (first && --first->names_left == 0) {
        tdelete(first, &walk->first_names, compare_first_names);
        free(first);
    } else if (!first && made && target->attributes.st_nlink > 1) {
        remember_name(walk, &target->attributes);
    }
}

static void push(struct walk *walk, struct frame frame)
{
    walk->frames = memory_grow(walk->frames, &walk->frame_capacity, walk->depth + 1, sizeof frame);
    walk->extractor.totals->whole_directory |= !frame.route;
    frame.path_length = strlen(walk->extractor.path);
    walk->frames[walk->depth++] = frame;
}

static void enter(struct walk *walk, const char *name, struct frame frame)
{
    for (size_t i = 0; i < walk->depth; i++) {
        if (walk->frames[i].attributes.st_ino == frame.attributes.st_ino) {
            extract_report(&walk->extractor, "left out: the directory lies inside itself", 0);
            return;
        }
    }
    const bool made = mkdirat(walk->directory, name, S_IRWXU) == 0 ||
                      (errno == EEXIST && walk->depth == 1 && strcmp(name, "lost+found") == 0);
    const int directory = made ? openat(walk->directory, name, DIRECTORY_FLAGS) : -1;
    if (directory < 0) {
        extract_report(&walk->extractor, "left out, with all that it holds", -errno);
        return;
    }
    close(walk->directory);
    walk->directory = directory;
    walk->extractor.totals->names++;
    push(walk, frame);
}

static void leave(struct walk *walk)
{
    const struct frame *const frame = &walk->frames[--walk->depth];
    struct extract_target target = {.directory = walk->top, .name = "."};

    set_path(walk, frame->path_length, NULL);
    if (walk->depth > 0) {
        target.directory = openat(walk->directory, "..", DIRECTORY_FLAGS);
        if (target.directory < 0) {
            extract_report(&walk->extractor, "all after this is left out", -errno);
            walk->depth = 0;
            return;
        }
        target.name = strrchr(walk->extractor.path, '/') + 1;
        close(walk->directory);
        walk->directory = target.directory;
    }
    target.attributes = frame->attributes;
    if (frame->has_attributes)
        extract_attributes(&walk->extractor, &target);
}

static void copy_entry(struct walk *walk, const char *name, const struct stat *listed,
                       const char *route)
{
    struct extract_target target = {.directory = walk->directory, .name = name};
    const int result = fs_getattr(walk->extractor.fs, listed->st_ino, &target.attributes);

    if (name[0] == '\0' || strchr(name, '/')) {
        extract_report(&walk->extractor, "left out: no file can have that name", 0);
    } else if (result < 0 && S_ISDIR(listed->st_mode)) {
        extract_report(&walk->extractor, "its attributes are left out", result);
        enter(walk, name, (struct frame){.attributes = *listed, .route = route});
    } else if (result < 0) {
        extract_report(&walk->extractor, "left out", result);
    } else if (S_ISDIR(target.attributes.st_mode)) {
        enter(walk, name,
              (struct frame){
                  .attributes = target.attributes, .has_attributes = true, .route = route});
    } else {
        copy_file(walk, &target);
    }
}

/* Returns 1 with the directory's next entry, or 0 at its end; gives the route beyond the entry. */
static ssize_t next_entry(struct fs *fs, struct frame *frame, struct fs_entry *entry,
                          const char **route)
{
    char name[FS_NAME_MAX + 2];

    *route = NULL;
    if (!frame->route) {
        const ssize_t count = fs_readdir(fs, frame->attributes.st_ino, frame->position, entry, 1);

        if (count <= 0)
            return count;
        const bool advances = entry->next > frame->position;
        frame->position = entry->next;
        return advances ? 1 : -EUCLEAN;
    }
    if (!take_name(&frame->route, name))
        return 0;
    *route = route_or_null(frame->route);
    frame->route = "";
    memcpy(entry->name, name, sizeof entry->name);
    const int result = fs_lookup(fs, frame->attributes.st_ino, name, &entry->attributes);
    return result < 0 ? result : 1;
}

static void step(struct walk *walk)
{
    struct frame *const frame = &walk->frames[walk->depth - 1];
    struct fs_entry entry;
    const char *route;
    const ssize_t count = next_entry(walk->extractor.fs, frame, &entry, &route);

    set_path(walk, frame->path_length, count > 0 ? entry.name : NULL);
    if (count < 0)
        extract_report(&walk->extractor, "the rest of the directory is left out", (int)count);
    if (count <= 0)
        leave(walk);
    else if (strcmp(entry.name, ".") != 0 && strcmp(entry.name, "..") != 0)
        copy_entry(walk, entry.name, &entry.attributes, route);
}

static int check_route(struct fs *fs, const char *path, struct failure *failure)
{
    struct stat attributes = {.st_ino = FS_ROOT, .st_mode = S_IFDIR};
    char name[FS_NAME_MAX + 2];

    for (const char *route = path; route && take_name(&route, name);) {
        if (strcmp(name, "..") == 0)
            return failure_set(failure, -EINVAL, "%s: give the path without '..'", path);
        const int result = S_ISDIR(attributes.st_mode)
                               ? fs_lookup(fs, attributes.st_ino, name, &attributes)
                               : -ENOTDIR;
        if (result < 0)
            return failure_set(failure, result, "%s: in the volume: %s", path, strerror(-result));
    }
    return 0;
}

static bool is_empty(const char *path)
{
    DIR *const directory = opendir(path);
    bool empty = true;

    if (!directory)
        return false;
    for (const struct dirent *entry; empty && (entry = readdir(directory));)
        empty = strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0 ||
                strcmp(entry->d_name, "lost+found") == 0;
    closedir(directory);
    return empty;
}

static int open_destination(const char *path, struct failure *failure)
{
    const bool exists = mkdir(path, S_IRWXU) == 0 || errno == EEXIST;
    const int top = exists ? open(path, DIRECTORY_FLAGS) : -1;

    if (top < 0)
        return failure_set(failure, -errno, "%s: %s", path, strerror(errno));
    if (!is_empty(path)) {
        close(top);
        return failure_set(failure, -ENOTEMPTY, "%s: not empty; extract into a new directory",
                           path);
    }
    /* Either can fail on a file system without owners, or in a directory lent to us. */
    if (fchown(top, geteuid(), (gid_t)-1) == 0)
        (void)fchmod(top, S_IRWXU);
    return top;
}

static void copy_tree(struct walk *walk)
{
    struct frame root = {.route = route_or_null(walk->extractor.order->path)};
    const int result = fs_getattr(walk->extractor.fs, FS_ROOT, &root.attributes);
    struct stat top;

    set_path(walk, 0, NULL);
    if (result < 0)
        extract_report(&walk->extractor, "its attributes are left out", result);
    root.attributes.st_ino = FS_ROOT;
    root.has_attributes = result == 0 && fstat(walk->top, &top) == 0 && top.st_uid == geteuid();
    push(walk, root);
    while (walk->depth > 0)
        step(walk);
    if (syncfs(walk->top) < 0)
        extract_report(&walk->extractor, "the copy may not be on its disk", -errno);
}

int extract_tree(struct fs *fs, const struct extract_order *order, struct extract_totals *totals,
                 struct failure *failure)
{
    const int result = check_route(fs, order->path, failure);
    const int top = result < 0 ? result : open_destination(order->destination, failure);

    if (top < 0)
        return top;
    struct walk *const walk = memory_zeroed(1, sizeof *walk);

    *totals = (struct extract_totals){0};
    walk->extractor.fs = fs;
    walk->extractor.order = order;
    walk->extractor.totals = totals;
    walk->top = top;
    walk->directory = openat(top, ".", DIRECTORY_FLAGS);
    copy_tree(walk);
    tdestroy(walk->first_names, free);
    close(walk->directory);
    close(top);
    free(walk->frames);
    free(walk->extractor.path);
    free(walk);
    return 0;
}
