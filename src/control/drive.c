#include "control/drive.h"

#include <libudev.h>
#include <stdio.h>
#include <string.h>

#include "backend/disk.h"
#include "control/mount_table.h"

/* Takes the first that udev has recorded, or else that the kernel shows. Disks pad these. */
static void copy_first(char *text, size_t size, struct udev_device *disk,
                       const char *const properties[], const char *const attributes[])
{
    const char *value = NULL;

    for (; !value && *properties; properties++)
        value = udev_device_get_property_value(disk, *properties);
    for (; !value && *attributes; attributes++)
        value = udev_device_get_sysattr_value(disk, *attributes);
    (void)snprintf(text, size, "%s", value ? value + strspn(value, " ") : "");
    for (size_t length = strlen(text); length > 0 && text[length - 1] == ' ';)
        text[--length] = '\0';
}

static void describe_disk(struct udev *udev, uint64_t file_system, struct label_drive *drive)
{
    char folder[PATH_MAX];
    struct udev_device *const disk =
        disk_find_whole(file_system, folder) ? udev_device_new_from_syspath(udev, folder) : NULL;

    if (!disk)
        return;
    copy_first(drive->model, sizeof drive->model, disk, (const char *[]){"ID_MODEL", NULL},
               (const char *[]){"device/model", NULL});
    copy_first(drive->serial, sizeof drive->serial, disk,
               (const char *[]){"ID_SCSI_SERIAL", "ID_SERIAL_SHORT", "ID_SERIAL", NULL},
               (const char *[]){"serial", "device/serial", NULL});
    udev_device_unref(disk);
}

void drive_identify(struct member_status *member, char device[DEVICE_NAME_SIZE])
{
    const uint64_t file_system = disk_locate(member->path, member->device).file_system;
    struct udev *const udev = udev_new();
    struct udev_device *const block = udev_device_new_from_devnum(udev, 'b', (dev_t)file_system);
    const char *name = block ? udev_device_get_devnode(block) : NULL;
    struct mount_entry mount;

    /* A mapped device is known by the name that it was mounted under. */
    if ((!name || strncmp(name, "/dev/dm-", strlen("/dev/dm-")) == 0) &&
        mount_table_find(member->path, &mount))
        name = mount.source;
    (void)snprintf(device, DEVICE_NAME_SIZE, "%.*s", DEVICE_NAME_SIZE - 1, name ? name : "");
    member->drive = (struct label_drive){0};
    describe_disk(udev, file_system, &member->drive);
    udev_device_unref(block);
    udev_unref(udev);
}
