#!/usr/bin/env bats
# Directories that are not what they were, or not what they seem.

load failures

# With d1's own disk unplugged, d1 is an empty directory on what lies beneath it.
mount_point_is_left_alone() {
    local beneath=$1
    sample_tree tree
    ccodefs create "${DIRS[@]}"
    mount_volume
    cp -a tree mnt/
    unmount_volume
    umount "${DIRS[1]}"

    mount_volume
    backends_out '[1]'
    change_trees later
    run -1 ccodefs rebuild mnt
    expect_output "${DIRS[1]}: now lies on $beneath" "--force"
    run -1 ccodefs rebuild mnt "${DIRS[1]}"
    expect_output "now lies on $beneath"
    status_is .state degraded
    unmount_volume
    expect_equal "$(ls -A "${DIRS[1]}")" ""

    ccodefs rebuild --force "${DIRS[0]}"
    proven_redundant
}

# set_label_field OFFSET FORMAT VALUE LABEL...: as a later release would, checksum included.
set_label_field() {
    "$PYTHON" - "$@" <<'END'
import ctypes, pathlib, struct, sys

xxh3 = ctypes.CDLL("libxxhash.so.0").XXH3_64bits_withSeed
xxh3.argtypes, xxh3.restype = [ctypes.c_char_p, ctypes.c_size_t, ctypes.c_uint64], ctypes.c_uint64
for path in map(pathlib.Path, sys.argv[4:]):
    label = bytearray(path.read_bytes())
    struct.pack_into(sys.argv[2], label, int(sys.argv[1]), int(sys.argv[3]))
    (seed,) = struct.unpack_from("<Q", label, 8)
    body = bytes(label[24 : seed >> 32])
    struct.pack_into("<Q", label, 16, xxh3(body, len(body), seed))
    path.write_bytes(label)
END
}

# every_command_refuses TEXT
every_command_refuses() {
    local before
    before=$(fingerprint "${DIRS[@]}")
    run -1 mount_volume
    expect_output "newer release" "$1"
    run -1 ccodefs mount -o ro d0 mnt
    expect_output "$1"
    run -3 ccodefs status d0
    expect_output "$1"
    run -3 ccodefs scrub d0
    expect_output "$1"
    run -3 ccodefs check "${DIRS[@]}"
    expect_output "$1"
    run -1 ccodefs rebuild --force d0
    expect_output "$1"
    run -1 ccodefs extract --to out "${DIRS[@]}"
    expect_output "$1"
    run -1 ccodefs create "${DIRS[@]}"
    expect_equal "$(fingerprint "${DIRS[@]}")" "$before"
}

@test "the mount point of a disk that did not come up is not filled on the root file system" {
    sandbox_leave
    sandbox_enter disk
    [[ $(stat -c %d .) == $(stat -c %d /) ]] || skip "needs TMPDIR on the root file system"
    backends_are d0 d1 d2 d3
    tmpfs_disks 256m "${DIRS[@]}"
    mount_point_is_left_alone "the root file system"
}

@test "the mount point of a disk that did not come up is not filled on another backend's disk" {
    tmpfs_disks 256m disk disk/d1 d2 d3
    backends_are disk/d0 disk/d1 d2 d3
    mount_point_is_left_alone "the disk of another backend"
}

@test "a disk that comes up late is taken in by the mounted volume" {
    ext4_disks 256M d1
    filled_volume 4
    unmount_volume
    umount d1
    mount_volume
    change_trees later
    plug_in d1
    becomes_healthy
    proven_redundant
}

@test "disks that come up in another order or at other paths make the same healthy volume" {
    filled_volume 6
    unmount_volume
    mv d1 spare && mv d2 d1 && mv d5 d2 && mv spare d5
    ccodefs mount d0 mnt
    status_is '[.state, .backends[1].path]' "[\"healthy\",\"$SANDBOX/d5\"]"
    same_tree tree mnt/tree
    unmount_volume

    mkdir elsewhere
    mv "${DIRS[@]}" elsewhere/
    backends_are elsewhere/d{3,0,5,2,4,1}
    mount_volume
    status_is '[.state, .backends[1].path]' "[\"healthy\",\"$SANDBOX/elsewhere/d5\"]"
    change_trees later
    unmount_volume
    ccodefs mount elsewhere/d4 mnt
    status_is .state healthy
    proven_redundant
}

@test "two disks that change places under a mounted volume are each taken back as themselves" {
    filled_volume 6
    mv d1 spare && mv d2 d1 && mv spare d2
    change_trees later
    wait_until 60 status_is '[.state, .backends[1].path]' "[\"healthy\",\"$SANDBOX/d2\"]"
    proven_redundant
}

