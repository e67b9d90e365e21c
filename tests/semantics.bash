# For tests of what programs see: each starts with six backends mounted on mnt.

load "${BASH_SOURCE[0]%/*}/helpers"

setup() {
    sandbox_enter memory
    create_volume 6
    OPTIONS=()
    if ((EUID == 0)); then
        OPTIONS=(-o "allow_other,dev,suid")
    fi
    mount_volume "${OPTIONS[@]}"
}

# Unmounts, checks the volume, and mounts it again without two of its backends.
remount_degraded() {
    unmount_volume
    ccodefs check "${DIRS[@]}"
    rm -rf "${DIRS[1]}" "${DIRS[4]}"
    mount_volume "${OPTIONS[@]}"
    status_is .redundancy 0
}

# Runs the Python on standard input inside mnt, with syscalls.py at hand.
in_python() {
    {
        echo 'import fcntl, mmap, socket, stat, sys, time; from syscalls import *'
        cat
    } | PYTHONPATH=$BATS_TEST_DIRNAME timeout "$COMMAND_TIMEOUT" env -C mnt python3 -BS - 3>&-
}

# as_user UID GROUPS COMMAND...: the first of the comma-separated groups is the primary one.
as_user() {
    setpriv --reuid "$1" --regid "${2%%,*}" --groups "$2" "${@:3}"
}

# mount_ext4 DIRECTORY SIZE: a new one, with no work left to do in the background.
mount_ext4() {
    truncate -s "$2" "$1.image"
    mkfs.ext4 -q -E lazy_itable_init=0 "$1.image"
    mkdir "$1"
    mount -o loop,no_prefetch_block_bitmaps "$1.image" "$1"
}

# linux_has VERSION
linux_has() {
    printf '%s\n' "$1" "$(uname -r)" | sort -CV
}

# stat_is FORMAT PATH VALUE
stat_is() {
    expect_equal "$(stat -c "$1" "$2")" "$3"
}

# KiB that the backends take.
backend_usage() {
    du -skc "${DIRS[@]}" | awk 'END { print $1 }'
}

usage_is_below() {
    (($(backend_usage) < $1))
}
