/* The sizes and small enumerations that the format fixes. */
#ifndef CCODEFS_BACKEND_SIZES_H
#define CCODEFS_BACKEND_SIZES_H

enum {
    CELL_SIZE = 4096,
    ID_SIZE = 16,
    MIN_MEMBERS = 4,
    MAX_MEMBERS = 60,
    MAX_SEGMENT_REGIONS = 256,
    VOLUME_NAME_SIZE = 256, /* with the terminating zero */
};

enum zone { ZONE_META, ZONE_DATA, ZONE_COUNT };

enum error_kind { ERROR_READ, ERROR_WRITE, ERROR_CHECKSUM, ERROR_KINDS };

#endif
