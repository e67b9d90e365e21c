# What the tests of unequal disks, growing and shrinking share. Sizes are in MiB.

load failures

setup() {
    require_root
    sandbox_enter memory
}

# disks_of SIZE...: a new disk of each size, d0, d1 and so on, listed in DIRS.
disks_of() {
    local size
    DIRS=()
    for size; do
        DIRS+=("d${#DIRS[@]}")
        tmpfs_disks "${size}M" "${DIRS[-1]}"
    done
}

backends_gain() {
    DIRS+=("$@")
}

mount_logging() {
    ("$CCODEFS" mount -f "$@" "${DIRS[@]}" mnt 2>>log 3>&- &)
    wait_until 30 is_mounted
}

# volume_on SIZE...: a mounted volume that holds a copy of ./tree as mnt/tree.
volume_on() {
    disks_of "$@"
    ccodefs create "${DIRS[@]}" >created
    mount_logging -o noatime
    sample_tree tree
    cp -a tree mnt/
}

# store NAME SIZE: a new file in both trees.
store() {
    random_file "tree/$1" "$2M"
    cp "tree/$1" mnt/tree/
    sync "mnt/tree/$1"
}

# fill_volume NAME: writes mnt/NAME until no more fits, and prints its size.
fill_volume() {
    timeout "$COMMAND_TIMEOUT" dd if=/dev/zero of="mnt/$1" bs=1M conv=fsync 2>filling || true
    grep -q 'No space left' filling || return
    echo $(($(stat -c %s "mnt/$1") >> 20))
}

df_mib() {
    echo $(($(df -B1 --output="$1" mnt | tail -1) >> 20))
}

# within_5_percent ACTUAL EXPECTED
within_5_percent() {
    echo "$1 against $2"
    (($1 * 100 >= $2 * 95 && $1 * 100 <= $2 * 105))
}

# width_at FILE MIB: how many backends hold the segment with that place of a mounted file.
width_at() {
    local file
    file=$(ccodefs locate --json "$1" "$2M" | jq -r .data.file)
    find . -path ./mnt -prune -o -path "./*/data/${file##*/data/}" -print | wc -l
}

# survives_hiding INDEX INDEX: leaving two of DIRS out would not do, as the label finds them.
survives_hiding() {
    tmpfs_disks 1M "${DIRS[$1]}" "${DIRS[$2]}"
    mount_volume -o ro,degraded
    status_is .redundancy 0
    same_tree tree mnt/tree
    unmount_volume
    umount "${DIRS[$1]}" "${DIRS[$2]}"
}

# is_sound [INDEX INDEX]...: unmounts, checks, and finds ./tree without each such pair of DIRS.
is_sound() {
    ! is_mounted mnt || unmount_volume
    ccodefs check "${DIRS[@]}"
    while (($# > 0)); do
        survives_hiding "$1" "$2"
        shift 2
    done
}

# job_is KIND STATE [VOLUME]
job_is() {
    status_is ".jobs[] | select(.kind == \"$1\").state" "$2" "${3:-mnt}"
}

# is_midway KIND [VOLUME]
is_midway() {
    status_is ".jobs[] | select(.kind == \"$1\") | .state == \"running\" and .bytes_done > 0" true \
        "${2:-mnt}"
}

# old_volume SIZE: a volume of format 1 on six such disks, mounted.
old_volume() {
    disks_of "$1" "$1" "$1" "$1" "$1" "$1"
    tar -xf "$BATS_TEST_DIRNAME/fixtures/1/cyclic.tar.xz"
    mount_logging -o noatime
    sample_tree tree
    cp -a tree mnt/
}
