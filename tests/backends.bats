#!/usr/bin/env bats
# What a backend can lie on, how space is counted there, and who can run a volume.

load semantics

setup() {
    require_root
    sandbox_enter memory
}

# make_disk NAME TYPE SIZE
make_disk() {
    mkdir "$1"
    if [[ $2 == tmpfs ]]; then
        mount -t tmpfs -o "size=$3" disk "$1"
    else
        truncate -s "$3" "$1.image"
        "mkfs.$2" -q "$1.image" >/dev/null
        mount -o loop "$1.image" "$1" || skip "this kernel cannot mount $2"
    fi
}

# Writes, overwrites and deletes, so that every kind of I/O reaches the backends.
churn() {
    sample_tree tree
    cp -a tree mnt/tree
    random_file mnt/deleted 20M
    fallocate -l 10M mnt/reserved
    sync mnt
    rm mnt/deleted
    echo changed | tee >(dd of=tree/deep/file2000000 conv=notrunc status=none) |
        dd of=mnt/tree/deep/file2000000 conv=notrunc,fsync status=none
    unmount_volume
    ccodefs check "${DIRS[@]}"
}

@test "ext4, XFS, btrfs and tmpfs serve in one volume" {
    local type
    DIRS=()
    for type in ext4 xfs btrfs tmpfs; do
        make_disk "$type" "$type" 400M
        DIRS+=("$type/backend")
    done
    ccodefs create "${DIRS[@]}"
    mount_volume
    churn
    survives_without 0 1 tree mnt/tree
    survives_without 2 3 tree mnt/tree
}

@test "backends on sshfs work without preallocation or hole punching" {
    local server
    server=$(PATH=/usr/lib/openssh:/usr/libexec/openssh:/usr/lib/ssh type -P sftp-server)
    printf '#!/bin/sh\nexec %s\n' "$server" >connect
    chmod +x connect
    mkdir exported remote
    sshfs -o "ssh_command=$PWD/connect" "server:$PWD/exported" remote 3>&-
    run ! fallocate -l 1M remote/probe
    DIRS=(remote/d0 remote/d1 d2 d3 d4 d5)
    ccodefs create "${DIRS[@]}"
    mount_volume
    churn
    survives_without 2 3 tree mnt/tree
    rm -rf d5
    mount_volume
    ccodefs rebuild mnt remote/d5
    unmount_volume
    DIRS[5]=remote/d5
    survives_without 3 4 tree mnt/tree
}

# Fills the volume, expecting df to have predicted that within 3% or 4 MiB.
fill_as_predicted() {
    local predicted size
    predicted=$(df -B1 --output=avail mnt | tail -1)
    run ! dd if=/dev/zero of=mnt/filler bs=1M
    expect_output "No space left on device"
    size=$(stat -c %s mnt/filler)
    echo "df said $predicted, and $size fitted"
    ((size > predicted * 97 / 100 - (4 << 20) && size < predicted * 103 / 100 + (4 << 20)))
    sync mnt
}

@test "df predicts what fits when backends share one disk" {
    make_disk disk tmpfs 700M
    DIRS=(disk/d{0..5})
    ccodefs create "${DIRS[@]}"
    mount_volume
    fill_as_predicted
}

@test "fallocate gets all but 512 KiB of what df offers" {
    make_disk disk tmpfs 2G
    DIRS=(disk/d{0..11})
    ccodefs create "${DIRS[@]}"
    mount_volume
    random_file mnt/small 64K
    fallocate -l "$(($(df -k --output=avail mnt | tail -1) - 512))K" mnt/large
    unmount_volume
    ccodefs check "${DIRS[@]}"
}

@test "stat shows what a fallocate took before it ran out of room" {
    make_disk disk tmpfs 700M
    DIRS=(disk/d{0..5})
    ccodefs create "${DIRS[@]}"
    mount_volume
    fallocate -l 200M mnt/file
    stat_is %b mnt/file $((200 << 11))
    # What the file has elsewhere makes this seem to fit.
    run -1 fallocate -o 200M -l "$(($(df -m --output=avail mnt | tail -1) + 100))M" mnt/file
    expect_output "No space left on device"
    expect_equal "$(stat -c '%s %b' mnt/file)" "$(stat --cached=never -c '%s %b' mnt/file)"
}

@test "zeroing a range is refused before a byte changes, and needs no room where there is data" {
    make_disk disk tmpfs 400M
    DIRS=(disk/d{0..5})
    ccodefs create "${DIRS[@]}"
    mount_volume
    random_file bytes 12M
    cp bytes mnt/refused
    cp bytes mnt/zeroed
    fallocate -n -o 1G -l 100M mnt/refused
    run -1 fallocate -z -l "$(($(df -m --output=avail mnt | tail -1) + 50))M" mnt/refused
    expect_output "No space left on device"
    run ! dd if=/dev/zero of=disk/foreign bs=64k
    fallocate -z -o 5000 -l 9999999 mnt/zeroed
    unmount_volume
    mount_volume
    cmp -n 12M bytes mnt/refused
    cmp mnt/zeroed <(head -c 5000 bytes && head -c 9999999 /dev/zero && tail -c +10005000 bytes)
}

@test "df predicts what fits on unequal disks, and a full volume keeps its promises" {
    local i
    for i in 0 1 2 3; do
        make_disk "d$i" tmpfs "$((110 + 60 * i))M"
    done
    DIRS=(d{0..3}/backend)
    ccodefs create "${DIRS[@]}"
    mount_volume
    fallocate -l 10M mnt/reserved
    random_file mnt/existing 3M
    fill_as_predicted
    unmount_volume
    run ! dd if=/dev/zero of=d0/foreign bs=64k
    mount_volume
    random_file new 10M
    dd if=new of=mnt/reserved bs=100k conv=notrunc,fsync status=none
    dd if=new of=mnt/existing bs=1M count=3 conv=notrunc,fsync status=none
    rm mnt/filler
    random_file mnt/after 20M
    unmount_volume
    ccodefs check "${DIRS[@]}"
    mount_volume
    cmp new mnt/reserved
    cmp -n 3M new mnt/existing
}
