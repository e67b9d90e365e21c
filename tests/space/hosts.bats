#!/usr/bin/env bats
# More of ../space.bats than the suite has time for: "make check-space".

# What is loaded finds its own files by this.
BATS_TEST_DIRNAME=$BATS_TEST_DIRNAME/..
load space

@test "a backend that is rebuilt while unmounted gets them, on every kind of host" {
    local type
    for type in xfs btrfs sshfs; do
        rm -rf d{0..3}
        create_volume 4
        mount_logging
        promise 32M
        unmount_volume
        rm -rf d1
        disk "$type" 300M "$type"
        ccodefs rebuild d0 "$type/b"
        backend_is_now 1 "$type/b"
        mount_logging
        keeps_promises "$type"
    done
}

@test "a backend that was away gets what was reserved meanwhile, and frees what was deleted" {
    volume_with tmpfs 400M
    random_file mnt/first 1M
    fallocate -l 100M mnt/deleted
    random_file mnt/last 1M
    sync mnt
    mv h/b h/away
    wait_until 30 backends_out '[1]'
    # This one reaches into a segment of which the backend has no file.
    fallocate -l 160M mnt/spacer
    promise 10M
    rm mnt/deleted mnt/spacer
    remount
    mv h/away h/b
    becomes_healthy
    (($(du -sm h/b/data | cut -f1) < 10))
    keeps_promises h
}

@test "where a copy has lost its reservations, writes are refused, and a scrub takes them again" {
    volume_with tmpfs 100M
    promise 40M
    unmount_volume
    cp -a --sparse=always h/b/data copy
    rm -r h/b/data
    mv copy h/b/data
    fill_up h
    mount_logging
    (($(helper scribble promised 300) < 300))
    rm h/foreign*
    ccodefs scrub mnt
    keeps_promises h
}

@test "a volume that was snapshotted on btrfs while unmounted can be mounted on a full disk" {
    survives_snapshots btrfs unmounted
}

@test "on XFS, after a clone and with a full disk, a write is refused or kept" {
    survives_snapshots xfs mounted
}

@test "backends that share a snapshotted disk share their reserves" {
    disk xfs 400M h
    backends_are h/b/d{0..5}
    ccodefs create "${DIRS[@]}" >/dev/null 2>&1
    mount_logging
    random_file old 24M
    cp old mnt/old
    sync mnt
    snapshot first
    fill_up h
    (($(helper scribble old 3000) < 3000))
    status_is '[.backends[].reserve] | min >= 2097152' true
    cmp old mnt/old
    rm mnt/old
    is_sound
}

@test "a snapshot that takes a backend's place gets a reserve that the next one leaves out" {
    volume_with btrfs 300M
    random_file old 4M
    cp old mnt/old
    unmount_volume
    btrfs subvolume snapshot h/b h/copy
    rm -rf h/b
    mv h/copy h/b
    mount_logging
    touch mnt/old
    snapshot second
    fill_up h
    expect_equal "$(helper scribble old 100)" 100
    remount
    cmp old mnt/old
}

@test "on btrfs, so can that of files which are smaller than its allocations" {
    volume_with_two btrfs 128M
    reuses_freed_space 200
}

@test "on ntfs-3g, freed space is counted and used again" {
    counts_freed_space ntfs
}

@test "on exFAT, freed space is counted and used again, and a little data takes little space" {
    counts_freed_space exfat
}

@test "on sshfs, what a crash left written is counted and used again" {
    local before
    volume_with_two sshfs 60M
    random_file mnt/first 1M
    sync mnt
    before=$(available_mib)
    random_file mnt/lost 5M
    crash
    mount_logging
    rm -f mnt/lost
    has_room() { (($(available_mib) >= before - 1)); }
    wait_until 30 has_room
    is_sound
}

@test "on sshfs, a disk that someone else fills gives ENOSPC and fails nothing" {
    narrow_volume_with sshfs 60M
    promise 12M
    random_file mnt/unsynced 100K
    fill_up h
    run -1 dd if=/dev/urandom of=mnt/more bs=1M count=20
    expect_output "No space left on device"
    is_explained bytes "is full"
    rm mnt/more
    rm h.remote/foreign*
    keeps_promises h
}

@test "a host that refuses while it shows room is named, and df stops promising" {
    narrow_volume_with btrfs 300M
    btrfs quota enable h
    btrfs quota rescan -w h
    btrfs qgroup limit 40M h/b
    run -1 dd if=/dev/zero of=mnt/filler bs=1M
    expect_output "No space left on device"
    is_explained other "is full, though its file system shows room"
    btrfs qgroup limit none h/b
    random_file mnt/more 4M
    (($(available_mib) > 100))
}

@test "fallocate can use the room that is left between other files" {
    volume_with_two tmpfs 30M
    helper files mnt/a 4
    rm mnt/a*[02468]
    fallocate -l "$(($(available_mib) * 9 / 10))M" mnt/large
    (($(stat -c %s mnt/large) > 15 << 20))
}

@test "df counts subvolumes of one btrfs as one disk" {
    local i
    disk btrfs 300M h
    for i in 0 1 2 3; do
        btrfs subvolume create "h/$i"
    done
    backends_are h/{0..3}
    ccodefs create "${DIRS[@]}"
    mount_logging
    (($(available_mib) < 150))
}
