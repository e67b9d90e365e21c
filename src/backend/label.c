#include "backend/label.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "backend/geometry.h"
#include "util/bytes.h"

static const char magic[8] = {'C', 'C', 'O', 'D', 'E', 'L', 'B', 'L'};

enum { LENGTH_AT = 12, CHECKSUM_AT = 16 };
enum {
    FLAG_UNFINISHED = 1,
    FLAG_CLEAN = 2,
    FLAG_METADATA_LOST = 4,
    FLAG_REBALANCING = 8,
    FLAG_OTHER_META = 16
};
enum {
    PLACE_ON_ROOT = 1,
    PLACE_SHARES_DISK = 2,
    PLACE_LEFT_BEHIND = 4,
    PLACE_ADDED = 8,
    PLACE_LEAVING = 16,
    PLACE_OFFLINE = 32
};
enum { FEATURE_FORMER_PATHS = 1, FEATURE_REPLACEMENT = 2, FEATURE_DRIVES = 4 };

/* Counters stay far from wrapping, so that arithmetic on them needs no checks. */
static const uint64_t counter_limit = UINT64_C(1) << 60;

static uint64_t sum_of_path(const char *path)
{
    return checksum_bytes(path, strlen(path), 0);
}

bool label_is_former_path(const struct label_member *member, const char *path)
{
    for (unsigned i = 0; i < member->former_count; i++) {
        if (member->former_paths[i] == sum_of_path(path))
            return true;
    }
    return false;
}

/* The very first path always stays, as the likeliest to stand in a forgotten fstab. */
void label_add_former_path(struct label_member *member, const char *path)
{
    uint64_t *const former = member->former_paths;

    if (label_is_former_path(member, path))
        return;
    if (member->former_count == LABEL_FORMER_PATHS)
        memmove(&former[1], &former[2], (--member->former_count - 1) * sizeof *former);
    former[member->former_count++] = sum_of_path(path);
}

void label_move_member(struct label_member *member, const char *path)
{
    if (member->path[0] && strcmp(member->path, path) != 0)
        label_add_former_path(member, member->path);
    (void)snprintf(member->path, sizeof member->path, "%s", path);
    member->left_behind = false;
}

member_set label_members(const struct label *label)
{
    member_set members = 0;

    for (unsigned index = 0; index < label->length; index++)
        members |= label->members[index].standing == STANDING_REMOVED ? 0 : member_set_of(index);
    return members;
}

static uint32_t count_data_cells(unsigned width)
{
    return (width - 2) * (width / 2);
}

/* A new width gets about as many cells as the chosen one has. */
uint32_t label_region_stripes(const struct label *label, unsigned width)
{
    const uint64_t cells = min_u64(REGION_CELLS, (uint64_t)label->region_stripes *
                                                     count_data_cells(label->code_length));
    uint32_t stripes = 1;

    if (label->widths[width].region_stripes != 0)
        return label->widths[width].region_stripes;
    while ((uint64_t)stripes * count_data_cells(width) < cells)
        stripes *= 2;
    return stripes;
}

void label_set_first_zones(struct label *label)
{
    label->zones[ZONE_META].members = label->zones[ZONE_DATA].members =
        member_set_of(label->length) - 1;
    label->widths[label->code_length].region_stripes = label->region_stripes;
}

size_t label_capacity(unsigned version, unsigned members)
{
    return round_up((version == 1 ? 8192 : 24576) + (size_t)members * (PATH_MAX + 128), CELL_SIZE);
}

static void put_text(struct writer *writer, const char *text)
{
    writer_put(writer, strlen(text), 2);
    writer_put_bytes(writer, text, strlen(text));
}

static bool get_text(struct reader *reader, char *text, size_t capacity)
{
    const size_t length = (size_t)reader_get(reader, 2);

    if (length >= capacity)
        return false;
    reader_get_bytes(reader, text, length);
    text[length] = '\0';
    return strlen(text) == length;
}

static void put_shape(struct writer *writer, const struct label *label)
{
    writer_put(writer, label->length, 1);
    if (label->version > 1)
        writer_put(writer, label->code_length, 1);
    writer_put(writer, label->kappa, 1);
    writer_put_bytes(writer, label->starter, label_starter_size(label->code_length, label->kappa));
    writer_put(writer, label->region_stripes, 4);
    writer_put(writer, label->segment_regions, 4);
    writer_put(writer, label->journal_size, 8);
    put_text(writer, label->name);
}

