#include "machine.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "report.h"
#include "util/memory.h"
#include "util/minmax.h"

static const uint64_t disk_bytes = UINT64_C(1) << 36;

/* Faults */

void machine_set_fault(struct machine *machine, struct bay *bay, enum fault fault)
{
    static const char *const names[FAULT_KINDS] = {"works",       "fails writes", "turns read-only",
                                                   "fails syncs", "is moved",     "is cut off",
                                                   "is unplugged"};

    if (fault != bay->fault)
        report_trace(TRACE_STEPS, "%s %s", bay->path, names[fault]);
    bay->fault = fault;
    bay->coming = FAULT_NONE;
    bay->generation += fault >= FAULT_CUT_OFF;
    if (fault == FAULT_UNPLUGGED)
        disk_lose_power(bay->disk, &machine->random);
    if (fault == FAULT_NONE)
        disk_evict(bay->disk, &machine->random);
}

void machine_swap_disk(struct machine *machine, struct bay *bay, struct disk *disk)
{
    disk_release(bay->disk);
    bay->disk = disk;
    bay->generation++;
    bay->page_limit = 0;
    machine_set_fault(machine, bay, FAULT_NONE);
}

void machine_lose_power(struct machine *machine)
{
    /* Like disks that are doing the same thing may well be hit in the same way. */
    const bool alike = random_one_in(&machine->random, 3);
    const struct random start = machine->random;

    for (unsigned i = 0; i < machine->bay_count; i++) {
        if (alike)
            machine->random = start;
        disk_lose_power(machine->bays[i].disk, &machine->random);
    }
}

static void count_call(struct machine *machine, struct bay *bay)
{
    if (bay->coming != FAULT_NONE && bay->countdown-- == 0)
        machine_set_fault(machine, bay, bay->coming);
}

/* Handles and paths */

static struct entry *entry_of(const struct handle *handle)
{
    return &handle->bay->disk->entries[handle->entry];
}

static struct handle *handle_at(struct machine *machine, int number)
{
    if (number < 0 || number >= machine->handle_count || !machine->handles[number].bay)
        report_failure("handle %d is used but not open", number);
    return &machine->handles[number];
}

/* NULL if the handle's disk has gone. */
static struct handle *use_handle(struct machine *machine, int number)
{
    struct handle *const handle = handle_at(machine, number);

    count_call(machine, handle->bay);
    return handle->generation == handle->bay->generation ? handle : NULL;
}

/* Crosses a mount point, if the path has one. */
static struct bay *bay_of_path(struct machine *machine, const char **path)
{
    for (unsigned i = 0; i < machine->bay_count; i++) {
        struct bay *const bay = &machine->bays[i];
        const size_t length = strlen(bay->path);

        if (strncmp(*path, bay->path, length) != 0 || ((*path)[length] && (*path)[length] != '/'))
            continue;
        count_call(machine, bay);
        if (bay->fault >= FAULT_MOVED)
            break;
        *path += length;
        return bay;
    }
    return &machine->root;
}

/* A name and the directory that it is relative to, with the result of looking for it. */
struct place {
    struct bay *bay;
    int directory;
    const char *name;
    int entry;
};

static struct place find_place(struct machine *machine, int directory, const char *name)
{
    struct place place = {.directory = DISK_ROOT, .name = name, .entry = -EIO};

    if (directory == IO_NO_DIRECTORY) {
        place.bay = bay_of_path(machine, &place.name);
    } else {
        const struct handle *const handle = use_handle(machine, directory);

        if (!handle)
            return place;
        place.bay = handle->bay;
        place.directory = handle->entry;
    }
    place.entry = disk_find(place.bay->disk, place.directory, place.name);
    return place;
}

/* Changes */

static uint64_t count_free_pages(const struct bay *bay)
{
    if (!bay->size && !bay->page_limit)
        return disk_bytes / 2 / PAGE_BYTES;
    return excess_u64(
        min_u64(bay->size ? bay->size : UINT64_MAX, bay->page_limit ? bay->page_limit : UINT64_MAX),
        disk_count_pages(bay->disk));
}

static bool has_room(const struct bay *bay, uint64_t pages)
{
    return !pages || pages <= count_free_pages(bay);
}

