#!/usr/bin/env bats
# Mounting and unmounting: by hand, from fstab, and by signal.

load helpers
export SANDBOX_SIZE=256m

mount_field() {
    findmnt -n -o "$1" --mountpoint "$SANDBOX/mnt"
}

has_ended() {
    [[ ! -e /proc/$1 || $(awk '{ print $3 }' "/proc/$1/stat") == Z ]]
}

helper() {
    [[ -e mount.ccodefs ]] || ln -s "$CCODEFS" mount.ccodefs
    CCODEFS=$SANDBOX/mount.ccodefs ccodefs "$@"
}

@test "one backend finds the rest, and several may come in any order" {
    filled_volume 6
    unmount_volume
    ccodefs mount d4/ mnt/
    status_is .state healthy
    unmount_volume
    ccodefs mount d5 d3 d1 d0 d2 d4 mnt
    status_is '[.state, .backends[5].path]' "[\"healthy\",\"$SANDBOX/d5\"]"
    same_tree tree mnt/tree
}

@test "what people type is taken: colons as in fstab, times with units, and umount" {
    local time
    ccodefs create a:b d1 d2
    for time in 90 10m 1h30min 0.5h "2 days"; do
        ccodefs mount -o "spare_delay=$time,backend_timeout=$time" 'a\:b:d1:d2' mnt
        status_is .state healthy
        ccodefs umount mnt
    done
    ccodefs mount -o "acl, user_xattr, ro" a:b mnt
    status_is .read_only true
    for time in 10x 1.5s m 1h30 -1m 5ms 400d 0x10 1e3; do
        run -64 ccodefs mount -o "spare_delay=$time" d1 mnt
    done
}

@test "an event program that is missing is a warning, and is run once it is there" {
    create_volume 4
    run -0 mount_volume -o on_event=late
    expect_output "warning: on_event: $SANDBOX/late"
    printf '#!/bin/sh\ntouch %q\n' "$SANDBOX/told" >late
    chmod +x late
    rm -r d1
    wait_until 10 test -e told
}

@test "unmount returns only when the daemon has gone" {
    local daemon
    filled_volume 4
    daemon=$(status_field .pid)
    unmount_volume
    has_ended "$daemon"
    run ! is_mounted
}

@test "unmount refuses while a file is open" {
    local held
    filled_volume 4
    exec {held}<mnt/tree/deep/file1
    run -1 unmount_volume
    expect_output busy
    exec {held}<&-
    unmount_volume
}

@test "unmount says so when a bind mount keeps the volume mounted" {
    require_root
    filled_volume 4
    mkdir bound
    mount --bind mnt bound
    run -1 unmount_volume
    expect_output "still mounted elsewhere"
    status_is .mounted true bound
    ccodefs unmount bound
}

@test "after a plain umount the next command waits for the departing daemon" {
    local daemon
    create_volume 4
    random_file file 3M
    for next in "mount d0 mnt" "check d0" "scrub d1" "status d2"; do
        is_mounted || mount_volume
        daemon=$(status_field .pid)
        cp file mnt/
        sync mnt/file
        kill -STOP "$daemon"
        fusermount3 -uz mnt
        (sleep 0.3 && kill -CONT "$daemon") 3>&- &
        read -ra words <<<"$next"
        run -0 ccodefs "${words[@]}"
        has_ended "$daemon"
    done
    expect_output "mounted   no"
}

@test "SIGTERM commits and unmounts, even with a file open" {
    local daemon held
    filled_volume 4
    daemon=$(status_field .pid)
    exec {held}>mnt/open
    echo "never synced" >&"$held"
    kill -TERM "$daemon"
    wait_until 20 has_ended "$daemon"
    exec {held}>&-
    run ! is_mounted
    mount_volume
    same_tree tree mnt/tree
    expect_equal "$(<mnt/open)" "never synced"
}

@test "a mount whose daemon was killed is explained, and can be unmounted" {
    local daemon
    create_volume 4
    mount_volume
    daemon=$(status_field .pid)
    kill -KILL "$daemon"
    wait_until 10 has_ended "$daemon"
    run -2 ccodefs status mnt
    expect_output "its daemon has died" "ccodefs unmount"
    run -1 mount_volume
    unmount_volume
    mount_volume
    status_is .state healthy
}

@test "a daemon in another network namespace is not taken for dead" {
    unshare --net true || skip "cannot make a network namespace"
    create_volume 4
    mount_volume
    run -3 timeout 20 unshare --net "$CCODEFS" status mnt
    expect_output "out of reach"
}

