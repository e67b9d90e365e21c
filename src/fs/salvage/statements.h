/* Lists of SQL statements, and what they may ask about the salvage. */
#ifndef CCODEFS_FS_SALVAGE_STATEMENTS_H
#define CCODEFS_FS_SALVAGE_STATEMENTS_H

#include "fs/salvage/salvage.h"

/* Runs statements, with the parameters that are listed below, until one fails. */
int salvage_run(const struct salvage *salvage, const char *const statements[], size_t count);
#define SALVAGE_RUN(salvage, statements)                                                           \
    salvage_run((salvage), (statements), sizeof(statements) / sizeof((statements)[0]))

/* For use in SQL. A statement is one literal, whose address finds it again. */
#define CERTAIN "?1"      /* as in struct salvage */
#define PAGES "?2"        /* likewise */
#define OWNER "?3"        /* of the volume, */
#define GROUP "?4"        /* and the owner's group */
#define NOW "?5"          /* in seconds */
#define KEEP_NAMES "?6"   /* as in the order */
#define NUMBER_BOUND "?7" /* no inode number from this one on has ever been given out */
#define GAP "?8"          /* as in struct salvage */

/* Whether no page of one of the old tables or indexes is missing. */
#define WHOLE(name) "(SELECT whole FROM tree WHERE name = '" name "')"

#endif