static int begin_change(struct machine *machine, const struct bay *bay, const char *what)
{
    if (machine->frozen)
        report_failure("%s on %s, which is to stay untouched", what, bay->path);
    if (bay == &machine->root)
        report_failure("%s outside the disks", what);
    if (machine->before_change)
        machine->before_change(machine->argument);
    return bay->fault == FAULT_READ_ONLY ? -EROFS : 0;
}

static int add_entry(struct machine *machine, const struct place *place, bool is_directory)
{
    const int result = begin_change(machine, place->bay, "create");

    report_trace(TRACE_IO, "%s create %s", place->bay->path, place->name);
    if (result < 0)
        return result;
    if (!has_room(place->bay, 1))
        return -ENOSPC;
    return disk_add(place->bay->disk, place->directory, place->name, is_directory);
}

/* Returns the file to change, or NULL and the reason. */
static struct file *begin_file_change(struct machine *machine, int number, const char *what,
                                      uint64_t offset, uint64_t length, int *error)
{
    const struct handle *const handle = use_handle(machine, number);

    *error = !handle ? -EIO : handle->writable ? begin_change(machine, handle->bay, what) : -EBADF;
    if (*error < 0)
        return NULL;
    report_trace(TRACE_IO, "%s %s %s (inode %d) %" PRIu64 "+%" PRIu64, handle->bay->path, what,
                 entry_of(handle)->name, handle->entry, offset, length);
    return &entry_of(handle)->file;
}

/* The table */

static int resolve(void *context, const char *path, char resolved[PATH_MAX])
{
    const struct place place = find_place(context, IO_NO_DIRECTORY, path);

    if (place.entry < 0)
        return place.entry;
    (void)snprintf(resolved, PATH_MAX, "%s", path[0] == '/' ? path : "/");
    return 0;
}

static int new_handle(struct machine *machine, struct bay *bay, int entry, bool writable)
{
    int number = 0;

    while (number < machine->handle_count && machine->handles[number].bay)
        number++;
    if (number == MAX_HANDLES)
        report_failure("more than %d handles are open (R12)", MAX_HANDLES);
    machine->handle_count += number == machine->handle_count;
    machine->handles[number] = (struct handle){bay, entry, bay->generation, writable, UNLOCKED};
    return number;
}

static int open_name(void *context, int directory, const char *name, enum io_open_mode mode)
{
    const bool writable = mode == IO_OPEN_WRITE || mode == IO_OPEN_CREATE;
    struct place place = find_place(context, directory, name);

    if (place.entry == -ENOENT && mode == IO_OPEN_CREATE)
        place.entry = add_entry(context, &place, false);
    if (place.entry < 0)
        return place.entry;
    if (place.bay->disk->entries[place.entry].is_directory != (mode == IO_OPEN_DIRECTORY))
        return mode == IO_OPEN_DIRECTORY ? -ENOTDIR : -EISDIR;
    if (writable && place.bay->fault == FAULT_READ_ONLY)
        return -EROFS;
    return new_handle(context, place.bay, place.entry, writable);
}

static void close_handle(void *context, int number)
{
    handle_at(context, number)->bay = NULL;
}

static int make_directory(void *context, int directory, const char *name)
{
    const struct place place = find_place(context, directory, name);

    if (place.entry != -ENOENT)
        return place.entry < 0 ? place.entry : -EEXIST;

    const int entry = add_entry(context, &place, true);
    return entry < 0 ? entry : 0;
}

static int remove_name(void *context, int directory, const char *name)
{
    const struct place place = find_place(context, directory, name);

    if (place.entry <= DISK_ROOT)
        return place.entry < 0 ? place.entry : -EBUSY;
    if (disk_next_child(place.bay->disk, place.entry, 0) > 0)
        return -ENOTEMPTY;

    const int result = begin_change(context, place.bay, "remove");
    report_trace(TRACE_IO, "%s remove %s", place.bay->path, place.name);
    if (result == 0)
        place.bay->disk->entries[place.entry].linked = false;
    return result;
}

static int list(void *context, int directory, io_visitor *visit, void *argument)
{
    const struct place place = find_place(context, directory, "");
    int result = 0;

    if (place.entry < 0)
        return place.entry;
    for (int i = 0; result == 0 && (i = disk_next_child(place.bay->disk, place.entry, i)) > 0;)
        result = visit(argument, place.bay->disk->entries[i].name);
    return result;
}

