/* The label: what a backend knows of its volume. docs/format.md gives the layout. */
#ifndef CCODEFS_BACKEND_LABEL_H
#define CCODEFS_BACKEND_LABEL_H

#include <limits.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "backend/sizes.h"
#include "util/failure.h"

enum {
    FORMAT_VERSION = 2,
    LABEL_COPIES = 2,
    LABEL_HISTORY = 64,
    LABEL_FORMER_PATHS = 8,
    LABEL_ENVELOPE_SIZE = 24, /* magic, version, length, checksum: the same in every version */
    LABEL_IDENTITY_SIZE = 2 * ID_SIZE, /* follows the envelope: the volume, then the member */
    LABEL_MAX_SIZE = 1 << 20,
    LABEL_META_STAMPS = 128, /* for each zone of the database */
    MIN_JOURNAL_SIZE = 4096,
    MAX_JOURNAL_SIZE = 1 << 30,
};

enum label_standing {
    STANDING_ONLINE,
    STANDING_REBUILDING,
    STANDING_MISSING,
    STANDING_FAILED,
    STANDING_REMOVED, /* the index is vacant */
};

/* What is printed on a disk. Either may be empty. */
struct label_drive {
    char model[64];
    char serial[64];
};

struct label_member {
    uint8_t id[ID_SIZE];
    enum label_standing standing;
    bool on_root;        /* it lay on the host's root file system */
    bool shares_disk;    /* it lay on the same file system as another member */
    bool left_behind;    /* the others were moved or copied: its path may be the original's */
    bool added;          /* after creation, so that a list of paths may not have it */
    bool leaving;        /* its zones are being emptied */
    bool offline;        /* on command, until it is asked back */
    uint64_t room;       /* bytes for more data; a guess if it is not online */
    uint64_t last_mount; /* and round, that it was sent */
    uint64_t last_serial;
    uint64_t errors[ERROR_KINDS];
    char path[PATH_MAX];
    struct label_drive drive; /* that it was last seen on */
    unsigned former_count;
    uint64_t former_paths[LABEL_FORMER_PATHS]; /* their checksums, oldest first */
};

/* A replacement that has been neither completed nor given up. */
struct label_replacement {
    char path[PATH_MAX]; /* of its target; empty if there is none */
    unsigned index;
    uint8_t id[ID_SIZE];
};

struct label_mount {
    uint64_t id;
    uint64_t first_serial;
};

struct label_zone {
    member_set members; /* which hold its columns, in index order; none if it does not exist */
    uint64_t birth;     /* tells it from earlier zones of its number */
    uint64_t segments;  /* no stripe past so many has ever been live */
};

/* What the zones of one width have in common. It never changes once it is set. */
struct label_width {
    uint32_t region_stripes; /* zero if there has been no such zone */
    uint8_t kappa;           /* zero if the volume's chosen starter serves */
    uint8_t starter[2 * (MAX_MEMBERS - 2)];
};

/* Large: keep it off the stack. */
struct label {
    unsigned version;
    uint8_t volume_id[ID_SIZE];
    uint8_t member_id[ID_SIZE]; /* these two differ from backend to backend */
    unsigned member_index;
    uint64_t write_features; /* that a writer must know; this release knows none */

    unsigned length;      /* no member has this index, or a higher one */
    unsigned code_length; /* these four are as they were chosen at creation */
    unsigned kappa;
    uint8_t starter[MAX_MEMBERS * (MAX_MEMBERS - 2)];
    uint32_t region_stripes;
    uint32_t segment_regions;
    uint64_t journal_size;
    char name[VOLUME_NAME_SIZE];

    uint64_t serial;    /* rises by one with each round of label writes */
    bool unfinished;    /* creation has not completed */
    bool clean;         /* the journals hold nothing */
    bool metadata_lost; /* when that was last looked at */
    bool rebalancing;   /* it has been asked for, and is neither complete nor cancelled */
    enum zone meta_zone;
    uint64_t journal_id; /* only records that carry it count */
    uint64_t checkpoint; /* the last group that is home */
    uint64_t sealed;     /* if above the checkpoint: groups up to this one are on their way home */
    struct label_zone zones[ZONE_COUNT];
    struct label_width widths[MAX_MEMBERS + 1];
    uint64_t meta_stamps[2 * LABEL_META_STAMPS]; /* of the first segments of ZONE_META, then the
                                                    other's */
    uint64_t meta_marks[2 * LABEL_META_STAMPS];  /* that went with them */

    unsigned history_count;
    struct label_mount history[LABEL_HISTORY]; /* newest first */
    struct label_replacement replacement;
    struct label_member members[MAX_MEMBERS];
};

static inline size_t label_starter_size(unsigned length, unsigned kappa)
{
    return (size_t)kappa * (length - length % 2 - 2);
}

/* The indexes that are not vacant. */
member_set label_members(const struct label *label);

/* The stripes in a region at a width, whether or not that is set yet. */
uint32_t label_region_stripes(const struct label *label, unsigned width);

/* Gives it the zones of format 1: two, each over all members with the chosen code. */
void label_set_first_zones(struct label *label);

/* Gives a member another path, and keeps the one before among its former paths. */
void label_move_member(struct label_member *member, const char *path);
void label_add_former_path(struct label_member *member, const char *path);
bool label_is_former_path(const struct label_member *member, const char *path);

/* The most that a label of so many members can take. */
size_t label_capacity(unsigned version, unsigned members);

/* Writes the label as one member's, into label_capacity() bytes. Returns the size used. */
size_t label_encode(const struct label *label, unsigned member_index,
                    const uint8_t member_id[ID_SIZE], uint8_t *bytes);

/* Fills in the length and checksum of an encoded label. */
void label_seal(uint8_t *bytes, size_t size);

/* The size that a label claims in its first LABEL_ENVELOPE_SIZE bytes; zero if it is no label. */
size_t label_claimed_size(const uint8_t *bytes);

/*
 * -EBADMSG if the bytes are not a valid label. -EPROTONOSUPPORT if it is intact but from a newer
 * release; the failure then says what is unknown. The starter is not verified here.
 */
int label_decode(const uint8_t *bytes, size_t size, struct label *label, struct failure *failure);

#endif