static bool get_shape(struct reader *reader, struct label *label)
{
    struct geometry geometry;

    label->length = (unsigned)reader_get(reader, 1);
    label->code_length = label->version > 1 ? (unsigned)reader_get(reader, 1) : label->length;
    label->kappa = (unsigned)reader_get(reader, 1);
    if (label->length < MIN_MEMBERS || label->length > MAX_MEMBERS ||
        (label->version == 1 && label->length % 2 != 0) || label->code_length < MIN_MEMBERS ||
        label->code_length > label->length || label->kappa == 0 ||
        label->kappa > label->code_length)
        return false;
    reader_get_bytes(reader, label->starter, label_starter_size(label->code_length, label->kappa));
    label->region_stripes = (uint32_t)reader_get(reader, 4);
    label->segment_regions = (uint32_t)reader_get(reader, 4);
    label->journal_size = reader_get(reader, 8);
    return get_text(reader, label->name, sizeof label->name) &&
           label->journal_size >= MIN_JOURNAL_SIZE && label->journal_size <= MAX_JOURNAL_SIZE &&
           geometry_init(&geometry, label->code_length, label->region_stripes,
                         label->segment_regions);
}

static void put_progress(struct writer *writer, const struct label *label)
{
    writer_put(writer, label->serial, 8);
    writer_put(writer,
               (label->unfinished ? FLAG_UNFINISHED : 0) | (label->clean ? FLAG_CLEAN : 0) |
                   (label->metadata_lost ? FLAG_METADATA_LOST : 0) |
                   (label->rebalancing ? FLAG_REBALANCING : 0) |
                   (label->meta_zone == ZONE_META ? 0 : FLAG_OTHER_META),
               1);
    writer_put(writer, label->journal_id, 8);
    writer_put(writer, label->checkpoint, 8);
    writer_put(writer, label->sealed, 8);
    for (size_t zone = ZONE_META; label->version == 1 && zone <= ZONE_DATA; zone++)
        writer_put(writer, label->zones[zone].segments, 4);
    writer_put(writer, label->history_count, 1);
    for (unsigned i = 0; i < label->history_count; i++) {
        writer_put(writer, label->history[i].id, 8);
        writer_put(writer, label->history[i].first_serial, 8);
    }
}

static bool get_progress(struct reader *reader, struct label *label)
{
    label->serial = reader_get(reader, 8);
    const uint64_t flags = reader_get(reader, 1);
    label->unfinished = flags & FLAG_UNFINISHED;
    label->clean = flags & FLAG_CLEAN;
    label->metadata_lost = flags & FLAG_METADATA_LOST;
    label->rebalancing = label->version > 1 && (flags & FLAG_REBALANCING);
    label->meta_zone =
        label->version > 1 && (flags & FLAG_OTHER_META) ? ZONE_OTHER_META : ZONE_META;
    label->journal_id = reader_get(reader, 8);
    label->checkpoint = reader_get(reader, 8);
    label->sealed = reader_get(reader, 8);
    for (size_t zone = ZONE_META; label->version == 1 && zone <= ZONE_DATA; zone++) {
        label->zones[zone].segments = reader_get(reader, 4);
        if (label->zones[zone].segments > MAX_SEGMENTS)
            return false;
    }
    label->history_count = (unsigned)reader_get(reader, 1);
    if (label->history_count == 0 || label->history_count > LABEL_HISTORY)
        return false;
    for (unsigned i = 0; i < label->history_count; i++) {
        label->history[i].id = reader_get(reader, 8);
        label->history[i].first_serial = reader_get(reader, 8);
    }
    return label->serial < counter_limit && label->sealed < counter_limit &&
           label->checkpoint <= label->sealed;
}

static void put_member(struct writer *writer, unsigned version, const struct label_member *member)
{
    writer_put_bytes(writer, member->id, ID_SIZE);
    writer_put(writer, member->standing, 1);
    writer_put(
        writer,
        (member->on_root ? PLACE_ON_ROOT : 0) | (member->shares_disk ? PLACE_SHARES_DISK : 0) |
            (member->left_behind ? PLACE_LEFT_BEHIND : 0) | (member->added ? PLACE_ADDED : 0) |
            (member->leaving ? PLACE_LEAVING : 0) | (member->offline ? PLACE_OFFLINE : 0),
        1);
    writer_put(writer, member->last_mount, 8);
    writer_put(writer, member->last_serial, 8);
    for (size_t kind = 0; kind < ERROR_KINDS; kind++)
        writer_put(writer, member->errors[kind], 8);
    if (version > 1)
        writer_put(writer, member->room, 8);
    put_text(writer, member->path);
}

