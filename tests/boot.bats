#!/usr/bin/env bats
# Shutting down and booting: umount(8), the guide's fstab, and paths that are out of date.

load root
export SANDBOX_SIZE=512m

GUIDE=$BATS_TEST_DIRNAME/../docs/guide.md

helper() {
    [[ -e umount.fuse.ccodefs ]] || ln -s "$CCODEFS" umount.fuse.ccodefs
    CCODEFS=$SANDBOX/umount.fuse.ccodefs ccodefs "$@"
}

# The guide's lines for fstab, with all of its disks.
guide_fstab() {
    local disk
    for disk in {1..4}; do
        grep '^    LABEL=disk0 ' "$GUIDE" | sed "s/disk0/disk$disk/g"
    done
    grep -E '^    .* [0-9] [0-9]$' "$GUIDE"
}

# dependencies KIND: the disks' mounts that systemd, given ./units, has the volume depend on so.
dependencies() {
    grep -P "^\t\t$1: " dump | grep -oP ' \Kdisk\d(?=\.mount)' | sort -u | xargs
}

load_units() {
    mkdir -p units
    SYSTEMD_FSTAB=$PWD/fstab SYSTEMD_PROC_CMDLINE='' SYSTEMD_IN_INITRD=0 \
        /lib/systemd/system-generators/systemd-fstab-generator "$PWD"/units{,,}
    SYSTEMD_LOG_LEVEL=debug SYSTEMD_UNIT_PATH=$PWD/units: \
        systemd-analyze verify --man=no --generators=no srv-pool.mount disk{0..4}.mount \
        2>/dev/null | sed -n '/^\t-> Unit srv-pool.mount:/,/^\t-> Unit /p' >dump
}

paths_are() {
    local path
    status_is '[.backends[].path] | join(" ")' "$(for path; do echo "$SANDBOX/$path"; done | xargs)"
}

remount_is_healthy() {
    unmount_volume
    mount_volume
    status_is '[.state, .redundancy]' '["healthy",2]'
}

replace_is_under_way() {
    wait_until 30 status_is '.jobs[] | select(.kind == "replace") |
        .state == "running" and .bytes_worked > 0' true
}

# Leaves large_volume unmounted, with d2 partly moved to new.
interrupt_replace() {
    large_volume
    ccodefs replace --background --limit 1K mnt d2 new
    replace_is_under_way
    unmount_volume
}

@test "umount returns once all is durable and the disks are free" {
    local disk
    ext4_disks 64M d{0..3}
    install_helpers
    mkdir -p "root$SANDBOX"
    mount --make-private "$SANDBOX"
    mount --make-shared "$SANDBOX"
    mount --bind "$SANDBOX" "root$SANDBOX"
    create_volume 4
    # Plainly, as systemd does it, and lazily; each time with one disk that is slow.
    for option in -v -c -l; do
        mount_volume
        random_file "file$option" 3M
        cp "file$option" mnt/
        fsfreeze --freeze d3
        (sleep 0.3 && fsfreeze --unfreeze d3) 3>&- &
        in_root umount "$option" "$SANDBOX/mnt"
        for disk in "${DIRS[@]}"; do
            flock --nonblock "$disk" true
        done
        power_cycle "${DIRS[@]}"
        mount_volume -o ro
        cmp "file$option" "mnt/file$option"
        unmount_volume
    done
}

@test "the umount helper commits where the daemon stays, and refuses a busy mount" {
    local held
    require_root
    create_volume 4
    mount_volume
    mkdir bound
    mount --bind mnt bound
    echo "never synced" >mnt/file
    helper "$SANDBOX/bound"
    run ! is_mounted bound
    crash
    mount_volume
    exec {held}<mnt/file
    run -32 helper "$SANDBOX/mnt"
    expect_output busy
    helper "$SANDBOX/mnt" -l -n
    run ! is_mounted
    expect_equal "$(cat <&"$held")" "never synced"
    exec {held}<&-
}