static int identify(void *context, int number, const char *name, struct io_identity *identity)
{
    struct machine *const machine = context;
    struct place place = find_place(machine, number, name);

    if (place.entry == -ENOTDIR && !name[0])
        place.entry = place.directory;
    if (place.entry < 0)
        return place.entry;
    identity->device = place.bay == &machine->root ? 1 : 2 + (uint64_t)(place.bay - machine->bays);
    identity->inode = 1 + (uint64_t)place.entry;
    return 0;
}

static int lock(void *context, int number, bool exclusive)
{
    struct machine *const machine = context;
    struct handle *const handle = use_handle(machine, number);

    if (!handle)
        return -EIO;
    for (int i = 0; i < machine->handle_count; i++) {
        const struct handle *const other = &machine->handles[i];

        if (i != number && other->bay == handle->bay && other->entry == handle->entry &&
            other->generation == handle->generation &&
            other->lock > (exclusive ? UNLOCKED : LOCKED_SHARED))
            return -EBUSY;
    }
    handle->lock = exclusive ? LOCKED_EXCLUSIVE : LOCKED_SHARED;
    return 0;
}

static bool misreads(const struct handle *handle, uint64_t offset, size_t size)
{
    const uint64_t seed = handle->bay->misreading;
    const uint64_t file = random_mix(seed, (uint64_t)handle->entry);

    for (uint64_t page = offset / PAGE_BYTES; seed != 0 && page * PAGE_BYTES < offset + size;
         page++) {
        if (file % 2 == 0 && random_mix(file, page) % (1 + seed % 4) == 0)
            return true;
    }
    return false;
}

static ssize_t read_vectors(void *context, int number, const struct iovec *vectors, size_t count,
                            uint64_t offset, bool cached_only)
{
    const struct handle *const handle = use_handle(context, number);
    ssize_t total = 0;

    (void)cached_only;
    if (!handle)
        return -EIO;
    for (size_t i = 0; i < count; i++) {
        if (misreads(handle, offset + (uint64_t)total, vectors[i].iov_len))
            return -EIO;

        const ssize_t got = file_read(&entry_of(handle)->file, offset + (uint64_t)total,
                                      vectors[i].iov_base, vectors[i].iov_len);
        if (got < 0)
            return got;
        total += got;
    }
    return total;
}

static int write_vectors(void *context, int number, const struct iovec *vectors, size_t count,
                         uint64_t offset)
{
    struct machine *const machine = context;
    uint64_t length = 0;
    int result;

    for (size_t i = 0; i < count; i++)
        length += vectors[i].iov_len;

    struct file *const file = begin_file_change(machine, number, "write", offset, length, &result);
    if (!file)
        return result;

    const struct bay *const bay = machine->handles[number].bay;
    if (bay->fault == FAULT_WRITES) {
        length = random_below(&machine->random, length + 1);
        result = -EIO;
    }
    for (size_t i = 0; i < count; i++) {
        const size_t size = (size_t)min_u64(vectors[i].iov_len, length);

        if (!has_room(bay, file_count_holes(file, offset, size)))
            return -ENOSPC;
        file_write(file, offset, vectors[i].iov_base, size);
        offset += size;
        length -= size;
    }
    return result;
}

static int sync_handle(void *context, int number)
{
    struct machine *const machine = context;
    const struct handle *const handle = use_handle(machine, number);

    if (!handle)
        return -EIO;

    struct bay *const bay = handle->bay;
    const int result = begin_change(machine, bay, "sync");
    report_trace(TRACE_IO, "%s sync %s (inode %d)", bay->path, entry_of(handle)->name,
                 handle->entry);
    if (result < 0)
        return result;
    if (bay->fault != FAULT_SYNCS || random_one_in(&machine->random, 2)) {
        disk_sync(bay->disk, handle->entry);
        return 0;
    }
    report_trace(TRACE_STEPS, "%s fails to sync %s", bay->path, entry_of(handle)->name);
    file_fail_sync(&entry_of(handle)->file, &machine->random);
    return -EIO;
}

