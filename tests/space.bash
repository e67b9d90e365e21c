# What the tests of space share: hosts of every kind, and the stories that are told on several.

load failures

setup() {
    require_root
    sandbox_enter memory
}

# disk TYPE SIZE DIR: a file system of its own. On btrfs, DIR/b is a subvolume.
disk() {
    mkdir "$3"
    case $1 in
    tmpfs) tmpfs_disks "$2" "$3" ;;
    ext4) ext4_disks "$2" "$3" ;;
    sshfs)
        tmpfs_disks "$2" "$3.remote"
        printf '#!/bin/sh\nexec %s\n' "$(PATH=/usr/lib/openssh:/usr/libexec/openssh:/usr/lib/ssh \
            type -P sftp-server)" >connect
        chmod +x connect
        sshfs -o "ssh_command=$PWD/connect" "server:$PWD/$3.remote" "$3" 3>&-
        ;;
    *)
        truncate -s "$2" "$3.img"
        case $1 in
        xfs) mkfs.xfs -q -m reflink=1 "$3.img" && mount -o loop "$3.img" "$3" ;;
        btrfs)
            mkfs.btrfs -q "$3.img" && mount -o loop "$3.img" "$3"
            btrfs subvolume create "$3/b"
            ;;
        ntfs) mkntfs -qfF "$3.img" && ntfs-3g "$3.img" "$3" ;;
        exfat) mkfs.exfat "$3.img" && mount -t exfat-fuse -o loop "$3.img" "$3" ;;
        esac >/dev/null 2>&1 3>&-
        ;;
    esac
}

# volume_with TYPE SIZE [DIR...]: backend 1 is h/b, on such a disk. The DIRs, or d2 and d3, follow.
volume_with() {
    disk "$1" "$2" h
    (($# > 2)) || set -- "$@" d2 d3
    backends_are d0 h/b "${@:3}"
    ccodefs create "${DIRS[@]}" >/dev/null 2>create.log
    mount_logging
}

# narrow_volume_with TYPE SIZE: of three backends, so that no stripe can do without h/b.
narrow_volume_with() {
    volume_with "$1" "$2" d2
}

# old_volume_with TYPE SIZE: of four in format 1, where none can either.
old_volume_with() {
    disk "$1" "$2" h
    FORMAT=1 create_volume 4
    mv d1 h/b
    backend_is_now 1 h/b
    mount_logging
}

# volume_with_two TYPE SIZE: of four, with two on such disks, so that it is full when h is.
volume_with_two() {
    disk "$1" "$((${2%M} + 1))M" h2
    volume_with "$1" "$2" h2/b d3
}

mount_logging() {
    ("$CCODEFS" mount -f "${DIRS[@]}" mnt 2>>log 3>&- &)
    wait_until 30 is_mounted
}

remount() {
    unmount_volume
    mount_logging
}

helper() {
    timeout "$COMMAND_TIMEOUT" "$PYTHON" "$BATS_TEST_DIRNAME/space.py" "$@" 3>&-
}

# fill_up DIR: someone else takes every last block of a disk.
fill_up() {
    if [[ -d $1.remote ]]; then
        helper fill "$1.remote"
    else
        helper fill "$1"
    fi
}

snapshot() {
    if [[ $(stat -fc %T h) == btrfs ]]; then
        btrfs subvolume snapshot -r h/b "h/$1" >/dev/null
    else
        cp -a --reflink=always h/b "h/$1"
    fi
}

available_mib() {
    df -B1M --output=avail mnt | tail -1 | tr -d ' '
}

# only_h_lacks LACK: backend 1 does, and none that has a large disk.
only_h_lacks() {
    status_is '[.backends[] | select(.lacks and (.path | endswith("/h2/b") | not)) | .index, .lacks]' \
        "[1,\"$1\"]"
}

# is_explained LACK TEXT: in status and in the log; and df promises little.
is_explained() {
    status_is .state healthy
    only_h_lacks "$1"
    run -0 ccodefs status mnt
    expect_output "backend 1 ($PWD/h/b) $2"
    grep -F "backend 1 ($PWD/h/b) $2" log
    (($(available_mib) <= 6))
}

is_sound() {
    unmount_volume
    ccodefs check "${DIRS[@]}"
}

promise() {
    fallocate -l "$1" mnt/promised
    truncate -s "$1" promised
}

# With the disk of backend 1 full, the promised file can be written, and there is headroom.
keeps_promises() {
    status_is .state healthy
    fill_up "$1"
    expect_equal "$(helper scribble promised 300)" 300
    random_file promised "$(stat -c %s promised)"
    dd if=promised of=mnt/promised bs=1M conv=notrunc,fsync status=none
    remount
    cmp promised mnt/promised
    rm mnt/promised
    random_file mnt/after 4M
    status_is '[.state, ([.backends[].errors[]] | add)]' '["healthy",0]'
    is_sound
}

# The volume is snapshotted and its disk filled: mounted, or not, or with changes still in memory.
survives_snapshots() {
    local accepted
    volume_with "$1" 300M
    random_file old 24M
    cp old mnt/old
    sample_tree mnt/doomed
    expect_equal "$(helper scribble old 10)" 10
    dd if=old of=mnt/old bs=4K count=100 skip=7 seek=1000 conv=notrunc status=none
    dd if=old of=old bs=4K count=100 skip=7 seek=1000 conv=notrunc status=none
    [[ $2 == mounted ]] || unmount_volume
    snapshot first
    fill_up h
    [[ $2 == mounted ]] || mount_logging

    accepted=$(helper scribble old 3000)
    echo "$accepted overwrites were accepted"
    ((accepted > 0 && accepted < 3000))
    is_explained reserve "is full"
    remount
    cmp old mnt/old
    rm -r mnt/doomed
    sync mnt
    crash
    mount_logging
    [[ ! -e mnt/doomed ]]
    cmp old mnt/old

    rm h/foreign*
    expect_equal "$(helper scribble old 300)" 300
    status_is '[.state, .backends[1].lacks, ([.backends[].errors[]] | add)]' '["healthy",null,0]'
    is_sound
    survives_without 0 2 old mnt/old
}

# reuses_freed_space KIB: of files of that size, every second is deleted.
reuses_freed_space() {
    local first again predicted
    first=$(helper files mnt/a "$1")
    is_explained bytes "is full"
    rm mnt/a*[02468]
    remount
    predicted=$(available_mib)
    again=$(helper files mnt/b "$1")
    echo "$first files fitted; after deleting half, df said $predicted MiB and $again fitted"
    ((again * 200 >= first * 90))
    again=$((again * $1 / 1024))
    ((predicted >= again * 95 / 100 - 4 && predicted <= again * 105 / 100 + 4))
    is_sound
}

# Also with a file left at the very end, and after all are gone.
counts_freed_space() {
    local empty
    volume_with_two "$1" 60M
    grep -F "$PWD/h/b: its file system cannot punch holes" create.log
    empty=$(available_mib)
    random_file mnt/small 512K
    sync mnt
    (($(df -B1M --output=used h | tail -1) < 20))
    reuses_freed_space 1024
    mount_logging
    find mnt -type f ! -name "$(find mnt -name 'b*' -printf '%f\n' | sort -V | tail -1)" -delete
    remount
    (($(available_mib) * 100 >= empty * 95))
    rm mnt/*
    remount
    (($(available_mib) * 100 >= empty * 95 && $(df -B1M --output=used h | tail -1) < 20))
}
