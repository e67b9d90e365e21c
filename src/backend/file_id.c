#include "backend/file_id.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { FOLDER_SEGMENTS = 4096 };

const char *file_zone_name(enum zone zone)
{
    return zone_is_meta(zone) ? "meta" : "data";
}

void file_folder_name(struct file_id segment, char name[FILE_NAME_SIZE])
{
    const char *const top = file_zone_name(segment.zone);
    const uint64_t folder = segment.number / FOLDER_SEGMENTS;

    if (segment.zone <= ZONE_DATA)
        (void)snprintf(name, FILE_NAME_SIZE, "%s/%03" PRIx64, top, folder);
    else
        (void)snprintf(name, FILE_NAME_SIZE, "%s/%02x-%03" PRIx64, top, segment.zone, folder);
}

bool file_parse_name(enum zone top, const char *folder, const char *name, struct file_id *segment)
{
    char given[FILE_NAME_SIZE];
    char canonical[FILE_NAME_SIZE];
    const uint64_t zone = strchr(folder, '-') ? strtoull(folder, NULL, 16) : top;
    const uint64_t number =
        name ? strtoull(name, NULL, 16)
             : strtoull(folder + (zone == top ? 0 : strcspn(folder, "-") + 1), NULL, 16) *
                   FOLDER_SEGMENTS;

    if (zone >= ZONE_COUNT || number >= MAX_SEGMENTS)
        return false;
    *segment = (struct file_id){FILE_SEGMENT, (enum zone)zone, number};
    (name ? file_name : file_folder_name)(*segment, canonical);
    return snprintf(given, sizeof given, "%s/%s%s%s", file_zone_name(top), folder, name ? "/" : "",
                    name ? name : "") < FILE_NAME_SIZE &&
           strcmp(given, canonical) == 0;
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
