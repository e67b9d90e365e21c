# What the tests of failures share: real disks to break, writers, and the proof of redundancy.

load helpers

PYTHON=$(command -pv python3 || echo python3)

# Unmounts; then any two of DIRS can be left out, and mnt/tree still equals ./tree.
proven_redundant() {
    if is_mounted mnt; then
        unmount_volume
    fi
    ccodefs check "${DIRS[@]}"
    every_pair_survives tree mnt/tree
}

backends_are() {
    DIRS=("$@")
}

becomes_healthy() {
    wait_until 60 status_is '[.state, .redundancy]' '["healthy",2]'
}

# backends_out LIST [VOLUME]: exactly these indices, as a JSON list, are not online.
backends_out() {
    status_is '[.backends[] | select(.state != "online").index]' "$1" "${2:-mnt}"
}

# Compares mnt/tree with ./tree as the daemon reads it, not as the kernel remembers it.
reads_back() {
    find mnt/tree -type f -exec dd if={} iflag=nocache count=0 status=none \;
    same_tree tree mnt/tree
}

# overwrite FILE OFFSET SIZE: the same new bytes in ./tree/FILE and, synced, in mnt/tree/FILE.
overwrite() {
    local top
    random_file patch "$3"
    for top in tree mnt/tree; do
        dd if=patch of="$top/$1" bs=1M seek="$2" oflag=seek_bytes conv=notrunc,fsync status=none
    done
}

# change_trees NAME: creates, overwrites, renames and deletes in both trees alike, and syncs.
change_trees() {
    local top
    overwrite "deep/$1" 0 300000
    overwrite deep/file2000000 $((RANDOM * 32)) 600000
    overwrite deep/file70000 5 10
    for top in tree mnt/tree; do
        mkdir "$top/$1"
        mv "$top/deep/file4097" "$top/$1/renamed"
        mv "$top/deep/$1" "$top/deep/file4097"
        rm -f "$top/deep/file1048577" "$top/symlink"
        sync "$top"
    done
}

# Disks. Each is a file system of its own, mounted on a directory of the sandbox.

# tmpfs_disks SIZE DIR...
tmpfs_disks() {
    local disk
    require_root
    for disk in "${@:2}"; do
        mkdir -p "$disk"
        mount -t tmpfs -o "size=$1" ccodefs-test "$disk"
    done
}

# ext4_disks SIZE DIR...: their images are DIR.img.
ext4_disks() {
    local disk
    require_root
    for disk in "${@:2}"; do
        mkdir -p "$disk"
        mkfs.ext4 -q -m 0 -b 4096 -E lazy_itable_init=0 "$disk.img" "$1" >/dev/null
        plug_in "$disk"
    done
}

plug_in() {
    mount -t ext4 -o loop "$1.img" "$1"
}

# From now on an ext4 disk gives EIO, and it never writes what it has not yet.
switch_off() {
    xfs_io -x -c shutdown "$1"
}

# power_cycle DIR...: ext4 disks that nobody uses lose whatever was not synced.
power_cycle() {
    local disk
    for disk; do
        switch_off "$disk"
    done
    for disk; do
        wait_until 30 umount "$disk"
        plug_in "$disk"
    done
}

# The daemon

has_ended() {
    ! grep -qs '^State:.[^Z]' /proc/"$1"/task/*/status
}

# Ends the daemon of mnt as a crash would, and clears its mount away.
crash() {
    local daemon
    daemon=$(status_field .pid)
    kill -KILL "$daemon"
    wait_until 30 has_ended "$daemon"
    [[ -z ${WRITERS:-} ]] || writers_end_with 3
    ccodefs unmount mnt 2>/dev/null || ! is_mounted mnt
}

# rebuild_up_to PERCENT [NEWDIR...]: leaves a rebuild part done, and all but standing still.
# At this limit, each request lets it take one step of a few MiB.
rebuild_up_to() {
    local reached=0 job='.jobs[] | select(.state == "running")'
    until ((reached > 0)) && status_is "$job | .bytes_done * 100 >= $1 * .bytes_total" true; do
        ccodefs rebuild --background --limit 1K mnt "${@:2}"
        wait_until 30 status_is "$job | .bytes_done > $reached and .bytes_worked > 0" true
        reached=$(status_field "$job | .bytes_done")
    done >/dev/null
    status_is "$job | .bytes_done < .bytes_total" true
}

# Writers; tests/writers.py says what they do.

writers() {
    timeout "$TEST_TIMEOUT" "$PYTHON" "$BATS_TEST_DIRNAME/writers.py" "$1" mnt/tree tree steps 3>&-
}

start_writers() {
    rm -f stop
    touch steps
    writers run &
    WRITERS=$!
}

steps_reach() {
    (($(wc -l <steps) >= $1)) || has_ended "$WRITERS"
}

# writers_advance COUNT: waits until so many more changes have been acknowledged.
writers_advance() {
    wait_until 60 steps_reach $(($(wc -l <steps) + $1))
    ! has_ended "$WRITERS"
}

# writers_end_with STATUS
writers_end_with() {
    local result=0
    wait "$WRITERS" || result=$?
    WRITERS=
    expect_equal "$result" "$1"
}

# Fails if any writer has met an error.
stop_writers() {
    touch stop
    writers_end_with 0
}
