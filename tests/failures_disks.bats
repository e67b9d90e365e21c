#!/usr/bin/env bats
# Real disks that hang, turn read-only, give errors, or fill up.

load failures

# breaking_d1_costs_no_error COMMAND...: d1 is an ext4 disk, and writers are at work.
breaking_d1_costs_no_error() {
    ext4_disks 256M d1
    filled_volume 6
    start_writers
    writers_advance 50
    "$@"
    wait_until 60 status_is '.backends[1].state' failed
    writers_advance 50
    stop_writers
    backends_out '[1]'
    reads_back
    ccodefs rebuild mnt new
    backend_is_now 1 new
    proven_redundant
}

# As ext4 does by itself after an error, with files open for writing.
turn_read_only() {
    mount -o remount,abort "$1"
    run -1 touch "$1/probe"
    expect_output "Read-only file system"
}

# The device shrinks beneath its file system, which finds out when it next writes back.
fail_on_sync() {
    truncate -s 1M "$1.img"
    losetup --set-capacity "$(findmnt -no SOURCE "$1")"
}

# fill FILE: writes until there is no space.
fill() {
    run -1 dd if=/dev/zero of="$1" bs=64K conv=fsync
    expect_output "No space left on device"
}

# A full volume is healthy, has lost nothing, can be overwritten, and takes deletions.
copes_with_being_full() {
    fill mnt/more
    status_is '[.state, ([.backends[].errors[]] | add)]' '["healthy",0]'
    overwrite deep/file2000000 100000 500000
    unmount_volume
    mount_volume
    status_is .state healthy
    same_tree tree mnt/tree
    rm mnt/more mnt/ballast
    overwrite new 0 4M
    status_is .state healthy
    proven_redundant
}

volume_with_ballast() {
    filled_volume 4
    random_file mnt/ballast 64M
    sync mnt/ballast
}

@test "a backend that hangs is failed after the timeout, while status answers and I/O goes on" {
    local inner
    mkdir slow
    ccodefs create inner{0..3}
    ccodefs mount inner0 slow
    inner=$(status_field .pid slow)
    backends_are d0 d1 d2 slow/d3
    sample_tree tree
    ccodefs create "${DIRS[@]}"
    mount_volume -o backend_timeout=6
    cp -a tree mnt/
    start_writers
    writers_advance 20

    kill -STOP "$inner"
    status_is '.backends[3].state' online
    wait_until 30 status_is '.backends[3].state' failed
    writers_advance 50
    stop_writers
    reads_back
    backends_out '[3]'

    kill -CONT "$inner"
    becomes_healthy
    proven_redundant
}

@test "a volume is mounted, rebuilt and unmounted while a backend hangs" {
    mkdir slow
    ccodefs create inner{0..3}
    ccodefs mount inner0 slow
    backends_are d0 d1 d2 slow/d3
    sample_tree tree
    ccodefs create "${DIRS[@]}"
    kill -STOP "$(status_field .pid slow)"
    run -0 ccodefs mount -o backend_timeout=3 d0 mnt
    expect_output "slow/d3: does not answer"
    cp -a tree mnt/
    ccodefs rebuild mnt d3
    backend_is_now 3 d3
    proven_redundant
}

@test "a disk that turns read-only is failed, and writers see no error" {
    breaking_d1_costs_no_error turn_read_only d1
}

@test "a disk that gives EIO on every write is failed, and writers see no error" {
    breaking_d1_costs_no_error switch_off d1
}

@test "a disk that gives EIO on fsync is failed, and writers see no error" {
    breaking_d1_costs_no_error fail_on_sync d1
}

@test "a disk that comes up read-only is failed, and the volume is writable without it" {
    ext4_disks 256M d1
    filled_volume 4
    unmount_volume
    mount -o remount,ro d1
    mount_volume
    change_trees later
    status_is '[.state, .backends[1].state]' '["degraded","failed"]'
    unmount_volume
    mount -o remount,rw d1
    mount_volume
    becomes_healthy
    proven_redundant
}

@test "a volume that fills all of its disks gives ENOSPC, and stays healthy" {
    ext4_disks 160M d0 d1
    tmpfs_disks 140m d2 d3
    volume_with_ballast
    copes_with_being_full
}

@test "a volume that fills its one small disk gives ENOSPC, and stays healthy" {
    ext4_disks 160M d2
    volume_with_ballast
    copes_with_being_full
}

@test "a volume gives ENOSPC and stays healthy when someone else fills one disk to the brim" {
    tmpfs_disks 160m d2
    volume_with_ballast
    fill d2/foreign
    copes_with_being_full
}

@test "a volume gives ENOSPC and stays healthy when someone else fills all disks to the brim" {
    local disk
    ext4_disks 160M d0 d1 d2 d3
    volume_with_ballast
    for disk in "${DIRS[@]}"; do
        fill "$disk/foreign"
    done
    copes_with_being_full
}
