/* Lists of SQL statements, and what they may ask about the salvage. */
#ifndef CCODEFS_FS_SALVAGE_STATEMENTS_H
#define CCODEFS_FS_SALVAGE_STATEMENTS_H

#include "fs/salvage/salvage.h"

/* Runs statements, with the parameters that are listed below, until one fails. */
int salvage_run(const struct salvage *salvage, const char *const statements[], size_t count);
#define SALVAGE_RUN(salvage, statements)                                                           \
    salvage_run((salvage), (statements), sizeof(statements) / sizeof((statements)[0]))

/* For use in SQL. A statement is one literal, whose address finds it again. */
#define STRIPE "?1"       /* in cells */
#define ZONE_END "?2"     /* of the data zone */
#define CERTAIN "?3"      /* as in struct salvage */
#define PAGES "?4"        /* likewise */
#define OWNER "?5"        /* of the volume, */
#define GROUP "?6"        /* and the owner's group */
#define NOW "?7"          /* in seconds */
#define KEEP_NAMES "?8"   /* as in the order */
#define NUMBER_BOUND "?9" /* no inode number from this one on has ever been given out */
#define EVER_USED "?10"   /* nor any data cell */
#define GAP "?11"         /* as in struct salvage */

/* Whether no page of one of the old tables or indexes is missing. */
#define WHOLE(name) "(SELECT whole FROM tree WHERE name = '" name "')"

#endif
