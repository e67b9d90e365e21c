#!/usr/bin/env bats
# Space that was promised is there (R9): on new backends, and on hosts that promise little.

load space

@test "a backend that replaces another gets the reservations and the headroom" {
    create_volume 4
    mount_logging
    promise 30M
    disk ext4 100M new
    ccodefs replace mnt d1 new/b
    backend_is_now 1 new/b
    keeps_promises new
}

@test "a backend that has no room for the reservations is not called healthy" {
    create_volume 4
    mount_logging
    promise 200M
    disk tmpfs 80M small
    run -1 ccodefs replace mnt d1 small/replacing
    status_is '[.state, .backends[1].path]' "[\"healthy\",\"$PWD/d1\"]"
    rm -rf small/replacing d1
    run -1 ccodefs rebuild mnt small/b
    status_is '[.state, .backends[1].state, .backends[1].lacks]' '["degraded","failed","bytes"]'
    grep -F "backend 1 ($PWD/small/b) is full" log
}

@test "on btrfs, after a snapshot and with a full disk, a write is refused or kept" {
    survives_snapshots btrfs mounted
}

@test "a volume that was cloned on XFS while unmounted can be mounted on a full disk" {
    survives_snapshots xfs unmounted
}

@test "on btrfs, the space of every second file can be used again" {
    volume_with_two btrfs 200M
    reuses_freed_space 3072
}

@test "on sshfs, freed space is counted and used again" {
    counts_freed_space sshfs
}

runs_out_of_inodes() {
    local predicted
    random_file mnt/first 1M
    mount -o "remount,nr_inodes=$(df --output=iused h | tail -1 | tr -d ' ')" h
    run -1 touch h/foreign
    wait_until 30 status_is '.backends[1].lacks' inodes
    predicted=$(available_mib)
    run -1 dd if=/dev/zero of=mnt/filler bs=1M
    expect_output "No space left on device"
    ((predicted - ($(stat -c %s mnt/filler) >> 20) <= 2))
    is_explained inodes "is full: its file system has no inodes left"
    remount
    is_explained inodes "is full: its file system has no inodes left"
    mount -o remount,nr_inodes=100 h
    random_file mnt/more 4M
    status_is '.backends[1].lacks' null
}

@test "a host that runs out of inodes is named, and df knows beforehand" {
    narrow_volume_with tmpfs 600M
    runs_out_of_inodes
}

@test "so is one of a format 1 volume" {
    old_volume_with tmpfs 600M
    runs_out_of_inodes
}

cannot_allocate() {
    run -1 fallocate -l 500M mnt/large
    grep -F "backend 1 ($PWD/h/b) is full" log
    only_h_lacks bytes
    random_file mnt/small 1M
    status_is '[.backends[].lacks]' '[null,null,null,null]'
}

@test "a fallocate that cannot fit names the backend that lacks the room" {
    volume_with_two tmpfs 60M
    cannot_allocate
}

@test "in format 1, one full backend refuses a fallocate or a write, and is named" {
    old_volume_with tmpfs 60M
    cannot_allocate
    reuses_freed_space 1024
}

@test "create names a host that has no room for a reserve, or no inodes, and leaves nothing" {
    disk sshfs 40M h
    fallocate -l 33M h.remote/foreign
    run -1 ccodefs create d0 h/b d2 d3
    expect_output "$PWD/h/b: is too full"
    mkdir few
    mount -t tmpfs -o nr_inodes=4 few few
    run -1 ccodefs create d0 few/b d2 d3
    expect_output "few/b: is full: its file system has no inodes left"
    expect_equal "$(find . -name 'd[0-9]' -o -name b)" ""
}

@test "a read-only or an idle degraded mount makes no reserve and changes nothing" {
    local before
    volume_with btrfs 200M
    random_file mnt/file 1M
    unmount_volume
    rm -r h/b/meta/reserve
    before=$(fingerprint "${DIRS[@]}")
    mount_volume -o ro
    unmount_volume
    ccodefs mount -o noatime d0 h/b d2 mnt
    sleep 1.5
    unmount_volume
    expect_equal "$(fingerprint "${DIRS[@]}")" "$before"
    mount_logging
    wait_until 30 status_is '.backends[1].reserve > 0' true
}
