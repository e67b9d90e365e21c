/* Which disk a backend lies on, in the terms that it is sold and labelled by. */
#ifndef CCODEFS_CONTROL_DRIVE_H
#define CCODEFS_CONTROL_DRIVE_H

#include "control/status.h"

/*
 * Fills in a present member's drive, and names its device, or else its mount's source. Reads no
 * block, but without udev the kernel may have to ask the disk.
 */
void drive_identify(struct member_status *member, char device[DEVICE_NAME_SIZE]);

#endif
