/*
 * What a directory lies on, as far as the kernel's tables tell. Asks nothing of the file system
 * itself, which may be hung. Paths are absolute and free of links, and need not exist.
 */
#ifndef CCODEFS_BACKEND_DISK_H
#define CCODEFS_BACKEND_DISK_H

#include <limits.h>
#include <stdbool.h>
#include <stdint.h>

/* The numbers serve only to be compared. */
struct disk_site {
    uint64_t file_system; /* the same for all subvolumes and bind mounts of one */
    uint64_t disk;        /* the same for all partitions and logical volumes of one */
    uint64_t mount;
    uint64_t mount_beneath; /* the one that holds its mount point */
};

/* The device is the one that stat(2) gives for the path, or for as much of it as exists. */
struct disk_site disk_locate(const char *path, uint64_t device);

/* Gives the folder in sysfs of the whole disk beneath a site's file system, if there is one. */
bool disk_find_whole(uint64_t file_system, char folder[PATH_MAX]);

/* Whether fstab has a mount point above the path, or at it, on which nothing is mounted. */
bool disk_is_not_mounted(const char *path, char mountpoint[PATH_MAX]);

#endif