static bool get_member(struct reader *reader, unsigned version, struct label_member *member)
{
    reader_get_bytes(reader, member->id, ID_SIZE);
    const uint64_t standing = reader_get(reader, 1);
    if (standing > (version == 1 ? STANDING_FAILED : STANDING_REMOVED))
        return false;
    member->standing = (enum label_standing)standing;
    const uint64_t place = reader_get(reader, 1);
    member->on_root = place & PLACE_ON_ROOT;
    member->shares_disk = place & PLACE_SHARES_DISK;
    member->left_behind = place & PLACE_LEFT_BEHIND;
    member->added = version > 1 && (place & PLACE_ADDED);
    member->leaving = version > 1 && (place & PLACE_LEAVING) && standing != STANDING_REMOVED;
    member->offline = (place & PLACE_OFFLINE) && standing == STANDING_MISSING;
    member->last_mount = reader_get(reader, 8);
    member->last_serial = reader_get(reader, 8);
    for (size_t kind = 0; kind < ERROR_KINDS; kind++)
        member->errors[kind] = reader_get(reader, 8);
    member->room = version > 1 ? reader_get(reader, 8) : 0;
    return get_text(reader, member->path, sizeof member->path) && member->path[0] == '/' &&
           member->room < counter_limit;
}

/* Each of these lists gives the keys of the entries that are set, rising, and ends in this one. */
enum { END_OF_LIST = 0xffff };

static void put_zones(struct writer *writer, const struct label *label)
{
    for (unsigned width = MIN_MEMBERS; width <= MAX_MEMBERS; width++) {
        const struct label_width *const entry = &label->widths[width];

        if (entry->region_stripes == 0)
            continue;
        writer_put(writer, width, 2);
        writer_put(writer, entry->region_stripes, 4);
        writer_put(writer, entry->kappa, 1);
        writer_put_bytes(writer, entry->starter, label_starter_size(width, entry->kappa));
    }
    writer_put(writer, END_OF_LIST, 2);
    for (size_t zone = 0; zone < ZONE_COUNT; zone++) {
        if (label->zones[zone].members == 0 && label->zones[zone].segments == 0)
            continue;
        writer_put(writer, zone, 2);
        writer_put(writer, label->zones[zone].members, 8);
        writer_put(writer, label->zones[zone].birth, 8);
        writer_put(writer, label->zones[zone].segments, 4);
    }
    writer_put(writer, END_OF_LIST, 2);
    for (size_t nth = 0; nth < (size_t)2 * LABEL_META_STAMPS; nth++) {
        if (label->meta_stamps[nth] == 0)
            continue;
        writer_put(writer, nth, 2);
        writer_put(writer, label->meta_stamps[nth], 8);
        writer_put(writer, label->meta_marks[nth], 8);
    }
    writer_put(writer, END_OF_LIST, 2);
}

static bool get_width(struct reader *reader, struct label *label, size_t key)
{
    const unsigned width = (unsigned)key;
    struct label_width *const entry = &label->widths[width];
    struct geometry geometry;

    entry->region_stripes = (uint32_t)reader_get(reader, 4);
    entry->kappa = (uint8_t)reader_get(reader, 1);
    if (!geometry_init(&geometry, width, entry->region_stripes, label->segment_regions) ||
        entry->kappa > 2 || (entry->kappa == 0 && width / 2 != label->code_length / 2))
        return false;
    reader_get_bytes(reader, entry->starter, label_starter_size(width, entry->kappa));
    return true;
}

static bool get_zone(struct reader *reader, struct label *label, size_t key)
{
    struct label_zone *const zone = &label->zones[key];

    zone->members = reader_get(reader, 8);
    zone->birth = reader_get(reader, 8);
    zone->segments = reader_get(reader, 4);
    return (zone->members & ~label_members(label)) == 0 && zone->segments <= MAX_SEGMENTS &&
           (zone->members == 0 ||
            label->widths[member_set_size(zone->members)].region_stripes != 0);
}