@test "a disk of another volume is named, and is neither read from nor written to" {
    local before
    ccodefs create other{0..3}
    filled_volume 4
    unmount_volume
    mv d2 away
    mv other2 d2
    before=$(fingerprint d2)

    run -0 mount_volume
    expect_output "d2: belongs to another volume"
    change_trees later
    run -1 ccodefs rebuild --force mnt
    expect_output "d2: belongs to another volume"
    run -1 ccodefs rebuild --force mnt d2
    run -1 ccodefs replace --force mnt d0 d2
    backends_out '[2]'
    reads_back
    unmount_volume
    expect_equal "$(fingerprint d2)" "$before"
}

@test "two copies of one backend are named, and neither is written to" {
    local before
    filled_volume 4
    unmount_volume
    cp -a d2 copy
    before=$(fingerprint "${DIRS[@]}" copy)
    run -1 ccodefs mount "${DIRS[@]}" copy mnt
    expect_output "d2 and " "copy: are two copies of backend 2"
    run -1 ccodefs mount d0 d1 d2 copy mnt
    expect_output "two copies of backend 2"
    expect_equal "$(fingerprint "${DIRS[@]}" copy)" "$before"

    before=$(fingerprint copy)
    ccodefs mount d0 d1 d2 mnt
    run -1 ccodefs rebuild mnt copy
    expect_output "copy: is a second copy of backend 2"
    expect_equal "$(fingerprint copy)" "$before"
}

@test "halves of four backends that were each written to are refused, with the way to keep one" {
    local before
    filled_volume 4
    unmount_volume
    run -1 ccodefs mount d0 d1 mnt
    expect_output "-o degraded"
    ccodefs mount -o degraded d2 d3 mnt
    echo "the other side" >mnt/tree/other
    unmount_volume
    ccodefs mount -o degraded d0 d1 mnt
    change_trees later
    unmount_volume

    before=$(fingerprint "${DIRS[@]}")
    run -1 mount_volume
    expect_output "diverged" "d0 " "d1)" "d2 " "d3)" "To keep one side" "-o degraded" "rebuild"
    run -1 ccodefs mount -o degraded d0 d1 d2 mnt
    expect_output "diverged"
    expect_equal "$(fingerprint "${DIRS[@]}")" "$before"

    before=$(fingerprint d2 d3)
    ccodefs extract --to saved --path /tree/other d2 d3
    grep -r "the other side" saved
    ccodefs mount -o degraded d0 d1 mnt
    ccodefs rebuild mnt new2 new3
    expect_equal "$(fingerprint d2 d3)" "$before"
    backends_are d0 d1 new2 new3
    proven_redundant
}

@test "a mounted volume cannot be mounted again through other paths or a part of its backends" {
    require_root
    mkdir disks alias second
    ccodefs create disks/d{0..3}
    mount --bind disks alias
    ccodefs mount disks/d0 mnt
    run -1 ccodefs mount alias/d{0..3} second
    expect_output "already mounted"
    run -1 ccodefs mount -o degraded alias/d2 alias/d3 second
    expect_output "already mounted"
    run ! is_mounted second
    status_is .state healthy
}

@test "a backend inside another backend is refused" {
    local before
    filled_volume 4
    unmount_volume
    mv d3 d0/inner
    before=$(fingerprint d0 d1 d2)
    run -1 ccodefs mount d0 d1 d2 d0/inner mnt
    expect_output "d0/inner: lies inside another backend"
    expect_equal "$(fingerprint d0 d1 d2)" "$before"
    run -1 ccodefs rebuild d0 d1/new
    expect_output "d1/new: lies inside another backend"
    [[ ! -e d1/new ]]
}

@test "a volume in a newer format is refused by its version, and left untouched" {
    create_volume 4
    set_label_field 8 '<I' 7 d?/label.?
    every_command_refuses "version 7"
}

@test "a feature that one label requires and we lack is refused by its number" {
    create_volume 4
    set_label_field 56 '<Q' $((1 << 5)) d2/label.1
    every_command_refuses "feature 5"
}

@test "an optional feature from a newer release is no obstacle" {
    filled_volume 4
    unmount_volume
    set_label_field 64 '<Q' $((1 << 5)) d?/label.?
    mount_volume
    status_is .state healthy
    same_tree tree mnt/tree
}

@test "a feature that writers must know leaves a volume readable, and untouched" {
    local before
    filled_volume 4
    unmount_volume
    set_label_field 72 '<Q' $((1 << 5)) d?/label.?
    before=$(fingerprint "${DIRS[@]}")
    run -1 mount_volume
    expect_output "feature 5"
    mount_volume -o ro
    same_tree tree mnt/tree
    unmount_volume
    expect_equal "$(fingerprint "${DIRS[@]}")" "$before"
}