@test "a daemon that is started with its standard streams closed keeps its files apart" {
    filled_volume 4
    unmount_volume
    rm -rf d1
    mount_volume <&- >&- 2>&-
    same_tree tree mnt/tree
    unmount_volume
    run -1 ccodefs check --json d0
    expect_equal "$(output_field '[.repairable, .redundancy]')" '[0,1]'
}

@test "a copy of a volume can be mounted beside it, and each is found by its own paths" {
    filled_volume 4
    unmount_volume
    mkdir copy copy/mnt
    cp -a "${DIRS[@]}" copy/
    run -1 ccodefs mount copy/d0 copy/mnt
    mount_volume
    ccodefs mount copy/d? copy/mnt
    status_is .id "$(status_field .id)" copy/mnt
    status_is .mountpoint "$SANDBOX/mnt" d1
    status_is .mountpoint "$SANDBOX/copy/mnt" copy/d1
    ccodefs unmount copy/mnt
    status_is '[.mounted, .state]' '[true,"healthy"]' d1
}

@test "a read-only mount writes to no backend" {
    local before
    filled_volume 4
    unmount_volume
    before=$(fingerprint "${DIRS[@]}")
    mount_volume -o ro
    same_tree tree mnt/tree
    run ! touch mnt/new
    run -1 ccodefs rebuild mnt
    expect_output "read-only"
    ccodefs scrub mnt
    ccodefs locate mnt/tree/deep/file1 0
    unmount_volume
    expect_equal "$(fingerprint "${DIRS[@]}")" "$before"
}

@test "findmnt shows the type, and the backends or the name as the source" {
    create_volume 4
    mount_volume -o noexec -o cache_size=8M,backend_timeout=5
    expect_equal "$(mount_field FSTYPE)" fuse.ccodefs
    expect_equal "$(mount_field SOURCE)" "$SANDBOX/d0:$SANDBOX/d1:$SANDBOX/d2:$SANDBOX/d3"
    [[ $(mount_field OPTIONS) == *noexec* ]]
    unmount_volume
    ccodefs create --name "my, photos" e{0..3}
    ccodefs mount e0 mnt
    expect_equal "$(mount_field SOURCE)" "my, photos"
}

@test "mount.ccodefs takes fstab's source and options, and twice is harmless" {
    local source="$SANDBOX/a\\:b:$SANDBOX/d 1:$SANDBOX/d2:$SANDBOX/d3"
    local options=rw,defaults,nofail,_netdev,noatime,user=me,x-systemd.requires=a.mount
    ccodefs create a:b "d 1" d2 d3
    helper "$source" mnt -f -o "$options"
    run ! is_mounted
    run -64 helper "$source" mnt -o bogus
    helper "$source" mnt -s -n -o "$options,bogus"
    status_is .state healthy
    expect_equal "$(mount_field SOURCE)" "$source"
    helper "$source" mnt -o "$options"
    expect_equal "$(mount_field FSTYPE)" fuse.ccodefs
    ccodefs create e{0..3}
    run -1 helper "$SANDBOX/e0" mnt
}

@test "mount -a mounts from fstab, degraded if need be, and twice is harmless" {
    require_root
    filled_volume 6
    unmount_volume
    rm -rf d2/*
    # This spelling reaches a program that is not installed.
    echo "$CCODEFS#$(printf "$SANDBOX/%s:" "${DIRS[@]}") $SANDBOX/mnt fuse" \
        "defaults,nofail,relatime,x-systemd.automount 0 0" >fstab
    timeout 30 mount -a -T fstab 3>&-
    timeout 30 mount -a -T fstab 3>&-
    expect_equal "$(mount_field FSTYPE)" fuse.ccodefs
    same_tree tree mnt/tree
    expect_equal "$(find d2 -mindepth 1)" ""
}

@test "the access time options take effect" {
    local option
    create_volume 4
    for option in noatime relatime; do
        mount_volume -o "$option"
        findmnt -no OPTIONS --mountpoint "$SANDBOX/mnt" | grep -w "$option"
        echo text >mnt/file
        touch -a -d @1000 mnt/file
        unmount_volume
        mount_volume -o "$option"
        cat mnt/file
        unmount_volume
        mount_volume -o ro
        stat -c %X mnt/file >"$option"
        unmount_volume
    done
    expect_equal "$(<noatime)" 1000
    (($(<relatime) > 1000))
}
