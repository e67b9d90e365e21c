#!/usr/bin/env bats
# Commands with a slip in them, and root at work on a user's volume.

load failures
export SANDBOX_SIZE=512m

OWNER=61001

# A mounted volume with a backend on each of disk0 to disk3. disk4 is free, and disk5 not mounted.
separate_disks() {
    tmpfs_disks 64m disk{0..4}
    mkdir disk5
    backends_are disk{0..3}/pool
    ccodefs create "${DIRS[@]}"
    mount_volume
}

# slips_are_refused COMMAND...: with each of the usual slips as its last argument.
slips_are_refused() {
    run -1 ccodefs "$@" disk2/new
    expect_output "on the disk of another backend, $SANDBOX/disk2/pool" --force
    run -1 ccodefs "$@" disk5/new
    expect_output "is its disk mounted?" --force
    run -1 ccodefs "$@" disk4/typo/new
    expect_output "its parent does not exist" --force
    expect_equal "$(find . -name new -o -name typo)" ""
}

# sharing_is JSON [VOLUME]
sharing_is() {
    status_is ".shared_disks | map(map(ltrimstr(\"$SANDBOX/\")))" "$@"
}

# An unmounted volume of the owner's, in home.
owners_volume() {
    require_root
    install -d -o "$OWNER" -g "$OWNER" home
    backends_are home/d{0..5}
    as_user "$OWNER" create "${DIRS[@]}"
}

# all_is_the_owners DIR...
all_is_the_owners() {
    expect_equal "$(find "$@" ! -user "$OWNER" -o ! -group "$OWNER")" ""
    run -0 as_user "$OWNER" scrub home/d0
}

@test "rebuild and replace refuse a target that would cost redundancy, and make nothing" {
    separate_disks
    slips_are_refused replace mnt disk1/pool
    rm -r disk1/pool
    slips_are_refused rebuild mnt
    unmount_volume
    slips_are_refused rebuild disk0/pool
    ccodefs rebuild disk0/pool disk4/pool
    ccodefs replace disk0/pool disk4/pool disk4/moved
    sharing_is '[]' disk0/pool
}

@test "a target on the root file system is refused" {
    sandbox_leave
    sandbox_enter disk
    [[ $(stat -c %d .) == $(stat -c %d /) ]] || skip "needs TMPDIR on the root file system"
    separate_disks
    run -1 ccodefs replace mnt disk1/pool disk5/pool
    expect_output "lies on the root file system"
    [[ ! -e disk5/pool ]]
}

@test "a target below a mount point of fstab that is not mounted is refused" {
    echo "LABEL=new $SANDBOX/disk/ ext4 nofail 0 2" >fstab
    export LIBMOUNT_FSTAB=$SANDBOX/fstab
    mkdir disk
    create_volume 4
    run -1 ccodefs replace d0 d1 disk/pool
    expect_output "fstab has a disk for $SANDBOX/disk,"
    tmpfs_disks 64m disk
    ccodefs replace d0 d1 disk/pool
}

@test "two new backends are not put on one disk" {
    separate_disks
    rm -r disk{0,1}/pool
    run -1 ccodefs rebuild mnt disk4/first disk4/second
    expect_output "on the disk of another backend, $SANDBOX/disk4/first"
    expect_equal "$(ls disk4)" ""
    ccodefs rebuild mnt disk4/first disk1/second
    status_is .state healthy
}

@test "a spare that would cost redundancy is named at the mount, and passed over" {
    separate_disks
    unmount_volume
    run -0 mount_volume -o spare=disk2/new,spare=disk5/new,spare=disk4/typo/new \
        -o spare=disk4/pool,spare_delay=0
    expect_output "unfit: $SANDBOX/disk"{2/new,5/new,4/typo/new}
    expect_output "only rebuild --force uses it"
    [[ $output != *disk4/pool* ]]
    rm -r disk1/pool
    wait_until 30 status_is '[.state, .backends[1].path]' "[\"healthy\",\"$SANDBOX/disk4/pool\"]"
    expect_equal "$(find . -name new -o -name typo)" ""
}

@test "--force takes a shared disk, which status then names without counting it" {
    separate_disks
    mkdir bound
    mount --bind disk2 bound
    run -1 ccodefs replace mnt disk1/pool bound/new
    ccodefs replace --force mnt disk1/pool bound/new
    run -0 ccodefs status mnt
    expect_output "survives 2 more failures" "share a disk" "bound/new, $SANDBOX/disk2/pool"
    sharing_is '[["bound/new","disk2/pool"]]'
    unmount_volume
    sharing_is '[["bound/new","disk2/pool"]]' disk0/pool
}

@test "subvolumes of one btrfs are one disk" {
    tmpfs_disks 64m disk{0..2}
    truncate -s 128M btrfs.img
    mkfs.btrfs -q btrfs.img >/dev/null
    mkdir btrfs second
    mount -o loop btrfs.img btrfs
    btrfs -q subvolume create btrfs/first
    btrfs -q subvolume create btrfs/second
    mount -o subvol=second "$(findmnt -nvo SOURCE btrfs)" second
    ccodefs create disk{0..2}/pool btrfs/first/pool
    run -1 ccodefs replace disk0/pool disk1/pool second/pool
    expect_output "on the disk of another backend"
    ccodefs replace --force disk0/pool disk1/pool second/pool
    sharing_is '[["second/pool","btrfs/first/pool"]]' disk0/pool
}

@test "what root rebuilds or replaces is the owner's, wherever it lies" {
    owners_volume
    rm -r home/d{1,2}
    install -d -m 700 home/d2
    ccodefs rebuild home/d0 made/on/the/way
    mkdir prepared
    ccodefs replace home/d0 home/d3 prepared
    all_is_the_owners home made prepared
}

@test "what root's mount, recovery and scrub make is the owner's" {
    owners_volume
    mount_volume
    sample_tree tree
    cp -a tree mnt/
    sync mnt
    crash
    rm -r home/d1/label.1 home/d2/data home/d3/journal
    ccodefs scrub home/d0
    [[ -s home/d1/label.1 && -s home/d2/data/000/000000 ]]
    all_is_the_owners home
}

@test "the owner may ask root's daemon, but not have it write elsewhere" {
    owners_volume
    mount_volume
    run -0 as_user "$OWNER" status home/d0
    expect_output "mounted   on"
    as_user "$OWNER" scrub home/d0
    run -1 as_user "$OWNER" replace home/d0 home/d1 new
    expect_output "only root may"
    [[ ! -e new ]]
    run -3 as_user 61002 status mnt
}

@test "root does not put a backend out of the owner's reach" {
    owners_volume
    install -d -m 700 closed
    run -1 ccodefs replace home/d0 home/d1 closed/new
    expect_output "cannot get there"
    [[ ! -e closed/new ]]
}

@test "root follows none of the owner's links" {
    owners_volume
    mkdir roots
    rm -r home/d1 home/d2/data
    ln -s ../roots home/d1
    ln -s ../../roots home/d2/data
    chown -h "$OWNER" home/d1 home/d2/data
    run -1 ccodefs rebuild home/d0
    expect_output "would be handed over"
    run -1 ccodefs rebuild home/d0 home/d1
    expect_output "is a link of user $OWNER"
    mount_volume
    random_file mnt/file 1M
    unmount_volume
    expect_equal "$(find roots -printf '%p %U')" "roots 0"
}
