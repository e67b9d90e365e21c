#!/usr/bin/env bats
# The mount helper, as mount(8) runs it: remounting, and the kernel's flags.

load root
export SANDBOX_SIZE=512m

helper() {
    [[ -e mount.ccodefs ]] || ln -s "$CCODEFS" mount.ccodefs
    CCODEFS=$SANDBOX/mount.ccodefs ccodefs d0 mnt -o "$1"
}

remount() {
    require_root
    helper "remount,$1"
}

# has_option OPTION [MOUNTPOINT]
has_option() {
    [[ ,$(findmnt -no OPTIONS --mountpoint "$SANDBOX/${2:-mnt}"), == *,$1,* ]]
}

@test "remounting read-only leaves all on the disks, and writes nothing more" {
    local before held
    ext4_disks 64M d{0..3}
    filled_volume 4 --name pool
    exec {held}>mnt/open
    run -32 remount ro
    expect_output busy
    exec {held}>&- {held}<mnt/open
    rm mnt/open
    run -32 remount ro
    exec {held}<&-
    status_is .read_only false

    wait_until 10 remount ro
    has_option ro
    status_is .read_only true
    before=$(fingerprint "${DIRS[@]}")
    run ! touch mnt/new
    reads_back
    ccodefs scrub mnt
    expect_equal "$(fingerprint "${DIRS[@]}")" "$before"
    crash
    power_cycle "${DIRS[@]}"
    proven_redundant
}

@test "remounting for writing recovers, keeps open files, and fills what is stale" {
    local held
    filled_volume 5
    mv d4 away
    change_trees first
    crash
    mv away d4
    mount_volume -o ro
    exec {held}<mnt/tree/deep/file4096
    remount rw
    has_option rw
    becomes_healthy
    rm mnt/tree/deep/file4096
    sync mnt
    cmp - tree/deep/file4096 <&"$held"
    exec {held}<&-
    rm tree/deep/file4096
    change_trees second
    proven_redundant
}

@test "remounting for writing is refused as a mount would be, and the mount stays" {
    local held
    filled_volume 4
    unmount_volume
    mount_volume -o ro
    exec {held}<d0
    flock --shared "$held"
    run -32 remount rw
    expect_output "is in use"
    exec {held}<&-
    rm -r d0 d1
    run -32 remount rw
    expect_output "only half of the backends"
    has_option ro
    reads_back
    mv d2 away
    run -32 remount rw,degraded
    expect_output "more than two"
    mv away d2
    wait_until 30 remount rw,degraded
    change_trees later
    reads_back
}

@test "readers go on through remounts, and a job that one stops does not pass for done" {
    local reader scrub result=0
    require_root
    large_volume
    ccodefs scrub --limit 1K mnt 2>scrub.log &
    scrub=$!
    (until [[ -e stop ]]; do reads_back; done) 3>&- &
    reader=$!
    wait_until 30 status_is '.jobs[] | select(.kind == "scrub").state' running
    for _ in 1 2 3; do
        ccodefs mount -o remount,ro mnt
        ccodefs mount -o remount,rw mnt
    done
    touch stop
    wait "$reader"
    wait "$scrub" || result=$?
    expect_equal "$result" 3
    grep "stopped by a remount" scrub.log
}

@test "mount(8) remounts with or without fstab, and nosymfollow holds from the mount on" {
    install_helpers
    mkdir root/mnt root/etc
    rooted create --name pool /d{0..3}
    in_root mount -t ccodefs -o nosymfollow,noexec,cache_size=8M name=pool /mnt
    echo text >root/mnt/file
    ln -s file root/mnt/link
    run ! cat root/mnt/link
    in_root mount -o remount,ro /mnt
    expect_equal "$(rooted status --json /mnt | jq .read_only)" true
    has_option nosymfollow root/mnt
    has_option noexec root/mnt

    echo "name=pool /mnt ccodefs defaults,cache_size=16M 0 0" >root/etc/fstab
    run -0 in_root mount -o remount,rw /mnt
    expect_output "stay as they were"
    run ! has_option noexec root/mnt
    has_option nosuid root/mnt
    echo more >>root/mnt/link
}