@test "the umount helper clears away the mount of a dead daemon, and passes others' on" {
    local daemon
    require_root
    create_volume 4
    mount_volume
    daemon=$(status_field .pid)
    kill -KILL "$daemon"
    wait_until 30 has_ended "$daemon"
    run -0 helper "$SANDBOX/mnt" -t fuse.ccodefs
    expect_output "had died"
    run ! is_mounted
    tmpfs_disks 1m other
    run -1 helper -x "$SANDBOX/other"
    is_mounted other
    run -0 helper "$SANDBOX/other"
    expect_equal "$output" ""
    run ! is_mounted other
    run -32 helper "$SANDBOX/other"
}

@test "after SIGTERM the mount goes only when the backends are let go" {
    local daemon inner
    mkdir slow
    ccodefs create inner{0..3}
    ccodefs mount inner0 slow
    backends_are d0 d1 d2 slow/d3
    ccodefs create "${DIRS[@]}"
    mount_volume
    daemon=$(status_field .pid) inner=$(status_field .pid slow)
    echo "never synced" >mnt/file
    kill -STOP "$inner"
    kill -TERM "$daemon"
    sleep 0.5
    run is_mounted
    (sleep 0.3 && kill -CONT "$inner") 3>&- &
    expect_equal "$status" 0
    unmount_volume
    flock --nonblock d0 true
    mount_volume
    expect_equal "$(<mnt/file)" "never synced"
}

@test "systemd has the guide's volume wait for every disk, and require none" {
    guide_fstab >fstab
    load_units
    expect_equal "$(dependencies After)" "$(echo disk{0..4})"
    expect_equal "$(dependencies '(Requires|Requisite|BindsTo)')" ""
    expect_equal "$(find units -path '*.requires/*' -name '*.mount')" ""

    # What the first colon is for, where the source is paths.
    rm -r units
    sed -i 's|name=pool|:/disk0/pool:/disk1/pool|' fstab
    load_units
    expect_equal "$(dependencies '(Requires|Requisite|BindsTo)')" ""
    rm -r units
    sed -i 's|^ *:/|/|' fstab
    load_units
    expect_equal "$(dependencies Requires)" disk0
}

@test "the guide's line mounts with the first two disks dead" {
    install_helpers
    mkdir -p root/srv/pool
    in_root /ccodefs create --name pool /disk{0..4}/pool
    rm -r root/disk{0,1}/pool
    guide_fstab | grep -w ccodefs >root/fstab
    in_root mount -a -T /fstab
    in_root mount -a -T /fstab
    run -1 in_root /ccodefs status --json /srv/pool
    expect_equal "$(output_field '[.mounted, .redundancy]')" '[true,0]'
    in_root umount /srv/pool
    flock --nonblock root/disk2/pool true
    run ! is_mounted root/srv/pool
}

