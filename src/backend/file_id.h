/* A backend's files, and their names. */
#ifndef CCODEFS_BACKEND_FILE_ID_H
#define CCODEFS_BACKEND_FILE_ID_H

#include <stdbool.h>

#include "backend/geometry.h"

enum file_kind { FILE_LABEL, FILE_JOURNAL, FILE_SEGMENT };

struct file_id {
    enum file_kind kind;
    enum zone zone;
    uint64_t number; /* of the segment, or of the label's copy */
};

enum { FILE_NAME_SIZE = 32 };

/* The file's name, relative to the backend. */
void file_name(struct file_id file, char name[FILE_NAME_SIZE]);

/* The folder that holds a zone's segments, and the one in it that holds this segment. */
const char *file_zone_name(enum zone zone);
void file_folder_name(struct file_id segment, char name[FILE_NAME_SIZE]);

/*
 * Whether this is the name of a segment, in a folder beneath that of ZONE_META or ZONE_DATA. With
 * no name, whether the folder is one for segments; that gives the first that it could hold.
 */
bool file_parse_name(enum zone top, const char *folder, const char *name, struct file_id *segment);

static inline bool file_is_same(struct file_id a, struct file_id b)
{
    return a.number == b.number && a.kind == b.kind && a.zone == b.zone;
}

#endif
