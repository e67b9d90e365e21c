/* The ways into this folder, which main.c picks from. Each is in the file of its name. */
#ifndef CCODEFS_CLI_CLI_H
#define CCODEFS_CLI_CLI_H

#include "cli/command.h"

extern const struct command command_create, command_mount, command_unmount, command_status,
    command_add, command_remove, command_rebalance, command_upgrade, command_rebuild,
    command_replace, command_scrub, command_check, command_extract, command_locate, command_list,
    command_offline, command_online, command_clear;

/* "ccodefs code". argv[0] is "code". Returns the exit status. */
int command_code(int argc, char **argv);

/* The program as mount.ccodefs, which mount(8) runs. Returns the exit status. */
int mount_helper_main(int argc, char **argv);

/* The program as umount.fuse.ccodefs: MOUNTPOINT [-flnrv]. Returns the exit status. */
int umount_helper_main(int argc, char **argv);

#endif