static int allocate(void *context, int number, uint64_t offset, uint64_t length)
{
    struct machine *const machine = context;
    int result;

    if (machine->lacks_extents)
        return -EOPNOTSUPP;

    struct file *const file =
        begin_file_change(machine, number, "allocate", offset, length, &result);
    if (!file)
        return result;
    if (!has_room(machine->handles[number].bay, file_count_holes(file, offset, length)))
        return -ENOSPC;
    file_allocate(file, offset, length);
    return 0;
}

static int punch(void *context, int number, uint64_t offset, uint64_t length)
{
    struct machine *const machine = context;
    int result;

    if (machine->lacks_extents)
        return -EOPNOTSUPP;

    struct file *const file = begin_file_change(machine, number, "punch", offset, length, &result);
    if (file)
        file_punch(file, offset, length);
    return result;
}

static int truncate_to(void *context, int number, uint64_t size)
{
    int result;
    struct file *const file = begin_file_change(context, number, "truncate", size, 0, &result);

    if (file)
        file_truncate(file, size);
    return result;
}

static int advise(void *context, int number, uint64_t offset, uint64_t length,
                  enum io_advice advice)
{
    (void)offset;
    (void)length;
    (void)advice;
    (void)handle_at(context, number);
    return 0;
}

static int measure(void *context, int number, struct io_space *space)
{
    const struct handle *const handle = use_handle(context, number);

    if (!handle)
        return -EIO;

    const struct bay *const bay = handle->bay;
    *space = (struct io_space){.total = bay->size ? bay->size * PAGE_BYTES : disk_bytes,
                               .available = count_free_pages(bay) * PAGE_BYTES};
    return 0;
}

static void draw(void *context, void *bytes, size_t size)
{
    random_fill(&((struct machine *)context)->random, bytes, size);
}

/* Machines */

static struct machine *allocate_machine(uint64_t seed)
{
    struct machine *const machine = memory_allocate(sizeof *machine);

    memset(machine, 0, offsetof(struct machine, handles));
    machine->random.state = seed;
    machine->io = (struct io){
        .context = machine,
        .resolve = resolve,
        .open = open_name,
        .close = close_handle,
        .make_directory = make_directory,
        .remove = remove_name,
        .list = list,
        .identify = identify,
        .lock = lock,
        .read = read_vectors,
        .write = write_vectors,
        .sync = sync_handle,
        .allocate = allocate,
        .punch = punch,
        .truncate = truncate_to,
        .advise = advise,
        .space = measure,
        .random = draw,
    };
    return machine;
}

struct machine *machine_new(unsigned bay_count, uint64_t seed)
{
    struct machine *const machine = allocate_machine(seed);

    machine->milliseconds = 1000000;
    machine->bay_count = bay_count;
    machine->root = (struct bay){.path = "/", .disk = disk_new()};
    for (unsigned i = 0; i < bay_count; i++) {
        struct bay *const bay = &machine->bays[i];

        (void)snprintf(bay->path, sizeof bay->path, "/d%u", i);
        bay->disk = disk_new();
        if (i % 2 == 0)
            disk_add(machine->root.disk, DISK_ROOT, bay->path, true);
    }
    return machine;
}

struct machine *machine_copy(const struct machine *machine, uint64_t seed)
{
    struct machine *const copy = allocate_machine(seed);

    copy->milliseconds = machine->milliseconds;
    copy->lacks_extents = machine->lacks_extents;
    copy->bay_count = machine->bay_count;
    copy->root = machine->root;
    disk_retain(copy->root.disk);
    for (unsigned i = 0; i < machine->bay_count; i++) {
        copy->bays[i] = machine->bays[i];
        copy->bays[i].disk = disk_copy(machine->bays[i].disk);
        disk_evict(copy->bays[i].disk, &copy->random);
    }
    return copy;
}

bay_set machine_find_bay(const struct machine *machine, const char *path)
{
    for (unsigned i = 0; i < machine->bay_count; i++) {
        if (strcmp(machine->bays[i].path, path) == 0)
            return bay_set_of(i);
    }
    return 0;
}

void machine_free(struct machine *machine)
{
    for (int i = 0; i < machine->handle_count; i++) {
        if (machine->handles[i].bay)
            report_failure("a handle on %s was left open", machine->handles[i].bay->path);
    }
    for (unsigned i = 0; i < machine->bay_count; i++)
        disk_release(machine->bays[i].disk);
    disk_release(machine->root.disk);
    free(machine);
}
