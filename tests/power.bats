#!/usr/bin/env bats
# Power cuts beneath a real mount: ext4 on loop devices, over disks that forget what was not
# flushed. tests/power_disk.c serves ./images as ./disks.

load failures

setup() {
    require_root
    sandbox_enter memory
    mkdir images disks
}

teardown() {
    [[ -z ${POWER:-} ]] || cut_power
    sandbox_leave
}

power_on() {
    setpriv --pdeathsig KILL "$(dirname "$CCODEFS")/tests/power_disk" images disks 3>&- &
    POWER=$!
    wait_until 30 is_mounted disks
}

cut_power() {
    kill -KILL "$POWER"
    wait "$POWER" 2>/dev/null || true
    POWER=
}

# boot DIR...: clears away what a cut has left, and mounts these disks.
boot() {
    local disk
    for disk in d[0-9] disks; do
        ! is_mounted "$disk" || wait_until 30 umount "$disk"
    done
    power_on
    for disk; do
        timeout "$COMMAND_TIMEOUT" mount -t ext4 -o loop "disks/$disk" "$disk"
    done
}

new_disks() {
    local disk
    for disk; do
        mkdir "$disk"
        mkfs.ext4 -q -m 0 -b 4096 -E lazy_itable_init=0 "images/$disk" 256M >/dev/null
    done
    boot "$@"
}

# cut_under_writers DIR...: comes back with these disks. The daemon outlives the power by a moment,
# in which it must acknowledge nothing.
cut_under_writers() {
    start_writers
    writers_advance $((20 + RANDOM % 60))
    cut_power
    crash
    boot "$@"
    mount_volume
    writers settle
    same_tree tree mnt/tree
}

@test "the disks of these tests keep what was flushed, and forget some of the rest" {
    random_file new 1M
    truncate -s 1M images/flushed images/unflushed
    power_on
    timeout "$COMMAND_TIMEOUT" dd if=new of=disks/flushed bs=4K conv=notrunc,fsync status=none
    timeout "$COMMAND_TIMEOUT" dd if=new of=disks/unflushed bs=4K conv=notrunc status=none
    timeout "$COMMAND_TIMEOUT" cmp new disks/unflushed
    cut_power
    cmp new images/flushed
    run -1 cmp new images/unflushed
}

@test "what fsync acknowledged survives power cuts, also with two disks that do not come back" {
    new_disks d{0..5}
    filled_volume 6
    sync mnt/tree
    cut_under_writers d{0..5}
    becomes_healthy
    cut_under_writers d0 d2 d3 d5
    backends_out '[1,4]'
    cut_under_writers d{0..5}
    becomes_healthy
    cut_under_writers d1 d2 d4 d5
    backends_out '[0,3]'
    unmount_volume
    cut_power
    boot d{0..5}
    mount_volume
    becomes_healthy
    proven_redundant
}

@test "a power cut right after create, unmount or rebuild has returned undoes none of them" {
    new_disks d{0..3}
    create_volume 4
    cut_power
    boot d{0..3}

    sample_tree tree
    mount_volume
    cp -a tree mnt/
    unmount_volume
    cut_power
    boot d{0..3}

    rm -r d1/*
    ccodefs rebuild d0
    cut_power
    boot d{0..3}
    status_is .state healthy d0
    proven_redundant
}