static bool get_meta_stamp(struct reader *reader, struct label *label, size_t key)
{
    label->meta_stamps[key] = reader_get(reader, 8);
    label->meta_marks[key] = reader_get(reader, 8);
    return label->meta_stamps[key] <= label->checkpoint;
}

static bool get_list(struct reader *reader, struct label *label, size_t end,
                     bool (*get_entry)(struct reader *, struct label *, size_t key))
{
    for (size_t least = 0, key; (key = (size_t)reader_get(reader, 2)) != END_OF_LIST;
         least = key + 1) {
        if (key < least || key >= end || !get_entry(reader, label, key))
            return false;
    }
    return true;
}

static bool get_zones(struct reader *reader, struct label *label)
{
    if (label->version == 1) {
        label_set_first_zones(label);
        return true;
    }
    return get_list(reader, label, MAX_MEMBERS + 1, get_width) &&
           get_list(reader, label, ZONE_COUNT, get_zone) &&
           get_list(reader, label, (size_t)2 * LABEL_META_STAMPS, get_meta_stamp) &&
           label->zones[label->meta_zone].members != 0 &&
           label->widths[label->code_length].region_stripes != 0 &&
           member_set_has(label_members(label), label->member_index);
}

static void put_former_paths(struct writer *writer, const struct label_member *member)
{
    writer_put(writer, member->former_count, 1);
    for (unsigned i = 0; i < member->former_count; i++)
        writer_put(writer, member->former_paths[i], 8);
}

static bool get_former_paths(struct reader *reader, struct label_member *member)
{
    member->former_count = (unsigned)reader_get(reader, 1);
    if (member->former_count > LABEL_FORMER_PATHS)
        return false;
    for (unsigned i = 0; i < member->former_count; i++)
        member->former_paths[i] = reader_get(reader, 8);
    return true;
}

/* These two return their feature, or zero if they have nothing to write or no room for it. */
static uint64_t put_replacement(struct writer *writer, const struct label_replacement *replacement)
{
    if (!replacement->path[0] ||
        1 + ID_SIZE + 2 + strlen(replacement->path) > writer->size - writer->used)
        return 0;
    writer_put(writer, replacement->index, 1);
    writer_put_bytes(writer, replacement->id, ID_SIZE);
    put_text(writer, replacement->path);
    return FEATURE_REPLACEMENT;
}

static uint64_t put_drives(struct writer *writer, const struct label *label)
{
    size_t size = 0;

    for (unsigned i = 0; i < label->length; i++)
        size += strlen(label->members[i].drive.model) + strlen(label->members[i].drive.serial);
    if (size == 0 || size + (size_t)4 * label->length > writer->size - writer->used)
        return 0;
    for (unsigned i = 0; i < label->length; i++) {
        put_text(writer, label->members[i].drive.model);
        put_text(writer, label->members[i].drive.serial);
    }
    return FEATURE_DRIVES;
}

/* Returns those that it wrote. Only if nearly all paths are of the longest is there no room. */
static uint64_t put_optional_features(struct writer *writer, const struct label *label)
{
    for (unsigned i = 0; i < label->length; i++)
        put_former_paths(writer, &label->members[i]);

    const uint64_t features = FEATURE_FORMER_PATHS | put_replacement(writer, &label->replacement);
    return features | put_drives(writer, label);
}

static bool get_replacement(struct reader *reader, struct label *label)
{
    struct label_replacement *const replacement = &label->replacement;

    replacement->index = (unsigned)reader_get(reader, 1);
    reader_get_bytes(reader, replacement->id, ID_SIZE);
    if (!get_text(reader, replacement->path, sizeof replacement->path) ||
        replacement->path[0] != '/' || replacement->index >= label->length)
        return false;
    if (!member_set_has(label_members(label), replacement->index))
        replacement->path[0] = '\0';
    return true;
}

static bool get_drive(struct reader *reader, struct label_drive *drive)
{
    return get_text(reader, drive->model, sizeof drive->model) &&
           get_text(reader, drive->serial, sizeof drive->serial);
}

static bool get_optional_features(struct reader *reader, uint64_t features, struct label *label)
{
    for (unsigned i = 0; i < label->length; i++) {
        label->members[i].former_count = 0;
        if ((features & FEATURE_FORMER_PATHS) && !get_former_paths(reader, &label->members[i]))
            return false;
    }
    label->replacement.path[0] = '\0';
    if ((features & FEATURE_REPLACEMENT) && !get_replacement(reader, label))
        return false;
    for (unsigned i = 0; i < label->length; i++) {
        label->members[i].drive = (struct label_drive){0};
        if ((features & FEATURE_DRIVES) && !get_drive(reader, &label->members[i].drive))
            return false;
    }
    return true;
}

