#include "backend/file_id.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

enum { FOLDER_SEGMENTS = 4096 };

const char *file_zone_name(enum zone zone)
{
    return zone == ZONE_META ? "meta" : "data";
}

void file_folder_name(struct file_id segment, char name[FILE_NAME_SIZE])
{
    (void)snprintf(name, FILE_NAME_SIZE, "%s/%03" PRIx64, file_zone_name(segment.zone),
                   segment.number / FOLDER_SEGMENTS);
}

void file_name(struct file_id file, char name[FILE_NAME_SIZE])
{
    if (file.kind == FILE_LABEL) {
        (void)snprintf(name, FILE_NAME_SIZE, "label.%" PRIu64, file.number);
    } else if (file.kind == FILE_JOURNAL) {
        (void)snprintf(name, FILE_NAME_SIZE, "journal");
    } else {
        file_folder_name(file, name);
        const size_t used = strlen(name);
        (void)snprintf(name + used, FILE_NAME_SIZE - used, "/%06" PRIx64, file.number);
    }
}
