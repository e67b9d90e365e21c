/*
 * Changing between read-only and writable beneath a mount. The volume is closed and opened anew, so
 * this makes every check that mounting does, and leaves all that unmounting does.
 */
#ifndef CCODEFS_CONTROL_REOPEN_H
#define CCODEFS_CONTROL_REOPEN_H

#include "repair/volume.h"

/* Commits, and fails if the volume is in no state to be closed. No program may change it after. */
int reopen_prepare(struct volume *volume, struct failure *failure);

/*
 * Opens it with these options, which differ from the present ones in read_only. Nothing may be
 * using it. After a failure it is as it was; or, if even that fails, closed and all zeros.
 */
int reopen_volume(struct volume *volume, struct volume_options options, struct failure *failure);

#endif