/* The seed brings the version and the length under the checksum too. */
static uint64_t sum_of(const uint8_t *bytes, size_t size)
{
    return checksum_bytes(bytes + LABEL_ENVELOPE_SIZE, size - LABEL_ENVELOPE_SIZE,
                          bytes_load64(bytes + sizeof magic));
}

void label_seal(uint8_t *bytes, size_t size)
{
    struct writer writer = {bytes, size, LENGTH_AT};

    writer_put(&writer, size, 4);
    bytes_store64(bytes + CHECKSUM_AT, sum_of(bytes, size));
}

size_t label_encode(const struct label *label, unsigned member_index,
                    const uint8_t member_id[ID_SIZE], uint8_t *bytes)
{
    struct writer writer = {bytes, label_capacity(label->version, label->length), 0};

    writer_put_bytes(&writer, magic, sizeof magic);
    writer_put(&writer, label->version, 4);
    writer.used = LABEL_ENVELOPE_SIZE;
    writer_put_bytes(&writer, label->volume_id, ID_SIZE);
    writer_put_bytes(&writer, member_id, ID_SIZE);
    writer_put(&writer, 0, 8); /* required features */
    uint8_t *const optional = bytes + writer.used;
    writer.used += 8;
    writer_put(&writer, label->write_features, 8);
    writer_put(&writer, member_index, 1);
    put_shape(&writer, label);
    put_progress(&writer, label);
    for (unsigned i = 0; i < label->length; i++)
        put_member(&writer, label->version, &label->members[i]);
    if (label->version > 1)
        put_zones(&writer, label);
    /* Clearing the bits that we do not know says that they were not kept up. */
    bytes_store64(optional, put_optional_features(&writer, label));
    label_seal(bytes, writer.used);
    return writer.used;
}

size_t label_claimed_size(const uint8_t *bytes)
{
    struct reader reader = {bytes, LABEL_ENVELOPE_SIZE, LENGTH_AT, false};
    const size_t size = (size_t)reader_get(&reader, 4);

    if (memcmp(bytes, magic, sizeof magic) != 0 || size < LABEL_ENVELOPE_SIZE ||
        size > LABEL_MAX_SIZE)
        return 0;
    return size;
}

int label_decode(const uint8_t *bytes, size_t size, struct label *label, struct failure *failure)
{
    const size_t claimed = size < LABEL_ENVELOPE_SIZE ? 0 : label_claimed_size(bytes);
    if (claimed == 0 || claimed > size ||
        bytes_load64(bytes + CHECKSUM_AT) != sum_of(bytes, claimed))
        return -EBADMSG;

    struct reader reader = {bytes, claimed, sizeof magic, false};
    const uint64_t version = reader_get(&reader, 4);
    if (version > FORMAT_VERSION)
        return failure_set(failure, -EPROTONOSUPPORT,
                           "format version %" PRIu64 ", and this release knows only up to %d",
                           version, FORMAT_VERSION);

    memset(label, 0, offsetof(struct label, history));
    label->version = (unsigned)version;
    reader.used = LABEL_ENVELOPE_SIZE;
    reader_get_bytes(&reader, label->volume_id, ID_SIZE);
    reader_get_bytes(&reader, label->member_id, ID_SIZE);
    const uint64_t required = reader_get(&reader, 8);
    if (required != 0)
        return failure_set(failure, -EPROTONOSUPPORT,
                           "required feature %d, which this release does not know",
                           __builtin_ctzll(required));
    const uint64_t optional = reader_get(&reader, 8);
    label->write_features = reader_get(&reader, 8);
    label->member_index = (unsigned)reader_get(&reader, 1);

    bool valid = version > 0 && get_shape(&reader, label) && label->member_index < label->length &&
                 get_progress(&reader, label);
    for (unsigned i = 0; valid && i < label->length; i++)
        valid = get_member(&reader, label->version, &label->members[i]);
    valid = valid && get_zones(&reader, label) && get_optional_features(&reader, optional, label);
    return valid && !reader.overrun ? 0 : -EBADMSG;
}