@test "former paths stand for present ones, whether absent, empty or still holding a backend" {
    local before
    filled_volume 6
    rm -rf d0 d1/*
    ccodefs rebuild mnt new0 new1
    ccodefs replace mnt d2 new2
    before=$(fingerprint d1 d2)
    remount_is_healthy
    paths_are new0 new1 new2 d3 d4 d5
    change_trees later
    unmount_volume
    expect_equal "$(fingerprint d1 d2)" "$before"
    survives_without 3 4 tree mnt/tree
}

@test "a link to a backend stands for it still when it leads nowhere" {
    create_volume 4
    ln -s d1 link
    backend_is_now 1 link
    mount_volume
    rm -r d1
    ccodefs rebuild mnt new
    remount_is_healthy
}

@test "the first path of a backend outlasts any number of moves" {
    local i
    create_volume 4
    mount_volume
    ccodefs replace mnt d1 new0
    for i in {1..10}; do
        ccodefs replace mnt "new$((i - 1))" "new$i"
        rm -r "new$((i - 1))"
    done
    remount_is_healthy
    backend_is_now 1 new5
    remount_is_healthy
    paths_are d0 new10 d2 d3
}

@test "a volume whose backends were all replaced is found from the old ones" {
    local i
    filled_volume 4
    for i in {0..3}; do
        ccodefs replace mnt "d$i" "new$i"
    done
    remount_is_healthy
    paths_are new{0..3}
    same_tree tree mnt/tree
}

@test "a spare that took over is found though it is no longer named, and its path is reused" {
    create_volume 6
    mount_volume -o spare=spare,spare_delay=0
    rm -rf d1
    wait_until 30 status_is '[.state, .backends[1].path]' "[\"healthy\",\"$SANDBOX/spare\"]"
    remount_is_healthy
    ccodefs replace mnt d4 d1
    remount_is_healthy
    paths_are d0 spare d2 d3 d1 d5
    unmount_volume
    # Without d4, d1 means only the backend that it holds.
    ccodefs mount -o ro d0 d1 d2 d3 d5 mnt
    backends_out '[1]'
}

@test "a new disk that comes up after the volume is taken in" {
    filled_volume 4
    ccodefs replace mnt d1 new
    unmount_volume
    mv new late
    mount_volume
    backends_out '[1]'
    mv late new
    becomes_healthy
}

@test "a rebuild into a new path goes on after a restart" {
    large_volume
    rm -rf d1
    rebuild_up_to 10 new
    crash
    mount_volume
    becomes_healthy
    unmount_volume
    survives_without 0 5 tree mnt/tree
}

@test "a replacement goes on after a restart, also if its target comes late" {
    interrupt_replace
    mount_volume -o repair_limit=1K
    replace_is_under_way
    crash
    mv new late
    run -0 mount_volume
    expect_output "the replacement of backend 2 waits"
    change_trees later
    mv late new
    wait_until 60 paths_are d0 d1 new d3 d4 d5
    ccodefs replace mnt d2 new
    unmount_volume
    rm -r d2
    survives_without 0 1 tree mnt/tree
}

@test "a cancelled replacement does not go on" {
    local before
    interrupt_replace
    mv new late
    ccodefs replace --cancel d0
    mv late new
    before=$(fingerprint new)
    mount_volume
    ccodefs scrub mnt
    paths_are "${DIRS[@]}"
    expect_equal "$(fingerprint new)" "$before"
}

@test "a copy of a volume reaches neither the original's new backends nor its replacement" {
    local before
    interrupt_replace
    mv new late
    mount_volume
    rm -r d1
    ccodefs rebuild mnt new1
    unmount_volume
    mv late new
    mkdir copy
    cp -a d0 d2 d3 d4 d5 copy/
    before=$(fingerprint d0 d2 d3 d4 d5 new new1)
    # The second time, the copies' labels have their own paths.
    for _ in 1 2; do
        ccodefs mount copy/d? d1 mnt
        echo changed >mnt/file
        run -1 ccodefs scrub mnt
        backends_out '[1]'
        unmount_volume
    done
    run -1 ccodefs rebuild copy/d0
    expect_output "new1: stayed behind"
    expect_equal "$(fingerprint d0 d2 d3 d4 d5 new new1)" "$before"
}

@test "a replaced backend is read when its successor is gone, and never written to" {
    local location before
    filled_volume 6
    location=$(ccodefs locate --json mnt/tree/deep/file2000000 0)
    ccodefs replace mnt "d$(jq .data.backend <<<"$location")" new
    overwrite later 0 70000
    unmount_volume
    rm -r new
    rot_located "$location" '.parity[]'
    before=$(fingerprint "${DIRS[@]}")
    ccodefs extract --to out "${DIRS[@]}"
    same_tree tree out/tree
    mount_volume -o ro
    status_is .redundancy 1
    same_tree tree mnt/tree
    unmount_volume
    expect_equal "$(fingerprint "${DIRS[@]}")" "$before"
}

@test "a daemon that is stopped after a lazy unmount leaves its mount point's new tenant alone" {
    local daemon held
    require_root
    filled_volume 6
    daemon=$(status_field .pid)
    exec {held}<mnt/tree/deep/file1
    umount --lazy --internal-only mnt
    mount -t tmpfs ccodefs-test mnt
    kill "$daemon"
    wait_until 30 has_ended "$daemon"
    exec {held}<&-
    is_mounted
}
